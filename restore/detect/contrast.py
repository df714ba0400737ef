"""Which of the marked pixels are spikes, by their matches to a fraction of a pixel."""

from typing import NamedTuple

import numpy as np

from restore.detect.prefilter import LASTING_PAIRS, Sensitivity, is_used, searched
from restore.detect.pyramid import NEAR, PyramidLevel
from restore.numerics.gathering import LANES, bilinears, clamped, fields_at
from restore.numerics.jit import at, f32, i32, inner, leaf, routine
from restore.numerics.vectors import (
    Vector,
    bits,
    cast,
    floor,
    full,
    gathered,
    lane,
    load,
    lowest_bit,
    view,
    where,
)

CLIPPED = 252  # a level this high may stand for any that is higher


class Marks(NamedTuple):
    """Marked pixels, as int32 but for the biases."""

    y: np.ndarray
    x: np.ndarray
    kinds: np.ndarray  # a bit for dirt in one frame, and one above it for dirt in two or three
    contrasts: np.ndarray  # grey levels if it is a spike, else 0
    blocks: np.ndarray  # which it lies in
    biases: np.ndarray  # (NEAR, colours, blocks), of the exposure
    waiting: np.ndarray  # room for the numbers of those that take one test


@inner
def empty_marks(size: int, colours: int) -> Marks:
    columns = np.empty((6, size + LANES), np.int32)
    biases = np.empty((NEAR, colours, size), np.float32)
    return Marks(columns[0], columns[1], columns[2], columns[3], columns[4], biases, columns[5])


@routine
def examine(refs: PyramidLevel, how: Sensitivity, marks: Marks, count: int) -> None:
    """Set the contrasts of the first `count`, each by the first test that it passes."""
    marks.contrasts[:count] = 0
    for c in range(searched(refs, how)):
        _test(refs, how, marks, count, 0, 0, 1, c)
    for pair in range(len(LASTING_PAIRS) if how.lasting else 0):
        if is_used(refs, pair):
            first, second = LASTING_PAIRS[pair]
            _test(refs, how, marks, count, 1, first, second, 0)


@routine
def _test(
    refs: PyramidLevel, how: Sensitivity, marks: Marks, count: int, lasting: int, first: int,
    second: int, c: int,
) -> None:  # fmt: skip
    waiting, due = marks.waiting, 0
    for i in range(count):
        waiting[at(due)] = i
        due += marks.kinds[i] >> lasting & (marks.contrasts[i] == 0)
    waiting[due : due + LANES] = waiting[max(due - 1, 0)]
    (past, future), frame = (refs.others[first][c], refs.others[second][c]), refs.frame[c]
    for start in range(0, due, LANES):
        some = load(waiting, start, LANES)
        y, x, blocks = (
            gathered(marks.y, some),
            gathered(marks.x, some),
            gathered(marks.blocks, some),
        )
        ay, ax = fields_at(refs.fields[first], refs.spacing, refs.unit, y, x)
        by, bx = fields_at(refs.fields[second], refs.spacing, refs.unit, y, x)
        y, x = y - refs.origin[0], x - refs.origin[1]
        value, a = cast(_bytes_from(frame, y, x) & 255, f32), bilinears(past, y, x, ay, ax)[0]
        noise = view(gathered(refs.exposure.noise, clamped(cast(a, i32), 255)), f32)
        least = (noise * how.deviations + how.levels) * (how.lasting if lasting else 1)
        early, late = (
            _exposure(refs, marks, first, c, blocks),
            _exposure(refs, marks, second, c, blocks),
        )
        a, b = _matched(a, early, value), _matched(bilinears(future, y, x, by, bx)[0], late, value)
        excess = max(value - max(a, b), min(a, b) - value)
        passed = bits((excess > least) & (abs(a - b) * (3 * lasting) <= excess))
        if not passed:
            continue
        bright = value > a
        a = value - _matched(_extreme(past, y, x, ay, ax, bright), early, value)
        b = value - _matched(_extreme(future, y, x, by, bx, bright), late, value)
        passed &= bits(
            where(bright, min(a, b), 0 - max(a, b)) > least * (1 if lasting else how.rank)
        )
        while passed:
            i = lowest_bit(passed)
            passed &= passed - 1
            marks.contrasts[at(lane(some, i))] = i32(lane(excess, i)) + 1


@leaf
def _exposure(
    refs: PyramidLevel, marks: Marks, slot: int, c: int, blocks: Vector
) -> tuple[float, Vector]:
    if slot < NEAR:
        return refs.exposure.gains[slot, c], view(gathered(marks.biases[slot, c], blocks), f32)
    return refs.exposure.gains[slot, c], full(LANES, refs.exposure.biases[slot, c])


@leaf
def _matched(levels: Vector, exposure: tuple[float, Vector], ours: Vector) -> Vector:
    """Another frame's levels in this frame's exposure, where this frame has `ours`."""
    matched = min(levels * exposure[0] + exposure[1], 255)
    return where(levels >= CLIPPED, max(matched, ours), matched)


@leaf
def _bytes_from(plane: np.ndarray, y: Vector, x: Vector) -> Vector:
    """Each pixel's level in the lowest byte, and those after it in its row in the next."""
    first = min(x, plane.shape[1] - 4)
    return gathered(plane, y * plane.shape[1] + first) >> (x - first << 3)


@leaf
def _extreme(
    plane: np.ndarray, y: Vector, x: Vector, dy: Vector, dx: Vector, bright: Vector
) -> Vector:
    """The brightest, or else the darkest, of the 3×3 pixels round each match."""
    (height, width), most = plane.shape, full(LANES, i32(0))
    y, x = y + cast(floor(dy + 0.5), i32), x + cast(floor(dx + 0.5), i32)
    left, flip = clamped(x - 1, width - 1), where(bright, most, -1)
    middle, right = clamped(x, width - 1) - left << 3, clamped(x + 1, width - 1) - left << 3
    for row in range(-1, 2):
        word = _bytes_from(plane, clamped(y + row, height - 1), left) ^ flip
        most = max(max(most, word & 255), max(word >> middle & 255, word >> right & 255))
    return cast(most ^ flip & 255, f32)
