"""Whole frames that a rank reads once, ahead of their use, for all its stages and its export."""

from collections.abc import Collection
from concurrent.futures import Future
from functools import partial

import numpy as np

from restore.media import Frame
from restore.parallel.background import Background
from restore.parallel.tile import Box
from restore.reel.store import Store


class ReadAhead:
    """The pixels are shared, and must not be written to."""

    def __init__(self, store: Store, background: Background) -> None:
        self.store, self.background = store, background
        self._held: dict[int, Frame] = {}
        self._coming: dict[int, Future[Frame]] = {}

    def frame(self, index: int) -> Frame:
        if index not in self._held:
            coming = self._coming.pop(index, None)
            self._held[index] = coming.result() if coming else self.store.frame(index)
        return self._held[index]

    def block(self, index: int, box: Box) -> np.ndarray:
        return self.frame(index).pixels[box.top : box.bottom, box.left : box.right]

    def keep(self, indices: Collection[int]) -> None:
        self._held = {n: each for n, each in self._held.items() if n in indices}
        self._coming = {n: each for n, each in self._coming.items() if n in indices}

    def expect(self, indices: Collection[int]) -> None:
        """Have the system start on the first of these frames that is not held yet."""
        if (index := self._next(indices)) is not None:
            self.store.will_read(index)

    def fetch(self, indices: Collection[int]) -> None:
        """Read that frame on a spare core."""
        if self.background.spare_core and (index := self._next(indices)) is not None:
            self._coming[index] = self.background.beside(partial(self.store.frame, index))

    def _next(self, indices: Collection[int]) -> int | None:
        return None if self._coming else min(set(indices) - self._held.keys(), default=None)
