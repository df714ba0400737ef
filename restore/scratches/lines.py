"""The course and the profile of a line, measured to a fraction of a pixel."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from restore.numerics.jit import kernel
from restore.parallel.tile import Box
from restore.scratches.bands import QUIET, WIDEST, Bands, Trace, band_tops

BLURS = (0.0, 0.15, 0.3, 0.6)  # of the width: from a box to a bell
WIDTHS = 14  # tried, from one pixel to a little over the widest
SHIFTS = np.arange(-12, 13) / 6  # pixels about the course so far
STIFFNESS = 300.0  # per square pixel of bend from band to band
LEANING = 10.0  # per square pixel of slope, likewise
MISFIT = 0.06  # of a line's contrast; no profile is trusted further
BENT = 1.5  # summed log of the misfit; what a course must gain by bending
ROUNDS = 3


class Line(NamedTuple):
    """Arrays have one value for each band of the frame."""

    centres: np.ndarray
    width: float
    blur: float
    contrasts: np.ndarray  # grey levels, signed
    errors: np.ndarray  # of the contrasts
    grounds: np.ndarray  # the grey level beside it
    first: int  # the bands that it crosses
    stop: int
    sign: int

    @property
    def reach(self) -> float:
        return reach_of(self.width, self.blur)

    def expected(self, first: int, stop: int) -> np.ndarray:
        """Contrast as a straight function of the ground, fitted robustly to some of the bands.

        Its sign can change: a grey or a green scratch is bright on shadows and dark on the sky.
        """
        usual = float(np.median(self.contrasts[first:stop]))
        return _expected(
            self.contrasts, self.errors, self.grounds.astype(float), first, stop, usual
        )


@kernel
def _expected(
    contrasts: np.ndarray, errors: np.ndarray, grounds: np.ndarray, first: int, stop: int,
    usual: float,
) -> np.ndarray:  # fmt: skip
    expected, size = np.full(len(grounds), usual), abs(usual)
    for _ in range(4):
        total = ground = contrast = squares = products = 0.0
        for n in range(first, stop):
            stray = (contrasts[n] - expected[n]) ** 2
            weight = 1 / (errors[n] ** 2 + (0.15 * size) ** 2 + stray / 4)
            total, ground = total + weight, ground + weight * grounds[n]
            contrast, squares = contrast + weight * contrasts[n], squares + weight * grounds[n] ** 2
            products += weight * grounds[n] * contrasts[n]
        slope = (products - ground * contrast / total) / (squares - ground**2 / total + 4)
        slope, size = min(max(slope, -1.0), 1.0), 0.0
        for n in range(len(grounds)):
            line = contrast / total + slope * (grounds[n] - ground / total)
            expected[n] = min(max(line, -grounds[n]), 255 - grounds[n])
            size += abs(expected[n]) / len(grounds)
    return expected


class Scratch(NamedTuple):
    """A line that is to be repaired. Lengths are in pixels."""

    top: int
    bottom: int
    width: float
    blur: float
    centres: np.ndarray  # in each band

    def packed(self) -> np.ndarray:
        """As a row of `Mask.scratches`."""
        return np.array([*self[:-1], *self.centres], np.float32)

    @classmethod
    def unpacked(cls, numbers: np.ndarray) -> "Scratch":
        top, bottom, width, blur = numbers[:4].tolist()
        return cls(int(top), int(bottom), width, blur, numbers[4:].astype(float))

    def course(self, height: int) -> np.ndarray:
        """The centre in each row of the frame."""
        tops, depth = band_tops(height)
        return np.interp(np.arange(height), tops + (depth - 1) / 2, self.centres)

    def cover(self, box: Box, height: int) -> np.ndarray:
        """Its profile over a box of the frame."""
        y, x = np.ogrid[box.top : box.bottom, box.left : box.right]
        across = profile(x - self.course(height)[y], self.width, self.blur)
        return across * ((self.top <= y) & (y < self.bottom))

    def runs(self, shape: tuple[int, int]) -> np.ndarray:
        y, reach = np.arange(self.top, self.bottom), reach_of(self.width, self.blur)
        centres = self.course(shape[0])[y].clip(0, shape[1] - 1)
        ends = np.clip([np.ceil(centres - reach), np.floor(centres + reach) + 1], 0, shape[1])
        return np.column_stack([y, *ends]).astype(np.int32)


def reach_of(width: float, blur: float) -> float:
    """Pixels from the centre to where a profile ends."""
    return width / 2 + 2.2 * blur + 1.0


def profile(away: np.ndarray, width: float, blur: float) -> np.ndarray:
    """A blurred box of height 1, averaged over pixels that lie `away` from its centre."""
    blur = max(blur, 0.05)

    def ramp(x: np.ndarray) -> np.ndarray:
        z = x / blur
        return x * special.ndtr(z) + blur * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    def box(x: np.ndarray) -> np.ndarray:
        outer, inner = (width + 1) / 2, (width - 1) / 2
        return ramp(x + outer) - ramp(x + inner) - ramp(x - inner) + ramp(x - outer)

    return box(away) / box(np.zeros(1))


def smoothed(values: np.ndarray, weights: np.ndarray, bend: float, slope: float) -> np.ndarray:
    """Whittaker's smoother: near the weighted values, at a price on slope and on bend."""
    count = len(values)
    matrix = np.zeros((3, count))
    matrix[0] = weights + 1e-9
    for price, taps in ((slope, (-1, 1)), (bend, (1, -2, 1))):
        places = max(count - len(taps) + 1, 0)
        for i, first in enumerate(taps):
            for lag, second in enumerate(taps[i:]):
                matrix[lag, i : i + places] += price * first * second
    mean = values.mean()
    return mean + linalg.solveh_banded(
        matrix, weights * (values - mean), lower=True, check_finite=False
    )


def fits_of(bands: Bands, trace: Trace) -> Iterator[Line]:
    """Ever closer fits to the steps across each band. Picture has none in common between bands."""
    along = np.arange(len(bands.rows))
    first, stop = trace.first, trace.first + len(trace.columns)
    inside = (along >= first) & (along < stop)
    centres = np.interp(along, along[inside], trace.columns)
    centres = smoothed(centres, inside * 1.0, STIFFNESS / 5, 0.1)
    widths = np.geomspace(1, 1.3 * WIDEST * bands.scale, WIDTHS)
    shapes = [
        (w, b * w) for w in widths for b in BLURS if w * np.hypot(1, 2 * b) <= 1.01 * widths[-1]
    ]
    half, signs = int(WIDEST * bands.scale) + 3, np.full(len(along), trace.sign)

    for turn in range(ROUNDS):
        steps, away, noise, _ = _window(bands, centres, half)
        misfits = _fits(steps, np.diff(_profiles(away, shapes), axis=-1), signs)[1]
        width, blur = shapes[(np.log(misfits + noise) * inside).sum(1).argmin()]
        shifts = SHIFTS * max(1, width / WIDEST) / (1 + turn)
        tried = np.diff(_profiles(away - shifts[:, None, None], [(width, blur)])[0], axis=-1)
        contrasts, misfits = _fits(steps, tried, signs)
        best = misfits.argmin(0)
        contrast, variance = contrasts[best, along], misfits[best, along] + noise
        sharpness = np.square(np.diff(tried[len(shifts) // 2], axis=-1)).sum(-1)
        weights = 1 / (variance / (contrast**2 * sharpness + 1e-9) + MISFIT**2)
        weights *= np.where(inside, 1, 0.3 * (turn > 0) * (np.abs(shifts[best]) < shifts[-1]))
        bent = _through(centres + shifts[best], weights, centres, bands.scale)
        costs = np.log(misfits + noise) * np.where(inside, 1, 0.5 * (turn > 0))
        centres = _straightened(bent, inside, costs, centres + shifts[:, None])

        half = int(reach_of(width, blur)) + 3
        steps, away, noise, grounds = _window(bands, centres, half)
        model = np.diff(_profiles(away, [(width, blur)])[0], axis=-1)
        contrasts, misfits = _fits(steps, model, 0 * signs)
        errors = np.sqrt((misfits + noise) / np.square(model).sum(-1))
        line = Line(centres, width, blur, contrasts, errors, grounds, first, stop, trace.sign)
        yield line
        signs = np.where(inside, trace.sign, np.sign(line.expected(first, stop)))


def subtracted(bands: Bands, line: Line, along: np.ndarray) -> Bands:
    """The bands without a line's steps."""
    away = np.arange(-1, bands.steps.shape[1]) - line.centres[along, None]
    model = _profiles(away, [(line.width, line.blur)])[0]
    steps = bands.steps.copy()
    steps[along] -= line.contrasts[along, None] * np.diff(model, axis=1)
    return bands._replace(steps=steps)


def _window(bands: Bands, centres: np.ndarray, half: int) -> tuple[np.ndarray, ...]:
    """About a course: the steps, each pixel's distance, the steps' variance, and the ground."""
    x = np.rint(centres).astype(int)[:, None] + np.arange(-half, half + 1)
    at = np.arange(len(x))[:, None], x[:, 1:].clip(0, bands.steps.shape[1] - 1)
    noise = bands.scatter[at].mean(1) / bands.depth + QUIET**2
    return bands.steps[at], x - centres[:, None], noise, bands.levels[at][:, [1, -2]].mean(1)


def _through(seen: np.ndarray, weights: np.ndarray, course: np.ndarray, scale: float) -> np.ndarray:
    """A stiff course through the places seen, less those that are far from it."""
    for _ in range(3):
        trust = weights / (1 + (seen - course) ** 2 / (0.1 + 1 / weights.clip(min=1e-9)))
        course = smoothed(seen, trust, STIFFNESS / scale**2, LEANING / scale**2)
    return course


def _straightened(
    bent: np.ndarray, inside: np.ndarray, costs: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """A straight course if one fits about as well: busy picture adds false bends to a line.

    `costs` are those of being at `places`, which are (shifts, bands) and evenly spaced.
    """
    along, spacing = np.arange(len(bent)), places[1, 0] - places[0, 0]
    lean, start = np.polyfit(along[inside], bent[inside], 1)
    middle, ends = start + lean * along[inside].mean(), np.ptp(along[inside]) / 2
    nudges = spacing * np.arange(-5, 6)
    leans = np.append(lean + nudges / ends, 0)
    courses = middle + nudges[:, None, None] + leans[:, None] * (along - along[inside].mean())
    courses = np.vstack([bent, courses.reshape(-1, len(along))])
    totals = _costs_along(costs, (courses - places[0]) / spacing)
    totals[0] += BENT
    return courses[totals.argmin()]


@kernel
def _costs_along(costs: np.ndarray, courses: np.ndarray) -> np.ndarray:
    """The sum of (shifts, bands) costs along each course, which may run between the shifts."""
    totals = np.zeros(len(courses))
    for n in range(len(courses)):
        for band in range(costs.shape[1]):
            place = min(max(courses[n, band], 0.0), len(costs) - 1.001)
            below, above = costs[int(place), band], costs[int(place) + 1, band]
            totals[n] += below + (place - int(place)) * (above - below)
    return totals


def _profiles(away: np.ndarray, shapes: Sequence[tuple[float, float]]) -> np.ndarray:
    """`profile` for each shape, from tables."""
    tables = np.array([_table(*shape) for shape in shapes])
    return tables.take(np.rint(16 * np.abs(away)).astype(int), axis=1, mode="clip")


@cache
def _table(width: float, blur: float) -> np.ndarray:
    """In sixteenths of a pixel, as far as the widest profile of an 8K frame."""
    return profile(np.arange(16 * 80) / 16, width, blur).astype(np.float32)


def _fits(
    steps: np.ndarray, models: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each model's best contrast in each band, of that sign if any, and the mean square left."""
    shared = np.einsum("...x,...x->...", models, steps)
    own = np.einsum("...x,...x->...", models, models) + 1e-9
    contrasts = np.where(shared * signs >= 0, shared / own, 0)
    left = np.square(steps).sum(-1) - contrasts * shared
    return contrasts, left.clip(min=0) / steps.shape[-1]
