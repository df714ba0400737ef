"""Samples as floating-point levels from 0 to 255, and back in the source's own encoding."""

from functools import lru_cache

import numpy as np

from restore.records import Curve, Tone

# R, G and B from Y, Cb and Cr. It is undone on the way back, so the exact matrix hardly matters.
FROM_YUV = np.array([(1.0, 0.0, 1.402), (1.0, -0.344, -0.714), (1.0, 1.772, 0.0)])
TO_YUV = np.linalg.inv(FROM_YUV)
GAMMA = 2.2  # of a display
CINEON_BLACK, CINEON_WHITE = 95 / 1023, 685 / 1023  # of the full scale
CINEON_CONTRAST = 10 ** ((685 - 95) / 300)  # the exposure at white over the exposure at black
# The levels at which a curve is tabulated. It runs straight on past both ends: towards black its
# slope would grow without bound, and the grain of the film's base with it.
KNOTS = np.linspace(12, 255, 82)
FAR = 1e6  # levels; further out than any sample lies


def viewed(values: np.ndarray, tone: Tone) -> np.ndarray:
    """Grey or R, G and B as a viewer sees them: `Picture.planes`, but not rounded or clipped.

    Both arrays are float32 (..., colours), and `values` are on the scale of `Picture.samples`.
    """
    if tone.colour == "yuv":
        values = mixed(values - _chroma_zero(tone), FROM_YUV)
    if tone.curve is None:
        return (values - np.float32(tone.black)) * np.float32(255 / (tone.white - tone.black))
    return _interpolated(values, _tables(tone.curve, tone.full == 1)[0])


def unviewed(levels: np.ndarray, tone: Tone) -> np.ndarray:
    """The inverse of `viewed`."""
    if tone.curve is None:
        values = levels * np.float32((tone.white - tone.black) / 255) + np.float32(tone.black)
    else:
        values = _interpolated(levels, _tables(tone.curve, tone.full == 1)[1])
    return mixed(values, TO_YUV) + _chroma_zero(tone) if tone.colour == "yuv" else values


def stored(levels: np.ndarray, encoding: str, black: float, white: float) -> np.ndarray:
    """The values that an encoding stores for a viewer's levels from 0 to 255."""
    light = (levels / 255) ** GAMMA
    density = np.log1p((CINEON_CONTRAST - 1) * light) / np.log(CINEON_CONTRAST)  # from 0 to 1
    if encoding == "negative":
        return black * (white / black) ** density
    share = {"video": levels / 255, "linear": light, "log": density}[encoding]
    return black + (white - black) * share


@lru_cache(8)
def _tables(curve: Curve, floating: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each colour, ascending (2, knots) tables from samples to levels, and the other way."""
    there, back = [], []
    for black, white in zip(curve.blacks, curve.whites, strict=True):
        values = stored(KNOTS, curve.encoding, black, white)
        if floating:
            values = np.copysign(np.abs(values) ** (1 / GAMMA), values)
        knots = np.array([KNOTS, values])
        slopes = np.diff(knots) / (KNOTS[1] - KNOTS[0])
        ends = knots[:, 0] - FAR * slopes[:, 0], knots[:, -1] + FAR * slopes[:, -1]
        back.append(table := np.column_stack([ends[0], knots, ends[1]]))
        there.append(table[::-1, :: 1 if white > black else -1].copy())
    return there, back


def _interpolated(values: np.ndarray, tables: list[np.ndarray]) -> np.ndarray:
    out = np.empty(values.shape, np.float32)
    for colour, (known, wanted) in enumerate(tables):
        out[..., colour] = np.interp(values[..., colour], known, wanted)
    return out


def _chroma_zero(tone: Tone) -> np.ndarray:
    return np.array([0, tone.full / 2, tone.full / 2], np.float32)


def as_levels(pixels: np.ndarray, tone: Tone) -> np.ndarray:
    """Grey or RGB float32 (rows, columns, 1 or 3), with `tone.full` at 255 and no alpha.

    Nothing is stretched or clipped, and linear light stays linear.
    """
    levels = pixels[..., : tone.colours].astype(np.float32)
    if pixels.dtype.kind == "f":
        np.nan_to_num(levels, copy=False, posinf=65504, neginf=-65504)
    if tone.colour == "yuv":
        levels[..., 1:] -= (tone.full + 1) / 2
        levels = mixed(levels, FROM_YUV)
    levels *= np.float32(255 / tone.full)
    return levels


def as_samples(levels: np.ndarray, like: np.ndarray, tone: Tone) -> np.ndarray:
    """The inverse of `as_levels`, with the type and the alpha of `like`."""
    values = levels * np.float32(tone.full / 255)
    if tone.colour == "yuv":
        values = mixed(values, TO_YUV)
        values[..., 1:] = cell_means(values[..., 1:], tone.chroma_cell) + (tone.full + 1) / 2
    if like.dtype.kind == "f":
        most = float(np.finfo(like.dtype).max)
        samples = values.clip(-most, most).astype(like.dtype)
    else:
        samples = np.rint(values).clip(0, tone.full).astype(like.dtype)
    alpha = like[..., tone.colours :]
    return np.ascontiguousarray(np.dstack([samples, alpha]) if alpha.size else samples)


def cell_means(chroma: np.ndarray, cell: tuple[int, int]) -> np.ndarray:
    """Give every pixel the mean of its cell."""
    (height, width, _), (rows, columns) = chroma.shape, cell
    padded = np.pad(chroma, ((0, -height % rows), (0, -width % columns), (0, 0)), mode="edge")
    parts = [padded[y::rows, x::columns] for y in range(rows) for x in range(columns)]
    return np.mean(parts, axis=0).repeat(rows, 0).repeat(columns, 1)[:height, :width]


def mixed(picture: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    # Not a matrix product, which BLAS would spread over the cores of other ranks.
    rows = matrix.astype(np.float32)
    return np.stack([sum(picture[..., i] * row[i] for i in range(3)) for row in rows], axis=-1)
