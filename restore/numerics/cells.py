"""`bicubic` for cells: squares of 4×4 pixels, each of which is one vector."""

import numpy as np

from restore.numerics.jit import at, f32, leaf, routine
from restore.numerics.vectors import (
    Vector,
    cast,
    counting,
    joined,
    lane,
    last_thirds,
    load,
    prefetch,
    rearrangements,
    second_thirds,
    store,
    thirds,
    where,
)
from restore.numerics.warp import bicubic, catmull_rom

CELL = 4  # pixels on a side
AREA = CELL * CELL
READ = 2 * CELL  # pixels on a side that are read for a cell whose shifts span up to one pixel
COLOUR_READ = 3 * READ
ENDS = 4

columns_from = rearrangements(lambda _, x: (i // CELL * READ + i % CELL + x for i in range(32)))
rows_from = rearrangements(lambda _, y: range(y * CELL, y * CELL + AREA))
row_of = rearrangements(lambda _, y: range(y * CELL, y * CELL + CELL))


@leaf
def cell(values: np.ndarray, n: int) -> Vector:
    """Of (cells, AREA)."""
    return load(values, n * AREA, AREA)


@leaf
def set_cell(values: np.ndarray, n: int, vector: Vector) -> None:
    store(values, n * AREA, vector)


@leaf
def rows_and_columns() -> tuple[Vector, Vector]:
    """Of a cell's pixels."""
    return counting(AREA) >> 2, counting(AREA) & 3


@routine
def resample_cells(
    image: np.ndarray, corners: np.ndarray, shifts: np.ndarray, starts: np.ndarray, pitch: int,
    out: np.ndarray, seen: np.ndarray,
) -> None:  # fmt: skip
    """Sample (rows, columns, colours) for cells, whose first pixels are (2, cells) `corners`.

    `shifts` are (2, cells, ENDS): down and across, at each cell's corner pixels in raster order.
    `out` has a plane for each colour. A cell's first row goes to `starts`, and the others `pitch`
    apart. `seen`, which is like one plane, is 1 where a pixel and its match both lie in the image.
    """
    (height, width, colours), size = image.shape, seen.size
    seen[:] = 1
    for n in range(len(starts)):
        (dy, up, tall), (dx, back, wide) = _shifts(shifts[0, n]), _shifts(shifts[1, n])
        top, left, start = corners[0, n], corners[1, n], starts[n]
        y, x = top + up - 1, left + back - 1
        inside = min(y, x, top, left, height - max(y, top) - READ, width - max(x, left) - READ) >= 0
        if max(tall, wide) > 1 or not inside:
            _by_pixels(image, top, left, dy, dx, out, seen, start, pitch)
            continue
        down, across, place = _taps(dy, up), _taps(dx, back), (y * width + x) * colours
        for row in range(READ):  # for the next row of cells
            prefetch(image, place + (row + CELL) * width * colours)
        if colours == 1:
            _put(_filtered(_grey(image, place, width), down, across), out, start, pitch)
            continue
        rgb = _coloured(image, place, 3 * width)
        _put(_filtered(thirds(rgb), down, across), out, start, pitch)
        _put(_filtered(second_thirds(rgb), down, across), out, start + size, pitch)
        _put(_filtered(last_thirds(rgb), down, across), out, start + 2 * size, pitch)


@leaf
def _shifts(ends: np.ndarray) -> tuple[Vector, int, int]:
    """Each pixel's, the least one's whole pixels, and how many more the greatest has."""
    low, high = min(ends[0], ends[1], ends[2], ends[3]), max(ends[0], ends[1], ends[2], ends[3])
    y, x = rows_and_columns()
    down, across = cast(y, f32) * (1 / (CELL - 1)), cast(x, f32) * (1 / (CELL - 1))
    top, bottom = across * (ends[1] - ends[0]) + ends[0], across * (ends[3] - ends[2]) + ends[2]
    least = int(np.floor(low))
    return max(top + down * (bottom - top), low), least, int(np.floor(high)) - least


@leaf
def _taps(shifts: Vector, least: int) -> tuple[Vector, ...]:
    """Five weights, from the pixel before `least` on, of which the first or the last is 0."""
    further = shifts >= least + 1
    a, b, c, d = catmull_rom(shifts - least - where(further, shifts * 0 + 1, 0))
    middle = where(further, a, b), where(further, b, c), where(further, c, d)
    return where(further, 0, a), middle[0], middle[1], middle[2], where(further, d, 0)


@leaf
def _grey(image: np.ndarray, place: int, stride: int) -> Vector:
    return joined(_four_rows(image, place, stride), _four_rows(image, place + 4 * stride, stride))


@leaf
def _four_rows(image: np.ndarray, place: int, stride: int) -> Vector:
    a, b = load(image, place, READ), load(image, place + stride, READ)
    c, d = load(image, place + 2 * stride, READ), load(image, place + 3 * stride, READ)
    return joined(joined(a, b), joined(c, d))


@leaf
def _coloured(image: np.ndarray, place: int, stride: int) -> Vector:
    a, b = _two_rows(image, place, stride), _two_rows(image, place + 2 * stride, stride)
    c = _two_rows(image, place + 4 * stride, stride)
    return joined(joined(a, b), joined(c, _two_rows(image, place + 6 * stride, stride)))


@leaf
def _two_rows(image: np.ndarray, place: int, stride: int) -> Vector:
    return joined(load(image, place, COLOUR_READ), load(image, place + stride, COLOUR_READ))


@leaf
def _filtered(samples: Vector, down: tuple[Vector, ...], across: tuple[Vector, ...]) -> Vector:
    """A cell, from READ × READ samples."""
    square = cast(samples, f32)
    early = _down(columns_from(square, 0), down) * across[0]
    early += _down(columns_from(square, 1), down) * across[1]
    late = _down(columns_from(square, 2), down) * across[2]
    late += _down(columns_from(square, 3), down) * across[3]
    return early + late + _down(columns_from(square, 4), down) * across[4]


@leaf
def _down(strip: Vector, weights: tuple[Vector, ...]) -> Vector:
    total = rows_from(strip, 0) * weights[0] + rows_from(strip, 1) * weights[1]
    total = total + rows_from(strip, 2) * weights[2] + rows_from(strip, 3) * weights[3]
    return total + rows_from(strip, 4) * weights[4]


@leaf
def _put(values: Vector, out: np.ndarray, start: int, pitch: int) -> None:
    if pitch == CELL:
        store(out, start, values)
    else:
        store(out, start, row_of(values, 0))
        store(out, start + pitch, row_of(values, 1))
        store(out, start + 2 * pitch, row_of(values, 2))
        store(out, start + 3 * pitch, row_of(values, 3))


@leaf
def _by_pixels(
    image: np.ndarray, top: int, left: int, down: Vector, across: Vector, out: np.ndarray,
    seen: np.ndarray, start: int, pitch: int,
) -> None:  # fmt: skip
    height, width, colours = image.shape
    for i in range(AREA):
        y, x, dy, dx = top + i // CELL, left + i % CELL, lane(down, i), lane(across, i)
        value, place = bicubic(image, y, x, dy, dx, False), at(start + i // CELL * pitch + i % CELL)
        out[0, place] = value[0]
        if colours == 3:
            out[1, place], out[2, place] = value[1], value[2]
        matched = -1 - y < dy < height - y and -1 - x < dx < width - x
        seen[place] = matched and 0 <= y < height and 0 <= x < width
