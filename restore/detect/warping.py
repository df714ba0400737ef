"""A window less another frame, which is sampled bilinearly where a flow leads, in fixed point.

A row of a window is one vector of int16.
"""

from typing import NamedTuple

import numpy as np

from restore.detect.pyramid import PyramidLevel
from restore.numerics.exposure import exposure_at
from restore.numerics.instructions import byte_products, fraction_of, looked_up, word_products
from restore.numerics.jit import at, f32, i8, i16, i32, i64, inner, leaf, routine, u8
from restore.numerics.matching import companded
from restore.numerics.vectors import (
    Vector,
    aligned,
    bits,
    cast,
    counting,
    floor,
    full,
    interleaved,
    joined,
    lane,
    load,
    rearrangement,
    rearrangements,
    store,
    view,
    where,
)
from restore.numerics.windows import PIXELS, SIDE, STEP

NODES = SIDE // STEP + 1  # on a side of a window, at which its flow is taken from the field
LANES, PAIRS = 16, 32
RUN = 8  # pixels whose matches mostly lie within three rows of READ, and are then read at once
READ, RUNS = 2 * RUN, SIDE // RUN
FRACTION = 6  # bits of a position within a pixel
WHOLE = 1 << FRACTION
WIDEST = 220  # pixels by which a window's flow may differ from its centre's; more would overflow
SHARE = 1 << 14  # counts to the whole of a field's cell
LEVEL = 8  # counts to a grey level
SCATTERED = -1  # for a run's start

node_before = rearrangement(lambda _: (i // STEP for i in range(SIDE)))
node_after = rearrangement(lambda _: (i // STEP + 1 for i in range(SIDE)))
swapped = rearrangements(lambda n, step: (i ^ step for i in range(n)))
run_starts = rearrangement(lambda n: range(0, n, RUN))


class Matches(NamedTuple):
    """Where each of a window's pixels lies in another frame, and room to work that out in."""

    shift: np.ndarray  # whole pixels, down and across
    flow: np.ndarray  # (2, PIXELS): the rest of the flow, in fractions
    corner: np.ndarray  # of the shifted window, in the planes
    places: np.ndarray  # (2, PIXELS): from there, in fractions, and within the planes
    seen: np.ndarray  # 1 where the pixel and its match both lie in the frame, else 0
    starts: np.ndarray  # of what is read for each run, in a plane
    offsets: np.ndarray  # of each pixel's 2×2 square from there: down in the high byte
    luma: np.ndarray  # the difference in luma
    pairs: np.ndarray  # (2, NODES, 2, PAIRS): the field's cells round each node


@inner
def empty_matches() -> Matches:
    words, pairs = aligned(7 * PIXELS, i16).reshape(7, PIXELS), aligned(4 * NODES * PAIRS, i16)
    pairs[:] = 0
    (shift, corner), starts = np.zeros((2, 2), np.int64), np.empty(SIDE * RUNS, np.int32)
    return Matches(
        shift, words[:2], corner, words[2:4], words[4], starts, words[5], words[6], pairs
    )


@routine
def window_flow(
    field: np.ndarray, spacing: float, unit: float, top: int, left: int, matches: Matches
) -> None:
    """Set the `shift` and the `flow` over a window.

    `field` is int16 (2, rows, columns), x then y. Its cells are `spacing` of the window's pixels
    apart, and it counts in steps of `unit` such pixels.
    """
    (_, rows, columns), pairs = field.shape, matches.pairs
    cells_y, shares_y = _cells(top, spacing, rows)
    cells_x, shares_x = _cells(left, spacing, columns)
    for r in range(2 * NODES):
        row = ((r < NODES) * rows + lane(cells_y, r % NODES)) * columns
        for c in range(NODES):
            place, target = row + lane(cells_x, c), 2 * r * PAIRS + 2 * c
            store(pairs, target, load(field, place, 2))
            store(pairs, target + PAIRS, load(field, place + columns, 2))
    right = cast(cast(shares_x * SHARE, i32), i16)
    weights, ramp = interleaved(SHARE - right, right), cast(counting(SIDE) & STEP - 1, i16) << 13
    for axis in range(2):
        middle = pairs[2 * (axis * NODES + NODES // 2) * PAIRS + NODES // 2 * 2]
        shift = matches.shift[axis] = round(middle * unit)
        above = full(SIDE, i16(0))
        for r in range(NODES):
            place = 2 * (axis * NODES + r) * PAIRS
            a = cast(word_products(load(pairs, place, PAIRS), weights), f32)
            b = cast(word_products(load(pairs, place + PAIRS, PAIRS), weights), f32)
            nodes = in_fractions((a + (b - a) * lane(shares_y, r)) * (unit / SHARE) - shift)
            line = node_before(nodes) + fraction_of(node_after(nodes) - node_before(nodes), ramp)
            for k in range(STEP if r else 0):
                between = above + fraction_of(line - above, full(SIDE, i16(k << 13)))
                store(matches.flow, axis * PIXELS + ((r - 1) * STEP + k) * SIDE, between)
            above = line


@leaf
def in_fractions(pixels: Vector) -> Vector:
    return cast(cast(floor(min(max(pixels, -WIDEST), WIDEST) * WHOLE + 0.5), i32), i16)


@leaf
def _cells(start: int, spacing: float, count: int) -> tuple[Vector, Vector]:
    """Along one axis: the field's cell before each node, and the share of the next."""
    places = min(max(cast(counting(LANES) * STEP + start, f32) / spacing, 0), count - 1)
    cells = min(cast(places, i32), count - 2)
    return cells, places - cast(cells, f32)


@routine
def locate(refs: PyramidLevel, top: int, left: int, matches: Matches) -> None:
    """Work out the rest of `matches` from their flow."""
    (y0, x0), (_, height, width), (rows, columns) = refs.origin, refs.frame.shape, refs.shape
    y, x, across = top + matches.shift[0], left + matches.shift[1], cast(counting(SIDE), i16)
    inside = (across >= _short(-left)) & (across < _short(columns - left))
    first, last = _short((-1 - y) * WHOLE), _short((rows - y) * WHOLE)
    start, stop = _short((-1 - x) * WHOLE), _short((columns - x) * WHOLE)
    (y, up, down), (x, back, on) = _limits(y, y0, height), _limits(x, x0, width)
    latest = (height - 2) * width - READ
    for row in range(SIDE):
        i = row * SIDE
        dy = load(matches.flow, i, SIDE) + row * WHOLE
        dx = load(matches.flow, PIXELS + i, SIDE) + (across << FRACTION)
        seen = inside & (dy > first) & (dy < last) & (dx > start) & (dx < stop)
        store(matches.seen, i, where(seen, full(SIDE, i16(0 <= top + row < rows)), 0))
        dy, dx = min(max(dy, up), down), min(max(dx, back), on)
        store(matches.places, i, dy)
        store(matches.places, PIXELS + i, dx)
        dy, dx = dy >> FRACTION, dx >> FRACTION
        least_y, least_x = _least_of_runs(dy), _least_of_runs(dx)
        store(matches.offsets, i, dy - least_y << 8 | dx - least_x)
        starts = (cast(run_starts(least_y), i32) + y) * width + cast(run_starts(least_x), i32) + x
        scattered = bits((dy - least_y > 1) | (dx - least_x > READ - 2)) | bits(starts > latest)
        store(matches.starts, row * RUNS, starts)
        if scattered:
            matches.starts[row * RUNS] = SCATTERED
    matches.corner[0], matches.corner[1] = y, x


@leaf
def _short(number: int) -> int:
    return min(max(number, -32768), 32767)


@leaf
def _limits(start: int, origin: int, length: int) -> tuple[int, int, int]:
    """A start counted from the planes' corner, or nearer if all that follows lies off them anyway;
    and the least and the greatest place from there, which is short of their last pixel.
    """
    start = min(max(start - origin, -WIDEST - 2 * SIDE), length + WIDEST)
    return start, _short(-start * WHOLE), _short((length - 1 - start) * WHOLE - 1)


@leaf
def _least_of_runs(values: Vector) -> Vector:
    values = min(values, swapped(values, 1))
    values = min(values, swapped(values, 2))
    return min(values, swapped(values, 4))


@routine
def differences(
    refs: PyramidLevel, slot: int, top: int, left: int, matches: Matches, ours: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Write our planes less the slot's, companded; and those of red and blue less that of luma."""
    for c in range(len(ours)):
        plane = refs.others[slot][c]
        gain, bias = exposure_at(
            refs.exposure, slot, c, top + SIDE // 2, left + SIDE // 2, refs.zoom
        )
        gains, step = full(SIDE, i16(gain * (LEVEL << 15 - FRACTION))), round(bias * LEVEL)
        for i in range(0, PIXELS, SIDE):
            if matches.starts[at(i // RUN)] == SCATTERED:
                first, second = _scattered_squares(plane, matches, i)
            else:
                first, second = _squares(plane, matches, i)
            weights = view((load(matches.places, PIXELS + i, SIDE) & WHOLE - 1) * 255 + WHOLE, i8)
            upper, lower = byte_products(first, weights), byte_products(second, weights)
            down = (load(matches.places, i, SIDE) & WHOLE - 1) << 15 - FRACTION
            level = upper + fraction_of(lower - upper, down)
            level = min(fraction_of(level, gains) + step, 255 * LEVEL)
            own = cast(load(ours, c * PIXELS + i, SIDE), i16) * LEVEL
            difference = (own - level) * load(matches.seen, i, SIDE)
            if c:
                difference -= load(matches.luma, i, SIDE)
            else:
                store(matches.luma, i, difference)
            store(out, c * PIXELS + i, companded(cast(difference, f32) * (1 / LEVEL)))


@leaf
def _squares(plane: np.ndarray, matches: Matches, i: int) -> tuple[Vector, Vector]:
    """The upper and the lower two bytes round each match of a row."""
    offsets, starts, width = (
        load(matches.offsets, i, SIDE),
        matches.starts[i // RUN :],
        plane.shape[1],
    )
    pairs, lower = view((offsets & 255) * 0x0101 + 0x0100, u8), offsets > 255
    a = view(looked_up(_runs(plane, starts, 0), pairs), i16)
    b = view(looked_up(_runs(plane, starts, width), pairs), i16)
    c = view(looked_up(_runs(plane, starts, 2 * width), pairs), i16)
    return view(where(lower, b, a), u8), view(where(lower, c, b), u8)


@leaf
def _runs(plane: np.ndarray, starts: np.ndarray, down: int) -> Vector:
    a, b = load(plane, starts[0] + down, READ), load(plane, starts[1] + down, READ)
    c, d = load(plane, starts[2] + down, READ), load(plane, starts[3] + down, READ)
    return joined(joined(a, b), joined(c, d))


@leaf
def _scattered_squares(plane: np.ndarray, matches: Matches, i: int) -> tuple[Vector, Vector]:
    """The same, pixel by pixel. The `pairs` have served by now, and lend their room."""
    width, (y, x), room = plane.shape[1], matches.corner, matches.pairs
    for k in range(SIDE):
        row, column = i64(matches.places[0, at(i + k)]), i64(matches.places[1, at(i + k)])
        place = (y + (row >> FRACTION)) * width + x + (column >> FRACTION)
        store(room, k, view(load(plane, place, 2), i16))
        store(room, SIDE + k, view(load(plane, place + width, 2), i16))
    return view(load(room, 0, SIDE), u8), view(load(room, SIDE, SIDE), u8)
