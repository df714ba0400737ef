"""A store's frames as they can be looked at: original, restored, mask and flow."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from restore import runs as rows
from restore.media import Frame
from restore.plan.plan import Plan
from restore.records import Edits, Motion, ReferenceFrames
from restore.reel.store import Store
from restore.runner.painted import ADDED, PROTECTED, read_painted
from restore.stage import Context, R, Stage
from restore.stages import DETECT, FLOW, STAGES

UNKNOWN_FLOW = 1e10  # Middlebury's mark
RECENT_RECORDS = 512  # of the steps that apply those of many frames to each


def forward_flow(plan: Plan, index: int, motion: Motion, shape: tuple[int, int]) -> np.ndarray:
    """(height, width, 2) flow to the next frame: none to a repeat, unknown across a cut."""
    references = plan.references(index)
    if plan.references(index + 1).frame == references.frame:
        return np.zeros((*shape, 2), np.float32)
    if 1 not in references.offsets:
        return np.full((*shape, 2), UNKNOWN_FLOW, np.float32)
    return whole_flow(references, motion, 1, shape)


def whole_flow(
    references: ReferenceFrames, motion: Motion, offset: int, shape: tuple[int, int]
) -> np.ndarray:
    """(height, width, 2) flow to one of a reference frames; none outside the picture area."""
    from restore.numerics.warp import full_size

    field = motion.vectors[references.offsets.index(offset)]
    if references.area is None:
        return full_size(field, motion.level, *shape)
    flow = np.zeros((*shape, 2), np.float32)
    flow[references.area.slices] = full_size(field, motion.level, *references.area.shape)
    return flow


class Views:
    """Reads results as they are; callers make sure first that they are current."""

    def __init__(self, store: Store, plan: Plan) -> None:
        self.store, self.plan = store, plan
        self._results = lru_cache(2 * len(STAGES))(store.results)
        self._recent: dict[tuple[Stage, int], Any] = {}

    def record(self, stage: Stage[R], index: int) -> R:
        if stage.takes_pictures or not stage.reach:
            return self._record(stage, index)
        if (record := self._recent.get((stage, index))) is None:
            if len(self._recent) > RECENT_RECORDS:
                self._recent.clear()
            record = self._recent[stage, index] = self._record(stage, index)
        return record

    def _record(self, stage: Stage, index: int) -> Any:
        results = self._results(stage.name, index // self.store.chunk_length)
        return results.record(index, stage.record)

    def motion(self, index: int) -> Motion:
        """A frame's flow, laid on the whole frame's cells to the nearest one."""
        motion, area = self.record(FLOW, index), self.plan.references(index).area
        if area is None:
            return motion
        rows, columns = (-(-side >> motion.level) for side in self.store.film.shape[:2])
        fields = np.zeros((len(motion.fields), 2, rows, columns), np.int16)
        inside = fields[..., area.top >> motion.level :, area.left >> motion.level :]
        inside[..., : motion.fields.shape[2], : motion.fields.shape[3]] = motion.fields
        return replace(motion, fields=fields)

    def edits(self, index: int) -> Edits:
        added, protected = (
            read_painted(self.store, self.plan.painted_keys(kind, index))
            for kind in (ADDED, PROTECTED)
        )
        edits = self.plan.edits(index)
        added = rows.union(np.concatenate([edits.added, added]))[0]
        return edits._replace(added=added, protected=protected)

    def cleaned(self, index: int) -> np.ndarray:
        """The frame with its repairs, before any step."""
        pixels = self.store.pixels(index)
        for stage in self.plan.dirt_stages:
            if stage.apply:
                pixels = stage.apply(pixels, self._context(stage, index))
        return pixels

    def pictures(self, index: int, before: Stage | None = None) -> list[np.ndarray]:
        """The frame, and any rebuilt in a gap after it: finished, or as a step gets them."""
        steps = self.plan.steps_on(index, before)
        if kept := [step for step in steps if step.takes_pictures]:
            pictures = list(self.record(kept[-1], index).pictures)
            steps = steps[steps.index(kept[-1]) + 1 :]
        else:
            pictures = [self.cleaned(index)]
        for step in steps:
            pictures = [self._applied(step, index, each) for each in pictures]
        return pictures

    def _applied(self, step: Stage, index: int, pixels: np.ndarray) -> np.ndarray:
        assert step.apply
        scan, context = self.plan.timeline.scan, self._context(step, index)
        if not scan.area:
            return step.apply(pixels, context)
        pixels[scan.area.slices] = step.apply(scan.cropped(pixels), context)
        return pixels

    def _context(self, stage: Stage, index: int) -> Context:
        plan, (near, place) = self.plan, self.plan.window(stage, index)
        records, times = [self.record(stage, n) for n in near], list(map(plan.time, near))
        settings, other = plan.settings(stage, index), partial(self.record, index=index)
        return Context(records, times, place, plan.timeline.tone, settings, other)

    def finished(self, index: int) -> list[Frame]:
        """The `pictures`, ready to be written."""
        header = self.plan.header_source(index) if self.store.is_verbatim(index) else index
        return [self._wrapped(header, pixels) for pixels in self.pictures(index)]

    def _wrapped(self, index: int, pixels: np.ndarray) -> Frame:
        if pixels.shape != self.store.film.shape:
            return Frame(pixels, b"")
        return Frame(pixels, self.store.wrapper(index), self.store.is_verbatim(index))

    def mask(self, index: int) -> Frame:
        mask = rows.to_image(self.record(DETECT, index).runs, self.store.film.shape[:2])
        return Frame(mask[..., None] * np.uint8(255), b"")
