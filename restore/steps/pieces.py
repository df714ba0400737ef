"""The inner loops of explaining a path by pieces; see `smoothing`.

Arrays end in (first frame of a piece, last frame), and are 0 where the last is before the first.
"""

import numpy as np

from restore.numerics.jit import kernel, leaf

DEGREES = 3  # still, straight and curved


@kernel
def fitted(
    path: np.ndarray, times: np.ndarray, rough: np.ndarray, whitening: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares of each piece, under each kind of jitter, from the piece's first frame.

    Returns the sum of squares, what each degree takes off it, and what that adds to each
    coefficient.
    """
    kinds, count = len(whitening), len(path)
    squares, gains = np.zeros((kinds, count, count)), np.zeros((DEGREES, kinds, count, count))
    weights = np.zeros((DEGREES, DEGREES, kinds, count, count))
    white, sums = np.empty((DEGREES + 1, count)), np.empty((DEGREES + 1, DEGREES + 1))
    left, mixes = np.empty_like(sums), np.empty((DEGREES, DEGREES))
    for kind in range(kinds):
        for first in range(count):
            white[:], sums[:] = 0, 0
            for i in range(count - first):
                age = times[first + i] - times[first]
                for d, value in enumerate((1.0, age, age * age, path[first + i] - path[first])):
                    for k in range(i, count - first):
                        white[d, k] += value / rough[first + i] * whitening[kind, i, k]
            for last in range(first, count):
                for a, b in np.ndindex(sums.shape):
                    sums[a, b] += white[a, last - first] * white[b, last - first]
                    left[a, b] = sums[a, b]
                squares[kind, first, last] = sums[DEGREES, DEGREES]
                for d in range(_orthogonalised(left, mixes, last - first + 1)):
                    gains[d, kind, first, last] = left[d, DEGREES] ** 2 / left[d, d]
                    for k in range(d + 1):
                        weights[d, k, kind, first, last] = (
                            mixes[d, k] * left[d, DEGREES] / left[d, d]
                        )
    return squares, gains, weights


@leaf
def _orthogonalised(sums: np.ndarray, mixes: np.ndarray, frames: int) -> int:
    """Gram and Schmidt, in place, for as many degrees as so many frames can show."""
    for a, b in np.ndindex(mixes.shape):
        mixes[a, b] = a == b
    for degree in range(min(frames, DEGREES)):
        for higher in range(degree + 1, DEGREES):
            share = sums[degree, higher] / sums[degree, degree]
            for k in range(DEGREES + 1):
                sums[higher, k] -= share * sums[degree, k]
            for k in range(DEGREES):
                mixes[higher, k] -= share * mixes[degree, k]
    return min(frames, DEGREES)


@kernel
def partitions(evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the log likelihood of each of (models, first, last): that of all the ways to cut the
    frames before each frame into pieces, and those from it on.
    """
    models, count, _ = evidence.shape
    before, after = np.zeros((models, count + 1)), np.zeros((models, count + 1))
    for model in range(models):
        for n in range(count):
            first, own = count - 1 - n, evidence[model]
            before[model, n + 1] = _log_sum(before[model, : n + 1], own[: n + 1, n])
            after[model, first] = _log_sum(after[model, first + 1 :], own[first, first:])
    return before, after


@leaf
def _log_sum(a: np.ndarray, b: np.ndarray) -> float:
    """log Σ exp(a + b)"""
    most, total = a[0] + b[0], 0.0
    for k in range(len(a)):
        most = max(most, a[k] + b[k])
    for k in range(len(a)):
        total += np.exp(a[k] + b[k] - most)
    return most + np.log(total)
