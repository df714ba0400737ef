"""A rank's share of a mask, in the coordinates of its window, and what it fills that with."""

from typing import NamedTuple

import numpy as np

from restore.numerics.cell_patch import CellPatch
from restore.numerics.cells import CELL
from restore.numerics.jit import at, i64, inner, kernel, leaf, routine
from restore.numerics.regions import Regions
from restore.parallel.tile import Box
from restore.records import Mask

ROW, START, STOP, PLACE = range(4)  # columns of `Holes.runs`


class Holes(NamedTuple):
    masked: np.ndarray  # a bit for each pixel of the window: set under any blotch, ours or not
    runs: np.ndarray  # (runs, 4), region by region: row, first column, stop, place in the repair
    spans: np.ndarray  # (regions, 2): where each of our regions begins and ends in `runs`
    origin: tuple[int, int]  # the window's corner in the frame
    shape: tuple[int, int]  # of the window

    @classmethod
    def within(cls, window: Box, mask: Mask, regions: Regions, mine: np.ndarray) -> "Holes":
        runs = _placed(mask.runs, regions.order, window[::2])
        spans = np.column_stack([regions.starts[mine], regions.starts[mine + 1]])
        return cls(_painted(runs, window.shape), runs, spans, window[::2], window.shape)


class FirstFill(NamedTuple):
    """For each pixel of a mask, float32 on the scale of `Picture.samples`."""

    picture: np.ndarray  # (pixels, colours)
    grain: np.ndarray  # that goes with it
    doubt: np.ndarray  # (pixels, 1) grey levels
    dragged: np.ndarray  # the same; 1 if its blotch has misled the flow, and the camera's is better


@leaf
def is_masked(holes: Holes, y: int, x: int) -> bool:
    return holes.masked[at(y), at(x >> 3)] >> (x & 7) & 1 != 0


@leaf
def masked_in_cell(holes: Holes, top: int, left: int) -> int:
    """As bits."""
    found = 0
    for y in range(min(CELL, len(holes.masked) - top)):
        line = holes.masked[at(top + y), left >> 3 :]
        found |= ((i64(line[0]) | i64(line[1]) << 8) >> (left & 7) & 15) << y * CELL
    return found


@routine
def put_cells(
    patch: CellPatch, holes: Holes, runs: np.ndarray, levels: tuple[np.ndarray, ...],
    grey_level: float, dragged: bool, first: FirstFill,
) -> None:  # fmt: skip
    """Copy a region's picture, grain and doubt, (planes, cells, AREA), to its places in a fill."""
    picture, grain, doubt = levels
    top, left = holes.origin[0] - patch.box[0] + CELL, holes.origin[1] - patch.box[2] + CELL
    for run in range(len(runs)):
        y, place = runs[run, ROW] + top, runs[run, PLACE] - runs[run, START] - left
        numbers = patch.numbers[at(y // CELL)]
        for x in range(runs[run, START] + left, runs[run, STOP] + left):
            n, i, k = at(numbers[at(x // CELL)]), at(y % CELL * CELL + x % CELL), at(place + x)
            first.doubt[k, 0], first.dragged[k, 0] = doubt[0, n, i], dragged
            for c in range(len(picture)):
                first.picture[k, c] = picture[c, n, i] * grey_level
                first.grain[k, c] = grain[c, n, i] * grey_level


@inner
def put(levels: np.ndarray, grey_level: float, runs: np.ndarray, values: np.ndarray) -> None:
    """Copy a region's (colours, pixels) to its places in the repair, in the samples' units."""
    for c in range(len(levels)):
        before, own = 0, levels[c]
        for run in range(len(runs)):
            length, first = runs[run, STOP] - runs[run, START], runs[run, PLACE]
            for i in range(length):
                values[at(first + i), c] = own[at(before + i)] * grey_level
            before += length


@kernel
def _placed(runs: np.ndarray, order: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
    """`Holes.runs`"""
    out, before = np.empty((len(runs), 4), np.int64), np.zeros(len(runs) + 1, np.int64)
    for run in range(len(runs)):
        before[run + 1] = before[run] + runs[run, STOP] - runs[run, START]
    for k, run in enumerate(order):
        out[k, ROW], out[k, PLACE] = runs[run, ROW] - origin[0], before[run]
        out[k, START], out[k, STOP] = runs[run, START] - origin[1], runs[run, STOP] - origin[1]
    return out


@kernel
def _painted(runs: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    image = np.zeros((shape[0], shape[1] // 8 + 2), np.uint8)
    for run in range(len(runs)):
        if 0 <= runs[run, ROW] < shape[0]:
            start, stop = max(runs[run, START], 0), min(runs[run, STOP], shape[1])
            for x in range(start & -8, stop if start < stop else 0, 8):
                some = (1 << min(stop - x, 8)) - (1 << max(start - x, 0))
                image[at(runs[run, ROW]), at(x >> 3)] |= some
    return image
