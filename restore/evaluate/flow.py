"""Flow against its truth, over all of the picture and over its more reliable parts."""

import numpy as np
from scipy import ndimage

from restore.simulate.scores import angular_error, endpoint_error

PUBLISHED_DENSITY = 56  # percent; that of the published result
DENSITIES = (10, 20, 30, 40, 50, PUBLISHED_DENSITY, 60, 70, 80, 90, 100)
NEIGHBOURHOOD = 6.0  # pixels; the flow is smoothed over about this far
FAULT_REACH = 1.5  # pixels; a bad vector casts doubt only on those next to it
GRAIN_BLUR = 2.5  # pixels; enough that grain does not pass for texture
NOISE = 1e-3  # squared grey levels; over the squared gradient, the variance of a vector
FLAT = 1e-6  # squared gradient; keeps that variance finite on a blank picture
UNKNOWN = 1e9  # Middlebury marks unknown flow with anything larger


def is_known(flow: np.ndarray) -> np.ndarray:
    return np.abs(flow).max(axis=2) < UNKNOWN


def reliability(grey: np.ndarray, flow: np.ndarray, back: np.ndarray) -> np.ndarray:
    """How far each vector can be trusted, judged without the truth: more is better.

    Error is expected where the flow disagrees with the reverse flow or is rough, and where the
    picture has no texture in some direction. A vector that leaves the frame is worth nothing.
    """
    target = np.indices(grey.shape) + np.moveaxis(flow[..., ::-1], 2, 0)
    inside = ((target >= 0) & (target <= np.reshape(grey.shape, (2, 1, 1)) - 1)).all(axis=0)
    returned = [
        ndimage.map_coordinates(back[..., k], target, order=1, mode="nearest") for k in (0, 1)
    ]
    smooth = ndimage.gaussian_filter(flow, NEIGHBOURHOOD, axes=(0, 1))
    faults = (flow + np.dstack(returned)) ** 2 + (flow - smooth) ** 2
    doubt = ndimage.gaussian_filter(faults.sum(axis=2), FAULT_REACH)
    doubt += NOISE / (_texture(ndimage.gaussian_filter(grey, GRAIN_BLUR)) + FLAT)
    # An error in pixels is a smaller angle on a longer vector. The length is the neighbourhood's,
    # or a wild vector would vouch for itself.
    return inside * (1 + (smooth**2).sum(axis=2)) / doubt


def _texture(grey: np.ndarray) -> np.ndarray:
    """The mean squared gradient round each pixel, in the direction in which it is least."""
    gy, gx = (np.gradient(grey, axis=k) if grey.shape[k] > 1 else 0 * grey for k in (0, 1))
    xx, xy, yy = (ndimage.gaussian_filter(f, NEIGHBOURHOOD) for f in (gx * gx, gx * gy, gy * gy))
    return np.maximum((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy), 0)


def errors_by_density(
    grey: np.ndarray, flow: np.ndarray, back: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """Mean angular and endpoint error of the most reliable vectors, (DENSITIES, 2).

    `flow` and `truth` lead from the picture `grey` to the next, and `back` from that to `grey`.
    """
    known = is_known(truth)
    order = np.argsort(-reliability(grey, flow, back)[known], kind="stable")
    errors = np.dstack([angular_error(flow, truth), endpoint_error(flow, truth)])[known][order]
    counts = np.maximum(np.array(DENSITIES) * len(order) // 100, 1)
    return np.cumsum(errors, axis=0)[counts - 1] / counts[:, None]
