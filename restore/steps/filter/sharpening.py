"""Filters that add detail back."""

import numpy as np
from scipy import ndimage

from restore.steps.filter.smoothing import gaussian


def laplacian(u: np.ndarray, amount: float) -> np.ndarray:
    return u - amount * np.dstack([ndimage.laplace(plane) for plane in np.moveaxis(u, -1, 0)])


def unsharp(u: np.ndarray, sigma: float, amount: float) -> np.ndarray:
    return u + amount * (u - gaussian(u, sigma))


def high_boost(u: np.ndarray, sigma: float, boost: float) -> np.ndarray:
    return boost * u - gaussian(u, sigma)
