"""A guess at the picture behind a narrow upright gap, from its two sides."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

SLOPES = (0.0, -0.4, 0.4, -0.8, 0.8, -1.4, 1.4)  # rows to a column, of edges that cross the gap
STEEP = 0.6  # an edge of slope 1 must fit better than a level one by this share
ROWS = 7  # over which the two sides are compared
CHOOSY = 3.0  # power of the misfit by which slopes are weighted
FLOOR = 2.0  # square grey levels; differences this small are rounding


class Bridge(NamedTuple):
    levels: np.ndarray  # the strip, with the gap filled
    roughness: np.ndarray  # (rows,): square grey levels by which a step across may differ from it


def bridge(strip: np.ndarray, left: np.ndarray, right: np.ndarray) -> Bridge:
    """Fill each row of a (rows, columns, colours) strip between two sound columns.

    Where a gap lies at the frame's edge, one of these is outside the strip.
    """
    height, width, _ = strip.shape
    rows, span = np.arange(height), right - left
    y, x = np.nonzero((left[:, None] < np.arange(width)) & (np.arange(width) < right[:, None]))
    inward = (left >= 0).astype(int), (right < width).astype(int)
    ends = np.where(inward[0], left, right), np.where(inward[1], right, left)
    outward = np.where(inward[0], -1, 1), np.where(inward[1], 1, -1)
    sides = [
        np.stack([strip[rows, (end + n * way).clip(0, width - 1)] for n in range(3)], axis=1)
        for end, way in zip(ends, outward, strict=True)
    ]
    share = (x - left[y]) / span[y]
    total, weights, misfits = np.zeros((len(y), strip.shape[2])), np.zeros(len(y)), []
    for slope in SLOPES:
        misfit = np.full(height, FLOOR)
        for n in range(2):
            rise = slope * (span / 2 + n)
            gap = _at(sides[0][:, n], rows - rise) - _at(sides[1][:, n], rows + rise)
            misfit += ndimage.uniform_filter1d(np.square(gap).mean(1), ROWS) / (1.5 + 1.5 * n)
        misfits.append(misfit * (1 + STEEP * abs(slope)))
        drop = slope * span[y]
        weight = _at(misfits[-1][:, None], y + drop * (0.5 - share))[:, 0] ** -CHOOSY
        near, far = (
            _at(sides[0][:, 0], y - drop * share),
            _at(sides[1][:, 0], y + drop * (1 - share)),
        )
        total += weight[:, None] * (near + share[:, None] * (far - near))
        weights += weight
    levels = strip.copy()
    levels[y, x] = total / weights[:, None]
    steps = np.square(np.diff(np.concatenate(sides), axis=1)).mean((1, 2)).reshape(2, -1).mean(0)
    roughness = 0.5 * ndimage.uniform_filter1d(steps, 5) + np.min(misfits, axis=0) / span
    return Bridge(levels, roughness + FLOOR)


def _at(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A (rows, colours) column between its rows."""
    return np.stack([np.interp(rows, np.arange(len(column)), each) for each in column.T], axis=1)
