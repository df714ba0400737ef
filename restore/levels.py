"""Whole frames as floating-point levels from 0 to 255, and back in the source's own encoding."""

import numpy as np

from restore.records import Tone

# R, G and B from Y, Cb and Cr. It is undone on the way back, so the exact matrix hardly matters.
FROM_YUV = np.array([(1.0, 0.0, 1.402), (1.0, -0.344, -0.714), (1.0, 1.772, 0.0)])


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
        values = mixed(values, np.linalg.inv(FROM_YUV))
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
    return np.dstack([sum(picture[..., i] * row[i] for i in range(3)) for row in rows])
