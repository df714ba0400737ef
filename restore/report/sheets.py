"""Small pictures of one frame, laid out on sheets from which the page copies them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.pipeline.blotches import Blotch

TILE = 16  # pixels; the side of a patch, and of JPEG's largest block
TILES_ACROSS = 64
FAINTEST = 40  # grey levels; how a change too small for the display still shows as a difference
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


def patches(
    before: np.ndarray, after: np.ndarray, changed: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The tiles on and round the changed pixels, by place in raster order, and their sheet.

    The sheet has three bands: before, after and difference. The page lays these over one and the
    same picture, so however that was compressed, its two sides differ exactly where the film's do.
    """
    height, width = changed.shape
    touched = np.zeros((-(-height // TILE), -(-width // TILE)), bool)
    y, x = np.nonzero(changed)
    touched[y // TILE, x // TILE] = True
    places = np.flatnonzero(ndimage.binary_dilation(touched, np.ones((3, 3), bool)))
    across = min(len(places), TILES_ACROSS)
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
    side += -side % step
    top, left = (
        min(max(middle - side // 2, 0), extent - side) if side <= extent else (extent - side) // 2
        for middle, extent in zip((y, x), shape, strict=False)
    )
    return Window(left, top, side, step)


def crops(pictures: Sequence[np.ndarray], windows: Sequence[Window]) -> np.ndarray:
    """A cell of CROP_SIDE for each picture across and each window down, filled from its corner."""
    sheet = np.zeros((len(windows), CROP_SIDE, len(pictures), CROP_SIDE, 3), np.uint8)
    for row, (left, top, side, step) in enumerate(windows):
        size, y, x = side // step, max(top, 0), max(left, 0)
        for column, picture in enumerate(pictures):
            part = picture[y : top + side, x : left + side]
            square = np.zeros((side, side, 3), np.uint8)
            square[y - top :, x - left :][: part.shape[0], : part.shape[1]] = part
            means = square.reshape(size, step, size, step, 3).mean((1, 3))
            sheet[row, :size, column, :size] = np.rint(means)
    return sheet.reshape(len(windows) * CROP_SIDE, -1, 3)
