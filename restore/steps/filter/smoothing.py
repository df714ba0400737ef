"""Means and medians over a window."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from restore.steps.filter.common import PLANE
from restore.steps.filter.keys import Kernel
from restore.steps.filter.shapes import reach

PADDING: dict[str, Any] = {"mirror": "symmetric", "zero": "constant", "periodic": "wrap"}


def mean(u: np.ndarray, size: int, border: str) -> np.ndarray:
    smooth = partial(ndimage.uniform_filter, size=size, axes=PLANE)
    return _windowed(u, smooth, reach(size=size), border)


def weighted_mean(u: np.ndarray, kernel: Kernel, border: str) -> np.ndarray:
    weights = np.atleast_3d(kernel)
    total = 1 if np.isclose(weights.sum(), 0) else weights.sum()
    smooth = partial(ndimage.correlate, weights=weights / total)
    return _windowed(u, smooth, reach(kernel=kernel), border)


def gaussian(u: np.ndarray, sigma: float, border: str = "mirror") -> np.ndarray:
    smooth = partial(ndimage.gaussian_filter, sigma=sigma, axes=PLANE)
    return _windowed(u, smooth, reach(sigma=sigma), border)


def median(u: np.ndarray, size: int, border: str) -> np.ndarray:
    smooth = partial(ndimage.median_filter, size=size, axes=PLANE)
    return _windowed(u, smooth, reach(size=size), border)


def _windowed(
    u: np.ndarray, smooth: Callable[..., np.ndarray], margin: tuple[int, int], border: str
) -> np.ndarray:
    down, across = margin
    if border != "crop":
        u = np.pad(u, ((down, down), (across, across), (0, 0)), PADDING[border])
    return smooth(u)[down : u.shape[0] - down, across : u.shape[1] - across]
