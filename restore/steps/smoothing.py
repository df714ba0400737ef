"""Telling a shot's intended change, such as a pan or a fade, from the jitter that is laid over it.

A filter of fixed width would round off the start of a pan and leave a still shot adrift. Here the
result is the mean of many explanations of a path, each weighted by its likelihood:

    pieces    still, straight or curved, cut in every possible way (Barry and Hartigan's product
              partition model), under jitter that is sharp or lingers for a few frames
    hand-held a speed that changes freely (a smoothing spline), under sharp jitter or none
"""

import threading
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import ndimage
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import expit, logsumexp, softmax

from restore.steps import pieces

# Costs are in nats: a thing is believed when it gains more likelihood than that. They are tuned on
# simulated still shots, pans and fades of 12 to 60 frames, and on the paths of hand-held cameras.
PIECE_COST = 9.0
SLOPE_COST = 5.5
CURVE_COST = 3.5
HAND_COST = 1.0
SIZE_COST = 3.0  # of the greatest jitter that is allowed
# Kinds of jitter: the frames over which it lingers, how smoothly (a power from 1 to 2), its cost.
JITTERS = ((0.1, 1.0, 0.0), (1.5, 1.0, 0.0), (4.0, 1.0, 0.0), (2.5, 1.95, 0.5))
SIZES = np.array([0.7, 1.0, 1.5])  # of the jitter that are tried, as multiples of the first guess
HAND_SIZES = np.geomspace(0.03, 3, 12)  # the same, of the jitter and of the changes of speed
SPIKE = 4.0  # standard deviations; a lone frame further out is an outlier, and is ignored
STIFFNESS = 10.0  # the weight of a bend at a seam, against that of leaving the pieces
KINK = 0.5  # standard deviations a frame; a greater change of speed is meant
MEDIAN_TO_DEVIATION = 1.4826  # of the normal distribution

_FITTING = threading.Lock()  # or two threads, on adjacent frames, would both make each fit


def summed(changes: np.ndarray, backs: Sequence[int]) -> np.ndarray:
    """The path that (frames, ...) changes add up to, each from the frame it was measured on."""
    path = np.zeros(changes.shape)
    for n, back in enumerate(backs):
        if 0 < back <= n:
            path[n] = path[n - back] + changes[n]
    return path


def roughness(path: np.ndarray, times: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
    """The standard deviation of the jitter in (frames, ...), unmoved by a few kinks or steps."""
    before, after = (
        np.diff(times)[part].reshape(-1, *[1] * (path.ndim - 1)) for part in (np.s_[:-1], np.s_[1:])
    )
    share = after / (before + after)
    bends = np.abs(path[1:-1] - share * path[:-2] - (1 - share) * path[2:])
    bends /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    if scale is not None:
        bends /= scale[1:-1]
    usual = MEDIAN_TO_DEVIATION * np.median(bends, axis=0)
    return np.sqrt(np.mean(np.minimum(bends, 2.5 * usual) ** 2, axis=0))


def intended(
    path: np.ndarray,
    times: np.ndarray,
    here: int,
    reach: int,
    limits: tuple[float, float],
    scale: np.ndarray | float = 1.0,
) -> np.ndarray:
    """A path without its jitter, near the frame `here`, from at most `reach` frames each way.

    The jitter's standard deviation is within `limits` times `scale`. A window that slid with the
    frame could fit another model from one to the next, so two fixed ones are cross-faded.
    """
    pitch, scale = reach // 4, np.broadcast_to(scale, path.shape)
    number, share = divmod(times[here] / pitch, 1)
    meant = np.zeros(len(path))
    for centre, weight in (number * pitch, 1 - share), ((number + 1) * pitch, share):
        near = np.abs(times - np.clip(centre, times[0], times[-1])) <= reach - pitch
        start = path[near][0]
        # Rounded, so that the frames which share a window also share its fit.
        parts = (tuple(each[near].round(7)) for each in (path - start, times, scale))
        with _FITTING:
            fit = _explained(limits, *parts)
        meant += weight * (start + np.interp(times, times[near], fit))
    return meant


@lru_cache(maxsize=16)
def _explained(limits: tuple[float, float], *parts: tuple[float, ...]) -> np.ndarray:
    path, times, scale = np.array(parts, float)
    if len(path) < 3:
        return path
    rough = float(np.clip(roughness(path, times, scale), *limits))
    gaps = np.diff(times)
    rises = gaps * ndimage.median_filter(np.diff(path) / gaps, 5, mode="mirror")
    middle = path.copy()
    middle[1:-1] = np.median([path[:-2] + rises[:-1], path[1:-1], path[2:] - rises[1:]], axis=0)
    path = np.where(np.abs(path - middle) > SPIKE * rough * scale, middle, path)
    pieced, for_pieces = _pieced(path, times, rough * scale, limits[1] / rough)
    free, for_hand = _hand_held(path, times, rough * scale)
    return pieced + expit(for_hand - for_pieces) * (free - pieced)


def _bends(times: np.ndarray) -> np.ndarray:
    """The matrix that takes a path to its changes of speed."""
    return np.diff(np.diff(np.eye(len(times)), axis=0) / np.diff(times)[:, None], axis=0)


def _hand_held(path: np.ndarray, times: np.ndarray, rough: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean of all spline fits, and the log likelihood of the path."""
    bends = _bends(times) * rough / rough[1:-1, None]
    _, gains, waves = np.linalg.svd(bends, full_matrices=False)
    heights = np.einsum("kn,n->k", waves, path / rough)
    jitter = HAND_SIZES[:, None, None] ** 2
    variance = jitter + (HAND_SIZES[:, None] / gains) ** 2
    evidence = -np.sum(heights**2 / variance + np.log(variance), axis=2) / 2
    share = np.einsum("ij,ijk->k", softmax(evidence), jitter / variance)
    total = logsumexp(evidence) - np.log(evidence.size) - PIECE_COST - SLOPE_COST - HAND_COST
    return path - rough * np.einsum("k,kn->n", share * heights, waves), total


def _pieced(
    path: np.ndarray, times: np.ndarray, rough: np.ndarray, most: float
) -> tuple[np.ndarray, float]:
    """The mean of all piecewise fits, and the log likelihood of the path.

    The jitter's standard deviation is at most `most` times `rough`.
    """
    # Arrays are (size of jitter, kind of jitter, first frame of a piece, last frame or any frame).
    whitening, usual = _whitening(len(path))
    sizes = np.minimum(SIZES[:, None] * usual, most)[..., None, None]
    first, last = np.indices((len(path),) * 2)
    inside, age = first <= last, times - times[:, None]
    squares, gains, weights = pieces.fitted(path, times, rough, whitening)
    volume = np.cumsum(np.log(np.einsum("jkk->jk", whitening)), axis=1)[:, last - first]
    still = (gains[0] - squares) / sizes**2 / 2 + volume - (last - first + 1) * np.log(sizes)
    straight = gains[1] / sizes**2 / 2 - SLOPE_COST
    curved = gains[2] / sizes**2 / 2 - CURVE_COST
    bent = _softplus(curved)
    moving = _softplus(straight + bent)
    probability, evidence = _piece_probabilities(
        np.where(inside, still + moving - PIECE_COST, -np.inf)
    )
    evidence -= [cost for *_, cost in JITTERS] + SIZE_COST * (sizes[..., 0, 0] / most) ** 2
    posterior = softmax(evidence)
    probability *= posterior[..., None, None]
    shares = (
        probability,
        probability * -np.expm1(-moving),
        probability * np.exp(straight + curved - moving),
    )
    terms = np.einsum("djfl,dkjfl->kfl", np.sum(shares, axis=1), weights)
    terms[0] += probability.sum(axis=(0, 1)) * path[:, None]
    onward = np.cumsum(terms[..., ::-1], axis=2)[..., ::-1]
    fit = np.sum(inside * (onward[0] + age * (onward[1] + age * onward[2])), axis=0)
    deviation = rough * np.sum(posterior * sizes[..., 0, 0])
    return _joined(fit, times, deviation), logsumexp(evidence) - np.log(evidence.size)


@cache
def _whitening(count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each kind of jitter, the matrix that makes a row of it white, and its size if rough 1."""
    lags = np.arange(count)
    likeness = np.array([np.exp(-((lags / span) ** power)) for span, power, _ in JITTERS])
    roots = (np.linalg.cholesky(toeplitz(each)) for each in likeness)
    matrices = np.array([solve_triangular(root, np.eye(count), lower=True).T for root in roots])
    return np.ascontiguousarray(matrices), np.sqrt(
        6 / (6 - 8 * likeness[:, 1] + 2 * likeness[:, 2])
    )


def _softplus(values: np.ndarray) -> np.ndarray:
    """`np.logaddexp(0, values)`, which takes five times as long."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))


def _piece_probabilities(evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How likely each (..., first, last) is to be a piece, from the log likelihood of each."""
    ways = pieces.partitions(evidence.reshape(-1, *evidence.shape[-2:]))
    before, after = (each.reshape(*evidence.shape[:-2], -1) for each in ways)
    total = before[..., -1]
    through = before[..., :-1, None] + evidence + after[..., None, 1:]
    return np.exp(through - total[..., None, None]), total


def _joined(path: np.ndarray, times: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Smooth the joins between pieces, but not a kink or a step well clear of the jitter."""
    bends = _bends(times) / deviation[1:-1, None]
    trust, joined = deviation**-2, 0 * path
    for _ in range(6):
        stiffness = STIFFNESS / (1 + (np.einsum("kn,n->k", bends, joined) / KINK) ** 2) ** 2
        system = np.diag(trust) + np.einsum("ki,kj->ij", bends * stiffness[:, None], bends)
        joined = np.linalg.solve(system, trust * path)
    return joined
