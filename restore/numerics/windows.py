"""The small squares of a frame that the networks look at: where they lie, and joining their output.

Windows have one size and are placed by the frame's coordinates, so what a network makes of one
does not depend on the process grid.
"""

import numpy as np

from restore.numerics.balance import owners
from restore.numerics.jit import at, i32, kernel, leaf
from restore.numerics.vectors import Vector, counting
from restore.parallel.tile import Tile

SIDE = 32  # pixels
PIXELS = SIDE * SIDE
CENTRE = SIDE // 2 * SIDE + SIDE // 2
STEP = 4  # pixels; corners lie on this lattice, which is that of the context two levels up
CORE = SIDE // STEP - 2  # cells; a window's output is used in all but its outermost cells
SPAN = CORE - 1
FULL_WEIGHT = 10  # from so many pixels inside a window on


def no_cells(shape: tuple[int, int]) -> np.ndarray:
    """A flag for each cell of the lattice."""
    return np.zeros((-(-shape[0] // STEP), -(-shape[1] // STEP)), np.bool_)


@kernel
def cells_of(y: np.ndarray, x: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Flags for the cells that hold these pixels."""
    cells = np.zeros((-(-shape[0] // STEP), -(-shape[1] // STEP)), np.bool_)
    for i in range(y.size):
        cells[at(y[i] // STEP), at(x[i] // STEP)] = True
    return cells


def cover(
    y: np.ndarray, x: np.ndarray, covered: np.ndarray, sizes: np.ndarray | None = None,
    least: float = 0.0,
) -> np.ndarray:  # fmt: skip
    """(windows, 2) corners, so that each of these pixels lies in the core of one.

    Pixels are served in the order given, and each window is centred on those near it that are
    still waiting. `covered` has the cells that need no window, and gains the new cores. A window
    is left out if the `sizes` of the pixels that it would serve add up to less than `least`.
    """
    sizes = np.ones(len(y), np.float32) if sizes is None else sizes.astype(np.float32, copy=False)
    return _cover(y, x, covered, sizes, float(least))


@kernel
def _cover(
    y: np.ndarray, x: np.ndarray, covered: np.ndarray, sizes: np.ndarray, least: float
) -> np.ndarray:
    rows, columns = covered.shape
    waiting, sums = np.zeros((rows, columns), np.bool_), np.empty((rows, columns), np.float32)
    for i in range(y.size):
        cell = at(y[i] // STEP), at(x[i] // STEP)
        sums[cell] = sizes[i] + (sums[cell] if waiting[cell] else 0)
        waiting[cell] = not covered[cell]
    corners, count = np.empty((y.size, 2), np.int64), 0
    for i in range(y.size):
        row, column = y[i] // STEP, x[i] // STEP
        if not waiting[row, column]:
            continue
        top, bottom, left, right = row, row, column, column
        for ring in range(1, CORE):
            for r in range(max(row - ring, 0), min(row + ring + 1, rows)):
                for c in range(
                    column - ring, column + ring + 1, 1 if abs(r - row) == ring else 2 * ring
                ):
                    if not (0 <= c < columns and waiting[at(r), at(c)]):
                        continue
                    if max(bottom - r, r - top, right - c, c - left) <= SPAN:
                        top, bottom = min(top, r), max(bottom, r)
                        left, right = min(left, c), max(right, c)
        top, left = top - (SPAN - bottom + top) // 2, left - (SPAN - right + left) // 2
        core, size = (slice(max(top, 0), top + CORE), slice(max(left, 0), left + CORE)), 0.0
        for r in range(max(top, 0), min(top + CORE, rows)):
            for c in range(max(left, 0), min(left + CORE, columns)):
                size, waiting[r, c] = size + (sums[r, c] if waiting[r, c] else 0), False
        if size < least:
            continue
        covered[core] = True
        corners[count, 0], corners[count, 1] = (top - 1) * STEP, (left - 1) * STEP
        count += 1
    return corners[:count]


def own_windows(corners: np.ndarray, tile: Tile) -> np.ndarray:
    """Which windows fall to this rank."""
    if tile.comm.size == 1:
        return np.ones(len(corners), bool)
    return owners(corners + SIDE // 2, np.ones(len(corners)), tile) == tile.comm.rank


@leaf
def taper(place: int) -> int:
    """A window's weight along one axis: least at its ends, where it sees only one side."""
    return i32(min(place + 1, SIDE - place, FULL_WEIGHT))


@leaf
def tapers(first: int) -> Vector:
    """The same for SIDE places from `first` on; 0 outside the window."""
    places = counting(SIDE) + first
    return max(min(min(places + 1, SIDE - places), FULL_WEIGHT), 0)
