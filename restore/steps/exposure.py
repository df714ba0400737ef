"""How the exposure of two frames differs, as a few terms for each channel.

The terms add up to the logarithm of the ratio of levels. Each but the last is a Legendre polynomial
over the frame; the last, the fog, is an offset that leaves the mean level alone. Levels are the
encoding's own, from 0 to 255, plus DARK.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage
from scipy.linalg import block_diag

from restore.numerics.picture import Picture
from restore.numerics.warp import warp
from restore.records import Motion
from restore.steps import highlights, pairs
from restore.steps.smoothing import MEDIAN_TO_DEVIATION

DEGREE = 9  # follows about four patches of light and shade across the frame
DOWN, ACROSS = np.array([(n - k, k) for n in range(DEGREE + 1) for k in range(n + 1)]).T
GAIN, FOG, TERMS = 0, len(DOWN), len(DOWN) + 1
GRID = 12, 16  # rows and columns of the flow that is kept
CELLS = 2500  # means that are compared; enough for the robust fit to find what does not belong
CLUMP = 4.0  # cells that share one error
LEAST_SEEN = 0.05  # share of the cells that must be comparable
DARK = 2.0  # levels; keeps the ratio of two blacks at 1
# What a cell's mean is in doubt by: levels, a share of the misfit of its pixels, and of its slope.
NOISE, MISFIT, SLOPE = 0.5, 0.15, 0.03
OUTLIER = 2.5  # standard deviations; a cell further out is dirt, a shadow or false flow
# The first guess at a term's size, and its fall with each degree. The fit then learns both.
FIRST_SIZE, FALL = 0.05, 0.6
FOG_SIZE = 0.1  # decides between fog and gain where the picture has but one level
ROUNDS = 6


class Change(NamedTuple):
    terms: np.ndarray  # (colours, terms)
    doubt: np.ndarray  # (terms,) the variance of each
    moves: np.ndarray  # (2, *GRID) the flow, in half frames


def levels(picture: Picture) -> np.ndarray:
    """The working planes as float32, without the stretch that a flat scan is given."""
    black, _, full, *_ = tone = picture.tone
    gain, floor = np.float32(1 / tone.stretch), np.float32(black * 255 / full)
    return picture.derived("levels", lambda: picture.working.planes * gain + floor)


def mean_level(picture: Picture) -> np.ndarray:
    """Of each channel, inside the borders."""
    rows, columns = pairs.within(pairs.borders(picture)[0], picture.working.luma.shape)
    return levels(picture)[:, rows, columns].mean(axis=(1, 2), dtype=float) + DARK


def compare(frame: Picture, other: Picture, flow: Motion) -> Change | None:
    """The change from `other` to `frame`; None if too little of them can be compared."""
    height, width = shape = frame.working.luma.shape
    (vectors,), above = flow.seen_from(frame.working.level)
    side = int(np.clip(round(np.sqrt(height * width / CELLS)), 1, min(shape)))
    y, x = ((np.arange(n // side) + 0.5) * side for n in shape)
    moves = vectors[:, y.astype(int)[:, None] >> above, x.astype(int) >> above]
    ends = y[:, None] + moves[1], x + moves[0]
    seen = pairs.is_inside(frame, y[:, None], x, side / 2 - 0.5)
    seen &= pairs.is_inside(other, *ends, side / 2 - 0.5)

    theirs = warp(levels(other), (0, 0), vectors, above, (0, height, 0, width))
    now, then, trust = _cell_levels(levels(frame), theirs, side)
    trust *= seen
    if np.mean(trust > 0) < LEAST_SEEN:
        return None
    gain = np.median((now / then)[trust > 0])
    means = mean_level(frame) + gain * mean_level(other)
    fog = means[:, None, None] / (now + gain * then) - 1
    basis = _basis(2 * y[:, None] / height - 1, 2 * x / width - 1).reshape(-1, FOG)
    cells = (each.reshape(len(now), -1) for each in (np.log(now / then), fog, trust))
    rows, columns = (
        ((_centres(n) + 1) / 2 * count).astype(int)
        for n, count in zip(GRID, seen.shape, strict=True)
    )
    coarse = moves[:, rows[:, None], columns] * 2 / np.reshape([width, height], (2, 1, 1))
    return Change(*_fitted(basis, *cells), coarse.astype(np.float16))


def _cell_levels(ours: np.ndarray, theirs: np.ndarray, side: int) -> tuple[np.ndarray, ...]:
    """Two aligned frames' cell means, over what neither has clipped, and their ratio's weight."""
    usable = np.minimum(ours, theirs) > 0.5
    for each in ours, theirs:
        usable &= each < highlights.ceiling(each)[:, None, None] - highlights.MARGIN
    share = _cells(usable.astype(np.float32), side)
    now, then = (_cells(each * usable, side) / share.clip(1e-6) + DARK for each in (ours, theirs))
    misfit = ours - theirs * np.float32(np.median(now / then))
    variance = (_cells(misfit**2, side) - _cells(misfit, side) ** 2).clip(0)
    level = np.sqrt(now * then)
    slope = np.hypot(*(ndimage.correlate1d(level, [-0.5, 0, 0.5], axis) for axis in (1, 2)))
    doubt = NOISE**2 + MISFIT**2 * variance + (SLOPE * slope) ** 2
    return now, then, (share * level) ** 2 / doubt


def _fitted(
    basis: np.ndarray, ratio: np.ndarray, fog: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms of (colours, cells) ratios and their variance, by reweighted least squares.

    How much there is of each degree, in all channels alike and in each alone, is learnt on the
    way. So a field that is not there is not fitted, and a clipped channel follows the others.
    """
    colours, degree = len(ratio), DOWN + ACROSS
    design = np.stack([np.column_stack([basis, each]) for each in fog])
    alike = np.full((colours, colours), 1 / colours)
    mixes = alike, np.eye(colours) - alike
    sizes = np.tile(np.r_[10, FIRST_SIZE * FALL ** degree[1:], FOG_SIZE] ** 2, (2, 1))
    terms = np.zeros((colours, TERMS))
    terms[:, GAIN] = np.median(ratio[trust > 0])
    for n in range(ROUNDS):
        miss = (ratio - np.einsum("cpk,ck->cp", design, terms)) ** 2 * trust
        noise = max(MEDIAN_TO_DEVIATION**2 * np.median(miss[trust > 0]), 0.05)
        weight = trust / noise / CLUMP / (1 + miss.mean(axis=0) / noise / OUTLIER**2) ** 2
        system = sum(
            np.kron(mix, np.diag(1 / size)) for mix, size in zip(mixes, sizes, strict=True)
        )
        system += block_diag(*(design * weight[..., None]).swapaxes(1, 2) @ design)
        covariance = np.linalg.inv(system).reshape(colours, TERMS, colours, TERMS)
        terms = np.einsum(
            "ckdl,dl->ck", covariance, np.einsum("cpk,cp->ck", design, weight * ratio)
        )
        moments = np.einsum("ckdk->cdk", covariance) + terms * terms[:, None]
        for mix, size in zip(mixes, sizes, strict=True):
            if n and mix.any():
                power = np.einsum("cd,cdk->k", mix, moments)[:FOG] / mix.trace()
                size[1:FOG] = (np.bincount(degree, power) / np.bincount(degree))[degree[1:]]
    return terms, np.einsum("ckck->k", covariance) / colours


def field(terms: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The logarithm of the gain that (..., terms) stand for: float32 (..., rows, columns)."""
    down, across = (_polynomials(_centres(n)).astype(np.float32) for n in shape)
    square = np.zeros((*terms.shape[:-1], DEGREE + 1, DEGREE + 1), np.float32)
    square[..., DOWN, ACROSS] = terms[..., :FOG]
    return np.einsum("yi,...ix->...yx", down, np.einsum("...ij,xj->...ix", square, across))


def carried(terms: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """How much greater the gain of (colours, terms) is where `moves` end than where they start."""
    y, x = _centres(GRID[0])[:, None], _centres(GRID[1])
    start, end = _basis(y, x), _basis(y + moves[1], x + moves[0])
    change = np.einsum("yxk,ck->cyx", end - start, terms[:, :FOG])
    return np.pad(np.einsum("cyx,yxk->ck", change, start) / np.prod(GRID), ((0, 0), (0, 1)))


def _centres(count: int) -> np.ndarray:
    """Of so many equal parts of the way from -1 to 1."""
    return (2 * np.arange(count) + 1) / count - 1


def _basis(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return _polynomials(y)[..., DOWN] * _polynomials(x)[..., ACROSS]


def _polynomials(places: np.ndarray) -> np.ndarray:
    """Each with a mean square of 1 between -1 and 1."""
    return legvander(places.clip(-1, 1), DEGREE) * np.sqrt(2 * np.arange(DEGREE + 1) + 1)


def _cells(planes: np.ndarray, side: int) -> np.ndarray:
    colours, rows, columns = len(planes), planes.shape[1] // side, planes.shape[2] // side
    bands = planes[:, : rows * side, : columns * side].reshape(colours, rows, side, -1).sum(axis=2)
    return bands.reshape(colours, rows, columns, side).sum(axis=3, dtype=float) / side**2
