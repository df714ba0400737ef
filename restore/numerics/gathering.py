"""`field_at` and `bilinear` for a vector of pixels, in images of at least 2×2."""

import numpy as np

from restore.numerics.jit import f32, i32, leaf
from restore.numerics.vectors import Vector, cast, floor, gathered

LANES = 16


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
    # The lower two bytes end their word, so that nothing past the image is read.
    places = row * width + column
    upper, lower = gathered(image, places), gathered(image, places + (width - 2))
    a, b = cast(upper & 255, f32), cast(upper >> 8 & 255, f32)
    c, d = cast(lower >> 16 & 255, f32), cast(lower >> 24 & 255, f32)
    top, bottom = a + across * (b - a), c + across * (d - c)
    return top + down * (bottom - top), bottom - top, (b - a) + down * ((d - c) - (b - a))


@leaf
def _moved(pixels: Vector, shifts: Vector, length: int) -> tuple[Vector, Vector]:
    """The pixel before each match, and the share of the next."""
    wholes = floor(shifts)
    places = pixels + cast(wholes, i32)
    before = clamped(places, length - 2)
    return before, clamped(shifts - wholes + cast(places - before, f32), 1)
