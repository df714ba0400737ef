"""How the exposure of two frames differs, as a few terms for each channel.

The terms add up to the logarithm of the ratio of levels. Each but the last is a Legendre polynomial
over the frame; the last, the fog, is an offset that leaves the mean level alone. Levels are the
encoding's own, from 0 to 255, plus DARK.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage
from scipy.linalg import lapack

from restore.numerics.exposure import median_gain
from restore.numerics.gathering import warped_bytes
from restore.numerics.jit import at, f32, kernel, leaf
from restore.numerics.picture import Picture, as_rgb
from restore.numerics.vectors import cast, load, store, where
from restore.records import Motion
from restore.steps import pairs
from restore.steps.deflicker import highlights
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
LANES = 16


class Change(NamedTuple):
    terms: np.ndarray  # (colours, terms)
    doubt: np.ndarray  # (terms,) the variance of each
    moves: np.ndarray  # (2, *GRID) the flow, in half frames


def in_levels(picture: Picture, values: np.ndarray) -> np.ndarray:
    """Values of the working planes, without the stretch that a flat scan is given."""
    scale, black = _scale_and_black(picture)
    return values * scale + black


def _scale_and_black(picture: Picture) -> tuple[float, float]:
    tone = picture.tone
    return f32(1 / tone.stretch), f32(tone.black * 255 / tone.full)


def planes(picture: Picture) -> np.ndarray:
    """The working level's grey, or R, G and B."""
    return picture.derived("colours", lambda: as_rgb(picture.working.planes))


def mean_level(picture: Picture) -> np.ndarray:
    """Of each channel, inside the borders."""

    def mean() -> np.ndarray:
        rows, columns = pairs.within(pairs.borders(picture)[0], picture.working.luma.shape)
        inside = planes(picture)[:, rows, columns]
        return in_levels(picture, inside.sum(1, np.uint32).mean(1) / inside.shape[1]) + DARK

    return picture.derived("mean", mean)


def compare(frame: Picture, other: Picture, flow: Motion) -> Change | None:
    """The change from `other` to `frame`; None if too little of them can be compared."""
    height, width = shape = frame.working.luma.shape
    if min(shape) < 2:
        return None
    (vectors,), above = flow.seen_from(frame.working.level)
    side = int(np.clip(round(np.sqrt(height * width / CELLS)), 1, min(shape)))
    y, x = ((np.arange(n // side) + 0.5) * side for n in shape)
    moves = vectors[:, y.astype(int)[:, None] >> above, x.astype(int) >> above]
    ends = y[:, None] + moves[1], x + moves[0]
    seen = pairs.is_inside(frame, y[:, None], x, side / 2 - 0.5)
    seen &= pairs.is_inside(other, *ends, side / 2 - 0.5)

    now, then, trust = _cell_levels(frame, warped_bytes(planes(other), vectors, above), side)
    trust *= seen
    if np.mean(trust > 0) < LEAST_SEEN:
        return None
    gain = median_gain(now[trust > 0], then[trust > 0], dark=0)
    means = mean_level(frame) + gain * mean_level(other)
    fog = means[:, None, None] / (now + gain * then) - 1
    axes = _polynomials(2 * y / height - 1), _polynomials(2 * x / width - 1)
    rows, columns = (
        ((_centres(n) + 1) / 2 * count).astype(int)
        for n, count in zip(GRID, seen.shape, strict=True)
    )
    coarse = moves[:, rows[:, None], columns] * 2 / np.reshape([width, height], (2, 1, 1))
    return Change(*_fitted(*axes, np.log(now / then), fog, trust), coarse.astype(np.float16))


def _cell_levels(frame: Picture, theirs: np.ndarray, side: int) -> tuple[np.ndarray, ...]:
    """Two aligned frames' cell means, over what neither has clipped, and their ratio's weight."""
    ours, scale = planes(frame), _scale_and_black(frame)
    whites = np.array([highlights.ceiling(each[:, ::2, ::2], *scale) for each in (ours, theirs)])
    limits = whites - highlights.MARGIN
    share, now, then, a, b, aa, ab, bb = _moments(ours, theirs, scale, limits, side)
    now, then = (each / share.clip(1e-6) + DARK for each in (now, then))
    gain = median_gain(now, then, dark=0)
    variance = (aa - 2 * gain * ab + gain**2 * bb - (a - gain * b) ** 2).clip(0)  # of the misfit
    level = np.sqrt(now * then)
    slope = np.hypot(*(ndimage.correlate1d(level, [-0.5, 0, 0.5], axis) for axis in (1, 2)))
    doubt = NOISE**2 + MISFIT**2 * variance + (SLOPE * slope) ** 2
    return now, then, (share * level) ** 2 / doubt


def _fitted(
    down: np.ndarray, across: np.ndarray, ratio: np.ndarray, fog: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms of (colours, rows, columns) ratios and their variance, by reweighted least squares.

    `down` and `across` are the polynomials at the rows and columns; sums are taken along each.
    How much there is of each degree, in all channels alike and in each alone, is learnt on the
    way. So a field that is not there is not fitted, and a clipped channel follows the others.
    """
    colours, degree = len(ratio), DOWN + ACROSS
    pairs_down, pairs_across = (
        (each[:, :, None] * each[:, None]).reshape(len(each), -1) for each in (down, across)
    )
    in_pairs = [each[:, None] * (DEGREE + 1) + each for each in (DOWN, ACROSS)]

    def projected(cells: np.ndarray) -> np.ndarray:
        sums = (down.T @ cells @ across)[:, DOWN, ACROSS]
        return np.column_stack([sums, (cells * fog).sum(axis=(1, 2))])

    alike = np.full((colours, colours), 1 / colours)
    mixes = alike, np.eye(colours) - alike
    sizes = np.tile(np.r_[10, FIRST_SIZE * FALL ** degree[1:], FOG_SIZE] ** 2, (2, 1))
    terms = np.zeros((colours, TERMS))
    terms[:, GAIN] = np.median(ratio[trust > 0])
    for n in range(ROUNDS):
        fit = down @ _square(terms) @ across.T + terms[:, FOG, None, None] * fog
        miss = (ratio - fit) ** 2 * trust
        noise = max(MEDIAN_TO_DEVIATION**2 * np.median(miss[trust > 0]), 0.05)
        weight = trust / noise / CLUMP / (1 + miss.mean(axis=0) / noise / OUTLIER**2) ** 2
        system, each = np.zeros((colours, TERMS, colours, TERMS)), np.arange(TERMS)
        system[:, each, :, each] = np.einsum("mcd,mk->kcd", mixes, 1 / sizes)
        blocks = (pairs_down.T @ weight @ pairs_across)[:, *in_pairs]
        for c, with_fog in enumerate(projected(weight * fog)):
            system[c, :FOG, c, :FOG] += blocks[c]
            system[c, FOG, c] += with_fog
            system[c, :FOG, c, FOG] += with_fog[:FOG]
        covariance = _inverse(system.reshape(colours * TERMS, -1)).reshape(system.shape)
        terms = np.einsum("ckdl,dl->ck", covariance, projected(weight * ratio))
        moments = np.einsum("ckdk->cdk", covariance) + terms * terms[:, None]
        for mix, size in zip(mixes, sizes, strict=True):
            if n and mix.any():
                power = np.einsum("cd,cdk->k", mix, moments)[:FOG] / mix.trace()
                size[1:FOG] = (np.bincount(degree, power) / np.bincount(degree))[degree[1:]]
    return terms, np.einsum("ckck->k", covariance) / colours


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a positive definite matrix, in a third of the general one's time."""
    factor, failed = lapack.dpotrf(matrix.T)
    if failed:  # by rounding
        return np.linalg.inv(matrix)
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    return upper + upper.T - np.diag(upper.diagonal())


def field(terms: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The logarithm of the gain that (..., terms) stand for: float32 (..., rows, columns)."""
    return np.einsum("yi,...ix->...yx", *factors(terms, shape))


def factors(terms: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """(rows, degrees) and (..., degrees, columns), whose product is the `field`."""
    square = _square(terms).astype(np.float32)
    return _along(shape[0]), np.einsum("...ij,xj->...ix", square, _along(shape[1]))


def _square(terms: np.ndarray) -> np.ndarray:
    """The polynomials' terms, by degree down and degree across."""
    square = np.zeros((*terms.shape[:-1], DEGREE + 1, DEGREE + 1))
    square[..., DOWN, ACROSS] = terms[..., :FOG]
    return square


def carried(terms: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """How much greater the gain of (colours, terms) is where `moves` end than where they start."""
    return np.einsum("ck,kl->cl", terms, _carrying(moves.astype(float).tobytes()))


@lru_cache(64)  # a frame's moves serve every frame whose window it is in
def _carrying(data: bytes) -> np.ndarray:
    y, x = _centres(GRID[0])[:, None], _centres(GRID[1])
    moves = np.frombuffer(data).reshape(2, *GRID)
    start, end = _basis(y, x).reshape(-1, FOG), _basis(y + moves[1], x + moves[0]).reshape(-1, FOG)
    return np.pad(np.einsum("pk,pl->kl", end - start, start) / len(start), (0, 1))


@lru_cache(8)
def _along(side: int) -> np.ndarray:
    return _polynomials(_centres(side)).astype(np.float32)


def _centres(count: int) -> np.ndarray:
    """Of so many equal parts of the way from -1 to 1."""
    return (2 * np.arange(count) + 1) / count - 1


def _basis(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return _polynomials(y)[..., DOWN] * _polynomials(x)[..., ACROSS]


def _polynomials(places: np.ndarray) -> np.ndarray:
    """Each with a mean square of 1 between -1 and 1."""
    return legvander(places.clip(-1, 1), DEGREE) * np.sqrt(2 * np.arange(DEGREE + 1) + 1)


@kernel
def _moments(
    ours: np.ndarray, theirs: np.ndarray, scale: tuple[float, float], whites: np.ndarray, side: int
) -> np.ndarray:
    """Means of (colours, cells down, cells across), of our levels a and their levels b.

    A level is a value times the first of `scale`, plus the second. The means are of 1, a and b
    where neither is black or white; then of a, b, a², ab and b² everywhere.
    """
    colours, rows, columns = len(ours), ours.shape[1] // side, ours.shape[2] // side
    means, width = np.zeros((8, colours, rows, columns)), columns * side
    sums, whole = np.empty((8, width + LANES), np.float32), width - width % LANES
    last = np.zeros((2, side, LANES), np.float32)
    for c in range(colours):
        for row in range(rows):
            a, b, limits = ours[c, row * side :], theirs[c, row * side :], whites[:, c]
            for x in range(0, whole, LANES):
                _column_sums(a, b, x, side, scale, limits, sums, x)
            for y, x in np.ndindex(side, width - whole):
                last[0, y, x], last[1, y, x] = a[y, whole + x], b[y, whole + x]
            _column_sums(last[0], last[1], 0, side, scale, limits, sums, whole)
            for i in range(side):
                for kind in range(8):
                    given, out = sums[kind, i:], means[kind, c, row]
                    for column in range(columns):
                        out[column] += given[at(column * side)]
    return means / side**2


@leaf
def _column_sums(
    ours: np.ndarray, theirs: np.ndarray, x: int, side: int, scale: tuple[float, float],
    whites: np.ndarray, out: np.ndarray, place: int,
) -> None:  # fmt: skip
    count = now = then = sum_a = sum_b = aa = ab = bb = load(theirs, x, LANES) * 0
    for y in range(side):
        a = cast(load(ours[y], x, LANES), f32) * scale[0] + scale[1]
        b = load(theirs[y], x, LANES) * scale[0] + scale[1]
        usable = (min(a, b) > 0.5) & (a < whites[0]) & (b < whites[1])
        count, now = where(usable, count + 1, count), now + where(usable, a, 0)
        then, sum_a, sum_b = then + where(usable, b, 0), sum_a + a, sum_b + b
        aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
    for kind, sums in enumerate((count, now, then, sum_a, sum_b, aa, ab, bb)):
        store(out[kind], place, sums)
