"""A frame and its references on one level of the pyramid, as the detector's kernels take them."""

from typing import NamedTuple

import numpy as np

from restore.numerics.exposure import Exposure, measure_exposure
from restore.numerics.matching import halos_for_windows, slots
from restore.numerics.picture import FrameWindow, Picture
from restore.numerics.pyramid import halve
from restore.numerics.windows import own_windows
from restore.parallel.tile import Tile
from restore.records import Motion

CONTEXT = 2  # levels between a window and its context
NEAR = 2  # slots


class PyramidLevel(NamedTuple):
    """Planes are uint8 (1 or 3, rows, columns): luma, red and blue. Far slots need only luma."""

    frame: np.ndarray
    others: tuple[np.ndarray, ...]  # by slot
    origin: tuple[int, int]  # of the planes, which may be one rank's part of the level
    shape: tuple[int, int]  # of the whole level
    fields: np.ndarray  # int16 (slots, 2, rows, columns)
    spacing: float  # pixels between the fields' cells
    unit: float  # pixels to one count of the fields
    offsets: np.ndarray  # of each slot's frame
    exposure: Exposure
    zoom: float  # working pixels, in which the exposure is laid out, to one of this level


class Pyramid:
    """A frame window's references on any level."""

    def __init__(self, frames: FrameWindow, motion: Motion) -> None:
        offsets = _offsets(frames)
        chosen = [frames.references.offsets.index(offsets[k]) for k in slots(offsets)]
        self.pictures = [frames.frame, *(frames.others[k] for k in chosen)]
        self.motion, self.fields = motion, motion.fields[chosen]
        self.offsets = np.array(frames.references.offsets)[chosen]
        self.working = frames.frame.working.level
        frame, *others = (_planes(picture, self.working) for picture in self.pictures)
        scale = 1 << self.working
        flow = self.fields, (1 << motion.level) / scale, motion.unit / scale
        self.exposure = measure_exposure(frame, tuple(others), *flow, frames.frame.tile.comm)
        self._levels: dict[int, PyramidLevel] = {}

    def tile(self, level: int) -> Tile:
        """Of the working level or of full size."""
        return self.pictures[0].working.tile if level else self.pictures[0].tile

    def share(self, level: int, corners: np.ndarray) -> np.ndarray:
        """This rank's windows. They crowd where it is busy, so ranks take turns if they can."""
        tile = self.tile(level)
        if level < self.working:
            return own_windows(corners, tile)
        return np.arange(len(corners)) % tile.comm.size == tile.comm.rank

    def at(self, level: int) -> PyramidLevel:
        """Whole on every rank from the working level up; at full size, a block and its halo."""
        if level not in self._levels:
            self._levels[level] = self._references(level)
        return self._levels[level]

    def _references(self, level: int) -> PyramidLevel:
        if level >= self.working:
            planes = [_planes(picture, level) for picture in self.pictures]
            origin, shape = (0, 0), planes[0].shape[1:]
        else:
            tile = self.pictures[0].tile
            windows = halos_for_windows(tile, self.motion.longest)
            near = self.pictures[: 1 + NEAR]
            planes = [each.luma_first_within(windows, each in near) for each in self.pictures]
            origin, shape = windows[tile.comm.rank][::2], tile.frame.shape
        scale = 1 << level
        return PyramidLevel(
            planes[0], tuple(planes[1:]), origin, shape, self.fields,
            (1 << self.motion.level) / scale, self.motion.unit / scale, self.offsets, self.exposure,
            scale / (1 << self.working),
        )  # fmt: skip

    def context(self, level: int) -> PyramidLevel:
        return self.at(max(level + CONTEXT, self.working))


def _offsets(frames: FrameWindow) -> tuple[int, ...]:
    """The offsets to use: one side only, where film is printed forwards and then in reverse."""
    offsets, sparse = (
        frames.references.offsets,
        [other.working.sparse for other in frames.others[:4]],
    )
    same = [np.array_equal(sparse[k], sparse[k + 1]) for k in range(len(sparse) - 1)]
    return (
        tuple(offset for offset in offsets if offset < 0)
        if same == [True, False, True]
        else offsets
    )


def _planes(picture: Picture, level: int) -> np.ndarray:
    def make() -> np.ndarray:
        working = picture.working
        if level > working.level:
            finer = _planes(picture, level - 1)
            shape = (finer.shape[1] + 1) // 2, (finer.shape[2] + 1) // 2
            planes = np.empty((len(finer), *shape, 1), np.uint8)
            for plane, out in zip(finer, planes, strict=True):
                np.add(halve(plane[..., None], (0, 0), shape), 0.5, out, casting="unsafe")
            return planes[..., 0]
        return working.planes[:3]

    return picture.derived(("detect", level), make)
