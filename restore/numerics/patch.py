"""A region and its surroundings as a list of pixels, so that a long thin hair costs little."""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import at, f32, inner, leaf

ABOVE, BELOW, LEFT, RIGHT = range(4)


class Patch(NamedTuple):
    """Pixels in order of their distance from a region: those within d are the first `ends[d]`."""

    y: np.ndarray
    x: np.ndarray
    ends: np.ndarray
    places: np.ndarray  # image of the box and a pixel more: each pixel's place in the list, or -1
    top: int  # of `places`
    left: int


@inner
def pixels_of(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = 0
    for run in range(len(runs)):
        count += runs[run, 2] - runs[run, 1]
    y, x = np.empty(count, np.int32), np.empty(count, np.int32)
    i = 0
    for run in range(len(runs)):
        for column in range(runs[run, 1], runs[run, 2]):
            y[i], x[i] = runs[run, 0], column
            i += 1
    return y, x


@leaf
def extent(values: np.ndarray) -> tuple[int, int]:
    """The least and the greatest."""
    low = high = values[0]
    for i in range(values.size):
        low, high = min(low, values[i]), max(high, values[i])
    return low, high


@inner
def surround(ys: np.ndarray, xs: np.ndarray, width: int, shape: tuple[int, int]) -> Patch:
    """The region of these pixels, and all within `width` of it in an image of `shape`."""
    (y0, y1), (x0, x1) = extent(ys), extent(xs)
    top, left = max(y0 - width, 0) - 1, max(x0 - width, 0) - 1
    rows, columns = (
        min(y1 + width + 2, shape[0] + 1) - top,
        min(x1 + width + 2, shape[1] + 1) - left,
    )
    places = np.full((rows, columns), -1, np.int32)
    y, x = np.empty(rows * columns, np.int32), np.empty(rows * columns, np.int32)
    ends = np.empty(width + 1, np.int64)
    for i in range(ys.size):
        y[i], x[i] = ys[i], xs[i]
        places[ys[i] - top, xs[i] - left] = i
    start, count = 0, ys.size
    ends[0] = count
    for distance in range(1, width + 1):
        # Steps of four and of eight neighbours by turns grow an octagon, which is nearly round.
        for i in range(start, ends[distance - 1]):
            for k in range(4 if distance % 2 else 8):
                row = y[i] + (-1, 1, 0, 0, -1, -1, 1, 1)[k]
                column = x[i] + (0, 0, -1, 1, -1, 1, -1, 1)[k]
                free = places[at(row - top), at(column - left)] < 0
                if free and 0 <= row < shape[0] and 0 <= column < shape[1]:
                    places[at(row - top), at(column - left)] = count
                    y[count], x[count] = row, column
                    count += 1
        start, ends[distance] = ends[distance - 1], count
    return Patch(y[:count], x[:count], ends, places, top, left)


@inner
def neighbours(patch: Patch) -> np.ndarray:
    """(4, pixels) places of each pixel's neighbours; its own where the list has none."""
    beside = np.empty((4, patch.y.size), np.uint32)
    for i in range(patch.y.size):
        row, column = patch.y[i] - patch.top, patch.x[i] - patch.left
        for k in range(4):
            place = patch.places[at(row + (-1, 1, 0, 0)[k]), at(column + (0, 0, -1, 1)[k])]
            beside[k, i] = i if place < 0 else place
    return beside


@leaf
def slope(values: np.ndarray, beside: np.ndarray, i: int) -> float:
    down = values[beside[BELOW, i]] - values[beside[ABOVE, i]]
    across = values[beside[RIGHT, i]] - values[beside[LEFT, i]]
    return f32(0.5) * np.sqrt(down * down + across * across)


@inner
def robust_mean(values: np.ndarray, scale: float) -> float:
    """A mean that gives values farther than `scale` from it less and less weight."""
    centre = f32(0)
    for round_ in range(4):
        total, weights = f32(0), f32(1e-9)
        reach = f32(0) if round_ == 0 else f32(1) / f32(scale * scale * (4 if round_ == 1 else 1))
        for i in range(values.size):
            weight = f32(1) / (f32(1) + (values[i] - centre) ** 2 * reach)
            total += weight * values[i]
            weights += weight
        centre = total / weights
    return centre
