"""Taking a frame's flicker, given as the terms of `gain_field`, off its levels."""

from collections.abc import Mapping

import numpy as np

from restore.numerics import vectors
from restore.numerics.jit import f32, kernel
from restore.numerics.vectors import aligned, counting, load, prefetch, store, where
from restore.steps.deflicker import gain_field
from restore.steps.deflicker.gain_field import DARK, FOG, GAIN
from restore.steps.deflicker.highlights import Lost

MOST_GAIN = 2.5  # either way; more would show nothing but grain
MOST_FOG = 0.5  # of the mean level
TOE = 16.0  # levels over which a lift tapers off, so that black stays black
LANES = 48  # a whole number of pixels
BAND = 1 << 16  # samples whose gains are worked out at a time, and stay in the cache


def corrected(levels: np.ndarray, terms: np.ndarray, means: np.ndarray) -> np.ndarray:
    """One channel's (..., frames, rows, columns) without the flicker of (frames, terms)."""
    gain = np.exp(-gain_field.field(terms, levels.shape[-2:])).clip(1 / MOST_GAIN, MOST_GAIN)
    lift, toe, clear = _offsets(terms, means)[..., None, None]
    return (levels + np.minimum(lift, np.abs(levels) * toe)) * (gain / clear)


def correct_frame(
    samples: np.ndarray,
    full: float,
    terms: np.ndarray,
    means: np.ndarray,
    inside: tuple[slice, slice],
    lost: Mapping[int, Lost],
) -> np.ndarray:
    """As `corrected`, for (rows, columns, colours) up to `full` and terms for each colour.

    Only the part `inside` changes, and gains the `lost` levels of some colours.
    Integers are rounded and limited.
    """
    (height, width, colours), (rows, columns) = samples.shape, inside
    flat = np.require(samples, requirements=["C", "W"]).reshape(height, -1)
    down, across = gain_field.factors(terms, (height, width))
    across = np.ascontiguousarray(across.transpose(1, 2, 0)).reshape(down.shape[1], -1)
    offsets, out = np.tile(_offsets(terms, means), LANES // colours), np.empty_like(flat)
    none = Lost(np.zeros(height + 1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))
    extra = tuple(lost.get(c, none) for c in range(3))
    scales = f32(255 / full), f32(full / 255), f32(full * (flat.dtype.kind != "f"))
    band = max(BAND // flat.shape[1], 1)
    for top in range(0, height, band):
        part = slice(top, top + band)
        gains = _fall(down[part], across)
        box = rows.start - top, rows.stop - top, columns.start * colours, columns.stop * colours
        _even(
            flat[part], np.exp(gains, gains), offsets, extra, (top, colours), box, scales, out[part]
        )
    return out.reshape(samples.shape)


def _offsets(terms: np.ndarray, means: np.ndarray) -> np.ndarray:
    """For each row of terms: the lift, its greatest share of a level, and what the fog leaves."""
    fog = terms[:, FOG].clip(-MOST_FOG, MOST_FOG)
    lift = (DARK - fog * means - DARK * (1 - fog) * np.exp(terms[:, GAIN])).astype(np.float32)
    return np.array([lift, (np.abs(lift) / TOE).clip(max=0.5), 1 - fog.astype(np.float32)])


@kernel
def _fall(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Minus the matrix product, summed in order, which BLAS would not promise."""
    out = np.empty((len(down), across.shape[1]), np.float32)
    whole = across.shape[1] - across.shape[1] % LANES
    columns = aligned(len(across) * LANES, f32)
    for x in range(0, whole, LANES):  # all rows take these columns while they are in the cache
        for degree in range(gain_field.DEGREE + 1):
            store(columns, degree * LANES, load(across[degree], x, LANES))
        for y in range(len(down)):
            total = vectors.full(LANES, f32(0))
            for degree in range(gain_field.DEGREE + 1):
                total += load(columns, degree * LANES, LANES) * down[y, degree]
            store(out, y * across.shape[1] + x, total * -1)
    for y in range(len(down)):
        for x in range(whole, across.shape[1]):
            rest = f32(0)
            for degree in range(gain_field.DEGREE + 1):
                rest += down[y, degree] * across[degree, x]
            out[y, x] = -rest
    return out


@kernel
def _even(
    flat: np.ndarray,
    gains: np.ndarray,
    offsets: np.ndarray,
    extra: tuple[Lost, ...],
    band: tuple[int, int],
    box: tuple[int, int, int, int],
    scales: tuple[float, float, float],
    out: np.ndarray,
) -> None:
    """`band` has the frame's row that this part begins at, and the colours."""
    (top, bottom, left, right), (there, back, limit) = box, scales
    lifts, toes = load(offsets[0], 0, LANES), load(offsets[1], 0, LANES)
    clears, length = load(offsets[2], 0, LANES), flat.shape[1]
    levels, own = np.zeros(length + LANES, np.float32), np.ones(LANES, np.float32)
    for y in range(len(flat)):
        given, row = flat[y], out[y]
        for x in range(length):
            levels[x] = f32(given[x]) * there
        if top <= y < bottom:
            for x in range(left, right, LANES):
                prefetch(given, length + x)
                prefetch(row, x)
                if x + LANES <= length:
                    gain = load(gains[y], x, LANES)
                else:
                    for i in range(length - x):
                        own[i] = gains[y, x + i]
                    gain = load(own, 0, LANES)
                gain, part = min(max(gain, 1 / MOST_GAIN), MOST_GAIN), load(levels, x, LANES)
                even = (part + min(lifts, abs(part) * toes)) * (gain / clears)
                store(levels, x, where(counting(LANES) < right - x, even, part))
            for c in range(band[1]):
                starts, columns, more = extra[c]
                for n in range(starts[band[0] + y], starts[band[0] + y + 1]):
                    if left <= columns[n] * band[1] < right:
                        levels[columns[n] * band[1] + c] += more[n]
        if limit:
            for x in range(length):
                row[x] = np.int32(min(max(np.rint(levels[x] * back), f32(0)), limit))
        else:
            for x in range(length):
                row[x] = levels[x] * back
