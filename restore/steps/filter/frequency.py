"""Filters of the spectrum."""

import numpy as np
from scipy import fft

from restore.steps.filter.common import MID_GREY, PLANE


def low_pass(u: np.ndarray, cutoff: float, shape: str, order: int) -> np.ndarray:
    # The cosine transform mirrors the frame, so one side does not bleed into the other.
    down, across = (np.arange(side) / (2 * side) for side in u.shape[:2])
    ratio = np.hypot(down[:, None], across)[..., None] / cutoff
    if shape == "butterworth":
        gain = 1 / (1 + ratio ** (2 * order))
    else:
        gain = ratio <= 1 if shape == "ideal" else np.exp(-(ratio**2) / 2)
    return fft.idctn(fft.dctn(u, axes=PLANE) * gain, axes=PLANE)


def high_pass(u: np.ndarray, cutoff: float, shape: str, order: int) -> np.ndarray:
    return MID_GREY + u - low_pass(u, cutoff, shape, order)


def notch(u: np.ndarray, x: float, y: float, radius: float) -> np.ndarray:
    down, across = fft.fftfreq(u.shape[0])[:, None], fft.rfftfreq(u.shape[1])
    near = [
        np.hypot((down + sign * y + 0.5) % 1 - 0.5, (across + sign * x + 0.5) % 1 - 0.5) <= radius
        for sign in (-1, 1)
    ]
    kept = ~(near[0] | near[1])
    kept[0, 0] = True  # the mean
    return fft.irfft2(fft.rfft2(u, axes=PLANE) * kept[..., None], u.shape[:2], axes=PLANE)
