"""Marking the pixels that may be spikes, by whole-pixel shifts, which cost far less than a warp."""

from typing import NamedTuple

import numpy as np

from restore.detect.pyramid import NEAR, PyramidLevel
from restore.numerics.exposure import exposure_at
from restore.numerics.instructions import fraction_of, gap_sums
from restore.numerics.jit import at, f32, i16, i32, inner, leaf, routine, u8
from restore.numerics.vectors import (
    Vector,
    aligned,
    bits,
    cast,
    full,
    joined,
    load,
    prefetch,
    rearrangement,
    store,
    total,
)
from restore.numerics.warp import clamp, field_at

ROWS, LANES = 8, 32  # of the blocks, on the frame's own lattice, that share a shift
BLOCK = ROWS * LANES
AHEAD = 4 * LANES  # pixels that are prefetched
# The slots that straddle dirt of two or three frames; then the far two after it, and before it.
LASTING_PAIRS = ((2, 3), (0, 5), (4, 1), (3, 5), (2, 4))
AFTER, BEFORE = 3, 4
GAIN, BIAS = range(2)  # of an exposure
DOWN, ACROSS = range(2)  # of a shift
SINGLE, LASTING = range(2)  # marks of dirt in one frame, and of dirt in two or three
OWN, UNMOVED = -1, -3  # after the slots' lines: the nearest two as they lie, and the frame's

from_the_left = rearrangement(lambda n: (max(i - 1, 0) for i in range(n)))
from_the_right = rearrangement(lambda n: (min(i + 1, n - 1) for i in range(n)))


class Sensitivity(NamedTuple):
    """A spike differs from both matches by `levels` plus `deviations` of the grain."""

    levels: float
    deviations: float
    rank: float  # share of that by which it outdoes every pixel beside them; else it is an edge
    lasting: float  # times that for dirt that an adjacent frame has too; 0 for no such search
    busiest: float = 0.0  # if not 0, only luma is searched, in blocks with no greater mean misfit


class Block(NamedTuple):
    exposures: np.ndarray  # (slots, colours, 2)
    shifts: np.ndarray  # (slots, 2)
    lines: np.ndarray  # of one colour, in the frame's exposure, with a row above and one below
    marks: np.ndarray  # (2, ROWS), each a row's bits


@inner
def empty_block(refs: PyramidLevel) -> Block:
    slots = len(refs.others)
    lines = aligned((slots - UNMOVED) * (ROWS + 2) * LANES, u8)
    return Block(
        np.empty((slots, len(refs.frame), 2), np.float32), np.empty((slots, 2), np.int64),
        lines.reshape(slots - UNMOVED, ROWS + 2, LANES), np.empty((2, ROWS), np.int64),
    )  # fmt: skip


@leaf
def threshold(refs: PyramidLevel, how: Sensitivity, level: int) -> float:
    return f32(how.levels) + f32(how.deviations) * refs.exposure.noise[at(level)]


@leaf
def searched(refs: PyramidLevel, how: Sensitivity) -> int:
    """The number of colours."""
    return 1 if how.busiest else len(refs.frame)


@leaf
def is_used(refs: PyramidLevel, pair: int) -> bool:
    """Two slots on one side serve only where the shot ends sooner on the other."""
    back, ahead = abs(refs.offsets[-2]), abs(refs.offsets[-1])
    return back < ahead if pair == AFTER else ahead < back if pair == BEFORE else True


@leaf
def mark(refs: PyramidLevel, how: Sensitivity, top: int, left: int, block: Block) -> bool:
    """Fill a block, and say whether it has any marks."""
    (exposures, shifts, lines, marks), colours = block, searched(refs, how)
    cy, cx = min(top + ROWS // 2, refs.shape[0] - 1), min(left + LANES // 2, refs.shape[1] - 1)
    (y0, x0), (_, height, width) = refs.origin, refs.frame.shape
    y, x, found = top - y0, left - x0, 0
    for slot in range(len(refs.others) if how.lasting else NEAR):
        dy, dx = field_at(refs.fields[slot], refs.spacing, refs.unit, cy, cx)
        shifts[slot, DOWN], shifts[slot, ACROSS] = np.floor(dy + f32(0.5)), np.floor(dx + f32(0.5))
        for c in range(colours if slot < NEAR else 1):
            gain, bias = exposure_at(refs.exposure, slot, c, cy, cx, refs.zoom)
            exposures[slot, c, GAIN], exposures[slot, c, BIAS] = gain, bias
    least = threshold(refs, how, refs.frame[0, clamp(cy - y0, height), clamp(cx - x0, width)])
    if how.busiest and _is_quiet(refs, y, x, int(least), block):
        return False
    for row in range(ROWS):
        marks[SINGLE, row] = marks[LASTING, row] = 0
    for c in range(colours - 1, -1, -1):  # luma last, which the search below goes on with
        _copy(refs.frame[c], y, x, f32(1), f32(0), lines[OWN])
        for slot in range(len(refs.others) if how.lasting and not c else NEAR):
            (gain, bias), (dy, dx) = exposures[slot, c], shifts[slot]
            _copy(refs.others[slot][c], y + dy, x + dx, gain, bias, lines[slot])
        if how.busiest and min(_misfit(lines, 0), _misfit(lines, 1)) > how.busiest:
            return False
        for row in range(ROWS):
            single = _outside(lines, 0, 1, row, int(least))
            # On the working level a blotch may bend the flow within a block, and be lost by this.
            if single and refs.zoom < 1:
                single &= _outside_all(lines, row, int(f32(how.rank) * least))
            marks[SINGLE, row], found = marks[SINGLE, row] | single, found | single
    if how.lasting:
        found |= _mark_lasting(refs, y, x, int(f32(how.lasting) * least), block)
    return found != 0


@leaf
def _is_quiet(refs: PyramidLevel, y: int, x: int, least: int, block: Block) -> bool:
    """Whether the luma is sure to have no marks, as most blocks are. It copies nothing."""
    (_, height, width), (ay, ax), (by, bx) = refs.frame.shape, block.shifts[0], block.shifts[1]
    if min(y + min(ay, by, 0), x + min(ax, bx, 0)) < 0:
        return False
    if y + max(ay, by, 0) + ROWS > height or x + max(ax, bx, 0) + LANES > width:
        return False
    first, second = block.exposures[0, 0], block.exposures[1, 0]
    early, late = _in_words(first[GAIN], first[BIAS]), _in_words(second[GAIN], second[BIAS])
    most = full(LANES, i16(0))
    for place in range(y * width + x, (y + ROWS) * width, width):
        ours = cast(_row(refs.frame, place), i16)
        a = _scaled(_row(refs.others[0], place + ay * width + ax), *early)
        b = _scaled(_row(refs.others[1], place + by * width + bx), *late)
        most = max(most, max(ours - max(a, b), min(a, b) - ours))
    return not bits(most > least)


@leaf
def _row(plane: np.ndarray, place: int) -> Vector:
    prefetch(plane, place + AHEAD)
    return load(plane, place, LANES)


@leaf
def _in_words(gain: float, bias: float) -> tuple[int, int]:
    """Gains are under 8."""
    return i16(gain * f32(1 << 12)), i16(np.floor(bias + f32(0.5)))


@leaf
def _misfit(lines: np.ndarray, slot: int) -> float:
    sums = gap_sums(load(lines[OWN], LANES, BLOCK), load(lines[slot], LANES, BLOCK))
    return f32(i32(total(sums))) / f32(BLOCK)


@leaf
def _mark_lasting(refs: PyramidLevel, y: int, x: int, least: int, block: Block) -> int:
    (exposures, _, lines, marks), found = block, 0
    for pair in range(len(LASTING_PAIRS)):
        for k in range(ROWS // 2 if is_used(refs, pair) else 0):
            row, (first, second) = k + k // 2 * 2, LASTING_PAIRS[pair]  # half find nearly all of it
            marks[LASTING, row] |= _outside(lines, first, second, row, least)
            found |= marks[LASTING, row]
    for slot in range(NEAR if found else 0):
        gain, bias = exposures[slot, 0]
        _copy(refs.others[slot][0], y, x, gain, bias, lines[UNMOVED + slot])
    for row in range(ROWS if found else 0):  # only what an adjacent frame has in the same place
        changed = _outside(lines, UNMOVED, UNMOVED, row, least // 2)
        marks[LASTING, row] &= ~(
            changed & _outside(lines, UNMOVED + 1, UNMOVED + 1, row, least // 2)
        )
    return found


@leaf
def _outside(lines: np.ndarray, first: int, second: int, row: int, least: int) -> int:
    """As bits, which pixels of a row are more than `least` above or below both of two others."""
    a, b = (
        load(lines[first], (row + 1) * LANES, LANES),
        load(lines[second], (row + 1) * LANES, LANES),
    )
    return _beyond(lines, row, min(a, b), max(a, b), least)


@leaf
def _outside_all(lines: np.ndarray, row: int, least: int) -> int:
    """The same of the 3×3 pixels round each match in the nearest two, as far as the block goes."""
    low = high = load(lines, row * LANES, LANES)
    for slot in range(NEAR):
        for k in range(3):
            line = load(lines, (slot * (ROWS + 2) + row + k) * LANES, LANES)
            low, high = min(low, line), max(high, line)
    low = min(low, min(from_the_left(low), from_the_right(low)))
    high = max(high, max(from_the_left(high), from_the_right(high)))
    return _beyond(lines, row, low, high, least)


@leaf
def _beyond(lines: np.ndarray, row: int, low: Vector, high: Vector, least: int) -> int:
    ours = load(lines[OWN], (row + 1) * LANES, LANES)
    return bits(max(max(ours, high) - high, max(low, ours) - ours) > min(least, 255))


@leaf
def _copy(plane: np.ndarray, y: int, x: int, gain: float, bias: float, out: np.ndarray) -> None:
    """A block's lines."""
    (height, width), (gain, bias) = plane.shape, _in_words(gain, bias)
    if 0 < y < height - ROWS and 0 <= x <= width - LANES:
        for row in range(0, ROWS + 2, 2):
            place = (y - 1 + row) * width + x
            rows = joined(_row(plane, place), _row(plane, place + width))
            store(out, row * LANES, _exposed(rows, gain, bias))
    else:
        _copy_at_the_edge(plane, y, x, gain, bias, out)


@routine
def _copy_at_the_edge(
    plane: np.ndarray, y: int, x: int, gain: int, bias: int, out: np.ndarray
) -> None:
    """The plane's edge repeats outwards."""
    height, width = plane.shape
    for row in range(ROWS + 2):
        line = plane[clamp(y + row - 1, height)]
        if 0 <= x <= width - LANES:
            store(out, row * LANES, load(line, x, LANES))
        else:
            for i in range(LANES):
                out[row, i] = line[clamp(x + i, width)]
    for row in range(ROWS + 2):
        store(out, row * LANES, _exposed(load(out, row * LANES, LANES), gain, bias))


@leaf
def _scaled(levels: Vector, gain: int, bias: int) -> Vector:
    words = cast(levels, i16) << 3
    return fraction_of(words, words * 0 + gain) + bias


@leaf
def _exposed(levels: Vector, gain: int, bias: int) -> Vector:
    return cast(min(max(_scaled(levels, gain, bias), 0), 255), u8)
