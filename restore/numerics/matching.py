"""Aligning another frame on one window: by the flow, and by block matching round the flow."""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import at, f32, i32, inner, leaf, u16
from restore.numerics.simd import LANES, ROWS, sad_sums
from restore.numerics.warp import clamp
from restore.numerics.windows import SIDE, STEP

PIXELS = SIDE * SIDE
CENTRE = SIDE // 2 * SIDE + SIDE // 2
NODES = SIDE // STEP + 1
BLOCK = 8  # pixels
BLOCKS = SIDE // BLOCK
SEARCH = LANES // 2  # pixels either way, across
AREA = SIDE + LANES  # pixels; the side of what a search reads
FARTHEST = 2 * LANES  # pixels; a shift that is further from the flow costs no more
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


class Search(NamedTuple):
    """How blocks are matched. A weighted cost, with that of its distance, must fit 16 bits."""

    rows: int  # pixels searched up and down, even and at most SEARCH
    cap: int  # grey levels; a pixel that is further off costs no more
    own: int  # the weight of a block's own pixels,
    beside: int  # that of each of the four blocks beside it,
    corner: int  # and of each at its corners
    stiffness: int  # cost of each pixel's distance from the flow


@inner
def window_flow(
    field: np.ndarray, spacing: float, unit: float, top: int, left: int, out: np.ndarray
) -> None:
    """Fill `out` (2, PIXELS) with the flow down and across over a window.

    `field` is (2, rows, columns), x then y. Its cells are `spacing` of the window's pixels apart,
    and it counts in steps of `unit` such pixels.
    """
    _, rows, columns = field.shape
    lines, cells = np.empty((NODES + 2, SIDE), np.float32), np.empty(NODES, np.uint64)
    nodes, shares = lines[NODES], lines[NODES + 1]
    for c in range(NODES):
        x = min(max(f32(left + STEP * c) / f32(spacing), f32(0)), f32(columns - 1))
        cells[c], shares[c] = int(x), x - f32(int(x))
    for axis in range(2):
        for r in range(NODES):
            y = min(max(f32(top + STEP * r) / f32(spacing), f32(0)), f32(rows - 1))
            y0, y1, fy, k = at(y), clamp(int(y) + 1, rows), y - f32(int(y)), at(1 - axis)
            for c in range(NODES):
                x0, x1 = cells[c], min(cells[c] + at(1), at(columns - 1))
                a = f32(field[k, y0, x0]) + shares[c] * f32(field[k, y0, x1] - field[k, y0, x0])
                b = f32(field[k, y1, x0]) + shares[c] * f32(field[k, y1, x1] - field[k, y1, x0])
                nodes[c] = f32(unit) * (a + fy * (b - a))
            for c in range(NODES - 1):
                for i in range(STEP):
                    lines[r, STEP * c + i] = nodes[c] + f32(i / STEP) * (nodes[c + 1] - nodes[c])
        _between_lines(lines, out[axis])


@leaf
def _between_lines(lines: np.ndarray, out: np.ndarray) -> None:
    for row in range(SIDE):
        line, share = at(row // STEP), f32(row % STEP / STEP)
        for i in range(SIDE):
            first = lines[line, i]
            out[at(row * SIDE + i)] = first + share * (lines[line + at(1), i] - first)


@inner
def in_view(flow: np.ndarray, top: int, left: int, shape: tuple[int, int], out: np.ndarray) -> None:
    """Fill `out` with 1 where a window's pixel and its match both lie in the frame, else 0."""
    down, across, last_y, last_x = flow[0], flow[1], f32(shape[0] - 1), f32(shape[1] - 1)
    for i in range(PIXELS):
        y, x = f32(i32(top + (i >> 5))), f32(i32(left + (i & 31)))
        inside = (y >= 0) & (y <= last_y) & (x >= 0) & (x <= last_x)
        y, x = y + down[i], x + across[i]
        inside &= (y > f32(-1)) & (y < last_y + f32(1)) & (x > f32(-1)) & (x < last_x + f32(1))
        out[i] = f32(inside)


@leaf
def copy_square(
    image: np.ndarray, top: int, left: int, side: int, gain: float, offset: float, out: np.ndarray
) -> None:
    """Fill flat uint8 `out` with a square of a plane, times a gain. Its edge repeats outwards."""
    height, width = image.shape
    gain, offset = f32(gain), f32(offset) + f32(0.5)
    for y in range(side):
        row, target = image[clamp(top + y, height)], out[y * side :]
        if left >= 0 and left + side <= width:
            row = row[left:]
            for x in range(side):
                target[x] = i32(min(max(gain * f32(row[x]) + offset, f32(0)), f32(255)))
        else:
            for x in range(side):
                level = gain * f32(row[clamp(left + x, width)]) + offset
                target[x] = i32(min(max(level, f32(0)), f32(255)))


@inner
def block_costs(
    ours: np.ndarray, usable: np.ndarray, area: np.ndarray, search: Search
) -> np.ndarray:
    """(blocks, shifts): each block's difference from `area`, over every other usable pixel.

    `area` is the other frame round the window; a shift of nothing is at (SEARCH, SEARCH).
    """
    count = 2 * search.rows
    costs = np.empty((BLOCKS * BLOCKS, count * LANES), np.uint16)
    offsets, levels = np.empty(BLOCK * BLOCK, np.int64), np.empty(BLOCK * BLOCK, np.uint8)
    for block in range(BLOCKS * BLOCKS):
        top, left, points = block // BLOCKS * BLOCK, block % BLOCKS * BLOCK, 0
        for y in range(top, top + BLOCK):
            for x in range(left + y % 2, left + BLOCK, 2):
                offsets[points], levels[points] = y * AREA + x, ours[y * SIDE + x]
                points += usable[y * SIDE + x]
        some, wanted = offsets[:points], levels[:points]
        for row in range(0, count, ROWS):
            start, place = (SEARCH - search.rows + row) * AREA, (block * count + row) * LANES
            sad_sums(costs, place, area, start, some, wanted, search.cap, AREA)
    return costs


@inner
def best_shifts(costs: np.ndarray, prior: np.ndarray, search: Search) -> np.ndarray:
    """(blocks, 2) shifts, to a fraction of a pixel. `prior` (blocks, 2) is what the flow says."""
    size = costs.shape[1]
    shifts, total = np.empty((BLOCKS * BLOCKS, 2), np.float32), np.empty(size, np.uint16)
    strays, lowest = np.empty(LANES, np.uint16), np.empty(size // LANES, np.int32)
    for block in range(BLOCKS * BLOCKS):
        _pooled(costs, block, search, total)
        py, px = prior[block, 0] + f32(search.rows), prior[block, 1] + f32(SEARCH)
        for x in range(LANES):
            strays[x] = i32(f32(search.stiffness) * min(abs(f32(x) - px), f32(FARTHEST)))
        y = x = 0
        for row in range(len(lowest)):
            least = u16(0xFFFF)
            for i in range(LANES):
                least = min(least, u16(total[at(row * LANES + i)] + strays[i]))
            lowest[row] = least + i32(f32(search.stiffness) * abs(f32(row) - py))
            y = row if lowest[row] < lowest[y] else y
        for i in range(LANES):
            x = i if total[y * LANES + i] + strays[i] < total[y * LANES + x] + strays[x] else x
        best = y * LANES + x
        down = _vertex(total, best, LANES) if 0 < y < size // LANES - 1 else f32(0)
        across = _vertex(total, best, 1) if 0 < x < LANES - 1 else f32(0)
        shifts[block, 0], shifts[block, 1] = f32(y - search.rows) + down, f32(x - SEARCH) + across
    return shifts


@leaf
def _pooled(costs: np.ndarray, block: int, search: Search, total: np.ndarray) -> None:
    """Fill `total` with the weighted costs of a block and of those round it."""
    row, column = block // BLOCKS, block % BLOCKS
    for i in range(len(total)):
        total[i] = 0
    for r in range(max(row - 1, 0), min(row + 2, BLOCKS)):
        for c in range(max(column - 1, 0), min(column + 2, BLOCKS)):
            weight = u16((search.own, search.beside, search.corner)[abs(r - row) + abs(c - column)])
            for i in range(len(total) if weight else 0):
                total[i] += u16(weight * costs[at(r * BLOCKS + c), i])


@leaf
def _vertex(costs: np.ndarray, place: int, step: int) -> float:
    """Where the parabola through three costs is lowest, from the middle one."""
    before, here, after = f32(costs[place - step]), f32(costs[place]), f32(costs[place + step])
    bend = max(before + after - f32(2) * here, f32(1))
    return min(max(f32(0.6) * (before - after) / bend, f32(-0.5)), f32(0.5))


@inner
def flow_of_blocks(flow: np.ndarray, dy: int, dx: int) -> np.ndarray:
    """(blocks, 2): a window's flow in the middle of each block, less (dy, dx)."""
    out = np.empty((BLOCKS * BLOCKS, 2), np.float32)
    for block in range(BLOCKS * BLOCKS):
        middle = (block // BLOCKS * BLOCK + BLOCK // 2) * SIDE + block % BLOCKS * BLOCK + BLOCK // 2
        out[block, 0], out[block, 1] = flow[0, middle] - f32(dy), flow[1, middle] - f32(dx)
    return out


@leaf
def by_blocks(values: np.ndarray, out: np.ndarray) -> None:
    """Give each pixel of a window its block's value."""
    for y in range(SIDE):
        for column in range(BLOCKS):
            value, target = values[y // BLOCK * BLOCKS + column], out[y * SIDE + column * BLOCK :]
            for x in range(BLOCK):
                target[x] = value


@leaf
def companded(difference: float) -> np.uint8:
    """A difference of up to ±255 in a byte, with 128 for none and the finest steps near it."""
    code = f32(128.5) + f32(8) * difference / np.sqrt(abs(difference) + f32(8))
    return np.uint8(i32(min(max(code, f32(0)), f32(255))))
