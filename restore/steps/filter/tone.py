"""Filters of each pixel's level."""

import numpy as np
import skimage

from restore.steps.filter.common import luma

SLACK = 1e-3  # levels; a 16-bit sample that equals a level may round to just beside it


def negative(u: np.ndarray) -> np.ndarray:
    return 255 - u


def log(u: np.ndarray) -> np.ndarray:
    return np.log1p(u.clip(0)) * (255 / np.log(256))


def inverse_log(u: np.ndarray) -> np.ndarray:
    return np.expm1(u * (np.log(256) / 255))


def gamma(u: np.ndarray, gamma: float) -> np.ndarray:
    return 255 * skimage.exposure.adjust_gamma(u.clip(0) / 255, gamma)


def stretch(u: np.ndarray, low: float | None, high: float | None) -> np.ndarray:
    ends = u.min() if low is None else low, u.max() if high is None else high
    return np.interp(u, ends, (0, 255)) if ends[0] < ends[1] else u


def threshold(u: np.ndarray, level: float) -> np.ndarray:
    return 255 * (luma(u) >= level - SLACK)


def level_slice(u: np.ndarray, low: float, high: float, rest: str) -> np.ndarray:
    inside = np.abs(luma(u) - (low + high) / 2) <= (high - low) / 2 + SLACK
    return np.where(inside, 255, u if rest == "keep" else 0)


def bit_plane(u: np.ndarray, bit: int) -> np.ndarray:
    return 255 * (np.rint(u.clip(0, 255)).astype(np.uint8) >> bit & 1)


def equalise(u: np.ndarray) -> np.ndarray:
    if u.min() == u.max():
        return u  # a black frame would turn white
    fine = np.rint(u.clip(0, 255) * 257).astype(np.uint16)
    return 255 * skimage.exposure.equalize_hist(fine.ravel()).reshape(u.shape)
