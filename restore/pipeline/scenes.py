"""The few frames that a rank holds at a time."""

from collections.abc import Callable

import numpy as np

from restore.numerics.picture import Picture, Scene
from restore.parallel.tile import Box, Tile
from restore.records import Cast, Tone


class Scenes:
    """A sliding window over the frames that `read` gives, cut to this rank's tile."""

    def __init__(self, read: Callable[[int, Box], np.ndarray], tile: Tile) -> None:
        self.read, self.tile = read, tile
        self._held: dict[tuple[int, Tone], Picture] = {}

    def __call__(self, cast: Cast) -> Scene:
        keys = [(index, cast.tone) for index in (cast.frame, *cast.others)]
        self._held = {key: self._held[key] for key in keys if key in self._held}
        for index, tone in sorted(set(keys) - self._held.keys()):
            self._held[index, tone] = Picture(self.read(index, self.tile.box), self.tile, tone)
        frame, *others = (self._held[key] for key in keys)
        return Scene(frame, tuple(others), cast)
