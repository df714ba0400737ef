"""The pictures that a window's holes can be filled from."""

from typing import NamedTuple

import numpy as np

from restore.numerics.cells import CELL, ENDS, resample_cells
from restore.numerics.jit import at, f32, i32, inner, kernel, leaf, routine
from restore.numerics.matching import (
    ALL_BLOCKS,
    AREA,
    BLOCK,
    BLOCKS,
    SEARCH,
    Search,
    best_shifts,
    block_costs,
    block_flows,
    copy_square,
    middle_shift,
    prefetch_square,
)
from restore.numerics.vectors import (
    counting,
    full,
    load,
    store,
    where,
)
from restore.numerics.windows import PIXELS, SIDE

# A window's pictures: the frame, its first fill, each of the six references aligned smoothly, and
# the nearest two aligned block by block, for where two things move apart.
OWN, FIRST, SMOOTH, BLOCKWISE, PICTURES = 0, 1, 2, 8, 10

# The cap keeps a reference's own dirt from counting for much.
SMOOTHLY = Search(rows=10, cap=40, own=3, beside=2, corner=1, stiffness=14)
LOCALLY = SMOOTHLY._replace(own=6, beside=1, corner=0, stiffness=5)
CELLS = SIDE // CELL
ALL_CELLS, ROW_ENDS = CELLS * CELLS, CELLS * ENDS


class WindowSources(NamedTuple):
    """One rank's part of a frame window's samples, (rows, columns, colours)."""

    frame: np.ndarray
    others: tuple[np.ndarray, ...]  # by slot
    origin: tuple[int, int]
    fields: np.ndarray  # int16 (slots, 2, rows, columns)
    spacing: float  # pixels between the fields' cells
    unit: float  # pixels to one count of the fields
    cameras: np.ndarray  # (slots, 2) pixels down and across
    gains: np.ndarray  # of the frame over each slot's
    channel: int  # that blocks are matched on
    black: float
    grey_level: float  # in the samples' units
    matrix: np.ndarray  # this and the table as `viewing` gives them
    table: np.ndarray


@kernel
def places_in_mask(runs: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(windows, PIXELS): each pixel's place among the mask's, or -1."""
    places = np.full((len(corners), PIXELS), -1, np.int32)
    before = np.zeros(len(runs) + 1, np.int64)
    for run in range(len(runs)):
        before[run + 1] = before[run] + runs[run, 2] - runs[run, 1]
    for n in range(len(corners)):
        top, left = corners[n, 0], corners[n, 1]
        run, stop = 0, len(runs)
        while run < stop:
            middle = (run + stop) // 2
            run, stop = (middle + 1, stop) if runs[middle, 0] < top else (run, middle)
        while run < len(runs) and runs[run, 0] < top + SIDE:
            for x in range(max(runs[run, 1], left), min(runs[run, 2], left + SIDE)):
                places[n, (runs[run, 0] - top) * SIDE + x - left] = before[run] + x - runs[run, 1]
            run += 1
    return places


@kernel
def aligned(
    footage: WindowSources, corners: np.ndarray, places: np.ndarray, first: np.ndarray,
    dragged: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """(windows, PICTURES, colours, PIXELS) as a viewer sees them, and where each shows the place.

    `first` and `dragged` are the `FirstFill`'s.
    """
    colours = footage.frame.shape[2]
    pictures = np.empty((len(corners), PICTURES, colours, PIXELS), np.float32)
    seen = np.empty((len(corners), PICTURES, PIXELS), np.uint8)
    samples, usable = np.empty((colours, PIXELS), np.float32), np.empty(PIXELS, np.uint8)
    still, scale = np.zeros((2, ALL_CELLS, ENDS), np.float32), 1 / footage.grey_level
    for n in range(len(corners)):
        top, left, by_camera = corners[n, 0], corners[n, 1], False
        ours = _square(footage, footage.frame, top, left, SIDE, scale)
        _resample(footage, footage.frame, top, left, still, samples, seen[n, OWN])
        _view(footage, samples, pictures[n, OWN])
        for i in range(PIXELS):
            usable[i], seen[n, FIRST, i] = (places[n, i] < 0) & seen[n, OWN, i], 1
        for i in range(PIXELS):
            place = places[n, i]
            if place >= 0:
                by_camera |= dragged[at(place), 0] > 0
                for c in range(colours):
                    samples[c, i] = first[at(place), c]
        _view(footage, samples, pictures[n, FIRST])
        for slot in range(len(footage.others)):
            flows = block_flows(footage.fields[slot], footage.spacing, footage.unit, top, left)
            for axis in range(2 if by_camera else 0):
                store(flows[axis], 0, full(ALL_BLOCKS, footage.cameras[slot, axis]))
            other, (dy, dx) = footage.others[slot], middle_shift(flows)
            y, x, gain = top + dy - SEARCH, left + dx - SEARCH, scale * footage.gains[slot]
            costs = block_costs(ours, usable, _square(footage, other, y, x, AREA, gain), SMOOTHLY)
            for picture in range(SMOOTH + slot, PICTURES, BLOCKWISE - SMOOTH):
                shifts = best_shifts(costs, flows, SMOOTHLY if picture < BLOCKWISE else LOCALLY)
                shifts = _of_cells(shifts, picture < BLOCKWISE)
                _resample(footage, other, top, left, shifts, samples, seen[n, picture])
                _view(footage, samples, pictures[n, picture])
    return pictures, seen


@inner
def _square(
    footage: WindowSources, samples: np.ndarray, top: int, left: int, side: int, gain: float
) -> np.ndarray:
    y, x = top - footage.origin[0], left - footage.origin[1]
    prefetch_square(samples, y, x, side)
    return copy_square(samples, footage.channel, y, x, side, f32(gain), f32(-gain * footage.black))


@inner
def _of_cells(shifts: np.ndarray, smoothly: bool) -> np.ndarray:
    """For `resample_cells`: each block's shift, or those interpolated between their centres."""
    out = np.empty((2, ALL_CELLS, ENDS), np.float32)
    lines = np.empty((BLOCKS, CELLS, ENDS), np.float32)
    for axis in range(2):
        for k in range(2 * CELLS):
            column, share = _between_blocks(k, smoothly)
            for row in range(BLOCKS):
                a, b = (
                    shifts[axis, column * BLOCKS + row],
                    shifts[axis, (column + 1) * BLOCKS + row],
                )
                lines[row, k // 2, k % 2] = lines[row, k // 2, 2 + k % 2] = a + share * (b - a)
        for y in range(CELLS):
            (row, top), bottom = (
                _between_blocks(2 * y, smoothly),
                _between_blocks(2 * y + 1, smoothly)[1],
            )
            above, below = load(lines[row], 0, ROW_ENDS), load(lines[row + 1], 0, ROW_ENDS)
            shares = where(counting(ROW_ENDS) & 2 > 0, full(ROW_ENDS, bottom), top)
            store(out[axis], y * ROW_ENDS, above + (below - above) * shares)
    return out


@leaf
def _between_blocks(end: int, smoothly: bool) -> tuple[int, float]:
    """For the cells' first and last pixels in turn: the block before, and the next one's share."""
    pixel = end // 2 * CELL + end % 2 * (CELL - 1)
    place = (f32(pixel) + f32(0.5)) / f32(BLOCK) - f32(0.5)
    place = min(max(place, f32(0)), f32(BLOCKS - 1)) if smoothly else f32(pixel // BLOCK)
    before = min(int(place), BLOCKS - 2)
    return before, place - f32(before)


@inner
def _resample(
    footage: WindowSources, image: np.ndarray, top: int, left: int, shifts: np.ndarray,
    out: np.ndarray, seen: np.ndarray,
) -> None:  # fmt: skip
    corners, starts = np.empty((2, ALL_CELLS), np.int64), np.empty(ALL_CELLS, np.int64)
    for n in range(ALL_CELLS):
        y, x = n // CELLS * CELL, n % CELLS * CELL
        corners[0, n], corners[1, n] = top + y - footage.origin[0], left + x - footage.origin[1]
        starts[n] = y * SIDE + x
    resample_cells(image, corners, shifts, starts, SIDE, out, seen)


@routine
def _view(footage: WindowSources, samples: np.ndarray, out: np.ndarray) -> None:
    """(colours, PIXELS) as `levels.viewed` has them."""
    table = footage.table
    for c in range(len(out)):
        k0, k1, k2, k3 = footage.matrix[c]
        for i in range(0, PIXELS, SIDE):
            levels = load(samples, i, SIDE) * k0
            if len(out) > 1:
                levels += load(samples, PIXELS + i, SIDE) * k1
                levels += load(samples, 2 * PIXELS + i, SIDE) * k2
            store(out, c * PIXELS + i, levels + k3)
        for i in range(PIXELS if table.size else 0):  # its first and last steps run on
            entry = i32(min(max(out[c, i], f32(0)), f32(table.shape[1] - 2)))
            low, high = table[c, at(entry)], table[c, at(entry + 1)]
            out[c, i] = low + (out[c, i] - f32(entry)) * (high - low)
