"""Flow against its truth, over all of the picture and over its more reliable parts."""

import numpy as np
from scipy import ndimage

from restore.simulate.scores import angular_error, endpoint_error

PUBLISHED_DENSITY = 56  # percent; that of the published result
DENSITIES = (10, 20, 30, 40, 50, PUBLISHED_DENSITY, 60, 70, 80, 90, 100)
NEIGHBOURHOOD = 6.0  # pixels; the flow is smoothed over about this far
OUTSIDE = 9.0  # pixels of disagreement charged to a vector that leaves the frame
LEAST_DOUBT = 1e-5  # squared pixels; where the flow is this sure, texture alone decides
UNKNOWN = 1e9  # Middlebury marks unknown flow with anything larger


def is_known(flow: np.ndarray) -> np.ndarray:
    return np.abs(flow).max(axis=2) < UNKNOWN


def reliability(grey: np.ndarray, flow: np.ndarray, back: np.ndarray) -> np.ndarray:
    """How far each vector can be trusted, judged without the truth: more is better.

    Error is expected where the flow disagrees with the reverse flow or is rough, and where the
    picture has no texture in some direction.
    """
    target = np.indices(grey.shape) + np.moveaxis(flow[..., ::-1], 2, 0)
    returned = [
        ndimage.map_coordinates(back[..., k], target, order=1, cval=OUTSIDE) for k in (0, 1)
    ]
    mismatch = ((flow + np.dstack(returned)) ** 2).sum(2)
    rough = (flow - ndimage.gaussian_filter(flow, NEIGHBOURHOOD / 2, axes=(0, 1))) ** 2
    gy, gx = (np.gradient(grey, axis=k) if grey.shape[k] > 1 else 0 * grey for k in (0, 1))
    xx, xy, yy, doubt = (
        ndimage.gaussian_filter(field, NEIGHBOURHOOD)
        for field in (gx * gx, gx * gy, gy * gy, mismatch + rough.sum(2))
    )
    texture = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    # An error in pixels is a smaller angle on a longer vector.
    return np.sqrt(np.maximum(texture, 0) / (doubt + LEAST_DOUBT)) * (1 + (flow**2).sum(2))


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
