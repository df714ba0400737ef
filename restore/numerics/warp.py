"""Reading an image between its pixels.

Whole and fractional parts of a position are kept apart, so that a sample does not depend on where
a tile's window begins. Outside the image, the edge repeats.
"""

import numpy as np

from restore.numerics.jit import at, f32, i32, inner, kernel, leaf
from restore.numerics.vectors import Vector, cast, joined, lane, load, view


@leaf
def clamp(index: int, length: int) -> int:
    return at(min(max(index, 0), length - 1))


@leaf
def split(shift: float) -> tuple[int, float]:
    """The whole pixels and the fraction of a displacement."""
    whole = np.floor(shift)
    return int(whole), f32(shift - whole)


@leaf
def bilinear(image: np.ndarray, y: int, x: int, dy: float, dx: float) -> tuple[float, float, float]:
    """The value at (y + dy, x + dx), and the slopes there down and across."""
    (iy, fy), (ix, fx) = split(dy), split(dx)
    height, width = image.shape
    y0, x0 = at(y + iy), at(x + ix)
    y1, x1 = y0 + at(1), x0 + at(1)
    if y0 >= at(height - 1) or x0 >= at(width - 1):  # also when negative
        y0, y1 = clamp(y + iy, height), clamp(y + iy + 1, height)
        x0, x1 = clamp(x + ix, width), clamp(x + ix + 1, width)
    a, b, c, d = f32(image[y0, x0]), f32(image[y0, x1]), f32(image[y1, x0]), f32(image[y1, x1])
    return _between(a, b, c, d, fy, fx)


@inner
def sample(
    image: np.ndarray, y: np.ndarray, x: np.ndarray, dy: np.ndarray, dx: np.ndarray, out: np.ndarray
) -> None:
    """`bilinear` at many pixels of a whole uint8 level, into the three rows of `out`.

    Only the loads go pixel by pixel; the loops before and after them vectorise.
    """
    (height, width), count = image.shape, y.size
    values, down, across = out[0], out[1], out[2]
    words, stride = values.view(np.int32), i32(width)
    if min(height, width) == 1:  # it has no square of four
        for i in range(count):
            values[i], down[i], across[i] = bilinear(image, y[i], x[i], dy[i], dx[i])
        return
    for i in range(count):
        row = min(max(f32(y[i]) + dy[i], f32(0)), f32(height - 1) - f32(1e-3))
        column = min(max(f32(x[i]) + dx[i], f32(0)), f32(width - 1) - f32(1e-3))
        down[i], across[i] = row - f32(i32(row)), column - f32(i32(column))
        words[i] = i32(i32(row) * stride) + i32(column)
    for i in range(count):
        square = joined(load(image, words[i], 2), load(image, words[i] + width, 2))
        words[i] = lane(view(square, i32), 0)
    for i in range(count):
        value, down[i], across[i] = _within_word(words[i], down[i], across[i])
        words[i] = f32(value).view(np.int32)


@leaf
def _within_word(word: int, fy: float, fx: float) -> tuple[float, float, float]:
    """The value and the slopes between the pixels of a 2×2 square of bytes."""
    a, b = f32(i32(word & 255)), f32(i32(word >> 8 & 255))
    return _between(a, b, f32(i32(word >> 16 & 255)), f32(i32(word >> 24 & 255)), fy, fx)


@leaf
def _between(
    a: float, b: float, c: float, d: float, fy: float, fx: float
) -> tuple[float, float, float]:
    top, bottom = a + fx * (b - a), c + fx * (d - c)
    return top + fy * (bottom - top), bottom - top, (b - a) + fy * ((d - c) - (b - a))


@leaf
def catmull_rom(t: Vector) -> tuple[Vector, ...]:
    """Of a number, or of a vector."""
    half, s = f32(-0.5), f32(1) - t
    first, last = half * t * s * s, half * t * t * s
    return first, s - f32(2) * first + last, t - f32(2) * last + first, last


@leaf
def b_spline(t: Vector) -> tuple[Vector, ...]:
    sixth, s = f32(1 / 6), f32(1) - t
    first, last = sixth * s * s * s, sixth * t * t * t
    return first, s - f32(2) * first + last, t - f32(2) * last + first, last


@leaf
def bicubic(
    image: np.ndarray, y: int, x: int, dy: float, dx: float, soft: bool
) -> tuple[float, float, float]:
    """The colours of (rows, columns, 1 or 3) at (y + dy, x + dx); for grey, the one thrice.

    It blurs far less than `bilinear`. `soft` blurs instead, but alike at every fraction, and
    misplaces fine detail least.
    """
    (iy, fy), (ix, fx) = split(dy), split(dx)
    height, width, colours = image.shape
    top, left = y + iy - 1, x + ix - 1
    across = b_spline(fx) if soft else catmull_rom(fx)
    down = b_spline(fy) if soft else catmull_rom(fy)
    if top < 0 or left < 0 or top + 4 > height or left + 4 > width:
        return _at_the_edge(image, top, left, down, across)
    a, b, c, d = across
    if colours == 1:
        row = mixed(down, _four_rows(image, top * width + left, width))
        value = (a * lane(row, 0) + b * lane(row, 1)) + (c * lane(row, 2) + d * lane(row, 3))
        return value, value, value
    rgb = mixed(down, _four_colour_rows(image, 3 * (top * width + left), 3 * width))
    return _colour(rgb, 0, across), _colour(rgb, 1, across), _colour(rgb, 2, across)


@leaf
def _four_rows(image: np.ndarray, place: int, stride: int) -> tuple[Vector, ...]:
    first, second = load(image, place, 4), load(image, place + stride, 4)
    return first, second, load(image, place + 2 * stride, 4), load(image, place + 3 * stride, 4)


@leaf
def _four_colour_rows(image: np.ndarray, place: int, stride: int) -> tuple[Vector, ...]:
    first, second = load(image, place, 12), load(image, place + stride, 12)
    return first, second, load(image, place + 2 * stride, 12), load(image, place + 3 * stride, 12)


@leaf
def mixed(weights: tuple[float, ...], rows: tuple[Vector, ...]) -> Vector:
    """The weighted sum of four vectors."""
    total = cast(rows[0], f32) * weights[0] + cast(rows[1], f32) * weights[1]
    return total + cast(rows[2], f32) * weights[2] + cast(rows[3], f32) * weights[3]


@leaf
def _colour(rgb: Vector, colour: int, weights: tuple[float, ...]) -> float:
    a, b, c, d = weights
    first, second = lane(rgb, colour), lane(rgb, colour + 3)
    return (a * first + b * second) + (c * lane(rgb, colour + 6) + d * lane(rgb, colour + 9))


@leaf
def _at_the_edge(
    image: np.ndarray, top: int, left: int, down: tuple[float, ...], across: tuple[float, ...]
) -> tuple[float, float, float]:
    height, width, colours = image.shape
    red = green = blue = f32(0)
    for k in range(16):
        y, x = clamp(top + k // 4, height), clamp(left + k % 4, width)
        weight = down[k // 4] * across[k % 4]
        red += weight * f32(image[y, x, 0])
        green += weight * f32(image[y, x, at(colours // 2)])
        blue += weight * f32(image[y, x, at(colours - 1)])
    return red, green, blue


@leaf
def flow_at(field: np.ndarray, level: int, y: int, x: int) -> tuple[float, float]:
    """(dy, dx) at a full-size pixel, from a (2, rows, columns) field of x and y at `level`.

    The pixel must lie on the field.
    """
    cell = 1 << level
    unit = f32(1) / f32(cell)
    fy, fx = f32(y & (cell - 1)) * unit, f32(x & (cell - 1)) * unit
    rows, columns = field.shape[1:]
    y0, x0 = at(y >> level), at(x >> level)
    y1, x1 = min(y0 + at(1), at(rows - 1)), min(x0 + at(1), at(columns - 1))
    return _among_cells(field, y0, y1, x0, x1, fy, fx)


@leaf
def field_at(field: np.ndarray, spacing: float, unit: float, y: int, x: int) -> tuple[float, float]:
    """(dy, dx) at a pixel, from a field of x and y in `unit`s whose cells are `spacing` apart."""
    _, rows, columns = field.shape
    fy, fx = f32(y) / f32(spacing), f32(x) / f32(spacing)
    y0, y1 = clamp(int(fy), rows), clamp(int(fy) + 1, rows)
    x0, x1 = clamp(int(fx), columns), clamp(int(fx) + 1, columns)
    v, u = _among_cells(field, y0, y1, x0, x1, fy - f32(int(fy)), fx - f32(int(fx)))
    return f32(unit) * v, f32(unit) * u


@leaf
def _among_cells(
    field: np.ndarray, y0: int, y1: int, x0: int, x1: int, fy: float, fx: float
) -> tuple[float, float]:
    d = fy * fx
    b, c = fx - d, fy - d
    a = f32(1) - fy - b
    u = a * field[0, y0, x0] + b * field[0, y0, x1] + c * field[0, y1, x0] + d * field[0, y1, x1]
    v = a * field[1, y0, x0] + b * field[1, y0, x1] + c * field[1, y1, x0] + d * field[1, y1, x1]
    return v, u


@kernel
def full_size(field: np.ndarray, level: int, height: int, width: int) -> np.ndarray:
    """A field as (height, width, 2): x then y at every pixel."""
    out = np.empty((height, width, 2), np.float32)
    for y in range(height):
        for x in range(width):
            out[y, x, 1], out[y, x, 0] = flow_at(field, level, y, x)
    return out


@kernel
def warp(
    window: np.ndarray,
    origin: tuple[int, int],
    field: np.ndarray,
    level: int,
    box: tuple[int, int, int, int],
) -> np.ndarray:
    """Pull a neighbour's (channels, rows, columns) window, cornered at `origin`, onto `box`."""
    top, bottom, left, right = box
    out = np.empty((len(window), bottom - top, right - left), np.float32)
    for y in range(top, bottom):
        for x in range(left, right):
            dy, dx = flow_at(field, level, y, x)
            for c in range(len(window)):
                value = bilinear(window[c], y - origin[0], x - origin[1], dy, dx)[0]
                out[c, y - top, x - left] = value
    return out
