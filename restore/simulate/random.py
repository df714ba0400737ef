"""Random sizes, directions and patterns that the generators share."""

import cmath
import math

import numpy as np
from scipy import ndimage


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A size for which every octave between the limits is equally likely."""
    return low * (high / low) ** rng.random()


def direction(rng: np.random.Generator) -> complex:
    """A unit vector, x + iy."""
    return cmath.rect(1, rng.uniform(0, math.tau))


def clouds(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> np.ndarray:
    """Smooth (H, W) noise of about unit variance, with features `size` pixels across."""
    points = np.indices(shape, np.float32) / max(size, 1) + rng.random((2, 1, 1))
    knots = rng.standard_normal([int(axis.max()) + 2 for axis in points], np.float32)
    return 1.5 * ndimage.map_coordinates(knots, points, order=1)  # interpolation loses a third
