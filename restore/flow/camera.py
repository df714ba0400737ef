"""The motion that most of a frame shares, measured on levels that every rank holds whole."""

import numpy as np

from restore.numerics.pyramid import binomial
from restore.numerics.warp import warp

WINDOW = 4  # binomial passes over which two fields' residuals are compared
CLEARLY = 0.8  # the camera's motion must leave less than this share of the flow's residual

Trend = tuple[float, float, float, float]  # slopes of x flow, then of y flow: down and across


def camera_trend(flow: np.ndarray) -> Trend:
    """The slopes that most of a field shares: a zoom or a roll."""
    rows, columns = flow.shape[1:]
    dy, dx = rows // 4, columns // 4
    down = _median(flow[:, dy::3, ::3] - flow[:, :-dy:3, ::3])
    across = _median(flow[:, ::3, dx::3] - flow[:, ::3, :-dx:3])
    return down[0] / dy, across[0] / dx, down[1] / dy, across[1] / dx


def rescued(
    flow: np.ndarray, trend: Trend, frame: np.ndarray, other: np.ndarray, hopeless: float
) -> np.ndarray:
    """The flow, with the camera's motion wherever that fits clearly better or nothing fits.

    On coarse levels a huge blotch drags the flow far round itself, further than finer levels can
    undo. `hopeless` is the residual of a place that no motion explains.
    """
    rows, columns = frame.shape
    slopes = np.array(trend, np.float32).reshape(2, 2, 1, 1)
    y, x = np.arange(rows, dtype=np.float32)[:, None], np.arange(columns, dtype=np.float32)
    camera = slopes[:, 0] * y + slopes[:, 1] * x
    camera += np.array(_median((flow - camera)[:, ::3, ::3]), np.float32)[:, None, None]
    ours, cameras = (
        binomial(
            np.abs(warp(other[None], (0, 0), field, 0, (0, rows, 0, columns))[0] - frame), WINDOW
        )
        for field in (flow, camera)
    )
    return np.where((cameras < CLEARLY * ours) | (ours > hopeless), camera, flow)


def _median(fields: np.ndarray) -> list[float]:
    rows = fields.reshape(2, -1).copy()
    rows.partition(rows.shape[1] // 2)
    return rows[:, rows.shape[1] // 2].tolist()
