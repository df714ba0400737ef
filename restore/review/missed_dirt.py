"""The dirt that may have been left: candidates that the classifier rejected.

A mask does not hold them, so review's worker seeks them again and keeps them in the reel.
"""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from restore import runs as rows
from restore.parallel.tile import Tile
from restore.plan.plan import Plan, digest
from restore.records import Mask, Motion
from restore.reel import DamagedFile, Reel
from restore.reel.results import Results
from restore.review.current import PLAN_NOTES, file_version, note_versions
from restore.review.regions import LEFT, Region, regions
from restore.revisions import REVISIONS
from restore.runner.views import Views
from restore.settings import DetectSettings
from restore.stages import DETECT, FLOW

if TYPE_CHECKING:
    from restore.numerics.picture import FrameWindow

LEAST_PROBABILITY = 0.02  # of being dirt; below it lie thousands of grains
MOST_LEFT = 30  # regions of a frame


def left_stamp(plan: Plan, index: int) -> str:
    """Corrections do not change it."""
    settings = plan.settings(DETECT, index).changes()
    return digest([plan.stamp(FLOW, index), settings, REVISIONS["detect"]])


def is_searched(results: Results, plan: Plan, index: int) -> bool:
    return index in results.notes and results.notes[index]["stamp"] == left_stamp(plan, index)


def is_mostly_in(region: Region, runs: np.ndarray) -> bool:
    return 2 * rows.area(rows.within(region.runs, runs)) > region.blotch.area


def refused(
    frames: "FrameWindow", motion: Motion, settings: DetectSettings, repaired: Mask
) -> Mask:
    """A frame's likeliest rejected candidates, placed in the whole frame as `repaired` is."""
    from restore.detect.edits import Editor
    from restore.detect.film import left_runs
    from restore.numerics.regions import mask_of

    runs, scores = rows.no_runs(), np.empty(0, np.float32)
    if settings.method != "classic" and len(frames.others) >= 2:
        runs, scores = left_runs(frames, motion, settings)
    scores = -scores if frames.references.tone.inverted else scores
    wanted = np.abs(scores) >= LEAST_PROBABILITY
    if settings.polarity != "both":
        wanted &= (scores > 0) == (settings.polarity == "bright")
    editor = Editor(frames)
    shielded = [*map(editor.box, settings.protect), *(each.protected for each in frames.edits[:1])]
    mask = editor.without(mask_of(runs[wanted], scores[wanted]), *shielded)
    mask = mask.moved(frames.references.area.outward) if frames.references.area else mask
    kept = [each for each in regions(mask, LEFT) if not is_mostly_in(each, repaired.runs)]
    held = np.concatenate([rows.no_runs(), *(each.runs for each in kept[:MOST_LEFT])])
    runs, sources = rows.without(mask.runs, rows.without(mask.runs, rows.union(held)[0])[0])
    return mask_of(runs, mask.scores[sources])


class Search:
    """Goes through the film a frame at a step, so that a correction never waits long for it."""

    def __init__(self, reel: Reel) -> None:
        self.reel = reel
        self._checked: dict[int, list[str]] = {}  # by chunk, the files' versions at the time
        self._due: deque[int] = deque()
        self._begun: Iterator[bool] | None = None

    @property
    def frames_due(self) -> int:
        return min(len(self._due) * self.reel.chunk_length, len(self.reel.film))

    def look(self) -> None:
        """Find the chunks whose masks have changed since they were searched."""
        begun, notes = [self._due[0]] if self._begun else [], note_versions(self.reel, *PLAN_NOTES)
        self._due = deque(begun)
        for chunk in self.reel.chunks() if os.access(self.reel.path, os.W_OK) else ():
            versions = self._versions(chunk)
            is_checked = self._checked.get(chunk) in (versions, versions + notes)
            if all(versions) and not is_checked and chunk not in begun:
                self._due.append(chunk)

    def step(self, plan: Plan) -> bool:
        """Whether there was anything to do."""
        if not self._due:
            return False
        begun, self._begun = self._begun or self._search(plan, self._due[0]), None
        if next(begun, False):
            self._begun = begun
        else:
            self._due.popleft()
        return True

    def _versions(self, chunk: int) -> list[str]:
        return [file_version(self.reel.file(stage, chunk)) for stage in ("flow", "detect")]

    def _search(self, plan: Plan, chunk: int) -> Iterator[bool]:
        from restore.runner.frame_cache import FrameCache  # only now, as it loads the compiler

        reel, found = self.reel, {}
        versions, notes = self._versions(chunk), note_versions(reel, *PLAN_NOTES)
        views, old = Views(reel, plan), reel.sound_results(LEFT, chunk)
        cache = FrameCache(reel.pixels, Tile.alone(reel.film.shape[:2]))
        due = [
            index
            for index in reel.indices(chunk)
            if plan.duplicates(index).start == index and not (old and is_searched(old, plan, index))
        ]
        with suppress(DamagedFile):  # which is said when its frames are asked for
            stored = {stage: reel.results(stage.name, chunk) for stage in (FLOW, DETECT) if due}
            for index in due:
                if any(
                    results.notes.get(index, {}).get("stamp") != plan.stamp(stage, index)
                    for stage, results in stored.items()
                ):  # a change of plan may make them current again
                    versions = versions[:2] + notes
                    continue
                found[index] = refused(
                    plan.frame_window(cache, DETECT, index, views.edits),
                    stored[FLOW].record(index, Motion),
                    plan.settings(DETECT, index),
                    stored[DETECT].record(index, Mask),
                )
                yield True
        if found:
            with reel.rewrite(LEFT, chunk, old, Mask) as writer:
                for index, mask in found.items():
                    writer.put(index, mask, {"stamp": left_stamp(plan, index)})
        self._checked[chunk] = versions
