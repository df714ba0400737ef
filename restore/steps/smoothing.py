"""Telling what a shot means to do, such as a pan or a fade, from the jitter that is laid over it.

A filter of fixed width would round off the start of a pan and leave a still shot adrift. Here a
path is a string of pieces, each still, straight or curved, and the result is the mean over all
ways to cut it, weighted by how well each explains the path (Barry and Hartigan's product partition
model). That mean changes smoothly with the data, so frames with different windows agree.
"""

from collections.abc import Sequence

import numpy as np

# Costs are in nats: a piece or a term is believed when it gains more likelihood than that.
PIECE_COST = 8.0
SLOPE_COST = 5.5
CURVE_COST = 3.5
SPIKE = 4.0  # standard deviations; a lone frame further out is an accident, and has no say
WIDER = (1.0, 1.4, 2.0, 2.8)
WIDER_BIAS = 1.5
STIFFNESS = 10.0
KINK = 0.5
MEDIAN_TO_DEVIATION = 1.4826


def linked(backs: Sequence[int], place: int) -> list[int]:
    """The frames that measurements join to the one at `place`, in order.

    Frame n was measured against frame n - backs[n], or against none if that is 0.
    """
    roots: list[int] = []
    for n, back in enumerate(backs):
        roots.append(roots[n - back] if 0 < back <= n else n)
    return [n for n, root in enumerate(roots) if root == roots[place]]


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
    path: np.ndarray, times: np.ndarray, limits: tuple[float, float], scale: np.ndarray | float = 1
) -> np.ndarray:
    """A path without its jitter, whose standard deviation is within `limits` times `scale`."""
    scale = np.broadcast_to(scale, path.shape)
    jitters = np.clip(roughness(path, times, scale) * np.array(WIDER), *limits)
    middle = path.copy()
    middle[1:-1] = np.median([path[:-2], path[1:-1], path[2:]], axis=0)
    path = np.where(np.abs(path - middle) > SPIKE * jitters[0] * scale, middle, path)
    fits, evidence = zip(*(_pieced(path, times, each * scale) for each in jitters), strict=True)
    odds = np.array(evidence) + WIDER_BIAS * np.log(jitters)
    belief = np.exp(odds - odds.max())
    deviation = np.average(jitters, weights=belief) * scale
    return _joined(np.average(fits, axis=0, weights=belief), times, deviation)


def _joined(path: np.ndarray, times: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Iron out the seams between pieces, but not a kink or a step well clear of the jitter."""
    speeds = np.diff(np.eye(len(path)), axis=0) / np.diff(times)[:, None]
    bends = np.diff(speeds, axis=0) / deviation[1:-1, None]
    trust, joined = deviation**-2, 0 * path
    for _ in range(6):
        stiffness = STIFFNESS / (1 + (np.einsum("kn,n->k", bends, joined) / KINK) ** 2) ** 2
        system = np.diag(trust) + np.einsum("ki,kj->ij", bends * stiffness[:, None], bends)
        joined = np.linalg.solve(system, trust * path)
    return joined


def _pieced(path: np.ndarray, times: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean of all piecewise fits, and the log likelihood of the path."""
    # Every array below is (first frame of a piece, last frame), or (first frame, any frame).
    inside = np.triu(np.ones((len(path),) * 2, bool))
    age, rise = times - times[:, None], path - path[:, None]
    weight = inside / deviation**2
    s0, s1, s2, s3, s4 = (np.cumsum(weight * age**k, axis=1) for k in range(5))
    y0, y1, y2 = (np.cumsum(weight * rise * age**k, axis=1) for k in range(3))
    length = np.cumsum(inside, axis=1)
    s0 = np.where(inside, s0, 1)
    centre, square = s1 / s0, s2 / s0
    spread = np.where(length > 1, s2 - centre * s1, np.inf)
    skew = (s3 - centre * s2) / spread
    bend = np.where(length > 2, s4 - square * s2 - skew * (s3 - centre * s2), np.inf)
    along = y1 - centre * y0
    across = y2 - square * y0 - skew * along

    still = (y0**2 / s0 - np.cumsum(weight * rise**2, axis=1)) / 2 - PIECE_COST
    straight = still + along**2 / spread / 2 - SLOPE_COST
    curved = straight + across**2 / bend / 2 - CURVE_COST
    evidence = np.logaddexp(still, np.logaddexp(straight, curved))
    chance, total = _chances(np.where(inside, evidence, -np.inf))
    curve = np.exp(curved - evidence) * across / bend
    slope = (1 - np.exp(still - evidence)) * along / spread - curve * skew
    terms = y0 / s0 - slope * centre - curve * square + path[:, None], slope, curve
    onward = (np.cumsum((chance * term)[:, ::-1], axis=1)[:, ::-1] for term in terms)
    fit = np.sum([inside * term * age**k for k, term in enumerate(onward)], axis=(0, 1))
    return fit, total - float(np.log(deviation).sum())


def _chances(evidence: np.ndarray) -> tuple[np.ndarray, float]:
    """How likely each (first, last) is to be a piece, from the log likelihood of each."""
    count = len(evidence)
    before, after = np.zeros(count + 1), np.zeros(count + 1)
    for n in range(count):
        before[n + 1] = np.logaddexp.reduce(before[: n + 1] + evidence[: n + 1, n])
        first = count - 1 - n
        after[first] = np.logaddexp.reduce(evidence[first, first:] + after[first + 1 :])
    return np.exp(before[:-1, None] + evidence + after[1:] - before[-1]), before[-1]
