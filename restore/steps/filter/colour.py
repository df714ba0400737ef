"""Conversions between colour spaces."""

import numpy as np
import skimage
from scipy import ndimage

from restore.levels import FROM_YUV, TO_YUV, mixed
from restore.steps.filter.common import MID_GREY
from restore.steps.filter.keys import Weights

CHROMA_ZERO = np.array([0, MID_GREY, MID_GREY], np.float32)


def rgb_to_yuv(u: np.ndarray) -> np.ndarray:
    return mixed(u, TO_YUV) + CHROMA_ZERO


def yuv_to_rgb(u: np.ndarray) -> np.ndarray:
    return mixed(u - CHROMA_ZERO, FROM_YUV)


def rgb_to_hsv(u: np.ndarray) -> np.ndarray:
    return 255 * skimage.color.rgb2hsv(u.clip(0) / 255)


def hsv_to_rgb(u: np.ndarray) -> np.ndarray:
    return 255 * skimage.color.hsv2rgb(u.clip(0) / 255)


def rgb_to_hsl(u: np.ndarray) -> np.ndarray:
    hue, saturation, value = np.dsplit(skimage.color.rgb2hsv(u.clip(0, 255) / 255), 3)
    light = value * (1 - saturation / 2)
    return 255 * np.dstack([hue, (value - light) / np.minimum(light, 1 - light).clip(1e-6), light])


def hsl_to_rgb(u: np.ndarray) -> np.ndarray:
    hue, saturation, light = np.dsplit(u.clip(0, 255) / 255, 3)
    value = light + saturation * np.minimum(light, 1 - light)
    return hsv_to_rgb(255 * np.dstack([hue, 2 * (value - light) / value.clip(1e-6), value]))


def bayer_to_rgb(u: np.ndarray, pattern: str) -> np.ndarray:
    y, x = np.ogrid[: u.shape[0], : u.shape[1]]
    colours = np.array(["rgb".index(letter) for letter in pattern])
    known = (colours[2 * (y % 2) + x % 2, None] == np.arange(3)).astype(np.float32)
    tent = np.atleast_3d(Weights.default)
    sums, weights = (ndimage.correlate(each, tent, mode="mirror") for each in (u * known, known))
    return np.where(known, u, sums / weights)
