"""`bicubic` for squares of 4×4 pixels. Those that move as one take a fraction of the time."""

import numpy as np

from restore.numerics.jit import at, f32, inner, leaf, routine
from restore.numerics.vectors import load, prefetch, store
from restore.numerics.warp import bicubic, catmull_rom, mixed, split

CELL = 4  # pixels on a side
READ = 2 * CELL  # pixels of a row that are read for a cell, one more than it needs
CHUNK = 16  # cells that are interpolated down, before any is across
ENDS = 4
RIGID = 0.3  # pixels by which a cell's shifts may differ; more would show its edges
DONE = -1  # for a cell's fraction across, once it is done pixel by pixel


@inner
def resample_cells(
    image: np.ndarray, corners: np.ndarray, shifts: np.ndarray, starts: np.ndarray, pitch: int,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Sample (rows, columns, colours) for cells, whose first pixels are (2, cells) `corners`.

    `shifts` are (2, cells, ENDS): down and across, at each cell's corner pixels in raster order.
    `out` is (pixels, colours). A cell's first row goes to `starts`, and the others `pitch` apart.
    """
    height, width, colours = image.shape
    lines, across = np.empty((CHUNK, CELL, 3 * READ), np.float32), np.empty(CHUNK, np.float32)
    for first in range(0, len(starts), CHUNK):
        count = min(CHUNK, len(starts) - first)
        for k in range(count):
            n = at(first + k)
            (dy, tall), (dx, wide) = _middle(shifts[0, n]), _middle(shifts[1, n])
            (dy, down), (dx, across[k]) = split(dy), split(dx)
            y, x = corners[0, n] + dy - 1, corners[1, n] + dx - 1
            if max(tall, wide) < RIGID and 0 <= y <= height - CELL - 3 and 0 <= x <= width - READ:
                for part in range(0, READ * colours, READ):
                    _down(image, (y * width + x) * colours + part, down, lines[k], part)
            else:
                across[k] = DONE
                _by_pixels(image, corners[:, n], shifts[:, n], out[starts[n] :], pitch)
        for k in range(count):
            if across[k] != DONE and colours == 1:  # the same loops, of a known length
                _across(lines[k], across[k], 1, out, starts[at(first + k)], pitch)
            elif across[k] != DONE:
                _across(lines[k], across[k], 3, out, starts[at(first + k)], pitch)


@leaf
def _middle(ends: np.ndarray) -> tuple[float, float]:
    """The middle of their range, and its length."""
    low, high = min(ends[0], ends[1], ends[2], ends[3]), max(ends[0], ends[1], ends[2], ends[3])
    return (low + high) * f32(0.5), high - low


@leaf
def _within(ends: np.ndarray, y: int, x: int) -> float:
    down, across = f32(y / (CELL - 1)), f32(x / (CELL - 1))
    top, bottom = ends[0] + across * (ends[1] - ends[0]), ends[2] + across * (ends[3] - ends[2])
    return top + down * (bottom - top)


@leaf
def _down(image: np.ndarray, place: int, fraction: float, lines: np.ndarray, part: int) -> None:
    weights, stride = catmull_rom(fraction), image.shape[1] * image.shape[2]
    a, b = load(image, place, READ), load(image, place + stride, READ)
    c = load(image, place + 2 * stride, READ)
    for row in range(CELL):
        d = load(image, place + (row + 3) * stride, READ)
        prefetch(image, place + (row + 3 + CELL) * stride)  # for the next row of cells
        store(lines, row * 3 * READ + part, mixed(weights, (a, b, c, d)))
        a, b, c = b, c, d


@leaf
def _across(
    lines: np.ndarray, fraction: float, colours: int, out: np.ndarray, start: int, pitch: int
) -> None:
    weights = catmull_rom(fraction)
    for row in range(CELL):
        for part in range(0, CELL * colours, CELL):
            i = row * 3 * READ + part
            a, b = load(lines, i, CELL), load(lines, i + colours, CELL)
            c, d = load(lines, i + 2 * colours, CELL), load(lines, i + 3 * colours, CELL)
            store(out, (start + row * pitch) * colours + part, mixed(weights, (a, b, c, d)))


@routine
def _by_pixels(
    image: np.ndarray, corner: np.ndarray, shifts: np.ndarray, out: np.ndarray, pitch: int
) -> None:
    for y in range(CELL):
        for x in range(CELL):
            dy, dx = _within(shifts[0], y, x), _within(shifts[1], y, x)
            value = bicubic(image, corner[0] + y, corner[1] + x, dy, dx, False)
            out[y * pitch + x, 0] = value[0]
            if out.shape[1] == 3:
                out[y * pitch + x, 1], out[y * pitch + x, 2] = value[1], value[2]
