"""The first test, on every pixel: is it brighter, or darker, than its matches before and after?"""

from typing import NamedTuple

import numpy as np

from restore.detect.pyramid import NEAR, Pyramid, PyramidLevel
from restore.numerics.exposure import exposure_at
from restore.numerics.jit import at, f32, i32, i64, inner, kernel, leaf
from restore.numerics.simd import LANES, lowest_bit, outside_both
from restore.numerics.warp import bilinear, clamp, field_at
from restore.numerics.windows import STEP

ROWS = 8  # of blocks LANES wide, on the frame's own lattice, that share a whole-pixel shift
SAMPLED = 24  # pixels between those on which the grain is measured at full size
# The slots that straddle dirt of two or three frames; then the far two after it, and before it.
LASTING_PAIRS = ((2, 3), (0, 5), (4, 1), (3, 5), (2, 4))
AFTER, BEFORE = 3, 4
RING = tuple((y, x) for y in range(-4, 5, 2) for x in range(-4, 5, 2) if 4 in (abs(y), abs(x)))
WORST_MISFIT = 30  # grey levels; a ring pixel that is further off may be the same dirt
CLIPPED = 252  # a level this high may stand for any that is higher
Y, X, CONTRAST, MISFIT = range(4)  # columns of the spikes found, as in `Seeds`
GAIN, BIAS = range(2)  # of an exposure
DOWN, ACROSS = range(2)  # of a shift
SINGLE, LASTING = range(2)  # marks of dirt in one frame, and of dirt in two or three


class Sensitivity(NamedTuple):
    """A spike differs from both matches by `levels` plus `deviations` of the grain."""

    levels: float
    deviations: float
    rank: float  # share of that by which it outdoes every pixel beside them; else it is an edge
    lasting: float  # times that for dirt that an adjacent frame has too; 0 for no such search


class Seeds(NamedTuple):
    """Spikes, strongest first."""

    y: np.ndarray
    x: np.ndarray
    contrast: np.ndarray  # grey levels
    misfit: np.ndarray  # grey levels between the frames round about; 0 except in a large frame

    def where(self, chosen: np.ndarray) -> "Seeds":
        return Seeds(*(column[chosen] for column in self))


def seeds(pyramid: Pyramid, level: int, how: Sensitivity, known: np.ndarray) -> Seeds:
    """All ranks' spikes on a level, outside the cells of the working level that `known` flags."""
    tile, refs = pyramid.tile(level), pyramid.at(level)
    cell = STEP.bit_length() - 1 + pyramid.working - level
    if level < pyramid.working:  # the grain was measured after halving, which smooths it
        coarser = full_size_grain(pyramid) / float(np.median(refs.exposure.noise))
        how = how._replace(deviations=how.deviations * coarser)
    found = np.concatenate(tile.comm.allgather(_spikes(refs, how, tile.box[:], known, cell)))
    y, x, contrast, _ = found.T.astype(np.int64)
    return Seeds(*np.ascontiguousarray(found[np.argsort((-contrast << 40) + (y << 20) + x)].T))


def full_size_grain(pyramid: Pyramid) -> float:
    """The standard deviation of the residuals, in grey levels."""
    tile = pyramid.tile(0)
    counts = np.sum(tile.comm.allgather(_changes(pyramid.at(0), tile.box[:])), axis=0).cumsum(1)
    return float(min(np.interp(each[-1] / 2, each, np.arange(256) + 0.5) for each in counts))


@kernel
def _changes(refs: PyramidLevel, box: tuple[int, int, int, int]) -> np.ndarray:
    """For the nearest two, a histogram of how slopes differ, whose median is about the grain."""
    counts, (top, bottom, left, right) = np.zeros((NEAR, 256), np.int64), box
    frame, (_, height, width) = refs.frame[0], refs.frame.shape
    for y in range(top + -top % SAMPLED, bottom, SAMPLED):
        for x in range(left + -left % SAMPLED, right, SAMPLED):
            row, column = y - refs.origin[0], x - refs.origin[1]
            ours = i64(frame[row, column]) - i64(frame[row, clamp(column + 3, width)])
            for slot in range(NEAR if 0 < frame[row, column] < 255 else 0):
                dy, dx = field_at(refs.fields[slot], refs.spacing, refs.unit, y, x)
                line, place = (
                    refs.others[slot][0, clamp(row + round(dy), height)],
                    column + round(dx),
                )
                theirs = i64(line[clamp(place, width)]) - i64(line[clamp(place + 3, width)])
                counts[slot, min(abs(ours - theirs), 255)] += 1
    return counts


@kernel
def _spikes(
    refs: PyramidLevel,
    how: Sensitivity,
    box: tuple[int, int, int, int],
    known: np.ndarray,
    cell: int,
) -> np.ndarray:
    top, bottom, left, right = box
    found, count = np.empty((4096, 4), np.int32), 0
    exposures = np.empty((len(refs.others), len(refs.frame), 2), np.float32)
    shifts, marks = np.empty((len(refs.others), 2), np.int64), np.empty((2, ROWS), np.int64)
    for y in range(top - top % ROWS, bottom, ROWS):
        for x in range(left - left % LANES, right, LANES):
            if count + ROWS * LANES > len(found):
                found = _enlarged(found, count)
            _prefilter(refs, how, y, x, exposures, shifts, marks)
            for row in range(max(y, top), min(y + ROWS, bottom)):
                single, lasting = marks[SINGLE, row - y], marks[LASTING, row - y]
                waiting = single | lasting
                while waiting:
                    i = lowest_bit(waiting)
                    waiting &= waiting - 1
                    if left <= x + i < right and not known[row >> cell, x + i >> cell]:
                        contrast = _examine(
                            refs, how, row, x + i, single >> i & 1, lasting >> i & 1, exposures
                        )
                        found[count, Y], found[count, X], found[count, CONTRAST] = (
                            row,
                            x + i,
                            contrast,
                        )
                        found[count, MISFIT] = (
                            _misfit(refs, exposures, shifts, row, x + i)
                            if contrast and refs.zoom < 1
                            else 0
                        )
                        count += contrast > 0
    return found[:count]


@inner
def _enlarged(table: np.ndarray, count: int) -> np.ndarray:
    larger = np.empty((2 * len(table), 4), np.int32)
    for row in range(count):
        for column in range(4):
            larger[row, column] = table[row, column]
    return larger


@leaf
def _prefilter(
    refs: PyramidLevel, how: Sensitivity, top: int, left: int, exposures: np.ndarray,
    shifts: np.ndarray, marks: np.ndarray,
) -> None:  # fmt: skip
    """Mark, as bits, the pixels of a block that are worth a true warp, which costs far more."""
    cy, cx = min(top + ROWS // 2, refs.shape[0] - 1), min(left + LANES // 2, refs.shape[1] - 1)
    y0, x = top - refs.origin[0], left - refs.origin[1]
    for slot in range(len(refs.others) if how.lasting else NEAR):
        dy, dx = field_at(refs.fields[slot], refs.spacing, refs.unit, cy, cx)
        shifts[slot, DOWN], shifts[slot, ACROSS] = np.floor(dy + f32(0.5)), np.floor(dx + f32(0.5))
        for c in range(len(refs.frame) if slot < NEAR else 1):
            exposures[slot, c, GAIN], exposures[slot, c, BIAS] = exposure_at(
                refs.exposure, slot, c, cy, cx, refs.zoom
            )
    _, height, width = refs.frame.shape
    least = _threshold(
        refs,
        how,
        refs.frame[0, clamp(cy - refs.origin[0], height), clamp(cx - refs.origin[1], width)],
    )
    for row in range(ROWS):
        y, single, lasting = y0 + row, 0, 0
        for c in range(len(refs.frame)):
            single |= _outside(refs, exposures, shifts, 0, 1, c, y, x, int(least))
        if how.lasting and row % 4 < 2:  # half of the rows find nearly all of it
            far = int(f32(how.lasting) * least)
            for pair in range(len(LASTING_PAIRS)):
                first, second = LASTING_PAIRS[pair]
                if _is_used(refs, pair):
                    lasting |= _outside(refs, exposures, shifts, first, second, 0, y, x, far)
            if lasting:  # only what an adjacent frame has in the same place
                lasting &= ~(
                    _changed(refs, exposures, 0, y, x, far // 2)
                    & _changed(refs, exposures, 1, y, x, far // 2)
                )
        marks[SINGLE, row], marks[LASTING, row] = single, lasting


@leaf
def _is_used(refs: PyramidLevel, pair: int) -> bool:
    """Two slots on one side serve only where the shot ends sooner on the other."""
    back, ahead = abs(refs.offsets[-2]), abs(refs.offsets[-1])
    return back < ahead if pair == AFTER else ahead < back if pair == BEFORE else True


@leaf
def _outside(
    refs: PyramidLevel, exposures: np.ndarray, shifts: np.ndarray, first: int, second: int, c: int,
    y: int, x: int, least: int,
) -> int:  # fmt: skip
    a = _line(refs.others[first], c, y + shifts[first, DOWN], x + shifts[first, ACROSS])
    b = _line(refs.others[second], c, y + shifts[second, DOWN], x + shifts[second, ACROSS])
    return outside_both(
        (refs.frame, refs.others[first], refs.others[second]), (_line(refs.frame, c, y, x), a, b),
        (exposures[first, c, GAIN], exposures[first, c, BIAS],
         exposures[second, c, GAIN], exposures[second, c, BIAS]),
        least,
    )  # fmt: skip


@leaf
def _changed(
    refs: PyramidLevel, exposures: np.ndarray, slot: int, y: int, x: int, least: int
) -> int:
    other, place, gain, bias = (
        refs.others[slot],
        _line(refs.frame, 0, y, x),
        exposures[slot, 0, GAIN],
        exposures[slot, 0, BIAS],
    )
    return outside_both(
        (refs.frame, other, other), (place, place, place), (gain, bias, gain, bias), least
    )


@leaf
def _line(planes: np.ndarray, c: int, y: int, x: int) -> tuple[int, int, int]:
    """Where a row begins in the planes, its length, and a place in it."""
    _, height, width = planes.shape
    return (c * height + min(max(y, 0), height - 1)) * width, width, x


@leaf
def _misfit(refs: PyramidLevel, exposures: np.ndarray, shifts: np.ndarray, y: int, x: int) -> int:
    """The mean difference from the better of the nearest two, on a ring round a pixel."""
    (_, height, width), least = refs.frame.shape, f32(255)
    y, x = y - refs.origin[0], x - refs.origin[1]
    for slot in range(NEAR):
        other, total = refs.others[slot], f32(0)
        for k in range(len(RING)):
            row, column = y + RING[k][0], x + RING[k][1]
            theirs = other[
                0,
                clamp(row + shifts[slot, DOWN], height),
                clamp(column + shifts[slot, ACROSS], width),
            ]
            ours = f32(refs.frame[0, clamp(row, height), clamp(column, width)])
            total += min(
                abs(ours - exposures[slot, 0, GAIN] * f32(theirs) - exposures[slot, 0, BIAS]),
                f32(WORST_MISFIT),
            )
        least = min(least, total / f32(len(RING)))
    return round(least)


@leaf
def _excess(value: float, a: float, b: float) -> float:
    return max(value - max(a, b), min(a, b) - value)


@leaf
def _threshold(refs: PyramidLevel, how: Sensitivity, level: int) -> float:
    return f32(how.levels) + f32(how.deviations) * refs.exposure.noise[at(level)]


@leaf
def _examine(
    refs: PyramidLevel,
    how: Sensitivity,
    y: int,
    x: int,
    single: int,
    lasting: int,
    exposures: np.ndarray,
) -> int:
    """A marked pixel's contrast if it is a spike, else 0."""
    for c in range(len(refs.frame) if single else 0):
        contrast = _contrast(refs, how, 0, 1, c, y, x, exposures, False)
        if contrast:
            return contrast
    for pair in range(len(LASTING_PAIRS) if lasting else 0):
        first, second = LASTING_PAIRS[pair]
        if _is_used(refs, pair):
            contrast = _contrast(refs, how, first, second, 0, y, x, exposures, True)
            if contrast:
                return contrast
    return 0


@leaf
def _contrast(
    refs: PyramidLevel, how: Sensitivity, first: int, second: int, c: int, y: int, x: int,
    exposures: np.ndarray, lasting: bool,
) -> int:  # fmt: skip
    ay, ax = field_at(refs.fields[first], refs.spacing, refs.unit, y, x)
    by, bx = field_at(refs.fields[second], refs.spacing, refs.unit, y, x)
    y, x = y - refs.origin[0], x - refs.origin[1]
    past, future, value = refs.others[first][c], refs.others[second][c], f32(refs.frame[c, y, x])
    a, b = bilinear(past, y, x, ay, ax)[0], bilinear(future, y, x, by, bx)[0]
    least = _threshold(refs, how, int(a)) * f32(how.lasting if lasting else 1)
    a, b = (
        _exposure_matched(a, exposures[first, c], value),
        _exposure_matched(b, exposures[second, c], value),
    )
    excess = _excess(value, a, b)
    if excess <= least or (lasting and f32(3) * abs(a - b) > excess):
        return 0
    sign = 1 if value > a else -1
    a = _exposure_matched(
        _extreme(past, y + round(ay), x + round(ax), sign), exposures[first, c], value
    )
    b = _exposure_matched(
        _extreme(future, y + round(by), x + round(bx), sign), exposures[second, c], value
    )
    lead = min(f32(sign) * (value - a), f32(sign) * (value - b))
    return i32(excess) + 1 if lead > f32(1 if lasting else how.rank) * least else 0


@leaf
def _exposure_matched(level: float, exposure: np.ndarray, ours: float) -> float:
    """Another frame's level in this frame's exposure, where this frame has `ours`."""
    matched = min(exposure[GAIN] * level + exposure[BIAS], f32(255))
    return max(matched, ours) if level >= CLIPPED else matched


@leaf
def _extreme(plane: np.ndarray, y: int, x: int, sign: int) -> float:
    """The brightest, or for a negative sign the darkest, of the 3×3 pixels round one."""
    most = -255
    for row in range(y - 1, y + 2):
        line = plane[clamp(row, len(plane))]
        for column in range(x - 1, x + 2):
            most = max(most, sign * i64(line[clamp(column, line.size)]))
    return f32(sign * most)
