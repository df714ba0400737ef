"""The whole film's regions in order of priority, less those that have been looked at."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from restore.plan.plan import Plan
from restore.records import Mask
from restore.reel import DamagedFile
from restore.reel.results import Results
from restore.review.current import note_versions
from restore.review.live import LiveReel
from restore.review.missed_dirt import is_mostly_in, is_searched
from restore.review.regions import FOLDERS, KINDS, LEFT, Region, regions
from restore.review.summary import NONE, SEEN, Seen, read_seen
from restore.strokes import path_over

KEPT_FRAMES = 512


class Queues:
    """A frame's mask is read only once its top priority could put it among the first."""

    def __init__(self, live: LiveReel) -> None:
        self.live, self.reel = live, live.reel
        self._seen: tuple[list[str], Seen] = [], {}
        self._regions = lru_cache(KEPT_FRAMES)(_stored_regions)

    @property
    def seen(self) -> Seen:
        if (version := note_versions(self.reel, SEEN)) != self._seen[0]:
            self._seen = version, read_seen(self.reel)
        return self._seen[1]

    def first(self, kind: str, count: int) -> list[dict[str, Any]]:
        tops, seen, plan = self.live.tops[KINDS.index(kind)].copy(), self.seen[kind], self.live.plan
        found: list[tuple[int, Region]] = []
        for index in np.argsort(-tops, kind="stable").tolist():
            if tops[index] == NONE or (
                len(found) == count and found[-1][1].priority >= tops[index]
            ):
                break
            corrections = plan.edits(index).corrections
            found += [
                (index, region)
                for region in self.stored(plan, index, kind)
                if (index, *region.blotch[:4]) not in seen
                and not any(is_mostly_in(region, each.runs) for each in corrections)
            ]
            found = sorted(found, key=lambda each: -each[1].priority)[:count]
        return [listed(region, kind) | {"index": index, "owner": index} for index, region in found]

    def stored(self, plan: Plan, index: int, kind: str) -> list[Region]:
        """A frame's regions. Dirt that other settings left is not among them."""
        with suppress(DamagedFile):
            results = self.live.records.stored(FOLDERS[kind], index)
            if kind != LEFT or is_searched(results, plan, index):
                return self._regions(results, index, kind)
        return []

    def remember(self, kind: str, place: tuple[int, ...]) -> None:
        """Note a region as looked at, by its frame and box."""
        with self.live.turn():
            self._keep(self.seen | {kind: self.seen[kind] | {place}})

    def forget(self, kind: str) -> None:
        with self.live.turn():
            frames = [place[0] for place in self.seen[kind]]
            self._keep(self.seen | {kind: set()})
            self.live.tops[KINDS.index(kind), frames] = np.inf  # until the worker has read them

    def _keep(self, seen: Seen) -> None:
        self.reel.put_note(SEEN, {kind: sorted(places) for kind, places in seen.items()})
        self._seen = note_versions(self.reel, SEEN), seen


def listed(region: Region, kind: str) -> dict[str, Any]:
    """Dirt that was left comes with the path that would repair it."""
    return region.facts() | (
        {"isLeft": True, "outline": path_over(region.runs)} if kind == LEFT else {}
    )


def _stored_regions(results: Results, index: int, kind: str) -> list[Region]:
    return regions(results.record(index, Mask), kind) if index in results.notes else []
