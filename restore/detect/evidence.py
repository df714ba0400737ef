"""The features that the classifier judges each candidate by."""

import numpy as np

from restore.detect.candidates import CHROMA, LUMA, Candidates
from restore.detect.pyramid import Pyramid
from restore.numerics.jit import at, inner, kernel, leaf

SURE = 3.0  # log-odds of a candidate that shows how dirty the frame is
NEARBY = 48.0  # working pixels
PARALLEL = 0.995  # cosine of twice the angle between two streaks
STREAK = 0.6  # eccentricity of the second moments, from 0 for a disc to 1 for a line
ALIKE = (0.4, 12.0, 0.15, 15.0)  # differences in log breadth, contrast, flatness and chroma
# Counts of the likely candidates that look like one, and of the sure ones at least half its size.
SAME_SIGN, OTHER_SIGN, AS_LARGE = range(3)
# Counts of the candidates near one; of the other streaks, if it is a streak; and of the cells with
# an unexplained spike, at two distances.
NEAR_OPPOSITE, NEAR_SURE, NEAR_UNSURE, OPPOSITE, ALIGNED, ASKEW, IDENTICAL, SPIKES = range(8)
NEIGHBOURHOOD_FEATURES = SPIKES + 2
FEATURES = 72
PLACE = 2  # the last features: row and column


def region_features(found: Candidates, unexplained: np.ndarray, pyramid: Pyramid) -> np.ndarray:
    """float32 (candidates, FEATURES), the log-odds first.

    `unexplained` flags the working level's cells with a spike that is not dirt.
    """
    refs = pyramid.at(pyramid.working)
    one_sided, noise = refs.offsets[0] * refs.offsets[1] > 0, np.log(refs.exposure.noise[128] + 1)
    spiky = np.log1p(300 * np.count_nonzero(unexplained) / unexplained.size)
    of_frame = np.array([spiky, one_sided, noise, len(refs.frame) > 1], float)
    return _features(found, unexplained, refs.shape, pyramid.working, of_frame)


@kernel
def _features(
    found: Candidates, unexplained: np.ndarray, shape: tuple[int, int], working: int,
    of_frame: np.ndarray,
) -> np.ndarray:  # fmt: skip
    count, (height, width) = len(found.odds), shape
    out, bright = np.empty((count, FEATURES), np.float32), np.empty(count, np.bool_)
    appearance, sure, likely, fine = np.empty((count, len(ALIKE))), np.zeros(2), 0, 0
    for n in range(count):
        bright[n] = found.contrast[n] > 0
        sure[int(bright[n])] += found.odds[n] > SURE
        likely, fine = likely + (found.odds[n] > 0.5), fine + (found.level[n] < working)
        breadth = np.log((found.thickness[n] + 0.3) * 2.0 ** float(found.level[n] - working))
        looks = breadth, abs(found.contrast[n]), found.flatness[n], found.means[n, CHROMA]
        for k in range(len(ALIKE)):
            appearance[n, k] = looks[k] / ALIKE[k]
    around = _neighbourhood_counts(
        found.centre, found.slant, found.area, found.odds, bright, unexplained
    )
    similar = _similar_counts(appearance, found.area, found.odds, bright)
    side = np.sqrt(height * width) / 24  # an ordinary print has about this many blotches
    for n in range(count):
        row, means, spreads, slant = out[n], found.means[n], found.spreads[n], found.slant[n]
        y, x, contrast = found.centre[n].imag, found.centre[n].real, abs(found.contrast[n])
        k = _put(row, 0, 1.0, (
            found.odds[n], found.peak[n] / 4, np.log(found.area[n]) / 2,
            np.log(found.thickness[n] + 0.1), contrast / 40, 1.0 * bright[n],
            1.0 * (found.level[n] < working), found.flatness[n], abs(means[LUMA] - 128) / 64,
        ))  # fmt: skip
        k = _put(row, _put(row, k, 1 / 40, means), 1 / (contrast + 5), means[2:-1])
        k = _put(row, _put(row, k, 1.0, spreads[:1]), 1 / 20, spreads[1:])
        edge = np.exp(-min(y, x, height - y, width - x) / 12)
        k = _put(row, k, 1.0, (found.solidity[n], abs(slant), slant.real, abs(slant.imag), edge))
        alike, unlike = sure[int(bright[n])] - (found.odds[n] > SURE), sure[int(not bright[n])]
        others = alike, unlike, count - sure[0] - sure[1], float(likely), float(fine)
        k = _put(row, _put_logarithms(row, k, 4 / side, others), 1.0, of_frame)
        k = _put_logarithms(row, _put(row, k, 1.0, (np.log(side),)), 1.0, around[n])
        k = _put(row, _put_logarithms(row, k, 1.0, similar[n]), 2.0, found.tracks[n])
        _put(row, k, 1.0, (slant.imag, y, x))
    return out


@leaf
def _put(row: np.ndarray, place: int, scale: float, values: np.ndarray | tuple[float, ...]) -> int:
    """Returns the place after them."""
    for k in range(len(values)):
        row[place + k] = scale * values[k]
    return place + len(values)


@leaf
def _put_logarithms(
    row: np.ndarray, place: int, scale: float, counts: np.ndarray | tuple[float, ...]
) -> int:
    for k in range(len(counts)):
        row[place + k] = np.log1p(scale * counts[k])
    return place + len(counts)


@inner
def _similar_counts(
    appearance: np.ndarray, area: np.ndarray, odds: np.ndarray, bright: np.ndarray
) -> np.ndarray:
    """Counts of the frame's other likely candidates: those that look like each, of its own
    polarity and of the other; and those that are sure and at least half its size.
    """
    counts = np.zeros((len(appearance), 3))
    for n in range(len(appearance)):
        for other in range(len(appearance)):
            if odds[other] < 0 or other == n:
                continue
            apart = 0.0
            for k in range(appearance.shape[1]):
                apart += (appearance[n, k] - appearance[other, k]) ** 2
            counts[n, SAME_SIGN if bright[other] == bright[n] else OTHER_SIGN] += apart < 3
            counts[n, AS_LARGE] += odds[other] > SURE and 2 * area[other] > area[n]
    return counts


@inner
def _neighbourhood_counts(
    centre: np.ndarray, slant: np.ndarray, area: np.ndarray, odds: np.ndarray, bright: np.ndarray,
    unexplained: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Counts of what lies round each candidate, or is like it. Rain is clustered and parallel."""
    counts, (rows, columns) = np.zeros((len(centre), NEIGHBOURHOOD_FEATURES)), unexplained.shape
    for n in range(len(centre)):
        length = abs(slant[n])
        for other in range(len(centre)):
            if other == n:
                continue
            gap, same = centre[other] - centre[n], bright[other] == bright[n]
            if gap.real**2 + gap.imag**2 < NEARBY**2:
                kind = NEAR_SURE if odds[other] > SURE else NEAR_UNSURE
                counts[n, kind if same else NEAR_OPPOSITE] += 1
            theirs = slant[other].real ** 2 + slant[other].imag ** 2
            if length > STREAK and theirs > STREAK**2:
                parallel = (slant[n] * slant[other].conjugate()).real > PARALLEL * length * np.sqrt(
                    theirs
                )
                counts[n, OPPOSITE if not same else ALIGNED if parallel else ASKEW] += 1
                counts[n, IDENTICAL] += (
                    same and parallel and abs(area[other] - area[n]) < 0.25 * area[n]
                )
        row, column = int(centre[n].imag) // 4, int(centre[n].real) // 4
        for k, reach in enumerate((4, 12)):
            spikes = 0
            for r in range(max(row - reach, 0), min(row + reach + 1, rows)):
                for c in range(max(column - reach, 0), min(column + reach + 1, columns)):
                    spikes += unexplained[at(r), at(c)]
            counts[n, SPIKES + k] = spikes
    return counts
