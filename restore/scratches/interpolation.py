"""A guess at the picture behind a narrow upright gap, from its two sides."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

SLOPES = (0.0, -0.4, 0.4, -0.8, 0.8, -1.4, 1.4)  # rows to a column, of edges that cross the gap
STEEP = 1.5  # an edge of slope 1 must fit better than a level one by this share
ROWS = 7  # over which the two sides are compared
SELECTIVITY = 1.5  # power of the misfit by which slopes are weighted
BLUR_ROWS = 3.0  # rows over which the sides are blurred, where they have nothing in common
HUE = 0.15  # share of a colour's detail that the others do not have
FLOOR = 2.0  # square grey levels; differences this small are rounding


class Interpolation(NamedTuple):
    levels: np.ndarray  # the strip, with the gap filled
    roughness: np.ndarray  # (rows,): square grey levels by which a step across may differ from it


def interpolate(strip: np.ndarray, left: np.ndarray, right: np.ndarray) -> Interpolation:
    """Fill each row of a (rows, columns, colours) strip between two sound columns.

    Where a gap lies at the frame's edge, one of these is outside the strip.
    """
    width, span = strip.shape[1], right - left
    y, x = np.nonzero((left[:, None] < np.arange(width)) & (np.arange(width) < right[:, None]))
    outwards = left[:, None] - np.arange(3), right[:, None] + np.arange(3)
    columns = (
        np.where(left[:, None] >= 0, *outwards),
        np.where(right[:, None] < width, *outwards[::-1]),
    )
    sides = strip[np.arange(len(strip))[:, None], np.clip(columns, 0, width - 1)]
    share = (x - left[y]) / span[y]
    sharp, misfit = _along_edges(sides, span, y, share)

    means = ndimage.gaussian_filter1d(sides.mean(2), BLUR_ROWS, axis=1)
    blurred = means[0, y] + share[:, None] * (means[1] - means[0])[y]
    spread = ndimage.uniform_filter1d(
        2 * np.square(sides - means[:, :, None]).mean((0, 2, 3)), ROWS
    )
    spread += np.square(means[0] - means[1]).mean(1) + FLOOR
    doubt = np.minimum(misfit / spread, 1)[y] * np.sqrt(4 * share * (1 - share))
    levels = strip.copy()
    levels[y, x] = sharp + doubt[:, None] * (blurred - sharp)
    steps = ndimage.uniform_filter1d(np.square(np.diff(sides, axis=2)).mean((0, 2, 3)), 5)
    return Interpolation(levels, steps / 2 + misfit / span + FLOOR)


def smoothest(weights: np.ndarray, pulls: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    """The (rows, columns, colours) detail near `pulls / weights` whose steps across are likeliest.

    It is what interpolation lacks: as rough as the rows' sides, and much the same in every colour.
    """
    rows, columns, colours = weights.shape
    coupling = np.linalg.inv(HUE * np.eye(colours) + 1 - HUE)
    links = np.ones((rows, columns)) / roughness[:, None]
    links[:, -1] = 0
    matrix = np.zeros((2 * colours, rows, columns, colours))
    matrix[0] = weights + 1e-9
    for (ours, theirs), share in np.ndenumerate(coupling):
        matrix[colours + theirs - ours, ..., ours] -= share * links
        if theirs >= ours:
            matrix[theirs - ours, ..., ours] += share * (links + np.roll(links, 1, axis=1))
    detail = linalg.solveh_banded(matrix.reshape(len(matrix), -1), pulls.ravel(), lower=True)
    return detail.reshape(weights.shape)


def _along_edges(
    sides: np.ndarray, span: np.ndarray, y: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gap's pixels, mixed along the slopes at which its sides agree; and each row's misfit."""
    rows = np.arange(len(span))
    total, weights, misfits = np.zeros((len(y), sides.shape[3])), np.zeros(len(y)), []
    for slope in SLOPES:
        misfit = np.zeros(len(rows))
        for out, part in enumerate((2 / 3, 1 / 3)):
            rise = slope * (span / 2 + out)
            gap = _at(sides[0, :, out], rows - rise) - _at(sides[1, :, out], rows + rise)
            misfit += part * np.square(gap).mean(1)
        misfits.append((ndimage.uniform_filter1d(misfit, ROWS) + FLOOR) * (1 + STEEP * abs(slope)))
        drop = slope * span[y]
        weight = np.interp(y + drop * (0.5 - share), rows, misfits[-1]) ** -SELECTIVITY
        near = _at(sides[0, :, 0], y - drop * share)
        far = _at(sides[1, :, 0], y + drop * (1 - share))
        total += weight[:, None] * (near + share[:, None] * (far - near))
        weights += weight
    return total / weights[:, None], np.min(misfits, axis=0)


def _at(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A (rows, colours) column between its rows."""
    return np.stack([np.interp(rows, np.arange(len(column)), each) for each in column.T], axis=1)
