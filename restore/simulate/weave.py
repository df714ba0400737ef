"""Gate weave, and a measure of what is left of it."""

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from restore.simulate.flicker import wavering
from restore.simulate.sampling import quantise, resample

FINENESS = 100  # steps to a pixel in which `offsets` searches


def weave(
    clip: np.ndarray, rng: np.random.Generator, strength: float = 1.5, *, memory: float = 0.0
) -> np.ndarray:
    """A uint8 (T, H, W, C) clip whose frames are shifted by `strength` pixels rms along each axis.

    `memory` is the correlation from one frame to the next.
    """
    rows, columns = map(np.arange, clip.shape[1:3])
    shifts = strength * wavering(rng, (len(clip), 2), memory)
    moved = (resample(f, rows - y, columns - x) for f, (x, y) in zip(clip, shifts, strict=True))
    return np.stack(list(map(quantise, moved)))


def offsets(clip: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """How far each frame lies from the same frame of `truth`: (T, 2) pixels, x then y."""
    window = np.outer(*map(np.hanning, clip.shape[1:3])).astype(np.float32)

    def detail(frame: np.ndarray) -> np.ndarray:
        grey = frame.mean(axis=2, dtype=np.float32)
        return ndimage.gaussian_laplace(grey, 1.0) * window

    shifts = [
        phase_cross_correlation(*map(detail, pair), upsample_factor=FINENESS, normalization=None)[0]
        for pair in zip(clip, truth, strict=True)
    ]
    return np.array(shifts)[:, ::-1]


def unsteadiness(clip: np.ndarray, truth: np.ndarray) -> float:
    """The rms distance in pixels of the frames' offsets from their mean, which nobody can know."""
    return float(np.hypot(*offsets(clip, truth).std(axis=0)))
