"""Gradients and edge detectors."""

import numpy as np
import skimage
from scipy import ndimage

from restore.steps.filter.common import PLANE, luma


def gradient(u: np.ndarray) -> np.ndarray:
    return np.hypot(*_slopes(u))


def gradient_direction(u: np.ndarray) -> np.ndarray:
    return np.arctan2(*_slopes(u)) / (2 * np.pi) % 1 * 255


def _slopes(u: np.ndarray) -> list[np.ndarray]:
    return [ndimage.correlate1d(luma(u), (-0.5, 0, 0.5), axis) for axis in PLANE]


def roberts(u: np.ndarray) -> np.ndarray:
    return skimage.filters.roberts(luma(u)[..., 0])


def prewitt(u: np.ndarray) -> np.ndarray:
    return skimage.filters.prewitt(luma(u)[..., 0])


def sobel(u: np.ndarray) -> np.ndarray:
    return skimage.filters.sobel(luma(u)[..., 0])


def canny(u: np.ndarray, sigma: float, low: float = 25, high: float = 50) -> np.ndarray:
    return 255 * skimage.feature.canny(luma(u)[..., 0], sigma, low, high, mode="nearest")


def hough(u: np.ndarray, lines: int, sigma: float) -> np.ndarray:
    votes, angles, distances = skimage.transform.hough_line(canny(u, sigma))
    _, angles, distances = skimage.transform.hough_line_peaks(
        votes, angles, distances, num_peaks=lines
    )
    y, x = np.ogrid[: u.shape[0], : u.shape[1]]
    drawn = u.copy()
    for angle, distance in zip(angles, distances, strict=True):
        drawn[np.abs(x * np.cos(angle) + y * np.sin(angle) - distance) <= 0.5] = 255
    return drawn
