"""Connected regions of runs, and sharing them out among the tiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from restore import runs as rows
from restore.numerics.balance import owners
from restore.numerics.jit import at, inner, kernel, leaf
from restore.parallel.tile import Box, Tile
from restore.records import Mask

ROW, START, STOP = range(3)  # columns of runs
TOP, BOTTOM, LEFT, RIGHT = range(4)  # of boxes
OUTWARDS = np.array([-1, 1, -1, 1])


class Regions(NamedTuple):
    """Runs grouped by region: those of region k are `order[starts[k] : starts[k + 1]]`."""

    order: np.ndarray
    starts: np.ndarray
    boxes: np.ndarray  # (regions, 4): top, bottom, left, right

    @property
    def labels(self) -> np.ndarray:
        """The region of each run."""
        return _labels(self.order, self.starts)


def connect(runs: np.ndarray) -> Regions:
    """Group runs in raster order by 8-connectivity. Runs from several tiles join like any other."""
    return Regions(*_connect(np.ascontiguousarray(runs))[:3])


def mask_of(runs: np.ndarray, scores: np.ndarray) -> Mask:
    """A mask from runs in any order. Where they meet, the strongest score stands."""
    merged, homes = rows.union(runs)
    bright, dark = np.zeros((2, len(merged)), np.float32)
    np.maximum.at(bright, homes, scores)
    np.minimum.at(dark, homes, scores)
    strongest = np.where(bright > -dark, bright, dark)
    return Mask(merged, strongest, len(connect(merged).boxes), rows.area(merged))


def certain_mask(runs: np.ndarray) -> Mask:
    return mask_of(runs, np.ones(len(runs), np.float32))


def share_out(
    boxes: np.ndarray, costs: np.ndarray, tile: Tile, reach: Callable[[Box], int]
) -> tuple[np.ndarray, int]:
    """This rank's regions, and the width of a halo that serves every rank for its own.

    That holds everything within `reach` of them, so a kernel can take its edges for the frame's and
    get the same result on any grid.
    """
    if tile.comm.size == 1:
        return np.arange(len(boxes)), 0
    ranks = owners((boxes[:, ::2] + boxes[:, 1::2]) // 2, costs, tile)
    blocks, sides = np.array(tile.boxes)[ranks], np.repeat(tile.frame.shape, 2)

    def beyond(some: np.ndarray | slice, margin: int) -> np.ndarray:
        grown = (boxes[some] + margin * OUTWARDS).clip(0, sides)
        return ((grown - blocks[some]) * OUTWARDS).max(-1)

    # Few regions could set the width even with the frame's longest reach.
    bounds, width = beyond(np.s_[:], reach(tile.frame)), tile.overlap
    for region in np.argsort(-bounds):
        if bounds[region] > width:
            width = max(width, int(beyond(region, reach(Box(*boxes[region].tolist())))))
    return np.flatnonzero(ranks == tile.comm.rank), width


@leaf
def _root(parents: np.ndarray, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _labels(order: np.ndarray, starts: np.ndarray) -> np.ndarray:
    labels = np.empty(len(order), np.int64)
    for region in range(len(starts) - 1):
        for k in range(starts[region], starts[region + 1]):
            labels[order[at(k)]] = region
    return labels


@kernel
def _connect(runs: np.ndarray) -> tuple[np.ndarray, ...]:
    return connected(runs)


@inner
def connected(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Regions`, and their labels."""
    count = len(runs)
    parents = np.empty(count, np.int64)
    above = 0
    for run in range(count):
        parents[run] = run
        row, start, stop = runs[run, ROW], runs[run, START], runs[run, STOP]
        while runs[above, ROW] < row - 1 or (
            runs[above, ROW] == row - 1 and runs[above, STOP] < start
        ):
            above += 1
        other = above
        while runs[other, ROW] == row - 1 and runs[other, START] <= stop:
            a, b = _root(parents, run), _root(parents, other)
            parents[max(a, b)] = min(a, b)
            other += 1

    labels, starts = np.empty(count, np.int64), np.zeros(count + 2, np.int64)
    boxes = np.empty((count, 4), np.int64)
    found = 0
    for run in range(count):
        root = _root(parents, run)
        if root == run:
            labels[run] = found
            boxes[found, TOP], boxes[found, LEFT], boxes[found, RIGHT] = (
                runs[run, ROW],
                runs[run, START],
                0,
            )
            found += 1
        k = labels[run] = labels[root]
        starts[k + 2] += 1
        boxes[k, BOTTOM] = runs[run, ROW] + 1
        boxes[k, LEFT], boxes[k, RIGHT] = (
            min(boxes[k, LEFT], runs[run, START]),
            max(boxes[k, RIGHT], runs[run, STOP]),
        )
    for k in range(found):
        starts[k + 2] += starts[k + 1]
    order = np.empty(count, np.int64)
    for run in range(count):
        order[starts[labels[run] + 1]] = run
        starts[labels[run] + 1] += 1
    return order, starts[: found + 1], boxes[:found], labels
