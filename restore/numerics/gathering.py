"""`field_at`, `bilinear` and `bicubic` for a vector of pixels, in images of at least 2×2."""

import numpy as np

from restore.numerics.jit import at, f32, i32, kernel, leaf
from restore.numerics.vectors import (
    Vector,
    bits,
    cast,
    counting,
    floor,
    gathered,
    lane,
    load,
    rearrangement,
    rearrangements,
    runs_from,
    store,
)
from restore.numerics.warp import b_spline, mixed

LANES = 16

four_times = rearrangement(lambda n: (i // 4 for i in range(4 * n)))
fourths = rearrangements(lambda n, first: range(first, n, 4))


@leaf
def clamped(places: Vector, last: int) -> Vector:
    return min(max(places, 0), last)


@leaf
def fields_at(
    field: np.ndarray, spacing: float, unit: float, y: Vector, x: Vector
) -> tuple[Vector, Vector]:
    """Of an int16 field."""
    _, rows, columns = field.shape
    (row, down), (column, across) = _cells(y, spacing, rows), _cells(x, spacing, columns)
    places = row * columns + column
    u = _among_cells(field, places, down, across)
    return _among_cells(field, places + rows * columns, down, across) * unit, u * unit


@leaf
def _cells(pixels: Vector, spacing: float, count: int) -> tuple[Vector, Vector]:
    places = clamped(cast(pixels, f32) * (1 / spacing), count - 1)
    cells = min(cast(places, i32), count - 2)
    return cells, places - cast(cells, f32)


@leaf
def _among_cells(field: np.ndarray, places: Vector, down: Vector, across: Vector) -> Vector:
    upper, lower = gathered(field, places), gathered(field, places + field.shape[2])
    a, b = cast(upper << 16 >> 16, f32), cast(upper >> 16, f32)
    c, d = cast(lower << 16 >> 16, f32), cast(lower >> 16, f32)
    top, bottom = a + across * (b - a), c + across * (d - c)
    return top + down * (bottom - top)


@leaf
def bilinears(
    image: np.ndarray, y: Vector, x: Vector, dy: Vector, dx: Vector
) -> tuple[Vector, Vector, Vector]:
    """Of a uint8 image."""
    height, width = image.shape
    (row, down), (column, across) = _moved(y, dy, height), _moved(x, dx, width)
    a, b, c, d = _squares(image, row * width + column)
    top, bottom = a + across * (b - a), c + across * (d - c)
    return top + down * (bottom - top), bottom - top, (b - a) + down * ((d - c) - (b - a))


@leaf
def _squares(image: np.ndarray, places: Vector) -> tuple[Vector, ...]:
    width, first = image.shape[1], lane(places, 0)
    if not bits(abs(places - counting(LANES) - first) > 0):  # they lie side by side
        a, b = cast(load(image, first, LANES), f32), cast(load(image, first + 1, LANES), f32)
        c, d = load(image, first + width, LANES), load(image, first + width + 1, LANES)
        return a, b, cast(c, f32), cast(d, f32)
    # The lower two bytes end their word, so that nothing past the image is read.
    upper, lower = gathered(image, places), gathered(image, places + (width - 2))
    a, b = cast(upper & 255, f32), cast(upper >> 8 & 255, f32)
    return a, b, cast(lower >> 16 & 255, f32), cast(lower >> 24 & 255, f32)


@leaf
def _moved(pixels: Vector, shifts: Vector, length: int) -> tuple[Vector, Vector]:
    """The pixel before each match, and the share of the next."""
    wholes = floor(shifts)
    places = pixels + cast(wholes, i32)
    before = clamped(places, length - 2)
    return before, clamped(shifts - wholes + cast(places - before, f32), 1)


@leaf
def soft_bicubics(
    image: np.ndarray, y: int, x: Vector, dy: Vector, dx: Vector
) -> tuple[Vector, int]:
    """Of a float32 image of at least 4×4. Also, as bits, those too near its edge to be right."""
    (height, width), down, across = image.shape, floor(dy), floor(dx)
    top, left = cast(down, i32) + (y - 1), cast(across, i32) + x - 1
    row, column = clamped(top, height - 4), clamped(left, width - 4)
    (a, b, c, d), places = b_spline(dy - down), row * width + column
    upper = runs_from(image, places, 4), runs_from(image, places + width, 4)
    lower = runs_from(image, places + 2 * width, 4), runs_from(image, places + 3 * width, 4)
    rows = mixed((four_times(a), four_times(b), four_times(c), four_times(d)), upper + lower)
    a, b, c, d = b_spline(dx - across)
    early = a * fourths(rows, 0) + b * fourths(rows, 1)
    value = early + (c * fourths(rows, 2) + d * fourths(rows, 3))
    return value, bits((row == top) & (column == left)) ^ (1 << LANES) - 1


@kernel
def warped_bytes(planes: np.ndarray, field: np.ndarray, level: int) -> np.ndarray:
    """Like `warp` of a whole uint8 level, and several times as fast."""
    (colours, height, width), (_, rows, columns), cell = planes.shape, field.shape, 1 << level
    out, last = np.empty(planes.shape, np.float32), np.empty(LANES, np.float32)
    flow, line = np.zeros((2, width + LANES), np.float32), np.empty(columns + 1, np.float32)
    for y in range(height):
        for axis in range(2):
            above, below = (
                field[1 - axis, y >> level],
                field[1 - axis, min((y >> level) + 1, rows - 1)],
            )
            for x in range(columns):
                line[x] = above[x] + f32((y & cell - 1) / cell) * (below[x] - above[x])
            line[columns] = line[columns - 1]
            for k in range(cell):
                share, between = f32(k / cell), flow[axis, k:]
                for x in range(-((k - width) // cell)):
                    between[at(x << level)] = line[x] + share * (line[x + 1] - line[x])
        for x in range(0, width, LANES):
            dy, dx, across = load(flow[0], x, LANES), load(flow[1], x, LANES), counting(LANES) + x
            for c in range(colours):
                levels = bilinears(planes[c], across * 0 + y, across, dy, dx)[0]
                if x + LANES <= width:
                    store(out, (c * height + y) * width + x, levels)
                else:
                    store(last, 0, levels)
                    for i in range(width - x):
                        out[c, y, x + i] = last[i]
    return out
