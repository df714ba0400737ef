"""The camera's motion: what most of a flow field shares, or the shift of a whole picture."""

import numpy as np

FAINT = 3.0  # grey levels a pixel; steeper slopes all count alike, whatever the exposure

Trend = tuple[float, float, float, float]  # slopes of x flow, then of y flow: down and across


def dominant_vector(fields: np.ndarray) -> np.ndarray:
    """The median of each component of (..., 2, rows, columns) flow, as (..., 2)."""
    count = fields.shape[-2] * fields.shape[-1]
    return np.partition(fields.reshape(*fields.shape[:-2], count), count // 2)[..., count // 2]


def camera_trend(flow: np.ndarray) -> Trend:
    """The slopes that most of a field shares: a zoom or a roll."""
    dy, dx = flow.shape[1] // 4, flow.shape[2] // 4
    down = dominant_vector(flow[:, dy::3, ::3] - flow[:, :-dy:3, ::3]).tolist()
    across = dominant_vector(flow[:, ::3, dx::3] - flow[:, ::3, :-dx:3]).tolist()
    return down[0] / dy, across[0] / dx, down[1] / dy, across[1] / dx


def unit_slopes(picture: np.ndarray) -> np.ndarray:
    """Slopes as complex numbers, of nearly unit length where they are steep."""
    here = picture[:-1, :-1]
    slopes = picture[1:, :-1] - here + np.complex64(1j) * (picture[:-1, 1:] - here)
    slopes -= slopes.mean() if slopes.size else 0
    return slopes / (np.abs(slopes) + np.float32(FAINT))


def correlation_peak(
    before: np.ndarray, after: np.ndarray, farthest: float = 0.5
) -> tuple[float, float, float]:
    """The greatest correlation of two pictures' `unit_slopes`, and its shift down and across.

    Shifts are shares of the sides, up to `farthest`. They wrap round, as a frame that slips does.
    """
    sums = np.fft.ifft2(np.fft.fft2(after) * np.fft.fft2(before).conj()).real
    down, across = (np.fft.fftfreq(side) for side in sums.shape)
    sums[np.abs(down) > farthest] = sums[:, np.abs(across) > farthest] = 0
    y, x = np.unravel_index(sums.argmax(), sums.shape)
    return sums[y, x], down[y], across[x]
