"""The picture under one blotch, from whichever other frames are clean and visible there."""

from typing import NamedTuple

import numpy as np

from restore.numerics.align import follow, motion_at, ring_of, ring_places
from restore.numerics.cells import CELL, ENDS, resample_cells
from restore.numerics.jit import at, f32, inner
from restore.numerics.patch import Patch, robust_mean, smoothed
from restore.numerics.warp import flow_at, split
from restore.remove.grain import COARSE, roughness

JUDGED = 3  # how well a frame matches is judged on squares of 2**3 working pixels
FAR = 0.25  # the weight of a frame two or three steps away, beside one that is next to this
QUIET = 1.5  # grey levels; no match is taken to be better than this
EVEN = 1.35  # of the usual residual; with no square worse, a frame has one weight all over
OUTLIER = 2.5  # usual residuals; a frame this far from the others' consensus loses half its weight
GROSS_DIFFERENCE = 70.0  # grey levels between the nearest two, at any one pixel, that call for more
AGREED = 4.0  # usual residuals; if the nearest two stay this close, no more frames are needed
AREA = CELL * CELL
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
    """Those of the frame's lattice that hold a patch, as `resample_cells` takes them."""

    corners: np.ndarray  # in the rank's window
    starts: np.ndarray
    y: np.ndarray  # in the frame, of each one's corner pixels or the nearest in the patch's box
    x: np.ndarray
    places: np.ndarray  # of each of the patch's pixels among theirs


@inner
def blend(
    sources: Sources, patch: Patch, beside: np.ndarray, ours: np.ndarray, clean: np.ndarray
) -> tuple[np.ndarray, float, float, np.ndarray, bool]:
    """The fill (colours, pixels) over a patch, the share of the grain's variance left in it, the
    roughness of one frame's grain there, the difference between the nearest two frames, and
    whether the blotch has dragged the flow to either.

    `ours` is the frame on the patch, and `clean` the places there that lie under no blotch.
    """
    count, (colours, size) = len(sources.offsets), ours.shape
    theirs = np.empty((count, colours, size), np.float32)
    weights, greys = np.empty((count, size), np.float32), np.zeros((count, size), np.float32)
    kept, usual, used = np.empty(count, np.float32), f32(1e9), count
    picks = ring_places(0, clean.size, sources.shrink)
    for n in range(picks.size):
        picks[n] = clean[picks[n]]
    dragged, cells = False, _cells_of(patch, sources.origin)
    for k in range(count):
        kept[k], misled = _pull(sources, patch, cells, picks, ours, k, theirs[k], weights[k])
        dragged |= misled and k < 2
        usual = min(usual, _weigh(patch, sources.shrink, ours, theirs[k], clean, weights[k]))
        for c in range(colours):
            for i in range(size):
                greys[k, i] += theirs[k, c, i] * f32(1 / colours)
        if abs(sources.offsets[k]) > 1:
            for i in range(size):
                weights[k, i] *= f32(FAR)
        if k == 1 and _agree(greys[0], greys[1], weights, patch.ends[0], usual):
            used = 2
            break
    if used > 2:
        _weigh_by_consensus(greys[:used], weights, beside, usual)

    fill, grain, total = np.zeros((colours, size), np.float32), f32(0), np.full(size, f32(1e-30))
    for k in range(used):
        for i in range(size):
            total[i] += weights[k, i]
    for k in range(used):
        shares, left = weights[k], kept[k]
        for i in range(size):
            shares[i] /= total[i]
            grain += shares[i] * shares[i] * left
        for c in range(colours):
            for i in range(size):
                fill[c, i] += shares[i] * theirs[k, c, i]
    rough, apart = f32(1e9), np.zeros(size, np.float32)
    if count > 1:
        for i in range(patch.ends[0]):
            apart[i] = greys[0, i] - greys[1, i]
        rough = roughness(apart, beside, patch.ends[0], COARSE)
        rough /= np.sqrt(kept[0] + kept[1] + f32(1e-6))
    return fill, grain / f32(size), rough, apart, dragged


@inner
def _cells_of(patch: Patch, origin: tuple[int, int]) -> Cells:
    top, left = (patch.top + 1) // CELL, (patch.left + 1) // CELL
    last_y, last_x = patch.top + patch.places.shape[0] - 2, patch.left + patch.places.shape[1] - 2
    numbers = np.full((last_y // CELL - top + 1, last_x // CELL - left + 1), -1, np.int32)
    for i in range(patch.y.size):
        numbers[at(patch.y[i] // CELL - top), at(patch.x[i] // CELL - left)] = 0
    count, places = 0, np.empty(patch.y.size, np.uint32)
    for row, column in np.ndindex(numbers.shape):
        if not numbers[row, column]:
            numbers[row, column] = count = count + 1
    corners, ends = np.empty((2, count), np.int64), np.empty((2, count * ENDS), np.int32)
    for row, column in np.ndindex(numbers.shape):
        if numbers[row, column] > 0:
            y, x, n = (top + row) * CELL, (left + column) * CELL, numbers[row, column] - 1
            corners[0, n], corners[1, n] = y - origin[0], x - origin[1]
            for k in range(ENDS):
                ends[0, n * ENDS + k] = min(max(y + k // 2 * (CELL - 1), patch.top + 1), last_y)
                ends[1, n * ENDS + k] = min(max(x + k % 2 * (CELL - 1), patch.left + 1), last_x)
    for i in range(patch.y.size):
        y, x = patch.y[i], patch.x[i]
        n = numbers[at(y // CELL - top), at(x // CELL - left)] - 1
        places[i] = n * AREA + y % CELL * CELL + x % CELL
    return Cells(corners, np.arange(0, count * AREA, AREA), ends[0], ends[1], places)


@inner
def _pull(
    sources: Sources, patch: Patch, cells: Cells, picks: np.ndarray, ours: np.ndarray, k: int,
    theirs: np.ndarray, seen: np.ndarray,
) -> tuple[float, bool]:  # fmt: skip
    """Warp one other frame onto the patch, in this frame's exposure.

    Returns the share of its grain's variance that the interpolation keeps, and `Track.dragged`.
    """
    shrink, other, (top, left) = sources.shrink, sources.others[k], sources.origin
    ring = ring_of(patch, picks, sources.luma, shrink)
    gain = sources.gains[k]
    track = follow(
        patch, shrink, ring, sources.other_lumas[k], gain, sources.fields[k], sources.level,
        sources.cameras[k],
    )  # fmt: skip
    (colours, size), (height, width) = theirs.shape, other.shape[:2]
    unit, kept, count = f32(1) / f32(sources.grey_level), f32(0), len(cells.starts)
    shifts = np.empty((2, count, ENDS), np.float32)
    samples = np.empty((count * AREA, colours), np.float32)
    motion_at(track, cells.y, cells.x, shrink, shifts[0].ravel(), shifts[1].ravel())
    resample_cells(other, cells.corners, shifts, cells.starts, CELL, samples)
    for c in range(colours):
        for i in range(size):
            theirs[c, i] = samples[cells.places[i], c] * unit
    seen[:], reach = 1, f32(0)
    for n in range(count):
        reach = max(reach, abs(shifts[0, n, 0]), abs(shifts[1, n, 0]))
    y, x, (rows, columns) = patch.top - top, patch.left - left, patch.places.shape
    for i in range(size if min(y, x, height - y - rows, width - x - columns) < reach else 0):
        (dy, dx), y, x = shifts[:, cells.places[i] // AREA, 0], patch.y[i] - top, patch.x[i] - left
        seen[i] = 1 if -1 - y <= dy < height - y and -1 - x <= dx < width - x else 1e-6
    for i in picks:
        dy, dx = shifts[:, cells.places[i] // AREA, 0]
        fy, fx = split(dy)[1], split(dx)[1]
        kept += (f32(1) - f32(1.1) * fy * (f32(1) - fy)) * (f32(1) - f32(1.1) * fx * (f32(1) - fx))
    residuals = np.empty(picks.size, np.float32)
    for c in range(colours):
        for i in range(size):  # a flash makes nothing brighter than white
            theirs[c, i] = min(gain * theirs[c, i], max(theirs[c, i], f32(sources.white)))
        for n in range(picks.size):
            residuals[n] = ours[c, picks[n]] - theirs[c, picks[n]]
        offset = robust_mean(residuals, 6.0)
        for i in range(size):
            theirs[c, i] += offset
    return kept / f32(max(picks.size, 1)), track.dragged


@inner
def _weigh(
    patch: Patch, shrink: int, ours: np.ndarray, theirs: np.ndarray, clean: np.ndarray,
    weights: np.ndarray,
) -> float:  # fmt: skip
    """Scale `weights` by how well a frame matches nearby. Returns its usual residual."""
    up, colours = JUDGED + shrink, len(ours)
    rows, columns = (patch.places.shape[0] >> up) + 2, (patch.places.shape[1] >> up) + 2
    sums = np.zeros((2, rows, columns), np.float32)
    overall, half, share = f32(0), 1 << up >> 1, f32(1 / colours)
    residuals = np.zeros(ours.shape[1], np.float32)
    for c in range(colours):
        for i in range(patch.ends[0], len(residuals)):
            residuals[at(i)] += min(abs(ours[c, at(i)] - theirs[c, at(i)]), f32(40)) * share
    for i in clean:
        gy, gx = at(patch.y[i] - patch.top + half >> up), at(patch.x[i] - patch.left + half >> up)
        sums[TOTAL, gy, gx] += residuals[i]
        sums[COUNT, gy, gx] += 1
        overall += residuals[i]
    overall /= f32(max(clean.size, 1))
    prior = f32(8 << 2 * shrink)  # pixels' worth of the whole ring's residual in every square
    worst = f32(0)
    for gy in range(rows):
        for gx in range(columns):
            residual = (sums[TOTAL, gy, gx] + prior * overall) / (
                sums[COUNT, gy, gx] + prior
            ) + f32(QUIET)
            sums[TOTAL, gy, gx], worst = (f32(4) / residual) ** 4, max(worst, residual)
    overall += f32(QUIET)
    if worst < EVEN * overall:
        for i in range(weights.size):
            weights[i] *= (f32(4) / overall) ** 4
    else:
        for i in range(weights.size):
            weights[i] *= flow_at(sums, up, patch.y[i] - patch.top, patch.x[i] - patch.left)[1]
    return overall


@inner
def _agree(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, hole: int, usual: float
) -> bool:
    apart = 0
    for i in range(hole):
        gap = abs(first[i] - second[i])
        if gap > GROSS_DIFFERENCE or max(weights[0, i], weights[1, i]) < 1e-4:
            return False
        apart += gap > AGREED * usual
    return usual < 5 * QUIET and apart <= 0.01 * hole


@inner
def _weigh_by_consensus(
    greys: np.ndarray, weights: np.ndarray, beside: np.ndarray, usual: float
) -> None:
    """Weigh each frame by the support of the others: its own dirt, or an occlusion, has none."""
    count, size = greys.shape
    support, gap = np.zeros((count, size), np.float32), np.empty(size, np.float32)
    reach = f32(1) / f32(OUTLIER * usual) ** 2
    for k in range(count):
        for other in range(k):
            for i in range(size):
                gap[i] = (greys[k, i] - greys[other, i]) ** 2
            near = smoothed(gap, beside)
            for i in range(size):
                agreement = f32(1) / (f32(1) + near[i] * reach) ** 2
                support[k, i] += agreement * np.sqrt(weights[other, i])
                support[other, i] += agreement * np.sqrt(weights[k, i])
    for k in range(count):
        for i in range(size):
            weights[k, i] *= (support[k, i] + f32(0.15) * np.sqrt(weights[k, i])) ** 2
