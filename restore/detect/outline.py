"""Running the network on windows round the spikes, and on as far as it finds dirt."""

from typing import NamedTuple

import numpy as np

from restore.detect.features import FAR, MATCHED, PICTURE, SEEN, UNMOVED, WARPED, features
from restore.detect.pyramid import Pyramid
from restore.numerics.jit import f32, i32, kernel, leaf
from restore.numerics.matching import PIXELS
from restore.numerics.network import BATCH, network
from restore.numerics.windows import SIDE, STEP, cover, no_cells, taper

POSSIBLE = -1.25  # log-odds of a pixel; the outline of a candidate
MOST_ROUNDS = 12  # of further windows where dirt runs out of the last ones
ODDS_UNIT = 64  # counts to one of log-odds, which are added up as integers


class Pixels(NamedTuple):
    """Of one level, in raster order. Differences are companded, as the network sees them."""

    y: np.ndarray
    x: np.ndarray
    odds: np.ndarray  # log-odds of being dirt
    contrast: np.ndarray  # with the references; negative where the frame is darker
    luma: np.ndarray
    chroma: np.ndarray
    tint: np.ndarray  # the lesser difference in colour from the nearest two
    warped: np.ndarray  # the lesser difference from the nearest two, aligned by the flow
    unmoved: np.ndarray  # the same as they lie
    best_match: np.ndarray  # the same, block by block
    worst_match: np.ndarray  # the greater
    disagreement: np.ndarray  # between the nearest two
    misfit: np.ndarray  # the mean of `warped` where its window has no dirt
    seen: np.ndarray  # how much of the place the nearest two show, up to 510


# A window's measures: the fields of Pixels, from `odds` on.
ODDS, CONTRAST, LUMA, CHROMA, TINT, BY_FLOW, IN_PLACE = range(7)
BEST_MATCH, WORST_MATCH, DISAGREEMENT, MISFIT, VISIBLE, MEASURES = range(7, 13)


class Outliner:
    """The network's windows on one level, and what it found in them, whole on every rank."""

    def __init__(self, pyramid: Pyramid, level: int) -> None:
        self.pyramid, self.level, self.shape = pyramid, level, pyramid.at(level).shape
        self.covered = no_cells(self.shape)
        self.corners = np.empty((0, 2), np.int64)
        self.measures = np.empty((0, MEASURES, PIXELS), np.int16)

    def look(self, y: np.ndarray, x: np.ndarray, known: np.ndarray | None = None) -> Pixels:
        """Add windows on these seeds, and return all pixels so far that may be dirt.

        Dirt is not followed into the cells that `known` flags.
        """
        for _ in range(MOST_ROUNDS):
            if len(new := cover(y, x, self.covered)):
                self._add(new)
            y, x, odds = _joined(self.corners, self.measures, self.shape, 1, 0).T
            onward = ~self.covered[y // STEP, x // STEP]
            if known is not None:
                onward &= ~known[y // STEP, x // STEP]
            if not onward.any():
                break
            order = np.lexsort((x[onward], y[onward]))
            y, x = y[onward][order], x[onward][order]
        found = _joined(
            self.corners, self.measures, self.shape, MEASURES, round(POSSIBLE * ODDS_UNIT)
        )
        found = found[self.covered[found[:, 0] // STEP, found[:, 1] // STEP]]
        y, x, odds, *others = found[np.argsort(found[:, 0].astype(np.int64) << 32 | found[:, 1])].T
        return Pixels(y, x, odds / ODDS_UNIT, *others)

    def _add(self, corners: np.ndarray) -> None:
        pyramid, level = self.pyramid, self.level
        mine = corners[pyramid.share(level, corners)]
        measures = np.empty((len(mine), MEASURES, PIXELS), np.int16)
        for start in range(0, len(mine), BATCH):
            some = slice(start, start + BATCH)
            near, wide = features(pyramid.at(level), pyramid.context(level), mine[some])
            _measure(near, network("detector")(near, wide), measures[some])
        places, parts = zip(*pyramid.tile(level).comm.allgather((mine, measures)), strict=True)
        self.corners = np.concatenate([self.corners, *places])
        self.measures = np.concatenate([self.measures, *parts])


@kernel
def _measure(near: np.ndarray, odds: np.ndarray, measures: np.ndarray) -> None:
    """Fill each window's `measures` with the fields of Pixels, from `odds` on."""
    for n in range(len(near)):
        planes, output, out = near[n].reshape(-1, PIXELS), odds[n].ravel(), measures[n]
        misfit = clean = 0
        for i in range(PIXELS):
            total = i32(planes[WARPED, i]) + i32(planes[WARPED + 3, i])
            for plane in range(FAR, FAR + 4):
                total += i32(planes[plane, i])
            out[ODDS, i] = i32(output[i] * f32(ODDS_UNIT))
            out[CONTRAST, i] = i32(f32(total) * f32(1 / 6)) - 128
            out[LUMA, i] = planes[PICTURE, i]
        _of_pair(planes[PICTURE + 1], planes[PICTURE + 2], out[CHROMA], True)
        _of_pair(planes[WARPED + 1], planes[WARPED + 2], out[TINT], True)
        _of_pair(planes[WARPED + 4], planes[WARPED + 5], out[BY_FLOW], True)
        for i in range(PIXELS):
            out[TINT, i] = min(out[TINT, i], out[BY_FLOW, i])
        _of_pair(planes[WARPED], planes[WARPED + 3], out[BY_FLOW], False)
        _of_pair(planes[UNMOVED], planes[UNMOVED + 1], out[IN_PLACE], False)
        _of_pair(planes[MATCHED], planes[MATCHED + 3], out[BEST_MATCH], False)
        _of_pair(planes[MATCHED], planes[MATCHED + 3], out[WORST_MATCH], True)
        for i in range(PIXELS):
            out[DISAGREEMENT, i] = abs(i32(planes[WARPED, i]) - i32(planes[WARPED + 3, i]))
            out[VISIBLE, i] = i32(planes[SEEN, i]) + i32(planes[SEEN + 1, i])
        for i in range(PIXELS):
            misfit, clean = misfit + (output[i] < -2) * out[BY_FLOW, i], clean + (output[i] < -2)
        out[MISFIT] = misfit // max(clean, 1)


@leaf
def _of_pair(first: np.ndarray, second: np.ndarray, out: np.ndarray, greater: bool) -> None:
    """The greater or the lesser size of two companded differences."""
    for i in range(PIXELS):
        a, b = abs(i32(first[i]) - 128), abs(i32(second[i]) - 128)
        out[i] = max(a, b) if greater else min(a, b)


@kernel
def _joined(
    corners: np.ndarray, measures: np.ndarray, shape: tuple[int, int], wanted: int, least: int
) -> np.ndarray:
    """Row, column and the means of the first `wanted` measures, where the first is over `least`.

    The order of the windows changes only the order of the pixels.
    """
    count, most = len(corners), np.zeros(len(corners), np.int64)
    for n in range(count):
        for i in range(PIXELS):
            most[n] += measures[n, ODDS, i] > least
    found, total = np.empty((most.sum(), 2 + wanted), np.int32), 0
    overlapping, sums = np.empty(count, np.int64), np.empty(wanted, np.int64)
    for n in range(count):
        overlaps = 0
        for other in range(count if most[n] else 0):
            dy, dx = corners[n, 0] - corners[other, 0], corners[n, 1] - corners[other, 1]
            overlapping[overlaps] = other
            overlaps += max(abs(dy), abs(dx)) < SIDE
        for i in range(PIXELS if most[n] else 0):
            y, x = corners[n, 0] + i // SIDE, corners[n, 1] + i % SIDE
            if measures[n, ODDS, i] <= least or not (0 <= y < shape[0] and 0 <= x < shape[1]):
                continue
            weights = _sum_at(corners, measures, overlapping, overlaps, n, y, x, least, sums)
            if weights and sums[ODDS] > least * weights:
                found[total, 0], found[total, 1] = y, x
                for k in range(wanted):
                    found[total, 2 + k] = sums[k] // weights
                total += 1
    return found[:total]


@leaf
def _sum_at(
    corners: np.ndarray, measures: np.ndarray, windows: np.ndarray, count: int, own: int, y: int,
    x: int, least: int, sums: np.ndarray,
) -> int:  # fmt: skip
    """Sum a pixel's measures, weighted by their windows, and return the sum of the weights.

    That is 0 if a window before `own` has the pixel over `least` too, and reports it.
    """
    weights = 0
    for k in range(len(sums)):
        sums[k] = 0
    for place in range(count):
        window = windows[place]
        row, column = y - corners[window, 0], x - corners[window, 1]
        if 0 <= row < SIDE and 0 <= column < SIDE:
            if window < own and measures[window, ODDS, row * SIDE + column] > least:
                return 0
            weight = taper(row) * taper(column)
            weights += weight
            for k in range(len(sums)):
                sums[k] += weight * measures[window, k, row * SIDE + column]
    return weights
