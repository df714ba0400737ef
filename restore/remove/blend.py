"""The picture under one blotch, from whichever other frames are clean and visible there."""

from typing import NamedTuple

import numpy as np

from restore.numerics.align import follow, motion_at, ring_of, ring_places
from restore.numerics.cell_patch import CellPatch, among, count_of, nothing, smoothed
from restore.numerics.cells import (
    AREA,
    CELL,
    ENDS,
    cell,
    resample_cells,
    rows_and_columns,
    set_cell,
)
from restore.numerics.jit import at, f32, i64, inner, leaf, routine
from restore.numerics.patch import robust_mean
from restore.numerics.vectors import Vector, bit_count, bits, cast, sqrt, total, where
from restore.numerics.warp import split
from restore.remove.grain import roughness

JUDGED = 3  # how well a frame matches is judged on squares of 2**3 working pixels
FAR = 0.25  # the weight of a frame two or three steps away, beside one that is next to this
QUIET = 1.5  # grey levels; no match is taken to be better than this
EVEN = 1.35  # of the usual residual; with no square worse, a frame has one weight all over
OUTLIER = 2.5  # usual residuals; a frame this far from the others' consensus loses half its weight
GROSS_DIFFERENCE = 70.0  # grey levels between the nearest two, at any one pixel, that call for more
AGREED = 4.0  # usual residuals; if the nearest two stay this close, no more frames are needed
TOTAL, COUNT = range(2)  # of the residuals in a square


class Sources(NamedTuple):
    """A frame window's samples in one rank's window, and its lumas on the working level, whole."""

    frame: np.ndarray
    others: tuple[np.ndarray, ...]  # padded to four; `offsets` has the true count
    origin: tuple[int, int]
    grey_level: float  # in the samples' units
    white: float  # grey levels
    luma: np.ndarray
    other_lumas: tuple[np.ndarray, ...]
    gains: np.ndarray  # of the frame over each other, roughly
    offsets: np.ndarray
    fields: np.ndarray
    level: int  # of the fields, above the working level
    cameras: np.ndarray
    shrink: int  # of the working level, above the frame


class Cells(NamedTuple):
    """A patch's, as `resample_cells` takes them."""

    corners: np.ndarray  # in the rank's window
    starts: np.ndarray
    y: np.ndarray  # in the frame, of each one's corner pixels or the nearest in the patch's box
    x: np.ndarray


@inner
def cells_of(patch: CellPatch, origin: tuple[int, int]) -> Cells:
    count, (_, bottom, _, right) = len(patch.whole), patch.box
    corners, ends = np.empty((2, count), np.int64), np.empty((2, count * ENDS), np.int32)
    for n in range(count):
        y, x = patch.corners[0, n], patch.corners[1, n]
        corners[0, n], corners[1, n] = y - origin[0], x - origin[1]
        for k in range(ENDS):
            ends[0, n * ENDS + k] = min(y + k // 2 * (CELL - 1), bottom - 1)
            ends[1, n * ENDS + k] = min(x + k % 2 * (CELL - 1), right - 1)
    return Cells(corners, np.arange(0, count * AREA, AREA), ends[0], ends[1])


@inner
def sampled(
    image: np.ndarray, cells: Cells, shifts: np.ndarray, unit: float, out: np.ndarray
) -> np.ndarray:
    """Fill (colours, cells, AREA) with samples times `unit`, and say which are seen."""
    seen = np.empty(out[0].size, np.uint8)
    planes = out.reshape(len(out), seen.size)
    resample_cells(image, cells.corners, shifts, cells.starts, CELL, planes, seen)
    for n in range(out.size // AREA):
        set_cell(out, n, cell(out, n) * unit)
    return seen


@inner
def blend(
    sources: Sources, patch: CellPatch, cells: Cells, ours: np.ndarray, clean: np.ndarray
) -> tuple[np.ndarray, float, float, np.ndarray, bool]:
    """The fill (colours, cells, AREA) over a patch, the share of the grain's variance left in it,
    the roughness of one frame's grain there, the difference between the nearest two frames, and
    whether the blotch has dragged the flow to either.

    `ours` is the frame on the patch, and `clean` the pixels there that lie under no blotch.
    """
    count, (colours, size, _) = len(sources.offsets), ours.shape
    theirs = np.empty((count, colours, size, AREA), np.float32)
    weights = np.empty((count, size, AREA), np.float32)
    greys = np.empty((count, size, AREA), np.float32)
    kept, usual, used = np.empty(count, np.float32), f32(1e9), count
    dragged, picks = False, ring_places(clean, sources.shrink)
    for k in range(count):
        kept[k], misled = _pull(sources, patch, cells, picks, ours, k, theirs[k], weights[k])
        dragged |= misled and k < 2
        usual = min(usual, _weigh(patch, sources.shrink, ours, theirs[k], clean, weights[k]))
        for n in range(size):
            grey = nothing()
            for c in range(colours):
                grey += cell(theirs, (k * colours + c) * size + n)
            set_cell(greys, k * size + n, grey * (1 / colours))
        if k == 1 and _agree(greys, weights, patch, usual):
            used = 2
            break
    if used > 2:
        _weigh_by_consensus(greys[:used], weights, patch, usual)
    fill = np.zeros((colours, size, AREA), np.float32)
    grain = _mix(theirs[:used], weights, kept, patch, fill)
    rough, apart = f32(1e9), np.zeros((size, AREA), np.float32)
    if count > 1:
        for n in range(patch.holes):
            gaps = cell(greys, n) - cell(greys, size + n)
            set_cell(apart, n, where(among(patch.hole, n), gaps, 0))
        rough = roughness(apart, patch, True) / np.sqrt(kept[0] + kept[1] + f32(1e-6))
    return fill, grain, rough, apart, dragged


@routine
def _mix(
    theirs: np.ndarray, weights: np.ndarray, kept: np.ndarray, patch: CellPatch, fill: np.ndarray
) -> float:
    """Add the weighted mean to `fill`, and return the share of the grain's variance in it."""
    (count, colours, size, _), grain = theirs.shape, nothing()
    for n in range(size):
        weight = nothing() + 1e-30
        for k in range(count):
            weight += cell(weights, k * size + n)
        for k in range(count):
            share = cell(weights, k * size + n) / weight
            grain += where(among(patch.whole, n), share * share * kept[k], 0)
            for c in range(colours):
                part = share * cell(theirs, (k * colours + c) * size + n)
                set_cell(fill, c * size + n, cell(fill, c * size + n) + part)
    return total(grain) / f32(count_of(patch.whole))


@inner
def _pull(
    sources: Sources, patch: CellPatch, cells: Cells, picks: np.ndarray, ours: np.ndarray, k: int,
    theirs: np.ndarray, weights: np.ndarray,
) -> tuple[float, bool]:  # fmt: skip
    """Warp one other frame onto the patch, in this frame's exposure, and start its weights.

    Returns the share of its grain's variance that the interpolation keeps, and `Track.dragged`.
    """
    shrink, gain, (colours, count, _) = sources.shrink, sources.gains[k], theirs.shape
    track = follow(
        patch, shrink, ring_of(patch, picks, sources.luma, shrink), sources.other_lumas[k], gain,
        sources.fields[k], sources.level, sources.cameras[k],
    )  # fmt: skip
    shifts, kept = np.empty((2, count, ENDS), np.float32), f32(0)
    motion_at(track, cells.y, cells.x, shrink, shifts[0].ravel(), shifts[1].ravel())
    seen = sampled(sources.others[k], cells, shifts, 1 / sources.grey_level, theirs)
    weight = FAR if abs(sources.offsets[k]) > 1 else 1.0
    for n in range(count):
        set_cell(weights, n, max(cast(cell(seen, n), f32), 1e-6) * weight)
    for i in picks:
        fy, fx = split(shifts[0, i // AREA, 0])[1], split(shifts[1, i // AREA, 0])[1]
        kept += (f32(1) - f32(1.1) * fy * (f32(1) - fy)) * (f32(1) - f32(1.1) * fx * (f32(1) - fx))
    residuals = np.empty(picks.size, np.float32)
    for c in range(colours):
        own, levels = ours[c].ravel(), theirs[c].ravel()
        for n in range(count):  # a flash makes nothing brighter than white
            set_cell(levels, n, min(cell(levels, n) * gain, max(cell(levels, n), sources.white)))
        for n in range(picks.size):
            residuals[n] = own[at(picks[n])] - levels[at(picks[n])]
        offset = robust_mean(residuals, 6.0)
        for n in range(count):
            set_cell(levels, n, cell(levels, n) + offset)
    return kept / f32(max(picks.size, 1)), track.dragged


@inner
def _weigh(
    patch: CellPatch, shrink: int, ours: np.ndarray, theirs: np.ndarray, clean: np.ndarray,
    weights: np.ndarray,
) -> float:  # fmt: skip
    """Scale `weights` by how well a frame matches nearby. Returns its usual residual."""
    up, (colours, size, _), (top, bottom, left, right) = JUDGED + shrink, ours.shape, patch.box
    rows, columns = (bottom - top >> up) + 2, (right - left >> up) + 2
    sums, overall, half = np.zeros((2, rows, columns), np.float32), f32(0), 1 << up >> 1
    for n in range(size):
        gaps = nothing()
        for c in range(colours):
            gaps += min(abs(cell(ours, c * size + n) - cell(theirs, c * size + n)), 40)
        residual = total(where(among(clean, n), gaps, 0)) * f32(1 / colours)
        gy, gx = patch.corners[0, n] - top + half >> up, patch.corners[1, n] - left + half >> up
        sums[TOTAL, at(gy), at(gx)] += residual
        sums[COUNT, at(gy), at(gx)] += bit_count(i64(clean[n]))
        overall += residual
    overall /= f32(max(count_of(clean), 1))
    prior = f32(8 << 2 * shrink)  # pixels' worth of the whole ring's residual in every square
    worst, totals, counts = f32(0), sums[TOTAL].ravel(), sums[COUNT].ravel()
    for i in range(totals.size):
        residual = (totals[i] + prior * overall) / (counts[i] + prior) + f32(QUIET)
        totals[i], worst = (f32(4) / residual) ** 4, max(worst, residual)
    overall += f32(QUIET)
    for n in range(size):
        if worst < EVEN * overall:
            weight = nothing() + (f32(4) / overall) ** 4
        else:
            weight = _between(
                sums[TOTAL], up, patch.corners[0, n] - top, patch.corners[1, n] - left
            )
        set_cell(weights, n, cell(weights, n) * weight)
    return overall


@leaf
def _between(squares: np.ndarray, up: int, top: int, left: int) -> Vector:
    """A cell of an image that is `up` levels above it."""
    (y, x), row, column, last = rows_and_columns(), at(top >> up), at(left >> up), (1 << up) - 1
    down = cast(y + (top & last), f32) * (1 / (1 << up))
    across = cast(x + (left & last), f32) * (1 / (1 << up))
    upper, lower = squares[row, column:], squares[row + at(1), column:]
    first, second = across * upper[1] + (1 - across) * upper[0], across * lower[1]
    return (1 - down) * first + down * (second + (1 - across) * lower[0])


@routine
def _agree(greys: np.ndarray, weights: np.ndarray, patch: CellPatch, usual: float) -> bool:
    """Of the first two."""
    apart = 0
    for n in range(patch.holes):
        gaps = abs(cell(greys[0], n) - cell(greys[1], n))
        unseen = max(cell(weights[0], n), cell(weights[1], n)) < 1e-4
        if bits((gaps > GROSS_DIFFERENCE) | unseen) & patch.hole[n]:
            return False
        apart += bit_count(bits(gaps > AGREED * usual) & i64(patch.hole[n]))
    return usual < 5 * QUIET and apart <= 0.01 * patch.area


@inner
def _weigh_by_consensus(
    greys: np.ndarray, weights: np.ndarray, patch: CellPatch, usual: float
) -> None:
    """Weigh each frame by the support of the others: its own dirt, or an occlusion, has none."""
    count, size, _ = greys.shape
    roots, support, gaps = np.empty_like(greys), np.empty_like(greys), np.empty_like(greys[0])
    reach = f32(1) / f32(OUTLIER * usual) ** 2
    for n in range(count * size):
        set_cell(roots, n, sqrt(cell(weights, n)))
        set_cell(support, n, cell(roots, n) * 0.15)
    for k in range(count):
        for other in range(k):
            for n in range(size):
                gap = cell(greys, k * size + n) - cell(greys, other * size + n)
                set_cell(gaps, n, gap * gap)
            for n in range(size):
                apart, a, b = smoothed(gaps, patch, n) * reach + 1, k * size + n, other * size + n
                agreement = 1 / (apart * apart)
                set_cell(support, a, cell(support, a) + agreement * cell(roots, b))
                set_cell(support, b, cell(support, b) + agreement * cell(roots, a))
    for n in range(count * size):
        set_cell(weights, n, cell(weights, n) * cell(support, n) * cell(support, n))
