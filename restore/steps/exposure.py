"""How the exposure of two frames differs, as a few terms for each channel.

The terms add up to the logarithm of the ratio of levels. Each but the last is a Legendre polynomial
over the frame; the last, the fog, is an offset that leaves the mean level alone.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from restore.numerics.picture import Picture
from restore.numerics.warp import warp
from restore.records import Motion
from restore.steps import pairs

DEGREE = 7
DOWN, ACROSS = np.array([(n - k, k) for n in range(DEGREE + 1) for k in range(n + 1)]).T
GAIN, FOG, TERMS = 0, len(DOWN), len(DOWN) + 1
GRID = 12, 16
CELLS = 3000
DARK = 2.0
NOISE = 0.5
EDGE = 0.15
CLUMP = 4.0
ROUNDS = 6
OUTLIER = 2.5
PRIOR = 0.05
FALL = 0.6


def mean_level(picture: Picture) -> np.ndarray:
    """Of each channel, inside the borders."""
    luma = picture.working.luma
    inside = pairs.within(pairs.borders(picture), luma.shape)
    return np.array([plane[inside].mean() for plane in picture.working.planes]) + _floor(picture)


def _floor(picture: Picture) -> float:
    return 0.0


def compare(
    frame: Picture, other: Picture, flow: Motion
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The terms from `other` to `frame`, their variance, and coarse flow; None if too unalike."""
    planes, (height, width) = frame.working.planes, frame.working.luma.shape
    fields, above = flow.seen_from(frame.working.level)
    theirs = warp(other.working.planes, (0, 0), fields[0], above, (0, height, 0, width))
    ours = planes.astype(np.float32)
    side = max(round(np.sqrt(height * width / CELLS)), 1)
    side = min(side, height, width)
    y, x = ((np.arange(n // side) + 0.5) * side for n in (height, width))
    moves = fields[0][:, y.astype(int)[:, None] >> above, x.astype(int) >> above]
    seen = _is_inside(frame, y[:, None], x, side) & _is_inside(other, y[:, None] + moves[1], x + moves[0], side)

    usable = ((np.maximum(ours, theirs) < 253) & (np.minimum(ours, theirs) > 0.5)).astype(np.float32)
    share = _cells(usable, side)
    a, b = (_cells(each * usable, side) / np.maximum(share, 1e-6) for each in (ours, theirs))
    ratio = np.log((a + DARK) / (b + DARK))
    misfit = ours - theirs * np.exp(np.median(ratio)).astype(np.float32)
    rough = np.sqrt(np.maximum(_cells(misfit**2, side) - _cells(misfit, side) ** 2, 0))
    a_, b_ = a + DARK, b + DARK
    gain = np.exp(np.median(ratio))
    level = np.sqrt(a_ * b_)
    steep = np.hypot(*(ndimage.correlate1d(level, [-0.5, 0, 0.5], axis) for axis in (1, 2)))
    trust = seen * share**2 * level**2 / (NOISE**2 + (EDGE * rough) ** 2 + (0.03 * steep) ** 2)
    means = (mean_level(frame) + mean_level(other) * gain) / (1 + gain)
    fog = (means[:, None, None] + DARK) / (a_ + gain * b_) * (1 + gain) - 1
    if np.mean(trust > 0) < 0.05:
        return None
    down, across = _polynomials(2 * y / height - 1), _polynomials(2 * x / width - 1)
    terms, doubt = _fitted(ratio, fog, trust, down, across)
    rows, columns = (((np.arange(n) + 0.5) / n * m).astype(int) for n, m in zip(GRID, seen.shape, strict=True))
    coarse = moves[:, rows[:, None], columns] * 2 / np.array([width, height])[:, None, None]
    return terms, doubt, coarse.astype(np.float32)


def _fitted(ratio, fog, trust, down, across):
    basis = (down[:, None, DOWN] * across[:, ACROSS]).reshape(-1, FOG)
    ratio, fog, trust = (each.reshape(len(each), -1) for each in (ratio, fog, trust))
    terms = np.zeros((len(ratio), TERMS))
    terms[:, GAIN] = [np.median(r[t > 0]) if t.any() else 0 for r, t in zip(ratio, trust)]
    degree = DOWN + ACROSS
    prior = np.append(PRIOR * FALL**degree, 0.1) ** 2
    prior[GAIN] = 100
    doubt = np.zeros((len(ratio), TERMS))
    for k in range(ROUNDS):
        miss = (ratio - terms[:, :FOG] @ basis.T - terms[:, FOG:] * fog) ** 2 * trust
        noise = max(2.2 * np.median(miss[trust > 0]), 0.05)
        weight = trust / noise / CLUMP / (1 + miss.mean(axis=0) / noise / OUTLIER**2) ** 2
        for c in range(len(ratio)):
            full = np.column_stack([basis, fog[c]])
            cov = np.linalg.inv((full.T * weight[c]) @ full + np.diag(1 / prior))
            terms[c] = cov @ (full.T @ (weight[c] * ratio[c]))
            doubt[c] = np.diag(cov)
        if k >= 1:
            power = (terms**2 + doubt).mean(axis=0)[:FOG]
            prior[1:FOG] = (np.bincount(degree, power) / np.bincount(degree))[degree][1:]
    return terms, doubt.mean(axis=0)


def field(terms: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The logarithm of one channel's gain, float32 over a frame."""
    down, across = (_polynomials(_centres(n)).astype(np.float32) for n in shape)
    square = np.zeros((DEGREE + 1,) * 2, np.float32)
    square[DOWN, ACROSS] = terms[:FOG]
    return np.einsum("yi,ix->yx", down, np.einsum("ij,xj->ix", square, across))


def carried(terms: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """How much greater the gain of (colours, terms) is at the ends of `moves` than at their starts."""
    y, x = np.meshgrid(*map(_centres, GRID), indexing="ij")
    start, end = (
        _polynomials(v.clip(-1, 1))[..., DOWN] * _polynomials(u.clip(-1, 1))[..., ACROSS]
        for v, u in ((y, x), (y + moves[1], x + moves[0]))
    )
    change = np.einsum("yxk,ck->cyx", end - start, terms[:, :FOG])
    return np.pad(np.einsum("cyx,yxk->ck", change, start) / y.size, ((0, 0), (0, 1)))


def _centres(count: int) -> np.ndarray:
    return (2 * np.arange(count) + 1) / count - 1


def _polynomials(places: np.ndarray) -> np.ndarray:
    """Each with a mean square of 1 between -1 and 1."""
    return legvander(places, DEGREE) * np.sqrt(2 * np.arange(DEGREE + 1) + 1)


def _cells(planes: np.ndarray, side: int) -> np.ndarray:
    colours, rows, columns = len(planes), planes.shape[1] // side, planes.shape[2] // side
    bands = planes[:, : rows * side, : columns * side].reshape(colours, rows, side, -1).sum(axis=2)
    return bands.reshape(colours, rows, columns, side).sum(axis=3, dtype=float) / side**2


def _is_inside(picture: Picture, y: np.ndarray, x: np.ndarray, side: int) -> np.ndarray:
    top, bottom, left, right = pairs.borders(picture) + side / 2 - 0.5
    height, width = picture.working.luma.shape
    return (top <= y) & (y <= height - bottom) & (left <= x) & (x <= width - right)
