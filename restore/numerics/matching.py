"""Aligning another frame on one window, by block matching round the flow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restore.numerics.instructions import as_bytes, gap_sums
from restore.numerics.jit import f32, i32, i64, inner, leaf, u8, u16, u64
from restore.numerics.vectors import (
    CACHE_LINE,
    Vector,
    aligned,
    cast,
    counting,
    full,
    joined,
    lane,
    load,
    prefetch,
    rearrangement,
    shuffle,
    sqrt,
    store,
    thirds,
    view,
    where,
)
from restore.numerics.warp import clamp, field_at
from restore.numerics.windows import SIDE
from restore.parallel.tile import Box, Tile

BLOCK = 8  # pixels
BLOCKS = SIDE // BLOCK
ALL_BLOCKS = BLOCKS * BLOCKS  # in the lanes of a vector they go column by column
SEARCH = 16  # pixels either way, across
AREA = SIDE + 2 * SEARCH  # pixels; the side of what a search reads
COLOUR_ROW = 3 * SIDE
TWO_ROWS, TWO_SHIFTS = 2 * SIDE, 2 * ALL_BLOCKS  # lanes; shifts down are taken in pairs
POINTS = BLOCK * BLOCK // 2  # pixels that a block is matched on, like the white of a chessboard
FARTHEST = 60  # pixels; a shift that is further from the flow costs no more
# A network takes six references: frames ahead (+) or behind (-), each with those that stand in
# for it at the end of a shot. The first two are different frames wherever there are two.
SLOTS = (
    (-1, 2, 1),
    (1, -2, -1),
    (-2, -1, 3, 2),
    (2, 1, -3, -2),
    (-3, -2, -1, 3, 2),
    (3, 2, 1, -3, -2),
)


def slots(offsets: tuple[int, ...]) -> list[int]:
    """Which of the frames at these offsets goes in each slot."""
    return [
        next((offsets.index(s) for s in wanted if s in offsets), len(offsets) - 1)
        for wanted in SLOTS
    ]


def halos_for_windows(tile: Tile, longest: int) -> Sequence[Box]:
    """All that the ranks' own windows may read of frames that move by up to `longest` pixels."""
    return tile.lasting_halos(tile.overlap + longest + SIDE + SEARCH)


class Search(NamedTuple):
    """How blocks are matched. A weighted cost, with that of its distance, must fit 16 bits."""

    rows: int  # pixels searched up and down, even and at most SEARCH
    cap: int  # grey levels; a pixel that is further off costs no more
    own: int  # the weight of a block's own pixels,
    beside: int  # that of each of the four blocks beside it,
    corner: int  # and of each at its corners
    stiffness: int  # cost of each pixel's distance from the flow


chequered = shuffle(lambda n: (i + i % 2 * n for i in range(n)))
twice = rearrangement(lambda n: (i % n for i in range(2 * n)))
block_before = rearrangement(
    lambda n: (i - BLOCKS if i % ALL_BLOCKS >= BLOCKS else n for i in range(n))
)
block_after = rearrangement(
    lambda n: (i + BLOCKS if (i + BLOCKS) % ALL_BLOCKS >= BLOCKS else n for i in range(n))
)


@inner
def block_flows(field: np.ndarray, spacing: float, unit: float, top: int, left: int) -> np.ndarray:
    """(2, ALL_BLOCKS): the flow down and across in the middle of each block of a window."""
    flows = np.empty((2, ALL_BLOCKS), np.float32)
    for block in range(ALL_BLOCKS):
        y, x = (
            top + block % BLOCKS * BLOCK + BLOCK // 2,
            left + block // BLOCKS * BLOCK + BLOCK // 2,
        )
        flows[0, block], flows[1, block] = field_at(field, spacing, unit, max(y, 0), max(x, 0))
    return flows


@leaf
def middle_shift(flows: np.ndarray) -> tuple[int, int]:
    """The whole pixels round which a window's blocks are searched for."""
    first = (BLOCKS // 2 - 1) * (BLOCKS + 1)
    down = across = f32(0)
    for block in (first, first + 1, first + BLOCKS, first + BLOCKS + 1):
        down, across = down + flows[0, block], across + flows[1, block]
    return round(down / 4), round(across / 4)


@leaf
def prefetch_square(image: np.ndarray, top: int, left: int, side: int) -> None:
    """Of a plane or of (rows, columns, colours)."""
    height, width = image.shape[:2]
    colours, line = image.size // (height * width), CACHE_LINE // image.itemsize
    for y in range(top, top + side):
        start = (y * width + left) * colours
        for i in range(0, side * colours + line - 1, line):
            prefetch(image, start + min(i, side * colours - 1))


@inner
def copy_square(
    image: np.ndarray, channel: int, top: int, left: int, side: int, gain: float, offset: float
) -> np.ndarray:
    """A square of a plane or of (rows, columns, colours), times a gain, as bytes.

    The image's edge repeats outwards. `side` is a multiple of SIDE.
    """
    height, width = image.shape[:2]
    out, colours = np.empty((side, side), np.uint8), image.size // (height * width)
    edge = np.empty(SIDE, image.dtype)
    for y in range(side):
        row = int(clamp(top + y, height)) * width
        for x in range(left, left + side, SIDE):
            if x < 0 or x + SIDE >= width:
                for i in range(SIDE):
                    column = min(max(x + i, 0), width - 1)
                    store(edge, i, load(image, (row + column) * colours + channel, 1))
                samples = load(edge, 0, SIDE)
            elif colours == 1:
                samples = load(image, row + x, SIDE)
            else:
                samples = thirds(load(image, 3 * (row + x) + channel, COLOUR_ROW))
            levels = min(cast(samples, f32) * gain + (offset + 0.5), 255)
            store(out, y * side + x - left, as_bytes(levels))
    return out


@inner
def block_costs(
    ours: np.ndarray, usable: np.ndarray, area: np.ndarray, search: Search
) -> np.ndarray:
    """(shifts across, shifts down, ALL_BLOCKS): each block's difference from `area`.

    That is the other frame round the window; a shift of nothing is at (SEARCH, SEARCH). With an
    empty `usable`, every pixel is, and the cap is on a block's mean and not on each pixel.
    """
    count, first = 2 * search.rows, SEARCH - search.rows
    costs = aligned(2 * SEARCH * count * ALL_BLOCKS, u16).reshape(2 * SEARCH, count, ALL_BLOCKS)
    # Two rows' points make one line: our own, and the least and the most that count.
    lines = np.empty((3, SIDE // 2, SIDE), np.uint8)
    for y in range(SIDE // 2):
        own = _points(ours, 2 * y * SIDE, SIDE)
        store(lines[0], y * SIDE, own)
        if usable.size:
            reach = _points(usable, 2 * y * SIDE, SIDE) * search.cap
            store(lines[1], y * SIDE, max(own, reach) - reach)
            store(lines[2], y * SIDE, min(own, 255 - reach) + reach)
    strip = aligned(AREA * SIDE, u8)
    for across in range(2 * SEARCH):
        for y in range(0, count + SIDE - 2, 2):
            place = (first + y) * AREA + across
            rows = joined(_points(area, place, AREA), _points(area, place + AREA, AREA))
            store(strip, y * SIDE, rows)
        if usable.size:  # the same loops, with and without limits
            _strip_costs(lines, strip, True, costs[across])
        else:
            _strip_costs(lines, strip, False, costs[across])
    return costs


@leaf
def _points(image: np.ndarray, place: int, stride: int) -> Vector:
    return chequered(load(image, place, SIDE), load(image, place + stride, SIDE))


@leaf
def _strip_costs(lines: np.ndarray, strip: np.ndarray, limited: bool, costs: np.ndarray) -> None:
    for row in range(BLOCKS):
        y, top = row * BLOCK // 2, row * BLOCK * SIDE
        a, b, c, d = _line(lines, y), _line(lines, y + 1), _line(lines, y + 2), _line(lines, y + 3)
        first, second = load(strip, top, TWO_ROWS), load(strip, top + TWO_ROWS, TWO_ROWS)
        third = load(strip, top + 2 * TWO_ROWS, TWO_ROWS)
        for down in range(len(costs) // 2):
            last = load(strip, top + (down + 3) * TWO_ROWS, TWO_ROWS)
            sums = _line_costs(a, first, limited) + _line_costs(b, second, limited)
            sums += _line_costs(c, third, limited) + _line_costs(d, last, limited)
            if row:
                sums = sums << 16 * row | view(load(costs, down * TWO_SHIFTS, TWO_SHIFTS), u64)
            store(costs, down * TWO_SHIFTS, view(sums, u16))
            first, second, third = second, third, last


@leaf
def _line(lines: np.ndarray, y: int) -> tuple[Vector, Vector, Vector]:
    place, size = y * SIDE, SIDE * SIDE // 2
    return (
        twice(load(lines, place, SIDE)),
        twice(load(lines, place + size, SIDE)),
        twice(load(lines, place + 2 * size, SIDE)),
    )


@leaf
def _line_costs(line: tuple[Vector, ...], theirs: Vector, limited: bool) -> Vector:
    own, least, most = line
    return gap_sums(own, min(max(theirs, least), most) if limited else theirs)


@inner
def best_shifts(costs: np.ndarray, flows: np.ndarray, search: Search) -> np.ndarray:
    """(2, ALL_BLOCKS) shifts, to a fraction of a pixel, from costs round the `middle_shift`."""
    (columns, rows, _), (dy, dx) = costs.shape, middle_shift(flows)
    top, left = dy - search.rows, dx - SEARCH
    strays = np.empty((rows, ALL_BLOCKS), np.uint16)
    for y in range(rows):
        store(strays, y * ALL_BLOCKS, _stray(flows[0], top + y, search))
    lowest = places = full(TWO_SHIFTS, u16(0))
    lowest, place = lowest - 1, where(counting(TWO_SHIFTS) < ALL_BLOCKS, places, 1)
    for x in range(columns):
        stray = twice(_stray(flows[1], left + x, search))
        for y in range(0, rows, 2):
            total = _pooled(load(costs, (x * rows + y) * ALL_BLOCKS, TWO_SHIFTS), search)
            total += stray + load(strays, y * ALL_BLOCKS, TWO_SHIFTS)
            lowest = min(total, lowest)
            places, place = where(total == lowest, place, places), place + 2
    keys = cast(lowest, i64) << 16 | cast(0xFFFF - places, i64)  # the last of equals wins
    shifts = np.empty((2, ALL_BLOCKS), np.float32)
    for block in range(ALL_BLOCKS):
        best = 0xFFFF - (min(lane(keys, block), lane(keys, ALL_BLOCKS + block)) & 0xFFFF)
        x, y = divmod(best, rows)
        down = _vertex(costs, block, best, 1, search) if 0 < y < rows - 1 else f32(0)
        across = _vertex(costs, block, best, rows, search) if 0 < x < columns - 1 else f32(0)
        shifts[0, block], shifts[1, block] = f32(top + y) + down, f32(left + x) + across
    return shifts


@leaf
def _stray(flows: np.ndarray, shift: int, search: Search) -> Vector:
    distance = min(abs(load(flows, 0, ALL_BLOCKS) - shift), FARTHEST)
    return cast(cast(distance * search.stiffness, i32), u16)


@leaf
def _pooled(costs: Vector, search: Search) -> Vector:
    """The weighted costs of each block and of those round it."""
    own = min(costs, POINTS * search.cap)
    upright = view(view(own, u64) << 16, u16) + view(view(own, u64) >> 16, u16)
    column = own * search.beside + upright * search.corner
    return own * search.own + upright * search.beside + block_before(column) + block_after(column)


@leaf
def _vertex(costs: np.ndarray, block: int, shift: int, step: int, search: Search) -> float:
    """Where the parabola through three of a block's costs is lowest, from the middle one."""
    before = _cost(costs, block, shift - step, search)
    after = _cost(costs, block, shift + step, search)
    bend = max(before + after - f32(2) * _cost(costs, block, shift, search), f32(1))
    return min(max(f32(0.6) * (before - after) / bend, f32(-0.5)), f32(0.5))


@leaf
def _cost(costs: np.ndarray, block: int, shift: int, search: Search) -> float:
    return f32(lane(_pooled(load(costs, shift * ALL_BLOCKS, ALL_BLOCKS), search), block))


@leaf
def companded(differences: Vector) -> Vector:
    """Differences of up to ±255 as bytes, with 128 for none and the finest steps near it."""
    return as_bytes(differences * 8 / sqrt(abs(differences) + 8) + 128.5)


def companded_size(differences: np.ndarray | float) -> np.ndarray:
    """How far from 128 `companded` puts each."""
    return np.minimum(8 * np.abs(differences) / np.sqrt(np.abs(differences) + 8) + 0.5, 127).astype(
        int
    )
