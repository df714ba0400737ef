"""The first test, on every pixel: is it brighter, or darker, than its matches before and after?"""

from typing import NamedTuple

import numpy as np

from restore.detect.contrast import Marks, empty_marks, examine
from restore.detect.prefilter import (
    ACROSS,
    BIAS,
    DOWN,
    LANES,
    LASTING,
    ROWS,
    SINGLE,
    Block,
    Sensitivity,
    empty_block,
    mark,
    searched,
)
from restore.detect.pyramid import NEAR, Pyramid, PyramidLevel
from restore.numerics.jit import at, f32, i32, i64, kernel, leaf, routine
from restore.numerics.vectors import (
    Vector,
    cast,
    counting,
    evens,
    full,
    load,
    lowest_bit,
    total,
    where,
)
from restore.numerics.warp import clamp, field_at
from restore.numerics.windows import STEP

SAMPLED = 24  # pixels between those on which the grain is measured at full size
RING, RING_LANES, RING_ROW = 4, 8, 16  # pixels from a spike to where its misfit is measured
WORST_MISFIT = 30  # grey levels; a ring pixel that is further off may be the same dirt
STRIP = 2 * ROWS
BATCH = 2048  # marks that are examined together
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
    cell, comm = STEP.bit_length() - 1 + pyramid.working - level, tile.comm
    # Spikes crowd where it is busy, so ranks that have the whole level take its rows in turn.
    box, turn = (
        (tile.frame, (comm.rank, comm.size)) if level == pyramid.working else (tile.box, (0, 1))
    )
    keys = np.concatenate(comm.allgather(_spikes(refs, how, box[:], turn, known, cell)))
    keys.sort()
    return Seeds(*_unpacked(keys))


@kernel
def _unpacked(keys: np.ndarray) -> np.ndarray:
    columns = np.empty((4, len(keys)), np.int32)
    for i, key in enumerate(keys):
        columns[0, i], columns[1, i] = key >> Y & PLACES, key >> X & PLACES
        columns[2, i], columns[3, i] = -(key >> CONTRAST), key & (1 << X) - 1
    return columns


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
    turn: tuple[int, int],
    known: np.ndarray,
    cell: int,
) -> np.ndarray:
    """Their keys, in those strips of the box that fall to rank `turn[0]` of `turn[1]`."""
    (top, bottom, left, right), block = box, empty_block(refs)
    found, count, marked, blocks = np.empty(4 * BATCH, np.int64), 0, 0, 0
    marks = empty_marks(BATCH + ROWS * LANES, len(refs.frame))
    shifts = np.empty((BATCH, NEAR, 2), np.int64)
    for y in range(top - top % ROWS, bottom, ROWS):
        ours = y // STRIP % turn[1] == turn[0]
        for x in range(left - left % LANES, right, LANES):
            if ours and not _is_known(known, cell, y, x) and mark(refs, how, y, x, block):
                before, marked = marked, _listed(block, y, x, box, known, cell, marks, marked)
                marks.blocks[before:marked] = blocks
                for slot in range(NEAR):
                    shifts[blocks, slot, DOWN], shifts[blocks, slot, ACROSS] = block.shifts[slot]
                    for c in range(searched(refs, how)):
                        marks.biases[slot, c, blocks] = block.exposures[slot, c, BIAS]
                blocks += marked > before
            if marked >= BATCH or (y + ROWS >= bottom and x + LANES >= right):
                if count + marked > len(found):
                    found = np.concatenate((found, found))
                examine(refs, how, marks, marked)
                count += _keys(refs, how, marks, marked, shifts, found[count:])
                marked = blocks = 0
    return found[:count]


@leaf
def _listed(
    block: Block, y: int, x: int, box: tuple[int, int, int, int], known: np.ndarray, cell: int,
    marks: Marks, count: int,
) -> int:  # fmt: skip
    """Add a block's marks to the `count` so far."""
    top, bottom, left, right = box
    ours = (1 << min(right - x, LANES)) - (1 << max(left - x, 0))
    for row in range(max(y, top), min(y + ROWS, bottom)):
        single, lasting = block.marks[SINGLE, row - y], block.marks[LASTING, row - y]
        waiting = (single | lasting) & ours
        while waiting:
            i, k = lowest_bit(waiting), at(count)
            waiting &= waiting - 1
            marks.y[k], marks.x[k], marks.kinds[k] = (
                row,
                x + i,
                single >> i & 1 | (lasting >> i & 1) << 1,
            )
            count += not known[at(row >> cell), at(x + i >> cell)]
    return count


@leaf
def _is_known(known: np.ndarray, cell: int, top: int, left: int) -> bool:
    """Whether all of a block is."""
    for row in range(top >> cell, min((top + ROWS - 1 >> cell) + 1, len(known))):
        for column in range(left >> cell, min((left + LANES - 1 >> cell) + 1, known.shape[1])):
            if not known[at(row), at(column)]:
                return False
    return True


@routine
def _keys(
    refs: PyramidLevel, how: Sensitivity, marks: Marks, marked: int, shifts: np.ndarray,
    out: np.ndarray,
) -> int:  # fmt: skip
    """Write those of the marks that are spikes, and say how many."""
    count = 0
    for i in range(marked):
        y, x, contrast = i64(marks.y[i]), i64(marks.x[i]), i64(marks.contrasts[i])
        misfit = 0
        if how.busiest and contrast:
            block = marks.blocks[i]
            misfit = _misfit(refs, shifts[block], marks.biases[:, 0, block], y, x)
        out[at(count)] = (-contrast << CONTRAST) + (y << Y) + (x << X) + misfit
        count += contrast > 0
    return count


@leaf
def _misfit(refs: PyramidLevel, shifts: np.ndarray, biases: np.ndarray, y: int, x: int) -> int:
    """The mean difference from the better of the nearest two, on a ring round a pixel."""
    least, across = f32(255), counting(RING_LANES)
    y, x = y - refs.origin[0], x - refs.origin[1]
    for slot in range(NEAR):
        sums, gain, bias = full(RING_LANES, f32(0)), refs.exposure.gains[slot, 0], biases[slot]
        row, column = y + shifts[slot, DOWN], x + shifts[slot, ACROSS]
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
