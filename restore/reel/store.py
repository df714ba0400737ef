"""What the runner needs of the place where frames and results are kept: a reel, or memory."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from restore.media import Film, Frame
from restore.parallel.tile import Box

Note = dict[str, Any]  # of a result: its stamp, settings, revision and time


class ChunkResults(Protocol):
    notes: dict[int, Note]

    def record(self, index: int, kind: type) -> Any: ...


class ChunkWriter(Protocol):
    def put(self, index: int, record: Any, note: Note) -> None: ...

    def end(self) -> None:
        """Do now whatever closing would do, except wait for the disk."""


class Store(ABC):
    """Frames are addressed by index, from 0, and results by their stage's name and chunk."""

    film: Film
    chunk_length: int
    linked = False

    def chunks(self, indices: range | None = None) -> range:
        """The chunks that hold these frames, or all of them."""
        indices = range(len(self.film)) if indices is None else indices
        if not indices:
            return range(0)
        return range(indices.start // self.chunk_length, -(-indices.stop // self.chunk_length))

    def indices(self, chunk: int, within: range | None = None) -> range:
        within = range(len(self.film)) if within is None else within
        start = chunk * self.chunk_length
        return range(max(start, within.start), min(start + self.chunk_length, within.stop))

    @abstractmethod
    def pixels(self, index: int, box: Box | None = None) -> np.ndarray:
        """A copy of a source frame, or of a box of it."""

    @abstractmethod
    def frame(self, index: int) -> Frame:
        """A source frame, which must not be written to."""

    def will_read(self, index: int) -> None:
        return

    def wrapper(self, index: int) -> bytes:
        return b""

    def is_verbatim(self, index: int) -> bool:
        return False

    @abstractmethod
    def results(self, stage: str, chunk: int, remedy: str = "") -> ChunkResults: ...

    @abstractmethod
    def sound_results(self, stage: str, chunk: int) -> ChunkResults | None: ...

    @abstractmethod
    def rewrite(
        self, stage: str, chunk: int, old: ChunkResults | None, kind: type
    ) -> AbstractContextManager[ChunkWriter]: ...
