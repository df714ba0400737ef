"""The course and the profile of a line, measured to a fraction of a pixel."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from restore.numerics.jit import kernel
from restore.parallel.tile import Box
from restore.scratches.bands import QUIET, WIDEST, Bands, Trace, band_tops
from restore.scratches.fitting import (
    FINE,
    course_through,
    fits,
    shape_misfits,
    smoothed,
    straightened,
    subtract,
    surroundings,
)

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
        ordered = np.sort(self.contrasts[first:stop])
        usual = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
        return _expected(self.contrasts, self.errors, self.grounds, first, stop, usual)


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


def fits_of(bands: Bands, trace: Trace) -> Iterator[Line]:
    """Ever closer fits to the steps across each band. Picture has none in common between bands."""
    along = np.arange(len(bands.rows))
    first, stop = trace.first, trace.first + len(trace.columns)
    inside = (along >= first) & (along < stop)
    centres = np.interp(along, along[inside], trace.columns)
    centres = smoothed(centres, inside * 1.0, STIFFNESS / 5, 0.1)
    (shapes, profiles), unshifted = _shapes(bands.scale), np.zeros(1)
    half, signs = int(WIDEST * bands.scale) + 3, np.full(len(along), float(trace.sign))
    stiffness = STIFFNESS / bands.scale**2, LEANING / bands.scale**2

    for turn in range(ROUNDS):
        noise = _noise_and_grounds(bands, centres, half)[0]
        misfits = shape_misfits(bands.steps, centres, half, profiles, signs)
        shape = np.log(misfits[:, first:stop] + noise[first:stop]).sum(1).argmin()
        (width, blur), table = shapes[shape], _table(*shapes[shape])
        shifts = SHIFTS * max(1, width / WIDEST) / (1 + turn)
        contrasts, misfits, _, sharpness = fits(bands.steps, centres, half, table, shifts, signs)
        best = misfits.argmin(0)
        contrast, variance = contrasts[best, along], misfits[best, along] + noise
        weights = 1 / (variance / (contrast**2 * sharpness[len(shifts) // 2] + 1e-9) + MISFIT**2)
        weights *= np.where(inside, 1, 0.3 * (turn > 0) * (np.abs(shifts[best]) < shifts[-1]))
        bent = course_through(centres + shifts[best], weights, centres, *stiffness)
        costs = np.log(misfits + noise) * np.where(inside, 1, 0.5 * (turn > 0))
        centres = straightened(bent, first, stop, costs, centres + shifts[:, None], BENT)

        half = int(reach_of(width, blur)) + 3
        noise, grounds = _noise_and_grounds(bands, centres, half)
        (contrasts,), (misfits,), (power,), _ = fits(
            bands.steps, centres, half, table, unshifted, 0 * signs
        )
        errors = np.sqrt((misfits + noise) / power)
        line = Line(centres, width, blur, contrasts, errors, grounds, first, stop, trace.sign)
        yield line
        signs = np.where(inside, trace.sign, np.sign(line.expected(first, stop)))


def subtracted(bands: Bands, line: Line, along: np.ndarray) -> Bands:
    """The bands without a line's steps."""
    steps = bands.steps.copy()
    subtract(steps, along, line.centres, line.contrasts, _table(line.width, line.blur))
    return bands._replace(steps=steps)


def _noise_and_grounds(
    bands: Bands, centres: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray]:
    """About a course: the variance of the steps, and the grey level beside it."""
    scatter, grounds = surroundings(bands.levels, bands.scatter, centres, half)
    return scatter / bands.depth + QUIET**2, grounds


@cache
def _shapes(scale: float) -> tuple[list[tuple[float, float]], np.ndarray]:
    """The widths and blurs that are tried, and their tables as columns."""
    widths = np.geomspace(1, 1.3 * WIDEST * scale, WIDTHS)
    shapes = [
        (w, b * w) for w in widths for b in BLURS if w * np.hypot(1, 2 * b) <= 1.01 * widths[-1]
    ]
    return shapes, np.column_stack([_table(*shape) for shape in shapes])


@cache
def _table(width: float, blur: float) -> np.ndarray:
    """A `profile`, as far as the widest of an 8K frame."""
    return profile(np.arange(FINE * 80) / FINE, width, blur).astype(np.float32)
