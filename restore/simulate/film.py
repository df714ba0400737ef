"""What film does to every frame, and a dirt remover must keep: weave, flicker and grain."""

from functools import reduce

import numpy as np
from scipy import ndimage

from restore.simulate.sampling import quantise, resample

GRAIN_SIZE = 0.5  # px of blur; a scanner barely resolves the grain
LAYER_BLUR = 0.7  # channels; adjacent dye layers show partly the same grain in a scan


def as_film(
    clip: np.ndarray,
    rng: np.random.Generator,
    *,
    grain: float = 3.0,
    grain_size: float = GRAIN_SIZE,
    flicker: float = 0.015,
    weave: float = 0.6,
) -> np.ndarray:
    """A uint8 (T, H, W, C) clip as if it had been shot on film and scanned.

    Each setting is a standard deviation: `grain` in grey levels, `grain_size` of the grain's blur
    in pixels, `flicker` of a frame's gain, and `weave` of its shift along each axis in pixels.
    """
    height, width = clip.shape[1:3]
    film = np.empty_like(clip)
    for index, frame in enumerate(clip):
        down, right = weave * rng.standard_normal(2)
        exposed = resample(frame, np.arange(height) - down, np.arange(width) - right)
        film[index] = quantise(develop(exposed, rng, grain, flicker, grain_size))
    return film


def develop(
    exposed: np.ndarray,
    rng: np.random.Generator,
    grain: float,
    flicker: float,
    grain_size: float = GRAIN_SIZE,
) -> np.ndarray:
    """Give one (H, W, C) frame of float32 grey levels its flicker and grain, in place."""
    exposed *= 1 + flicker * rng.standard_normal()
    exposed += grain * _unit_grain(rng, exposed.shape, grain_size)
    return exposed


def _unit_grain(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> np.ndarray:
    """Gaussian (H, W, C) noise of unit variance, blurred over `size` pixels and between layers."""
    height, width, channels = shape
    reach = round(2.5 * size)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(size, 1e-3)) ** 2)
    taps = (taps / np.linalg.norm(taps)).astype(np.float32)
    mixing = ndimage.gaussian_filter1d(np.eye(channels, dtype=np.float32), LAYER_BLUR)
    mixing /= np.linalg.norm(mixing, axis=0)

    # Sums of slices are several times faster than ndimage for so few taps.
    white = rng.standard_normal((channels, height + 2 * reach, width + 2 * reach), np.float32)
    streaks = reduce(np.add, (tap * white[:, n : n + height] for n, tap in enumerate(taps)))
    clumps = reduce(np.add, (tap * streaks[:, :, n : n + width] for n, tap in enumerate(taps)))
    return np.moveaxis(np.einsum("cyx,cd->dyx", clumps, mixing), 0, -1)
