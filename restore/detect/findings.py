"""The pixels that the network takes for possible dirt, and joining overlapping windows."""

import numpy as np

from restore.detect.features import FAR, MATCHED, PICTURE, SEEN, UNMOVED, WARPED
from restore.numerics.convolution import GROUP
from restore.numerics.instructions import gap_sums, gaps
from restore.numerics.jit import at, f32, i16, i32, kernel, leaf, u8
from restore.numerics.vectors import (
    bit_count,
    bits,
    cast,
    floor,
    full,
    load,
    lowest_bit,
    rearrangement,
    store,
    total,
    where,
)
from restore.numerics.windows import PIXELS, SIDE, STEP, taper, tapers

POSSIBLE = -1.25  # log-odds of a pixel; the outline of a candidate
ODDS_UNIT = 64  # counts to one of log-odds, which are added up as integers
LEAST, CLEAN = round(POSSIBLE * ODDS_UNIT), -2 * ODDS_UNIT

# The measures of a pixel. Differences are companded, as the network sees them.
CONTRAST = 0  # with the references; negative where the frame is darker
LUMA, CHROMA = 1, 2
TINT = 3  # the lesser difference in colour from the nearest two
BY_FLOW = 4  # the lesser difference from the nearest two, aligned by the flow
IN_PLACE = 5  # the same as they lie
BEST_MATCH, WORST_MATCH = 6, 7  # the same block by block, and the greater
DISAGREEMENT = 8  # between the nearest two
MISFIT = 9  # the mean of BY_FLOW where its window has no dirt
VISIBLE = 10  # how much of the place the nearest two show, up to 510
MEASURES = 11
# A finding is a pixel that one window takes for possible dirt: its measures, and their weight.
WEIGHT, COLUMNS = MEASURES, MEASURES + 1
SHIFT = 33  # bits of a key that say which finding it is; the others give its place in the level
ROW_CODES = SIDE // 2 * GROUP  # of the network's output, for two rows of a window

unshuffled = rearrangement(
    lambda _: (i % SIDE // 2 * GROUP + i // SIDE * 2 + i % 2 for i in range(2 * SIDE))
)


@kernel
def findings_in(
    corners: np.ndarray, near: np.ndarray, output: np.ndarray, coding: tuple[float, int],
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """The windows' log-odds and findings. `output` has 2×2 pixels in its first channels."""
    odds = np.empty((len(near), PIXELS), np.int16)
    findings, found = np.empty((len(near) * PIXELS, COLUMNS), np.int16), 0
    for n in range(len(near)):
        planes, own, said = near[n].reshape(-1, PIXELS), odds[n], output[n, 0]
        for y in range(SIDE // 2):
            codes = load(said, ((y + 1) * said.shape[1] + 1) * GROUP, ROW_CODES)
            counts = (cast(unshuffled(codes), f32) - coding[1]) * (coding[0] * ODDS_UNIT)
            store(own, 2 * y * SIDE, cast(cast(counts, i32), i16))
        misfit = _misfit(planes, own)
        for row in range(max(-corners[n, 0], 0), min(shape[0] - corners[n, 0], SIDE)):
            waiting = _possible(own, row, corners[n, 1], shape[1])
            while waiting:
                column = lowest_bit(waiting)
                waiting &= waiting - 1
                out, found = findings[found], found + 1
                _measure(planes, row * SIDE + column, out)
                out[MISFIT], out[WEIGHT] = misfit, taper(row) * taper(column)
    return odds, findings[:found].copy()


@leaf
def _possible(odds: np.ndarray, row: int, left: int, width: int) -> int:
    """As bits, the findings in a row of a window."""
    inside = (1 << min(max(width - left, 0), SIDE)) - (1 << min(max(-left, 0), SIDE))
    return bits(load(odds, row * SIDE, SIDE) > LEAST) & inside


@leaf
def _misfit(planes: np.ndarray, odds: np.ndarray) -> int:
    nothing, middle = full(SIDE, u8(0)), full(SIDE, u8(128))
    sums = counts = gap_sums(nothing, nothing)
    for i in range(0, PIXELS, SIDE):
        a, b = load(planes[WARPED], i, SIDE), load(planes[WARPED + 3], i, SIDE)
        clean = load(odds, i, SIDE) < CLEAN
        sums += gap_sums(where(clean, min(gaps(a, middle), gaps(b, middle)), 0), nothing)
        counts += gap_sums(where(clean, 1, nothing), nothing)
    return i32(total(sums)) // max(i32(total(counts)), 1)


@leaf
def _measure(planes: np.ndarray, pixel: int, out: np.ndarray) -> None:
    own = planes[:, at(pixel)]
    before, after = i32(own[WARPED]), i32(own[WARPED + 3])
    far = i32(own[FAR]) + i32(own[FAR + 1]) + i32(own[FAR + 2]) + i32(own[FAR + 3])
    out[CONTRAST], out[LUMA] = (before + after + far) // 6 - 128, own[PICTURE]
    out[CHROMA] = max(_sizes(own, PICTURE + 1, 1))
    out[TINT] = min(max(_sizes(own, WARPED + 1, 1)), max(_sizes(own, WARPED + 4, 1)))
    out[BY_FLOW], out[IN_PLACE] = min(_sizes(own, WARPED, 3)), min(_sizes(own, UNMOVED, 1))
    out[BEST_MATCH], out[WORST_MATCH] = min(_sizes(own, MATCHED, 3)), max(_sizes(own, MATCHED, 3))
    out[DISAGREEMENT], out[VISIBLE] = abs(before - after), i32(own[SEEN]) + i32(own[SEEN + 1])


@leaf
def _sizes(planes: np.ndarray, first: int, step: int) -> tuple[int, int]:
    """Of two companded differences."""
    return abs(i32(planes[first]) - 128), abs(i32(planes[first + step]) - 128)


@kernel
def blended(
    corners: np.ndarray, odds: np.ndarray, cells: np.ndarray, least: int, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Keys of the findings in these cells whose mean log-odds, in all the windows on them, are
    over `least`; and those means, by finding. The keys sort in raster order.
    """
    keys, means = np.empty(odds.size, np.int64), np.empty(odds.size, np.int32)
    overlapping, kept, found = np.empty(len(corners), np.int64), 0, 0
    line, sums = np.zeros(3 * SIDE, np.int16), np.empty((2, SIDE), np.int32)
    for n in range(len(corners)):
        top, left, overlaps = corners[n, 0], corners[n, 1], 0
        for y in range(max(top, 0), min(top + SIDE, shape[0])):
            waiting = _possible(odds[n], y - top, left, shape[1])
            wanted = waiting & _flagged(cells[at(y // STEP)], left) if waiting else 0
            for other in range(len(corners) if wanted and not overlaps else 0):
                overlapping[at(overlaps)] = other
                overlaps += max(abs(top - corners[other, 0]), abs(left - corners[other, 1])) < SIDE
            if wanted:
                _weighted_row(corners, odds, overlapping[:overlaps], y, left, line, sums)
                wanted &= bits(load(sums, 0, SIDE) > load(sums, SIDE, SIDE) * least)
            while wanted:
                i = lowest_bit(wanted)
                wanted &= wanted - 1
                finding = found + bit_count(waiting & (1 << i) - 1)
                keys[kept], kept = y * shape[1] + left + i << SHIFT | finding, kept + 1
                means[finding] = sums[0, i] // sums[1, i]
            found += bit_count(waiting)
    return keys[:kept], means


@leaf
def _flagged(cells: np.ndarray, left: int) -> int:
    """As bits, the pixels of a window's row whose cells have a flag."""
    flags = 0
    for k in range(max(-left // STEP, 0), min(len(cells) - left // STEP, SIDE // STEP)):
        flags |= cells[at(left // STEP + k)] * ((1 << STEP) - 1) << k * STEP
    return flags


@leaf
def _weighted_row(
    corners: np.ndarray, odds: np.ndarray, windows: np.ndarray, y: int, left: int,
    line: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Write the sum of these windows' weighted log-odds along a row, and that of the weights."""
    sums = weights = full(SIDE, i32(0))
    for n in windows:
        row, first = y - corners[n, 0], left - corners[n, 1]
        if 0 <= row < SIDE:
            store(line, SIDE, load(odds[n], row * SIDE, SIDE))
            own = tapers(first) * taper(row)
            sums, weights = sums + own * cast(load(line, SIDE + first, SIDE), i32), weights + own
    store(out, 0, sums)
    store(out, SIDE, weights)


@kernel
def merged(
    findings: np.ndarray, keys: np.ndarray, odds: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `outline.Pixels`: the weighted mean of each pixel's findings."""
    y, x = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    means, measures = np.empty(len(keys)), np.empty((len(keys), MEASURES), np.int32)
    sums, weights, count = full(MEASURES, f32(0.5)), f32(0), 0
    for k in range(len(keys)):
        place, finding = keys[k] >> SHIFT, at(keys[k] & (1 << SHIFT) - 1)
        weight = f32(findings[finding, WEIGHT])
        sums += cast(load(findings[finding], 0, MEASURES), f32) * weight
        weights += weight
        if k + 1 == len(keys) or keys[k + 1] >> SHIFT != place:
            y[count], x[count] = divmod(place, width)
            store(measures, count * MEASURES, cast(floor(sums * (f32(1) / weights)), i32))
            means[count], count = odds[finding] / ODDS_UNIT, count + 1
            sums, weights = full(MEASURES, f32(0.5)), f32(0)
    return y[:count], x[:count], means[:count], measures[:count]
