"""A few numbers for every frame, for the timeline and the queues, kept up to date chunk by chunk.

Reading all of a feature's masks takes minutes, so the numbers are kept in the reel, each chunk's
with a key that tells when they must be read again.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.plan.pending import read_pending
from restore.plan.plan import Plan
from restore.records import Mask
from restore.reel import DamagedFile, Reel
from restore.review.counts import chunk_rows
from restore.review.current import PLAN_NOTES, file_version, note_versions, plan_so_far
from restore.review.regions import FOLDERS, KINDS, LEFT, priorities
from restore.stages import DETECT
from restore.version import VERSION

COUNTS, TOPS = TABLES = "counts", "tops"
SUMMARY, SEEN = "review/summary", "review/seen"
NONE = -1.0  # the top priority of a frame that has nothing left to look at

Seen = dict[str, set[tuple[int, ...]]]  # by kind: each region's frame, left, top, width and height


def read_seen(reel: Reel) -> Seen:
    noted = reel.note(SEEN, "move it out of the reel, to go through the queues again") or {}
    return {kind: set(map(tuple, noted.get(kind, ()))) for kind in KINDS}


class Summary:
    def __init__(self, reel: Reel) -> None:
        self.reel = reel
        self.tables: dict[str, dict[str, list[Any]]] = {table: {} for table in TABLES}
        with suppress(DamagedFile):
            if (noted := reel.note(SUMMARY)) and noted["version"] == VERSION:
                self.tables = noted["tables"]
        self._versions: list[str] = []
        self._stamps: dict[int, list[str | None]] = {}

    def known(self, table: str) -> list[tuple[int, Any]]:
        """Each chunk's first frame and its values, as they were last read."""
        entries = self.tables[table].items()
        return [(int(chunk) * self.reel.chunk_length, values) for chunk, (_, values) in entries]

    def outdated(self) -> Iterator[tuple[str, int, Any]]:
        """The table, the chunk and the new key of each entry that must be read."""
        reel, versions = self.reel, note_versions(self.reel, *PLAN_NOTES)
        if versions != self._versions:
            self._stamps = self._stamps if versions[:2] == self._versions[:2] else {}
            self._versions, self.plan = versions, plan_so_far(reel)
        self._seen = read_seen(reel)
        looked = Counter(
            each[0] // reel.chunk_length for kind in KINDS for each in self._seen[kind]
        )
        pending = {
            k for start, stop, _ in read_pending(reel) for k in reel.chunks(range(start, stop))
        }
        for chunk in reel.chunks():
            folders = "detect", "remove", LEFT
            masks, repairs, left = (file_version(reel.file(name, chunk)) for name in folders)
            if masks and chunk not in self._stamps:  # which show a change of settings
                ends = reel.indices(chunk)[0], reel.indices(chunk)[-1]
                self._stamps[chunk] = [self.plan.stamp(DETECT, index) for index in ends]
            counted = [masks, repairs, chunk in pending, self._stamps.get(chunk)]
            for table, key in ((COUNTS, counted), (TOPS, [masks, left, looked[chunk]])):
                entry = self.tables[table].get(str(chunk))
                if entry[0] != key if entry else masks:
                    yield table, chunk, key

    def read(self, table: str, chunk: int, key: Any) -> tuple[int, Any]:
        if table == COUNTS:
            values = list(zip(*chunk_rows(self.reel, self.plan, chunk), strict=True))[1:]
        else:
            values = top_priorities(self.reel, self.plan, chunk, self._seen).tolist()
        self.tables[table][str(chunk)] = [key, values]
        return chunk * self.reel.chunk_length, values

    def save(self) -> None:
        with suppress(RestoreError):  # a read-only reel can still be looked at
            self.reel.put_note(SUMMARY, {"version": VERSION, "tables": self.tables})


def top_priorities(reel: Reel, plan: Plan, chunk: int, seen: Seen) -> np.ndarray:
    """(kinds, frames): the highest priority of the regions that have not been looked at."""
    indices = reel.indices(chunk)
    tops = np.full((len(KINDS), len(indices)), NONE)
    for k, kind in enumerate(KINDS):
        masks = {}
        with suppress(DamagedFile):  # which is said when its frames are asked for
            masks = reel.results(FOLDERS[kind], chunk).records(Mask)
        for index, mask in masks.items():
            if plan.duplicates(index).start == index:
                boxes, priority = priorities(mask, kind)
                order = np.argsort(-priority)
                unseen = (
                    priority[n] for n in order if (index, *boxes[n].tolist()) not in seen[kind]
                )
                tops[k, index - indices.start] = next(unseen, NONE)
    return tops
