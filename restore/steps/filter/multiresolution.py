"""Pyramids and wavelets."""

import warnings

import numpy as np
import skimage

from restore.steps.filter.common import MID_GREY
from restore.steps.filter.noise import noise_level


def gaussian_pyramid(u: np.ndarray, level: int) -> np.ndarray:
    for _ in range(level):
        u = skimage.transform.pyramid_reduce(u, channel_axis=-1)
    return u


def laplacian_pyramid(u: np.ndarray, level: int) -> np.ndarray:
    u = gaussian_pyramid(u, level)
    coarse = skimage.transform.resize(gaussian_pyramid(u, 1), u.shape, mode="edge")
    return MID_GREY + u - coarse


def wavelet(u: np.ndarray, wavelet: str, levels: int, noise: float | None, mode: str) -> np.ndarray:
    sigma = noise_level(u) if noise is None else noise
    if not sigma:
        return u
    with warnings.catch_warnings(action="ignore"):  # of more levels than a small frame has
        return skimage.restoration.denoise_wavelet(u, sigma, wavelet, mode, levels, channel_axis=-1)
