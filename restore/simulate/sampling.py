"""Reading a picture between its pixels, and rounding it back to bytes."""

import numpy as np
from scipy import sparse

# Six-point Lagrange interpolation is about as sharp as a cubic spline and needs no prefilter.
# Unlike a Lanczos window it has no bias in position, which would falsify a true flow.
TAPS = np.arange(-2, 4)


def quantise(pixels: np.ndarray) -> np.ndarray:
    """The nearest uint8 values."""
    return np.rint(pixels).clip(0, 255).astype(np.uint8)


def resample(picture: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """An (H, W, C) picture at fractional rows × columns, as float32; mirrored past its edges."""
    for positions in (rows, columns):
        length, breadth, channels = picture.shape
        lines = _interpolator(positions, length) @ picture.reshape(length, -1)
        picture = lines.reshape(-1, breadth, channels).swapaxes(0, 1)
    return np.ascontiguousarray(picture, np.float32)


def _interpolator(positions: np.ndarray, length: int) -> sparse.csr_array:
    """The matrix that takes `length` samples to their values at `positions`."""
    whole = np.floor(positions).astype(int)
    fraction = (positions - whole)[:, None]
    weights = np.empty((len(positions), len(TAPS)), np.float32)
    for index, tap in enumerate(TAPS):
        others = np.delete(TAPS, index)
        weights[:, index] = np.prod((fraction - others) / (tap - others), axis=1)
    sources = (whole[:, None] + TAPS) % (2 * length)
    sources = np.minimum(sources, 2 * length - 1 - sources)
    starts = np.arange(len(positions) + 1) * len(TAPS)
    return sparse.csr_array((weights.ravel(), sources.ravel(), starts), (len(positions), length))
