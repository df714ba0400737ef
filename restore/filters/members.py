"""The textbook filters, as calls into SciPy, scikit-image and PyWavelets. `table` describes them.

Each takes float32 (rows, columns, 1 or 3) levels from 0 to 255. One channel back is grey.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import skimage
from scipy import fft, ndimage

from restore.filters.keys import Kernel, Weights
from restore.filters.noise import noise_level
from restore.filters.shapes import reach
from restore.levels import FROM_YUV, mixed

MID_GREY = 128
PLANE = (0, 1)
TO_YUV = np.linalg.inv(FROM_YUV)
CHROMA_ZERO = np.array([0, MID_GREY, MID_GREY], np.float32)
PADDING: dict[str, Any] = {"mirror": "symmetric", "zero": "constant", "periodic": "wrap"}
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
    return 255 * (_luma(u) >= level - SLACK)


def level_slice(u: np.ndarray, low: float, high: float, rest: str) -> np.ndarray:
    inside = np.abs(_luma(u) - (low + high) / 2) <= (high - low) / 2 + SLACK
    return np.where(inside, 255, u if rest == "keep" else 0)


def bit_plane(u: np.ndarray, bit: int) -> np.ndarray:
    return 255 * (np.rint(u.clip(0, 255)).astype(np.uint8) >> bit & 1)


def equalise(u: np.ndarray) -> np.ndarray:
    if u.min() == u.max():
        return u  # a black frame would turn white
    fine = np.rint(u.clip(0, 255) * 257).astype(np.uint16)
    return 255 * skimage.exposure.equalize_hist(fine.ravel()).reshape(u.shape)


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


def laplacian(u: np.ndarray, amount: float) -> np.ndarray:
    return u - amount * np.dstack([ndimage.laplace(plane) for plane in np.moveaxis(u, -1, 0)])


def unsharp(u: np.ndarray, sigma: float, amount: float) -> np.ndarray:
    return u + amount * (u - gaussian(u, sigma))


def high_boost(u: np.ndarray, sigma: float, boost: float) -> np.ndarray:
    return boost * u - gaussian(u, sigma)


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


def gradient(u: np.ndarray) -> np.ndarray:
    return np.hypot(*_slopes(u))


def gradient_direction(u: np.ndarray) -> np.ndarray:
    return np.arctan2(*_slopes(u)) / (2 * np.pi) % 1 * 255


def _slopes(u: np.ndarray) -> list[np.ndarray]:
    return [ndimage.correlate1d(_luma(u), (-0.5, 0, 0.5), axis) for axis in PLANE]


def roberts(u: np.ndarray) -> np.ndarray:
    return skimage.filters.roberts(_luma(u)[..., 0])


def prewitt(u: np.ndarray) -> np.ndarray:
    return skimage.filters.prewitt(_luma(u)[..., 0])


def sobel(u: np.ndarray) -> np.ndarray:
    return skimage.filters.sobel(_luma(u)[..., 0])


def canny(u: np.ndarray, sigma: float, low: float = 25, high: float = 50) -> np.ndarray:
    return 255 * skimage.feature.canny(_luma(u)[..., 0], sigma, low, high, mode="nearest")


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


def _luma(u: np.ndarray) -> np.ndarray:
    return u if u.shape[2] == 1 else mixed(u, TO_YUV[:1])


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
