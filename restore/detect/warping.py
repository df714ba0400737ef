"""A window less another frame, which is sampled bilinearly where a flow leads, in fixed point."""

from typing import NamedTuple

import numpy as np

from restore.detect.pyramid import PyramidLevel
from restore.numerics.exposure import exposure_at
from restore.numerics.instructions import byte_products, fraction_of, word_products
from restore.numerics.jit import at, f32, i8, i16, i32, inner, leaf, routine
from restore.numerics.matching import companded
from restore.numerics.vectors import (
    Vector,
    bits,
    cast,
    counting,
    full,
    interleaved,
    lane,
    load,
    rearrangement,
    store,
    view,
    where,
)
from restore.numerics.windows import PIXELS, SIDE, STEP

NODES = SIDE // STEP + 1  # on a side of a window, at which its flow is taken from the field
LANES, PAIRS = 16, 32
RUN = 8  # pixels that are read at once where their matches lie side by side, as they mostly do
FRACTION = 6  # bits of a position within a pixel
WHOLE = 1 << FRACTION
SHARE = 1 << 14  # counts to the whole of a field's cell
LEVEL = 8  # counts to a grey level

node_before = rearrangement(lambda _: (i // STEP for i in range(SIDE)))
node_after = rearrangement(lambda _: (i // STEP + 1 for i in range(SIDE)))


class Matches(NamedTuple):
    """Where each of a window's pixels lies in another frame, and room to read that in."""

    places: np.ndarray  # of the 2×2 square round it, in a plane
    across: np.ndarray  # two bytes: the weights of the square's columns
    down: np.ndarray  # the weight of its lower row, out of 2**15
    seen: np.ndarray  # 1 where the pixel and its match both lie in the frame, else 0
    rows: np.ndarray  # (2, PIXELS, 2): the square's levels
    luma: np.ndarray  # the difference in luma


@inner
def empty_matches() -> Matches:
    words = np.empty((4, PIXELS), np.int16)
    squares = np.empty((2, PIXELS, 2), np.uint8)
    return Matches(np.empty(PIXELS, np.uint32), words[0], words[1], words[2], squares, words[3])


@inner
def window_flow(
    field: np.ndarray, spacing: float, unit: float, top: int, left: int, out: np.ndarray
) -> None:
    """Fill `out` (2, PIXELS) with the flow down and across over a window.

    `field` is int16 (2, rows, columns), x then y. Its cells are `spacing` of the window's pixels
    apart, and it counts in steps of `unit` such pixels.
    """
    _, rows, columns = field.shape
    cells_y, shares_y = _cells(top, spacing, rows)
    cells_x, shares_x = _cells(left, spacing, columns)
    pairs = np.zeros((2, NODES, 2, LANES, 2), np.int16)
    for axis in range(2):
        for r in range(NODES):
            row = ((1 - axis) * rows + lane(cells_y, r)) * columns
            for c in range(NODES):
                place, target = row + lane(cells_x, c), 2 * (axis * NODES + r) * PAIRS + 2 * c
                store(pairs, target, load(field, place, 2))
                store(pairs, target + PAIRS, load(field, place + columns, 2))
    right = cast(cast(shares_x * SHARE, i32), i16)
    weights, ramp = interleaved(SHARE - right, right), cast(counting(SIDE) & STEP - 1, f32) / STEP
    for axis in range(2):
        above = full(SIDE, f32(0))
        for r in range(NODES):
            place = 2 * (axis * NODES + r) * PAIRS
            a = cast(word_products(load(pairs, place, PAIRS), weights), f32)
            b = cast(word_products(load(pairs, place + PAIRS, PAIRS), weights), f32)
            nodes = (a + (b - a) * lane(shares_y, r)) * (unit / SHARE)
            line = node_before(nodes) + (node_after(nodes) - node_before(nodes)) * ramp
            for k in range(STEP if r else 0):
                place = axis * PIXELS + ((r - 1) * STEP + k) * SIDE
                store(out, place, above + (line - above) * (k / STEP))
            above = line


@leaf
def _cells(start: int, spacing: float, count: int) -> tuple[Vector, Vector]:
    """Along one axis: the field's cell before each node, and the share of the next."""
    places = min(max(cast(counting(LANES) * STEP + start, f32) / spacing, 0), count - 1)
    cells = min(cast(places, i32), count - 2)
    return cells, places - cast(cells, f32)


@routine
def locate(refs: PyramidLevel, top: int, left: int, flow: np.ndarray, matches: Matches) -> None:
    (y0, x0), (_, height, width) = refs.origin, refs.frame.shape
    last_y, last_x = refs.shape[0] - 1, refs.shape[1] - 1
    for first in range(0, SIDE, LANES):
        x = cast(counting(LANES) + (left + first), f32)
        inside = (x >= 0) & (x <= last_x)
        for row in range(SIDE):
            i = row * SIDE + first
            down, across = load(flow, i, LANES) + (top + row), load(flow, PIXELS + i, LANES) + x
            seen = inside & (min(down, across) > -1) & (down < last_y + 1) & (across < last_x + 1)
            store(matches.seen, i, where(seen, full(LANES, i16(0 <= top + row <= last_y)), 0))
            down, across = _fixed(down, y0, height), _fixed(across, x0, width)
            places = (down >> FRACTION) * width + (across >> FRACTION)
            store(matches.places, i, view(places, np.uint32))
            store(matches.down, i, cast(down & WHOLE - 1, i16) << 15 - FRACTION)
            store(matches.across, i, cast(across & WHOLE - 1, i16) * 255 + WHOLE)


@leaf
def _fixed(places: Vector, origin: int, length: int) -> Vector:
    """Counted from the planes' corner, and short of their last pixel."""
    counts = cast(places * WHOLE + 0.5, i32) - origin * WHOLE
    return min(max(counts, 0), (length - 1) * WHOLE - 1)


@routine
def differences(
    refs: PyramidLevel, slot: int, top: int, left: int, matches: Matches, ours: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Write our planes less the slot's, companded; and those of red and blue less that of luma."""
    width, places, rows = refs.frame.shape[2], matches.places, matches.rows
    for c in range(len(ours)):
        plane = refs.others[slot][c]
        gain, bias = exposure_at(
            refs.exposure, slot, c, top + SIDE // 2, left + SIDE // 2, refs.zoom
        )
        gains, step = full(LANES, i16(gain * (LEVEL << 15 - FRACTION))), round(bias * LEVEL)
        for first in range(0, PIXELS, RUN):
            start = places[at(first)]
            if bits(load(places, first, RUN) == view(counting(RUN), np.uint32) + start) == 255:
                store(rows, 2 * first, _with_next(plane, start))
                store(rows, 2 * (PIXELS + first), _with_next(plane, start + width))
                continue
            for i in range(first, first + RUN):
                place = places[at(i)]
                store(rows, 2 * i, load(plane, place, 2))
                store(rows, 2 * (PIXELS + i), load(plane, place + width, 2))
        for i in range(0, PIXELS, LANES):
            weights = view(load(matches.across, i, LANES), i8)
            upper = byte_products(load(rows, 2 * i, PAIRS), weights)
            lower = byte_products(load(rows, 2 * (PIXELS + i), PAIRS), weights)
            level = upper + fraction_of(lower - upper, load(matches.down, i, LANES))
            level = min(fraction_of(level, gains) + step, 255 * LEVEL)
            own = cast(load(ours, c * PIXELS + i, LANES), i16) * LEVEL
            difference = (own - level) * load(matches.seen, i, LANES)
            if c:
                difference -= load(matches.luma, i, LANES)
            else:
                store(matches.luma, i, difference)
            store(out, c * PIXELS + i, companded(cast(difference, f32) * (1 / LEVEL)))


@leaf
def _with_next(plane: np.ndarray, start: int) -> Vector:
    return interleaved(load(plane, start, RUN), load(plane, start + 1, RUN))
