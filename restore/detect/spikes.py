"""The first test, on every pixel: is it brighter, or darker, than its matches before and after?"""

from typing import NamedTuple

import numpy as np

from restore.detect.prefilter import (
    ACROSS,
    BIAS,
    DOWN,
    GAIN,
    LANES,
    LASTING,
    LASTING_PAIRS,
    ROWS,
    SINGLE,
    Block,
    Sensitivity,
    empty_block,
    is_used,
    mark,
    searched,
    threshold,
)
from restore.detect.pyramid import NEAR, Pyramid, PyramidLevel
from restore.numerics.jit import at, f32, i32, i64, kernel, leaf
from restore.numerics.vectors import (
    Vector,
    cast,
    counting,
    evens,
    full,
    lane,
    load,
    lowest_bit,
    total,
    where,
)
from restore.numerics.warp import bilinear, clamp, field_at
from restore.numerics.windows import STEP

SAMPLED = 24  # pixels between those on which the grain is measured at full size
RING, RING_LANES, RING_ROW = 4, 8, 16  # pixels from a spike to where its misfit is measured
WORST_MISFIT = 30  # grey levels; a ring pixel that is further off may be the same dirt
CLIPPED = 252  # a level this high may stand for any that is higher
# A spike's key sorts the strongest first. It has the misfit, and from these bits on the rest.
X, Y, CONTRAST = 8, 28, 48
PLACES = (1 << Y - X) - 1


class Seeds(NamedTuple):
    """Spikes, strongest first."""

    y: np.ndarray
    x: np.ndarray
    contrast: np.ndarray  # grey levels
    misfit: np.ndarray  # grey levels between the frames round about; 0 unless `busiest` is set

    def where(self, chosen: np.ndarray) -> "Seeds":
        return Seeds(*(column[chosen] for column in self))


def seeds(pyramid: Pyramid, level: int, how: Sensitivity, known: np.ndarray) -> Seeds:
    """All ranks' spikes on a level, outside the cells of the working level that `known` flags."""
    tile, refs = pyramid.tile(level), pyramid.at(level)
    cell = STEP.bit_length() - 1 + pyramid.working - level
    ours = _spikes(refs, how, tile.box[:], known, cell)
    keys = np.sort(np.concatenate(tile.comm.allgather(ours)))
    y, x = (keys >> Y & PLACES).astype(np.int32), (keys >> X & PLACES).astype(np.int32)
    return Seeds(y, x, -(keys >> CONTRAST), keys & (1 << X) - 1)


def full_size_grain(pyramid: Pyramid) -> float:
    """How many times as strong as the working level's it is, which halving has smoothed."""
    tile = pyramid.tile(0)
    counts = np.sum(tile.comm.allgather(_changes(pyramid.at(0), tile.box[:])), axis=0).cumsum(1)
    grain = min(np.interp(each[-1] / 2, each, np.arange(256) + 0.5) for each in counts)
    return float(grain / np.sort(pyramid.exposure.noise)[127:129].mean())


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
    """Their keys."""
    top, bottom, left, right = box
    found, count, block = np.empty(4096, np.int64), 0, empty_block(refs)
    for y in range(top - top % ROWS, bottom, ROWS):
        for x in range(left - left % LANES, right, LANES):
            if _is_known(known, cell, y, x) or not mark(refs, how, y, x, block):
                continue
            if count + ROWS * LANES > len(found):
                found = np.concatenate((found, found))
            ours = (1 << min(right - x, LANES)) - (1 << max(left - x, 0))
            for row in range(max(y, top), min(y + ROWS, bottom)):
                single, lasting = block.marks[SINGLE, row - y], block.marks[LASTING, row - y]
                waiting = (single | lasting) & ours
                while waiting:
                    i = lowest_bit(waiting)
                    waiting &= waiting - 1
                    if not known[at(row >> cell), at(x + i >> cell)]:
                        found[count] = _key(
                            refs, how, row, x + i, single >> i & 1, lasting >> i & 1, block
                        )
                        count += found[count] < 0
    return found[:count]


@leaf
def _is_known(known: np.ndarray, cell: int, top: int, left: int) -> bool:
    """Whether all of a block is."""
    for row in range(top >> cell, min((top + ROWS - 1 >> cell) + 1, len(known))):
        for column in range(left >> cell, min((left + LANES - 1 >> cell) + 1, known.shape[1])):
            if not known[at(row), at(column)]:
                return False
    return True


@leaf
def _key(
    refs: PyramidLevel, how: Sensitivity, y: int, x: int, single: int, lasting: int, block: Block
) -> int:
    """Negative if a marked pixel is a spike."""
    contrast = _examine(refs, how, y, x, single, lasting, block.exposures)
    misfit = _misfit(refs, block, y, x) if contrast and how.busiest else 0
    return (-contrast << CONTRAST) + (y << Y) + (x << X) + misfit


@leaf
def _misfit(refs: PyramidLevel, block: Block, y: int, x: int) -> int:
    """The mean difference from the better of the nearest two, on a ring round a pixel."""
    least, across = f32(255), counting(RING_LANES)
    y, x = y - refs.origin[0], x - refs.origin[1]
    for slot in range(NEAR):
        sums, (gain, bias) = full(RING_LANES, f32(0)), block.exposures[slot, 0]
        row, column = y + block.shifts[slot, DOWN], x + block.shifts[slot, ACROSS]
        for dy in range(-RING, RING + 1, 2):
            theirs = _ring_row(refs.others[slot], row + dy, column) * gain + bias
            apart = min(abs(_ring_row(refs.frame, y + dy, x) - theirs), WORST_MISFIT)
            ends = (across == 0) | (across == RING)
            sums += where(across <= RING, apart, 0) if abs(dy) == RING else where(ends, apart, 0)
        least = min(least, f32(total(cast(sums + 0.5, i32))) / f32(4 * RING))
    return round(least)


@leaf
def _ring_row(planes: np.ndarray, y: int, x: int) -> Vector:
    """Every other pixel from RING before one on. Near the edge it is moved in."""
    _, height, width = planes.shape
    place = int(clamp(y, height)) * width + max(min(x - RING, width - RING_ROW), 0)
    return cast(evens(load(planes, place, RING_ROW)), f32)


@leaf
def _excess(value: float, a: float, b: float) -> float:
    return max(value - max(a, b), min(a, b) - value)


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
    for c in range(searched(refs, how) if single else 0):
        contrast = _contrast(refs, how, 0, 1, c, y, x, exposures, False)
        if contrast:
            return contrast
    for pair in range(len(LASTING_PAIRS) if lasting else 0):
        first, second = LASTING_PAIRS[pair]
        if is_used(refs, pair):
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
    least = threshold(refs, how, int(a)) * f32(how.lasting if lasting else 1)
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
    (height, width), flip = plane.shape, 0 if sign > 0 else 255
    if 0 < y < height - 1 and 0 < x < width - 2:
        above = (y - 1) * width + x - 1
        levels = load(plane, above, 4) ^ flip
        for row in (1, 2):
            levels = max(levels, load(plane, above + row * width, 4) ^ flip)
        return f32(i32(max(lane(levels, 0), lane(levels, 1), lane(levels, 2)) ^ flip))
    most = -255
    for row in range(y - 1, y + 2):
        line = plane[clamp(row, len(plane))]
        for column in range(x - 1, x + 2):
            most = max(most, sign * i64(line[clamp(column, line.size)]))
    return f32(sign * most)
