"""The few frames that a rank holds at a time."""

from collections.abc import Callable

import numpy as np

from restore.numerics.picture import FrameWindow, Picture
from restore.parallel.tile import Box, Tile
from restore.records import Area, ReferenceFrames, Tone


class FrameCache:
    """A sliding window over the frames that `read` gives, cut to this rank's tile of their area."""

    def __init__(self, read: Callable[[int, Box], np.ndarray], tile: Tile) -> None:
        self.read, self.tile = read, tile
        self._held: dict[tuple[int, Tone, Area | None], Picture] = {}
        self._tiles: dict[Area | None, Tile] = {None: tile}

    def __call__(self, references: ReferenceFrames) -> FrameWindow:
        indices = references.frame, *references.others
        keys = [(index, references.tone, references.area) for index in indices]
        self.keep(references)
        for key in sorted(set(keys) - self._held.keys()):
            self._held[key] = self._picture(*key)
        frame, *others = (self._held[key] for key in keys)
        return FrameWindow(frame, tuple(others), references)

    def keep(self, references: ReferenceFrames) -> None:
        """Let go of all other frames."""
        indices = references.frame, *references.others
        self._held = {key: picture for key, picture in self._held.items() if key[0] in indices}

    def trim(self, references: ReferenceFrames) -> None:
        """Let go of what detection has made of the frames, where these come next and need none."""
        for (index, *_), picture in self._held.items():
            if index not in (references.frame, *references.others):
                picture.forget_derived()
            elif index not in (references.frame, *references.others[:2]):
                picture.forget_colours()

    def _picture(self, index: int, tone: Tone, area: Area | None) -> Picture:
        if area is None:
            return Picture(self.read(index, self.tile.box), self.tile, tone)
        if area not in self._tiles:
            grid = len(self.tile.row_cuts) - 1, len(self.tile.column_cuts) - 1
            self._tiles[area] = Tile.split(area.shape, self.tile.comm, *grid)
        top, bottom, left, right = (tile := self._tiles[area]).box
        box = Box(top + area.top, bottom + area.top, left + area.left, right + area.left)
        return Picture(self.read(index, box), tile, tone)
