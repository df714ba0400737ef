"""A region and the ring round it as a list of cells, so that a long thin hair costs little.

Values are float32 (cells, AREA). A set of pixels has 16 bits for each cell, in raster order.
"""

from typing import NamedTuple

import numpy as np

from restore.numerics.cells import AREA, CELL, cell
from restore.numerics.jit import at, f32, i64, inner, leaf, routine, u16
from restore.numerics.vectors import Vector, bit_count, flagged, full, shuffle, total, where

RING = 3  # pixels; less than a cell
ABOVE, BELOW, LEFT, RIGHT = range(4)
ALL, FIRST_COLUMN, LAST_COLUMN = 0xFFFF, 0x1111, 0x8888

# Each pixel's neighbour, from a cell and the one on that side of it.
above = shuffle(lambda n: (i - CELL if i >= CELL else 2 * n - CELL + i for i in range(n)))
below = shuffle(lambda n: range(CELL, n + CELL))
left_of = shuffle(lambda n: (i - 1 if i % CELL else n + i + CELL - 1 for i in range(n)))
right_of = shuffle(lambda n: (i + 1 if (i + 1) % CELL else n + i + 1 - CELL for i in range(n)))


class CellPatch(NamedTuple):
    """The cells lie on the frame's own lattice. The first `holes` have the region's pixels."""

    corners: np.ndarray  # (2, cells), in the frame
    holes: int
    hole: np.ndarray  # the region's pixels
    rim: np.ndarray  # those and the ones beside them
    whole: np.ndarray  # all within RING of it
    beside: np.ndarray  # (cells, 4): each one's neighbours; itself where the list has none
    linked: np.ndarray  # (cells, 4): the pixels whose neighbour on that side is in `whole`
    numbers: np.ndarray  # of the box's cells and of one more all round; -1 if not in the list
    box: tuple[int, int, int, int]  # pixels of the frame: top, bottom, left and right
    area: int  # pixels of the region
    perimeter: int  # pixels beside it


@inner
def cells_round(runs: np.ndarray, origin: tuple[int, int], shape: tuple[int, int]) -> CellPatch:
    """Of a region's runs, in raster order and counted from `origin` of a frame of `shape`."""
    first, last = runs[0, 1], runs[0, 2]
    for run in range(len(runs)):
        first, last = min(first, runs[run, 1]), max(last, runs[run, 2])
    top, bottom = _span(runs[0, 0] + origin[0], runs[-1, 0] + 1 + origin[0], shape[0])
    left, right = _span(first + origin[1], last + origin[1], shape[1])
    rows, columns = -((top - bottom) // CELL) + 2, -((left - right) // CELL) + 2
    hole, room = np.zeros(rows * columns, np.uint16), np.zeros(rows * columns, np.uint16)
    for run in range(len(runs)):
        y = runs[run, 0] + origin[0] - top + CELL
        start, stop = runs[run, 1] + origin[1] - left, runs[run, 2] + origin[1] - left
        for k in range(start // CELL, (stop - 1) // CELL + 1):
            some = (1 << min(stop - k * CELL, CELL)) - (1 << max(start - k * CELL, 0))
            hole[at(y // CELL * columns + k + 1)] |= some << y % CELL * CELL
    for y in range(1, rows - 1):
        within = (1 << CELL * min(bottom - top - (y - 1) * CELL, CELL)) - 1
        room[y * columns + 1 : (y + 1) * columns - 1] = within
        room[(y + 1) * columns - 2] &= FIRST_COLUMN * ((1 << (right - left - 1) % CELL + 1) - 1)
    # Steps of four and of eight neighbours by turns grow an octagon, which is nearly round.
    rim = _grown(hole, room, columns, ALL, ALL)
    square = _grown(_grown(rim, room, columns, ALL, 0), room, columns, 0, ALL)
    whole = _grown(square, room, columns, ALL, ALL)
    return _listed(hole, rim, whole, columns, (top, bottom, left, right))


@leaf
def _span(start: int, stop: int, length: int) -> tuple[int, int]:
    return max(start - RING, 0) // CELL * CELL, min(-(-(stop + RING) // CELL) * CELL, length)


@leaf
def _from_each_side(own: int, up: int, down: int, back: int, on: int) -> tuple[int, int, int, int]:
    """The pixels of a cell whose neighbour above, below, to the left and to the right is set."""
    return (
        u16(own << CELL | up >> AREA - CELL),
        u16(own >> CELL | down << AREA - CELL),
        u16(own << 1 & ~FIRST_COLUMN | back >> CELL - 1 & FIRST_COLUMN),
        u16(own >> 1 & ~LAST_COLUMN | on << CELL - 1 & LAST_COLUMN),
    )


@inner
def _grown(given: np.ndarray, room: np.ndarray, columns: int, tall: int, wide: int) -> np.ndarray:
    """A set of pixels on a grid of cells, grown up and down if `tall`, and sideways if `wide`."""
    out = np.zeros(given.size, np.uint16)
    for k in range(given.size - 2 * columns):
        i = at(k + columns)
        a, b, c, d = _from_each_side(
            given[i], given[k], given[i + at(columns)], given[i - at(1)], given[i + at(1)]
        )
        out[i] = (given[i] | (a | b) & tall | (c | d) & wide) & room[i]
    return out


@inner
def _listed(
    hole: np.ndarray, rim: np.ndarray, whole: np.ndarray, columns: int,
    box: tuple[int, int, int, int],
) -> CellPatch:  # fmt: skip
    holes = count = area = near = 0
    for k in range(hole.size):
        holes, count = holes + (hole[k] > 0), count + (whole[k] > 0)
    corners, sets = np.empty((2, count), np.int64), np.empty((3, count), np.uint16)
    numbers, places = np.full(hole.size, -1, np.int32), np.empty(count, np.int64)
    inner_, outer = 0, holes
    for y in range(hole.size // columns):
        for x in range(columns):
            i = y * columns + x
            if whole[i]:
                n = inner_ if hole[i] else outer
                inner_, outer = inner_ + (hole[i] > 0), outer + (hole[i] == 0)
                corners[0, n], corners[1, n] = box[0] + (y - 1) * CELL, box[2] + (x - 1) * CELL
                sets[0, n], sets[1, n], sets[2, n] = hole[i], rim[i], whole[i]
                numbers[i], places[n] = n, i
                area, near = area + bit_count(i64(hole[i])), near + bit_count(i64(rim[i]))
    beside, linked = np.empty((count, 4), np.uint32), np.empty((count, 4), np.uint16)
    for n, place in enumerate(places):
        a, b, c, d = at(place - columns), at(place + columns), at(place - 1), at(place + 1)
        sides = _from_each_side(sets[2, n], whole[a], whole[b], whole[c], whole[d])
        for k in range(4):
            other = numbers[(a, b, c, d)[k]]
            beside[n, k], linked[n, k] = n if other < 0 else other, sides[k]
    grid = numbers.reshape(hole.size // columns, columns)
    return CellPatch(
        corners, holes, sets[0], sets[1], sets[2], beside, linked, grid, box, area, near - area
    )


@leaf
def among(pixels: np.ndarray, n: int) -> Vector:
    """A cell's part of a set of pixels, as a condition."""
    return flagged(pixels[n], AREA)


@routine
def count_of(pixels: np.ndarray) -> int:
    count = 0
    for some in pixels:
        count += bit_count(i64(some))
    return count


@leaf
def nothing() -> Vector:
    return full(AREA, f32(0))


@leaf
def neighbours(values: np.ndarray, patch: CellPatch, n: int) -> tuple[Vector, ...]:
    """The values above, below, to the left and to the right; a pixel's own where it has none."""
    own, cells, linked = cell(values, n), patch.beside[n], patch.linked[n]
    return (
        where(among(linked, ABOVE), above(own, cell(values, cells[ABOVE])), own),
        where(among(linked, BELOW), below(own, cell(values, cells[BELOW])), own),
        where(among(linked, LEFT), left_of(own, cell(values, cells[LEFT])), own),
        where(among(linked, RIGHT), right_of(own, cell(values, cells[RIGHT])), own),
    )


@leaf
def smoothed(values: np.ndarray, patch: CellPatch, n: int) -> Vector:
    """The mean of each pixel and its four neighbours."""
    up, down, back, on = neighbours(values, patch, n)
    return (cell(values, n) + (up + down) + (back + on)) * 0.2


@leaf
def squared_slope(values: np.ndarray, patch: CellPatch, n: int) -> Vector:
    up, down, back, on = neighbours(values, patch, n)
    return ((down - up) * (down - up) + (on - back) * (on - back)) * 0.25


@routine
def robust_level(values: np.ndarray, pixels: np.ndarray, scale: float) -> float:
    """`robust_mean` of a set of pixels."""
    centre = f32(0)
    for round_ in range(4):
        sums = weights = nothing()
        reach = f32(0) if round_ == 0 else f32(1) / f32(scale * scale * (4 if round_ == 1 else 1))
        for n in range(len(pixels)):
            gap = cell(values, n) - centre
            weight = where(among(pixels, n), 1 / (gap * gap * reach + 1), 0)
            sums, weights = sums + weight * cell(values, n), weights + weight
        centre = total(sums) / (total(weights) + f32(1e-9))
    return centre
