"""The course and the profile of a line, measured to a fraction of a pixel."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from restore.scratches.bands import QUIET, WIDEST, Bands, Trail, band_tops

BLURS = (0.0, 0.15, 0.3, 0.6)  # of the width: from a box to a bell
WIDTHS = 14  # tried, from one pixel to a little over the widest
SHIFTS = np.arange(-12, 13) / 6  # pixels about the course so far
STIFFNESS = 60.0  # per square pixel of bend from band to band
MISFIT = 0.06  # of a line's contrast; no profile is trusted further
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

    def runs(self, shape: tuple[int, int]) -> np.ndarray:
        y, reach = np.arange(self.top, self.bottom), reach_of(self.width, self.blur)
        centres = self.course(shape[0])[y].clip(0, shape[1] - 1)
        ends = np.clip([np.ceil(centres - reach), np.floor(centres + reach) + 1], 0, shape[1])
        return np.column_stack([y, *ends]).astype(np.int32)


def reach_of(width: float, blur: float) -> float:
    """Pixels from the centre to where a profile ends."""
    return width / 2 + 2.2 * blur + 1.0


def profile(away: np.ndarray, width: float | np.ndarray, blur: float | np.ndarray) -> np.ndarray:
    """A blurred box of height 1, averaged over pixels that lie `away` from its centre."""
    blur = np.maximum(blur, 0.05)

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


def measured(bands: Bands, trail: Trail) -> Line:
    """Fit the steps across each band: picture has no steps in common from band to band."""
    count, columns = bands.steps.shape
    along = np.arange(count)
    inside = (along >= trail.first) & (along < trail.first + len(trail.columns))
    centres = np.interp(along, along[inside], trail.columns)
    centres = smoothed(centres, inside * 1.0, STIFFNESS, 0.1)
    widths = np.geomspace(1, 1.3 * WIDEST * bands.scale, WIDTHS)
    shapes = np.array([(width, blur * width) for width in widths for blur in BLURS])
    shapes = shapes[np.hypot(shapes[:, 0], 2 * shapes[:, 1]) <= 1.01 * widths[-1]]
    half = int(WIDEST * bands.scale) + 3

    for turn in range(ROUNDS):
        x = np.rint(centres).astype(int)[:, None] + np.arange(-half, half + 1)
        at = along[:, None], x[:, 1:].clip(0, columns - 1)
        steps, away = bands.steps[at], x - centres[:, None]
        noise = bands.scatter[at].mean(1) / bands.depth + QUIET**2
        tried = np.diff(_profiles(away, shapes), axis=-1)
        misfits = _fits(steps, tried, trail.sign)[1]
        width, blur = shapes[(np.log(misfits + noise) * inside).sum(1).argmin()]
        shifts = SHIFTS * max(1, width / WIDEST) / (1 + turn)
        tried = np.diff(_profiles(away - shifts[:, None, None], [(width, blur)])[0], axis=-1)
        contrasts, misfits = _fits(steps, tried, trail.sign)
        best = misfits.argmin(0)
        contrast, variance = contrasts[best, along], misfits[best, along] + noise
        sharpness = np.square(np.diff(tried[len(shifts) // 2], axis=-1)).sum(-1)
        weights = 1 / (variance / (contrast**2 * sharpness + 1e-9) + MISFIT**2)
        seen = centres + shifts[best]
        weights *= np.where(inside, 1, 0.3 * (turn > 0) * (np.abs(shifts[best]) < shifts[-1]))
        for _ in range(3):
            trust = weights / (1 + (seen - centres) ** 2 / (0.1 + 1 / weights.clip(min=1e-9)))
            centres = smoothed(seen, trust, STIFFNESS * 5 / bands.scale**2, 3 / bands.scale**2)
        half = int(reach_of(width, blur)) + 3

    x = np.rint(centres).astype(int)[:, None] + np.arange(-half, half + 1)
    at = along[:, None], x[:, 1:].clip(0, columns - 1)
    model = np.diff(profile(x - centres[:, None], width, blur), axis=-1)
    contrasts, misfits = _fits(bands.steps[at], model, 0)
    noise = bands.scatter[at].mean(1) / bands.depth + QUIET**2
    errors = np.sqrt((misfits + noise) / np.square(model).sum(-1))
    grounds = bands.levels[at][:, [1, -2]].mean(1)
    first, stop = trail.first, trail.first + len(trail.columns)
    return Line(centres, width, blur, contrasts, errors, grounds, first, stop, trail.sign)


def peeled(bands: Bands, line: Line, along: np.ndarray) -> Bands:
    """The bands without a line's steps."""
    away = np.arange(-1, bands.steps.shape[1]) - line.centres[along, None]
    model = _profiles(away.clip(-2 * line.reach, 2 * line.reach), [(line.width, line.blur)])[0]
    steps = bands.steps.copy()
    steps[along] -= line.contrasts[along, None] * np.diff(model, axis=1)
    return bands._replace(steps=steps)


def _profiles(away: np.ndarray, shapes: np.ndarray | list[tuple[float, float]]) -> np.ndarray:
    """`profile` for each (width, blur), from a table in sixteenths of a pixel."""
    places = np.rint(16 * np.abs(away)).astype(int)
    widths, blurs = np.transpose(shapes)[..., None]
    return profile(np.arange(places.max() + 1) / 16, widths, blurs).astype(np.float32)[:, places]


def _fits(steps: np.ndarray, models: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Each model's best contrast in each band, of that sign if any, and the mean square left."""
    shared, own = (models * steps).sum(-1), np.square(models).sum(-1) + 1e-9
    contrasts = np.where(shared * sign >= 0, shared / own, 0)
    left = np.square(steps).sum(-1) - contrasts * shared
    return contrasts, left.clip(min=0) / steps.shape[-1]
