"""A reel under live review: its plan as it stands, and what has changed since a page last asked."""

import secrets
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from restore import runs as rows
from restore.media.text.lut import Lut
from restore.plan.pending import NOTE, add_pending, read_pending
from restore.plan.plan import Plan, digest
from restore.plan.storage import save_plan
from restore.reel import Reel
from restore.review.counts import UNKNOWN
from restore.review.current import PLAN_NOTES, CurrentViews, Records, note_versions, plan_so_far
from restore.review.facts import legible, plan_facts, reel_facts
from restore.review.frames import FrameView, Sources
from restore.review.regions import KINDS
from restore.review.summary import COUNTS, NONE, TOPS
from restore.runner.correct import concerned_frames, require_masks
from restore.runner.tasks import stretches
from restore.stages import DETECT


class LiveReel:
    """Safe for threads. Every change gets the next serial number."""

    def __init__(self, reel: Reel, lut: Lut | None) -> None:
        count = len(reel.film)
        self.reel, self.lut, self.records = reel, lut, Records(reel)
        self.counts = np.array([[UNKNOWN], [0]]).repeat(count, axis=1)  # blotches and pixels
        self.tops = np.full((len(KINDS), count), NONE)  # see `summary.top_priorities`
        self._work: dict[str, Any] = {"advanced": 0, "waiting": False, "note": ""}
        self._work |= {"unread": count, "unsearched": count}
        self._name = secrets.token_hex(4)
        self._lock, self._writing = threading.RLock(), threading.Lock()
        self._serial = self._planned_at = 0
        self._edited_at, self._counted_at = np.zeros((2, count), np.int64)
        self._pending: tuple[list[str], int] = [], 0
        self._versions = note_versions(reel, *PLAN_NOTES)
        self._plan = plan_so_far(reel)
        self.sources = Sources(reel, self._plan.display_tone, lut)

    @property
    def plan(self) -> Plan:
        with self._lock:
            if (versions := note_versions(self.reel, *PLAN_NOTES)) != self._versions:
                self._adopt(plan_so_far(self.reel), versions, slice(None))
            return self._plan

    def frame(self, index: int, trial: Mapping[str, str]) -> FrameView:
        """`trial` has settings of `detect` to try on it."""
        plan = self.plan
        if trial and DETECT in plan.spans:
            plan = plan.revised([DETECT], plan.duplicates(index), trial, from_defaults=False)
        return FrameView(CurrentViews(self.records, plan), self.sources, index)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """At the reel's shared notes. The kernel's lock does not keep threads apart."""
        with self._writing, self.reel.locks.planning():
            yield

    def commit(self, frames: range, change: Callable[[Plan], Plan]) -> tuple[Plan, Plan]:
        """Change the plan of these frames, on disk. Returns the old plan and the new."""
        with self.turn():
            require_masks(self.reel, old := self.plan)
            new = change(old)
            concerned = concerned_frames(old, new, frames)
            add_pending(self.reel, stretches(concerned))
            with self._lock:
                save_plan(self.reel, new, old)
                self._adopt(new, note_versions(self.reel, *PLAN_NOTES), concerned)
        return old, new

    def receive(self, message: Mapping[str, Any]) -> None:
        """Take in news of the work in the background."""
        with self._lock:
            self._serial += 1
            self._work |= message.get("work", {})
            for table, array in ((COUNTS, self.counts), (TOPS, self.tops)):
                for start, values in message.get(table, ()):
                    frames = slice(start, start + len(values[0]))
                    array[:, frames] = values
                    if table == COUNTS:
                        self._counted_at[frames] = self._serial

    def opening(self) -> dict[str, Any]:
        """All that the page knows when it opens."""
        with self._lock:
            facts = reel_facts(self.reel, self.plan, self.lut) | self._status()
            blotches, pixels = self.counts.tolist()
        return facts | {"live": True, "blotches": blotches, "pixels": pixels}

    def changes(self, since: int) -> dict[str, Any]:
        with self._lock:
            plan = self.plan
            counted = _ranges(self._counted_at > since)
            return {
                **self._status(),
                **(plan_facts(plan) if self._planned_at > since else {}),
                "edited": _ranges(self._edited_at > since),
                "counts": [(a, *self.counts[:, a:b].tolist()) for a, b in counted],
            }

    def pending_frames(self) -> int:
        if (version := note_versions(self.reel, NOTE)) != self._pending[0]:
            runs = [(0, start, stop) for start, stop, _ in read_pending(self.reel)]
            self._pending = version, rows.area(rows.union(np.array(runs).reshape(-1, 3))[0])
        return self._pending[1]

    def _status(self) -> dict[str, Any]:
        """A page opens afresh when the edition changes."""
        plan, work = self._plan, self._work
        stages = [stage.name for stage in (*plan.dirt_stages, *plan.steps)]
        shape = [self._versions[0], plan.own_cuts, plan.missing.lost, stages]
        pending = self.pending_frames()
        return {
            "serial": self._serial,
            "edition": digest([self._name, shape]),
            "pending": pending and max(pending - work["advanced"], 1),
            "ready": work.get("ready", False),
            "unread": work["unread"],
            "unsearched": work["unsearched"],
            "waiting": work["waiting"],
            "note": legible(work["note"]),
        }

    def _adopt(self, plan: Plan, versions: list[str], edited: slice | list[int]) -> None:
        if plan.display_tone != self._plan.display_tone:
            self.sources = Sources(self.reel, plan.display_tone, self.lut)
        self._plan, self._versions = plan, versions
        self._serial = self._planned_at = self._edited_at[edited] = self._serial + 1


def _ranges(marked: np.ndarray) -> list[list[int]]:
    return rows.from_image(marked[None])[:, 1:].tolist()
