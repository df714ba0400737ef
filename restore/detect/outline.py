"""Running the network on windows round the spikes, and on as far as it finds dirt."""

from typing import NamedTuple

import numpy as np

from restore.detect.features import FAR, MATCHED, PICTURE, SEEN, UNMOVED, WARPED, features
from restore.detect.pyramid import Pyramid
from restore.numerics.instructions import gap_sums, gaps
from restore.numerics.jit import at, i32, kernel, leaf, u8
from restore.numerics.network import BATCH, network
from restore.numerics.vectors import bits, full, load, lowest_bit, total, where
from restore.numerics.windows import PIXELS, SIDE, STEP, cover, no_cells, taper

POSSIBLE = -1.25  # log-odds of a pixel; the outline of a candidate
ONWARD = -0.6  # the same, at which dirt is followed out of the windows so far
MOST_ROUNDS = 12  # of further windows where dirt runs out of the last ones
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
# A finding is a pixel that one window takes for possible dirt: its measures, and its place there.
PIXEL, COLUMNS = MEASURES, MEASURES + 1
SHIFT = 33  # bits of a key that say which finding it is; the others give its place in the level


class Pixels(NamedTuple):
    """Of one level, in raster order."""

    y: np.ndarray
    x: np.ndarray
    odds: np.ndarray  # log-odds of being dirt
    measures: np.ndarray  # (pixels, MEASURES)


class Windows(NamedTuple):
    corners: np.ndarray
    odds: np.ndarray  # int16 (windows, PIXELS)
    counts: np.ndarray  # of each one's findings
    findings: np.ndarray  # int16 (findings, COLUMNS)


NO_WINDOWS = Windows(
    np.empty((0, 2), np.int64), np.empty((0, PIXELS), np.int16), np.empty(0, np.int64),
    np.empty((0, COLUMNS), np.int16),
)  # fmt: skip


class Outliner:
    """The network's windows on one level, and what it found in them, whole on every rank."""

    def __init__(self, pyramid: Pyramid, level: int) -> None:
        self.pyramid, self.level, self.shape = pyramid, level, pyramid.at(level).shape
        self.covered = no_cells(self.shape)
        self.windows = NO_WINDOWS

    def look(self, y: np.ndarray, x: np.ndarray, known: np.ndarray | None = None) -> Pixels:
        """Add windows on these seeds, and return all pixels so far that may be dirt.

        Dirt is not followed into the cells that `known` flags.
        """
        for _ in range(MOST_ROUNDS):
            if not len(new := cover(y, x, self.covered)):
                break
            self._add(new)
            left_out = self.covered if known is None else self.covered | known
            y, x = self._pixels(left_out, False, round(ONWARD * ODDS_UNIT))[:2]
        return self._pixels(self.covered, True, LEAST)

    def _pixels(self, cells: np.ndarray, flag: bool, least: int) -> Pixels:
        """Those over `least`, in the cells that have this flag."""
        keys, odds = _blended(*self.windows, cells, flag, least, self.shape[1])
        return Pixels(*_merged(self.windows.findings, np.sort(keys), odds, self.shape[1]))

    def _add(self, corners: np.ndarray) -> None:
        pyramid, level, detector = self.pyramid, self.level, network("detector")
        corners = corners[np.lexsort((corners[:, 1], corners[:, 0] // SIDE))]  # for the cache
        mine, parts = corners[pyramid.share(level, corners)], []
        table = (detector.values * ODDS_UNIT).astype(np.int16)
        for start in range(0, len(mine), BATCH):
            some = mine[start : start + BATCH]
            planes = features(pyramid.at(level), pyramid.context(level), some)
            found = _findings(some, planes, detector(planes), table, self.shape)
            parts.append(Windows(some, *found))
        if (comm := pyramid.tile(level).comm).size > 1:
            parts = comm.allgather(_joined(NO_WINDOWS, *parts))
        self.windows = _joined(self.windows, *parts)


def _joined(*parts: Windows) -> Windows:
    return Windows(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _findings(
    corners: np.ndarray, near: np.ndarray, output: np.ndarray, table: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The other fields of Windows. The network's `output` has 2×2 pixels in its first channels."""
    odds, counts = np.empty((len(near), PIXELS), np.int16), np.zeros(len(near), np.int64)
    findings, found = np.empty((len(near) * PIXELS, COLUMNS), np.int16), 0
    for n in range(len(near)):
        planes, own, said = near[n].reshape(-1, PIXELS), odds[n], output[n, 0]
        for y in range(SIDE // 2):
            for x in range(SIDE // 2):
                for k in range(4):
                    own[(2 * y + k // 2) * SIDE + 2 * x + k % 2] = table[said[y + 1, x + 1, k]]
        misfit = _misfit(planes, own)
        for row in range(max(-corners[n, 0], 0), min(shape[0] - corners[n, 0], SIDE)):
            waiting = bits(load(own, row * SIDE, SIDE) > LEAST)
            while waiting:
                column = lowest_bit(waiting)
                waiting &= waiting - 1
                if 0 <= corners[n, 1] + column < shape[1]:
                    out = findings[found]
                    _measure(planes, row * SIDE + column, out)
                    out[MISFIT], out[PIXEL] = misfit, row * SIDE + column
                    found, counts[n] = found + 1, counts[n] + 1
    return odds, counts, findings[:found].copy()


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
def _blended(
    corners: np.ndarray, odds: np.ndarray, counts: np.ndarray, findings: np.ndarray,
    cells: np.ndarray, flag: bool, least: int, width: int,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Each finding's mean log-odds in all the windows on it, and keys of those that are wanted.

    The keys sort in raster order.
    """
    keys, means = np.empty(len(findings), np.int64), np.empty(len(findings), np.int64)
    overlapping, kept, stop = np.empty(len(corners), np.int64), 0, 0
    for n in range(len(corners)):
        start, stop, overlaps = stop, stop + counts[n], 0
        for k in range(start, stop):
            y, x = (
                corners[n, 0] + findings[at(k), PIXEL] // SIDE,
                corners[n, 1] + findings[at(k), PIXEL] % SIDE,
            )
            if cells[at(y // STEP), at(x // STEP)] != flag:
                continue
            for other in range(0 if overlaps else len(corners)):
                dy, dx = corners[n, 0] - corners[other, 0], corners[n, 1] - corners[other, 1]
                overlapping[at(overlaps)] = other
                overlaps += max(abs(dy), abs(dx)) < SIDE
            sums = weights = 0
            for place in range(overlaps):
                other = at(overlapping[place])
                row, column = y - corners[other, 0], x - corners[other, 1]
                if 0 <= row < SIDE and 0 <= column < SIDE:
                    weights += taper(row) * taper(column)
                    sums += taper(row) * taper(column) * odds[other, at(row * SIDE + column)]
            if sums > least * weights:
                keys[kept], means[k] = y * width + x << SHIFT | k, sums // weights
                kept += 1
    return keys[:kept], means


@kernel
def _merged(
    findings: np.ndarray, keys: np.ndarray, odds: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of Pixels: the weighted mean of each pixel's findings."""
    y, x = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    means, sums = np.empty(len(keys)), np.zeros((len(keys), MEASURES), np.int32)
    weights, count, last = np.zeros(len(keys), np.int32), 0, -1
    for key in keys:
        place, finding = key >> SHIFT, at(key & (1 << SHIFT) - 1)
        if place != last:
            y[count], x[count] = divmod(place, width)
            means[count], count, last = odds[finding] / ODDS_UNIT, count + 1, place
        own, n = findings[finding], at(count - 1)
        weight = taper(own[PIXEL] // SIDE) * taper(own[PIXEL] % SIDE)
        weights[n] += weight
        for k in range(MEASURES):
            sums[n, k] += weight * own[k]
    for n in range(count):
        share = 1 / weights[n]
        for k in range(MEASURES):
            sums[n, k] = np.floor((sums[n, k] + 0.5) * share)
    return y[:count], x[:count], means[:count], sums[:count]
