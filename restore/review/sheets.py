"""Small pictures of one frame, laid out on sheets from which the page copies them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.parallel.tile import Box
from restore.runner.blotches import Blotch

TILE = 16  # pixels; the side of a patch, and of JPEG's largest block
BLOCK = 8  # pixels; a crop is whole JPEG blocks, or its edge would ring
FAINTEST = 40  # grey levels; how a change too small for the display still shows as a difference
CROPS = 4  # in a row
CROP_SIDE = 96  # pixels; a larger window is averaged down
CROP_CONTEXT = 1.6  # a window's side, in lengths of its blotch
LEAST_WINDOW, LEAST_WINDOW_SHARE = 32, 1 / 32  # pixels, and share of the frame's height
MOST_THICKNESSES = 16  # a window's side; a hair or a scratch would vanish in a wider one


class Window(NamedTuple):
    """A square of the frame, which may reach past its edges, sampled every `step` pixels."""

    left: int
    top: int
    side: int
    step: int

    def box(self, shape: Sequence[int]) -> Box:
        """The part that is on the frame."""
        whole = Box(self.top, self.top + self.side, self.left, self.left + self.side)
        return whole.meet(Box(0, shape[0], 0, shape[1]))

    def following(self, field: np.ndarray, level: int, shape: Sequence[int]) -> "Window":
        """Where its picture has gone, by a (2, rows, columns) flow on a pyramid level."""
        top, left = (max(edge, 0) >> level for edge in (self.top, self.left))
        side = max(self.side >> level, 1)
        part = field[:, min(top, field.shape[1] - 1) :, min(left, field.shape[2] - 1) :]
        across, down = np.median(part[:, :side, :side], (1, 2)).tolist()
        top, left = (
            min(max(edge + round(shift), 1 - self.side), extent - 1)  # never wholly off the frame
            for edge, shift, extent in zip(
                (self.top, self.left), (down, across), shape, strict=True
            )
        )
        return self._replace(left=left, top=top)


def patches(
    before: np.ndarray, after: np.ndarray, y: np.ndarray, x: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The tiles on and round the changed pixels, by place in raster order, and their sheet.

    The sheet has three bands: before, after and difference. The page lays these over one and the
    same picture, so however that was compressed, its two sides differ exactly where the film's do.
    """
    height, width, _ = before.shape
    changed = np.zeros((height, width), bool)
    changed[y, x] = True
    touched = np.zeros((-(-height // TILE), -(-width // TILE)), bool)
    touched[y // TILE, x // TILE] = True
    places = np.flatnonzero(ndimage.binary_dilation(touched, np.ones((3, 3), bool)))
    across = min(len(places), math.isqrt(3 * len(places)))  # so that the sheet is about square
    filled = np.resize(places, (-(-len(places) // across), across))
    tops, lefts = np.divmod(filled, touched.shape[1])
    within = np.arange(TILE)
    rows = np.minimum(tops[:, None, :, None] * TILE + within[:, None, None], height - 1)
    columns = np.minimum(lefts[:, None, :, None] * TILE + within, width - 1)
    old, new = (
        picture[rows, columns].reshape(len(filled) * TILE, across * TILE, 3)
        for picture in (before, after)
    )
    gap = np.abs(new.astype(np.int16) - old).max(2)
    glow = FAINTEST + (255 - FAINTEST) * np.sqrt(gap / 255)
    difference = np.where(changed[rows, columns].reshape(gap.shape), np.rint(glow), 0)
    return places.tolist(), np.vstack([old, new, np.dstack([difference.astype(np.uint8)] * 3)])


def window(blotch: Blotch, runs: np.ndarray, shape: Sequence[int]) -> Window:
    """The blotch with its surroundings, or the middle of a long thin one."""
    length = max(blotch.width, blotch.height)
    least = max(LEAST_WINDOW, LEAST_WINDOW_SHARE * shape[0])
    widest = max(CROP_SIDE, least, MOST_THICKNESSES * blotch.area / length)
    side = int(min(max(CROP_CONTEXT * length, least), widest, max(shape[:2])))
    x, y = blotch.left + blotch.width // 2, blotch.top + blotch.height // 2
    if side < length:
        y, first, stop = runs[len(runs) // 2].tolist()
        x = (first + stop) // 2
    step = -(-side // CROP_SIDE)
    side += -side % (BLOCK * step)
    top, left = (
        min(max(middle - side // 2, 0), extent - side) if side <= extent else (extent - side) // 2
        for middle, extent in zip((y, x), shape, strict=False)
    )
    return Window(left, top, side, step)


def crop(part: np.ndarray, window: Window) -> np.ndarray:
    """From the part of a picture in the window's box. Black where the window is off the frame."""
    left, top, side, step = window
    square = np.zeros((side, side, part.shape[2]), np.uint8)
    square[max(-top, 0) :, max(-left, 0) :][: part.shape[0], : part.shape[1]] = part
    if step == 1:
        return square
    means = square.reshape(side // step, step, side // step, step, -1).mean((1, 3))
    return np.rint(means).astype(np.uint8)


def laid_out(crops: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
    """Rows of crops, each in the corner of a cell of CROP_SIDE."""
    sheet = np.zeros((len(crops), CROP_SIDE, len(crops[0]), CROP_SIDE, 3), np.uint8)
    for cells, row in zip(sheet, crops, strict=True):
        for column, each in enumerate(row):
            cells[: len(each), column, : len(each)] = each
    return sheet.reshape(len(crops) * CROP_SIDE, -1, 3)
