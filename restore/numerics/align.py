"""Motion under a blotch, found again from the picture round it.

Dirt misleads the flow, so the flow under a region is discarded and spread in from outside. That
field, or a plain shift if one fits better, is then fitted to the ring of pixels round the region.
"""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import f32, inner
from restore.numerics.patch import Patch, extent
from restore.numerics.simd import LANES, add_gaps
from restore.numerics.warp import bilinear, flow_at

RING_POINTS = 48
MISFIT = 25.0  # grey levels; a ring pixel that is further off counts no more
GOOD_FIT = 2.5  # grey levels; a ring that fits this well needs no other guess
BETTER = 0.85  # another guess must leave less than this share of the misfit, or it is chance
SEARCH = 4  # pixels round the best guess that are tried when the ring fits badly
FAR_OFF = 10_000  # the cost of a shift that leads out of the picture


class Ring(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    levels: np.ndarray


class Track(NamedTuple):
    """A small field of motion whose corner lies on pixel (top, left) of the working level."""

    field: np.ndarray
    top: int
    left: int
    misfit: float  # grey levels, on the ring
    spread: float  # pixels; how much the flow varies round the region


@inner
def ring_of(patch: Patch, places: np.ndarray, luma: np.ndarray, shrink: int) -> Ring:
    """Some pixels of a patch, on a level `shrink` halvings above the patch's own."""
    y, x = np.empty(places.size, np.int32), np.empty(places.size, np.int32)
    levels = np.empty(places.size, np.float32)
    for k in range(places.size):
        y[k], x[k] = patch.y[places[k]] >> shrink, patch.x[places[k]] >> shrink
        levels[k] = luma[y[k], x[k]]
    return Ring(y, x, levels)


@inner
def follow(
    patch: Patch,
    shrink: int,
    ring: Ring,
    other: np.ndarray,
    gain: float,
    field: np.ndarray,
    level: int,
) -> Track:
    """The motion of a patch into `other`, given the flow `field`, `level` levels up."""
    local, top, left, spread = _spread_inwards(patch, shrink, field, level)
    count = ring.y.size
    if count < 4:
        return Track(local, top, left, f32(MISFIT), spread)
    dy, dx = np.empty(count, np.float32), np.empty(count, np.float32)
    for k in range(count):
        dy[k], dx[k] = flow_at(local, level, ring.y[k] - top, ring.x[k] - left)
    work = np.empty((3, count), np.float32)
    misfit, sy, sx = _settle(ring, other, gain, dy, dx, f32(0), f32(0), work)

    if misfit > GOOD_FIT:
        still = np.zeros(count, np.float32)
        rows, columns = local.shape[1:]
        best, by, bx = f32(1e9), 0, 0
        for k in range(5):  # round the flow in the middle, and that at each corner if it is another
            gy, gx = (rows - 1) * (1, 0, 0, 2, 2)[k] // 2, (columns - 1) * (1, 0, 2, 0, 2)[k] // 2
            ty, tx = round(local[1, gy, gx]), round(local[0, gy, gx])
            if k == 0 or max(abs(ty - by), abs(tx - bx)) > SEARCH:
                trial, ty, tx = best_shift(ring, other, gain, ty, tx, SEARCH)
                if trial < BETTER * best:
                    best, by, bx = trial, ty, tx
        # A whole shift that is this poor, or no different, will not win by a fraction of a pixel.
        novel = spread > 0.4 or max(abs(by - dy[0] - sy), abs(bx - dx[0] - sx)) > 1
        wy, wx = f32(by), f32(bx)
        if novel and best < 2.5 * misfit:
            best, wy, wx = _settle(ring, other, gain, still, still, wy, wx, work)
        else:
            best = misfit
        if best < BETTER * misfit:
            misfit, sy, sx = best, wy, wx
            local = np.zeros_like(local)
    for gy in range(local.shape[1]):
        for gx in range(local.shape[2]):
            local[0, gy, gx] += sx
            local[1, gy, gx] += sy
    return Track(local, top, left, misfit, spread)


@inner
def best_shift(
    points: Ring, other: np.ndarray, gain: float, dy: int, dx: int, radius: int
) -> tuple[float, int, int]:
    """The least mean difference of the points over whole shifts round (dy, dx), and that shift."""
    (y0, y1), (x0, x1) = extent(points.y), extent(points.x)
    height, width = other.shape
    up, down = max(dy - radius, -y0), min(dy + radius, height - 1 - y1)
    back, on = max(dx - radius, -x0), min(dx + radius, width - 1 - x1)
    if up > down or back > on:
        return f32(FAR_OFF), dy, dx
    rows, span = down - up + 1, on - back + 1
    padded = -(-span // LANES) * LANES
    costs = np.zeros((rows, padded), np.uint16)
    for k in range(points.y.size):
        level = np.uint8(min(points.levels[k] / gain + 0.5, 255))
        y, x = points.y[k] + up, points.x[k] + back
        safe = rows if (y + rows - 1) * width + x + padded <= other.size else 0
        for i in range(0, padded, LANES):
            for row in range(safe):
                add_gaps(costs, row * padded + i, other, (y + row) * width + x + i, level)
        for row in range(safe, rows):  # whole vectors would read past the image's end
            for i in range(span):
                costs[row, i] += abs(np.int64(other[y + row, x + i]) - level)
    least, by, bx = 1 << 16, dy, dx
    for row in range(rows):
        line, lowest = costs[row], np.uint16(0xFFFF)
        for i in range(span):
            lowest = min(lowest, line[i])
        for i in range(span if lowest < least else 0):
            if costs[row, i] < least:
                least, by, bx = costs[row, i], up + row, back + i
    return f32(least * gain / points.y.size), by, bx


@inner
def _spread_inwards(
    patch: Patch, shrink: int, field: np.ndarray, level: int
) -> tuple[np.ndarray, int, int, float]:
    """The flow round a patch, with the cells under its region interpolated from those outside."""
    up = level + shrink
    # A thick blotch bends the flow farther round itself.
    thickness = patch.ends[0] / max(patch.ends[1] - patch.ends[0], 1)
    pad = min(int(thickness / (1 << up) + 0.5), 4)
    top, left = max((patch.top >> up) - pad - 1, 0), max((patch.left >> up) - pad - 1, 0)
    rows = min(((patch.top + patch.places.shape[0]) >> up) + pad + 2, field.shape[1]) - top
    columns = min(((patch.left + patch.places.shape[1]) >> up) + pad + 2, field.shape[2]) - left
    lost = np.zeros((rows, columns), np.uint8)
    half = (1 << up) >> 1
    for i in range(patch.ends[1]):
        gy, gx = ((patch.y[i] + half) >> up) - top, ((patch.x[i] + half) >> up) - left
        gy, gx = min(gy, rows - 1), min(gx, columns - 1)
        if lost[gy, gx] < 2:
            for y in range(max(gy - pad, 0), min(gy + pad + 1, rows)):
                for x in range(max(gx - pad, 0), min(gx + pad + 1, columns)):
                    lost[y, x] = max(lost[y, x], 1)
            lost[gy, gx] = 2

    local = np.empty((2, rows, columns), np.float32)
    sums = np.zeros(5, np.float64)
    for gy in range(rows):
        for gx in range(columns):
            u, v = field[0, top + gy, left + gx], field[1, top + gy, left + gx]
            if lost[gy, gx]:
                u, v, weights = f32(1e-4) * u, f32(1e-4) * v, f32(1e-4)
                for k in range(4):
                    y, x, steps = gy, gx, 0
                    while 0 <= y < rows and 0 <= x < columns and lost[y, x]:
                        y, x, steps = y + (-1, 1, 0, 0)[k], x + (0, 0, -1, 1)[k], steps + 1
                    if 0 <= y < rows and 0 <= x < columns:
                        weight = f32(1) / f32(steps)
                        u += weight * field[0, top + y, left + x]
                        v += weight * field[1, top + y, left + x]
                        weights += weight
                u, v = u / weights, v / weights
            local[0, gy, gx], local[1, gy, gx] = u, v
            sums[0] += u
            sums[1] += v
            sums[2] += u * u + v * v
    cells = rows * columns
    variance = sums[2] / cells - (sums[0] / cells) ** 2 - (sums[1] / cells) ** 2
    return local, top << level, left << level, f32(np.sqrt(max(variance, 0.0)))


@inner
def _misfit(
    ring: Ring, other: np.ndarray, gain: float, dy: np.ndarray, dx: np.ndarray,
    sy: float, sx: float, work: np.ndarray,
) -> float:  # fmt: skip
    """The ring's mean residual, its own offset taken off. Leaves residuals and slopes in `work`."""
    count = ring.y.size
    total = f32(0)
    for k in range(count):
        value, down, across = bilinear(other, ring.y[k], ring.x[k], dy[k] + sy, dx[k] + sx)
        work[0, k], work[1, k], work[2, k] = gain * value - ring.levels[k], down, across
        total += min(max(work[0, k], f32(-MISFIT / 2)), f32(MISFIT / 2))
    offset, total = total / f32(count), f32(0)
    for k in range(count):
        work[0, k] -= offset
        total += min(abs(work[0, k]), f32(MISFIT))
    return total / f32(count)


@inner
def _settle(
    ring: Ring, other: np.ndarray, gain: float, dy: np.ndarray, dx: np.ndarray,
    sy: float, sx: float, work: np.ndarray,
) -> tuple[float, float, float]:  # fmt: skip
    """Improve the shift (sy, sx) by robust Gauss-Newton steps, while they help."""
    misfit = _misfit(ring, other, gain, dy, dx, sy, sx, work)
    for _ in range(3):
        yy = xx = f32(2 * ring.y.size)  # so that a flat ring stays where it is
        xy = ry = rx = f32(0)
        reach = f32(1) / (f32(2) * misfit + f32(1)) ** 2
        for k in range(ring.y.size):
            residual, down, across = work[0, k], work[1, k], work[2, k]
            weight = f32(1) / (f32(1) + residual * residual * reach)
            yy, xx = yy + weight * down * down, xx + weight * across * across
            xy += weight * down * across
            ry, rx = ry + weight * down * residual, rx + weight * across * residual
        inverse = f32(1) / (yy * xx - xy * xy)
        step_y, step_x = (xy * rx - xx * ry) * inverse, (xy * ry - yy * rx) * inverse
        if abs(step_y) + abs(step_x) < 0.08:
            break
        ty, tx = sy + min(max(step_y, f32(-2)), f32(2)), sx + min(max(step_x, f32(-2)), f32(2))
        trial = _misfit(ring, other, gain, dy, dx, ty, tx, work)
        if trial >= misfit:
            break
        misfit, sy, sx = trial, ty, tx
    return misfit, sy, sx
