"""Falling back on the camera's motion, on levels that every rank holds whole."""

import numpy as np

from restore.numerics.camera import Trend, dominant_vector
from restore.numerics.pyramid import binomial
from restore.numerics.warp import warp

WINDOW = 4  # binomial passes over which two fields' residuals are compared
CLEAR_GAIN = 0.8  # the camera's motion must leave less than this share of the flow's residual


def with_camera_fallback(
    flow: np.ndarray, trend: Trend, frame: np.ndarray, other: np.ndarray, unexplained: float
) -> np.ndarray:
    """The flow, with the camera's motion wherever that fits clearly better or nothing fits.

    On coarse levels a huge blotch drags the flow far round itself, further than finer levels can
    undo. `unexplained` is the residual of a place that no motion explains.
    """
    rows, columns = frame.shape
    slopes = np.array(trend, np.float32).reshape(2, 2, 1, 1)
    y, x = np.arange(rows, dtype=np.float32)[:, None], np.arange(columns, dtype=np.float32)
    camera = slopes[:, 0] * y + slopes[:, 1] * x
    camera += dominant_vector((flow - camera)[:, ::3, ::3])[:, None, None]
    ours, cameras = (
        binomial(
            np.abs(warp(other[None], (0, 0), field, 0, (0, rows, 0, columns))[0] - frame), WINDOW
        )
        for field in (flow, camera)
    )
    return np.where((cameras < CLEAR_GAIN * ours) | (ours > unexplained), camera, flow)
