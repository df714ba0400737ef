"""Frames in an array, and their results beside them, as one chunk."""

from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields, replace
from typing import Any

import numpy as np

from restore.media import Film, Frame
from restore.parallel.tile import Box
from restore.reel.store import ChunkResults, Note, Store


class MemoryResults:
    def __init__(self, keep: bool) -> None:
        self._keep = keep
        self.notes: dict[int, Note] = {}
        self.records: dict[int, Any] = {}

    def record(self, index: int, kind: type) -> Any:
        return replace(self.records[index])  # so that what it caches is not kept

    def put(self, index: int, record: Any, note: Note) -> None:
        parts = ((field.name, getattr(record, field.name)) for field in fields(record))
        values = {name: value for name, value in parts if not isinstance(value, np.ndarray)}
        self.notes[index] = note | {"values": values}
        if self._keep:
            self.records[index] = replace(record)

    def end(self) -> None:
        return


class MemoryStore(Store):
    """`frames` is (frames, rows, columns, channels). The stages in `discard` keep no records."""

    def __init__(self, frames: np.ndarray, discard: Collection[str] = ()) -> None:
        count, height, width, channels = frames.shape
        self.frames, self.chunk_length, self._discard = frames, count, discard
        self.film = Film(
            kind="dataset", path="the clip", height=height, width=width, channels=channels,
            dtype=frames.dtype.name, bits=8 * frames.itemsize, alpha=channels % 2 == 0,
            colour="rgb" if channels >= 3 else "grey", numbers=tuple(range(count)),
        )  # fmt: skip
        self._results: dict[str, MemoryResults] = {}

    def pixels(self, index: int, box: Box | None = None) -> np.ndarray:
        top, bottom, left, right = box or Box(0, self.film.height, 0, self.film.width)
        return self.frames[index, top:bottom, left:right].copy()

    def frame(self, index: int) -> Frame:
        return Frame(self.frames[index], b"")

    def results(self, stage: str, chunk: int = 0, remedy: str = "") -> MemoryResults:
        return self._results.setdefault(stage, MemoryResults(stage not in self._discard))

    def sound_results(self, stage: str, chunk: int) -> MemoryResults:
        return self.results(stage)

    def rewrite(
        self, stage: str, chunk: int, old: ChunkResults | None, kind: type
    ) -> AbstractContextManager[MemoryResults]:
        return nullcontext(self.results(stage))
