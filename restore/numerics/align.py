"""Motion under a blotch, found again from the picture round it.

Dirt misleads the flow, so the flow under a region is discarded and spread in from outside. That
field, or a plain shift if one fits better, is then fitted to the ring of pixels round the region.
"""

from typing import NamedTuple

import numpy as np

from restore.numerics.cell_patch import CellPatch, count_of
from restore.numerics.cells import AREA, CELL
from restore.numerics.jit import at, f32, i64, inner
from restore.numerics.patch import extent
from restore.numerics.points import LANES, point_costs
from restore.numerics.vectors import bit_count, lowest_bit, store
from restore.numerics.warp import flow_at, sample

RING_POINTS = 64, 240  # the fewest and the most; more would overflow the sums of `best_shift`
SPARSEST = 12  # ring pixels to a point, between those
MISFIT = 25.0  # grey levels; a ring pixel that is further off counts no more
GOOD_FIT = 2.5  # grey levels; a ring that fits this well needs no other guess
BETTER = 0.85  # another guess must leave less than this share of the misfit, or it is chance
SEARCH = 4  # pixels round the best guess that are tried when the ring fits badly
RIGID = 0.3  # pixels; flow that varies less round a region is taken for one shift
SMALL = 12  # cells of flow; a wider region may hide other motion within it
HUGE = 1000  # pixels; from here on the camera's motion need only fit as well as the flow
FIT_STEPS, STRIDE = 3, 2  # steps of a fit to the ring, and the pixels that each may go
WIDEST_PAD = 4  # cells of flow round a thick region that are discarded with those under it
FLOW_REACH = WIDEST_PAD + 3  # cells of flow round a patch that `follow` may read
SLACK = 2 * FIT_STEPS * STRIDE + SEARCH + 1  # pixels that it may add to that flow
FAR_OFF = 10_000  # the cost of a shift that leads out of the picture
# Rows of a fit's work space, each with a value for every point. `sample` fills the first three.
RESIDUAL, SLOPE_Y, SLOPE_X, TRIED_Y, TRIED_X, START_Y, START_X, WORK_ROWS = range(8)


class Ring(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    levels: np.ndarray


class Track(NamedTuple):
    """A shift, and unless `rigid` a field on top of it, cornered on a working pixel."""

    dy: float
    dx: float
    rigid: bool
    field: np.ndarray
    top: int
    left: int
    level: int  # of the field, above the working level
    dragged: bool  # a huge blotch has misled the flow, and the shift is the camera's
    spread: float  # pixels; how much the flow varies round the region


@inner
def ring_places(ring: np.ndarray, shrink: int) -> np.ndarray:
    """Enough of a set of pixels, spread evenly, to align a region on; as places in their cells."""
    size = count_of(ring)
    count = min(max(size // SPARSEST >> shrink, RING_POINTS[0]), RING_POINTS[1], size)
    places, n, before = np.empty(count, np.int64), 0, 0
    for k in range(count):
        wanted = (2 * k + 1) * size // (2 * count)
        while before + bit_count(i64(ring[n])) <= wanted:
            n, before = n + 1, before + bit_count(i64(ring[n]))
        waiting = i64(ring[n])
        for _ in range(wanted - before):
            waiting &= waiting - 1
        places[k] = n * AREA + lowest_bit(waiting)
    return places


@inner
def ring_of(patch: CellPatch, places: np.ndarray, luma: np.ndarray, shrink: int) -> Ring:
    """Some pixels of a patch, on a level `shrink` halvings above the patch's own."""
    y, x = np.empty(places.size, np.int32), np.empty(places.size, np.int32)
    levels = np.empty(places.size, np.float32)
    for k in range(places.size):
        n, i = divmod(places[k], AREA)
        y[k] = patch.corners[0, n] + i // CELL >> shrink
        x[k] = patch.corners[1, n] + i % CELL >> shrink
        levels[k] = luma[y[k], x[k]]
    return Ring(y, x, levels)


@inner
def follow(
    patch: CellPatch,
    shrink: int,
    ring: Ring,
    other: np.ndarray,
    gain: float,
    field: np.ndarray,
    level: int,
    camera: np.ndarray,
) -> Track:
    """The motion of a patch into `other`, from the flow `field`, `level` levels up, or `camera`."""
    track, count = _from_outside(patch, shrink, field, level), ring.y.size
    if count < 4:
        return track
    work = np.empty((WORK_ROWS, count), np.float32)
    dy, dx = work[START_Y], work[START_X]
    motion_at(track, ring.y, ring.x, 0, dy, dx)
    misfit, sy, sx = _gauss_newton(ring, other, gain, dy, dx, work)
    sy, sx, rigid, local = track.dy + sy, track.dx + sx, track.rigid, track.field
    if misfit > GOOD_FIT:
        rows, columns = local.shape[1:]
        best, by, bx = best_shift(ring, other, gain, round(sy), round(sx), SEARCH)
        for k in range(0 if rigid else 4):  # the flow at each corner, if it is another
            gy, gx = (rows - 1) * (k // 2), (columns - 1) * (k % 2)
            ty, tx = round(sy + local[1, gy, gx]), round(sx + local[0, gy, gx])
            if max(abs(ty - by), abs(tx - bx)) > SEARCH:
                trial, ty, tx = best_shift(ring, other, gain, ty, tx, SEARCH)
                if trial < BETTER * best:
                    best, by, bx = trial, ty, tx
        # A whole shift that is this poor, or no different, will not win by a fraction of a pixel.
        if (track.spread > 0.4 or max(abs(by - sy), abs(bx - sx)) > 1) and best < 2.5 * misfit:
            best, wy, wx = _refined_shift(ring, other, gain, f32(by), f32(bx), work)
            if best < BETTER * misfit:
                misfit, sy, sx, rigid = best, wy, wx, True
    # A huge blotch drags the flow far round itself, most where the picture has no texture.
    dragged = False
    if patch.area >> 2 * shrink >= HUGE:
        best, wy, wx = _refined_shift(ring, other, gain, camera[0], camera[1], work)
        if best < misfit:
            sy, sx, rigid = wy, wx, True
        dragged = rigid and max(abs(sy - wy), abs(sx - wx)) < 1
        dragged &= max(abs(sy - track.dy), abs(sx - track.dx)) > SEARCH
    return Track(sy, sx, rigid, local, track.top, track.left, level, dragged, track.spread)


@inner
def _refined_shift(
    ring: Ring, other: np.ndarray, gain: float, sy: float, sx: float, work: np.ndarray
) -> tuple[float, float, float]:
    """The misfit and the shift once one plain shift for the whole ring has been settled."""
    dy, dx = work[START_Y], work[START_X]
    for k in range(dy.size):
        dy[k], dx[k] = sy, sx
    misfit, wy, wx = _gauss_newton(ring, other, gain, dy, dx, work)
    return misfit, sy + wy, sx + wx


@inner
def motion_at(
    track: Track, y: np.ndarray, x: np.ndarray, shrink: int, dy: np.ndarray, dx: np.ndarray
) -> None:
    """Fill dy and dx, for pixels that lie `shrink` levels below the working level."""
    zoom, top, left = f32(1 << shrink), track.top << shrink, track.left << shrink
    for i in range(y.size):
        dy[i], dx[i] = zoom * track.dy, zoom * track.dx
    for i in range(0 if track.rigid else y.size):
        down, across = flow_at(track.field, track.level + shrink, y[i] - top, x[i] - left)
        dy[i], dx[i] = dy[i] + zoom * down, dx[i] + zoom * across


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
    costs, count = np.empty((rows, padded), np.uint16), points.y.size
    offsets, levels = np.empty(count, np.int64), np.empty(count, np.uint8)
    for k in range(count):
        offsets[k] = points.y[k] * width + points.x[k]
        levels[k] = np.int32(min(points.levels[k] / f32(gain) + f32(0.5), f32(255)))
    for row in range(rows):
        start = (up + row) * width + back
        if start + y1 * width + x1 + padded <= other.size:
            for i in range(0, padded, LANES):
                store(costs, row * padded + i, point_costs(other, start + i, offsets, levels, 255))
            continue
        for i in range(span):  # whole vectors would read past the image's end
            costs[row, i] = 0
            for k in range(count):
                seen = other[points.y[k] + up + row, points.x[k] + back + i]
                costs[row, i] += abs(np.int64(seen) - levels[k])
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
def _from_outside(patch: CellPatch, shrink: int, field: np.ndarray, level: int) -> Track:
    """The flow round a patch, with the cells under its region interpolated from those outside."""
    up = level + shrink
    # A thick blotch bends the flow farther round itself.
    pad = min(i64(patch.area / max(patch.perimeter, 1) / (1 << up) + 0.5), WIDEST_PAD)
    top, left = max((patch.box[0] >> up) - pad - 1, 0), max((patch.box[2] >> up) - pad - 1, 0)
    rows = min((patch.box[1] >> up) + pad + 2, field.shape[1]) - top
    columns = min((patch.box[3] >> up) + pad + 2, field.shape[2]) - left
    if max(rows, columns) <= SMALL:
        dy, dx, spread = _mean_motion(field[:, top : top + rows, left : left + columns], True)
        if spread < RIGID:
            return Track(dy, dx, True, field, 0, 0, level, False, spread)
    lost = np.zeros((rows, columns), np.uint8)
    half = (1 << up) >> 1
    for n in range(len(patch.rim)):
        waiting = i64(patch.rim[n])
        while waiting:
            i = lowest_bit(waiting)
            waiting = 0 if half >= CELL else waiting & waiting - 1  # then all lie on one
            gy = min((patch.corners[0, n] + i // CELL + half >> up) - top, rows - 1)
            gx = min((patch.corners[1, n] + i % CELL + half >> up) - left, columns - 1)
            if lost[at(gy), at(gx)] < 2:
                for y in range(max(gy - pad, 0), min(gy + pad + 1, rows)):
                    for x in range(max(gx - pad, 0), min(gx + pad + 1, columns)):
                        lost[at(y), at(x)] = max(lost[at(y), at(x)], 1)
                lost[at(gy), at(gx)] = 2

    local = np.empty((2, rows, columns), np.float32)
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
    dy, dx, spread = _mean_motion(local[:, :, 0:columns], False)
    for gy in range(rows):
        for gx in range(columns):
            local[0, gy, gx] -= dx
            local[1, gy, gx] -= dy
    top, left = top << level, left << level
    return Track(dy, dx, spread < RIGID, local, top, left, level, False, spread)


@inner
def _mean_motion(field: np.ndarray, border: bool) -> tuple[float, float, float]:
    """The mean flow down and across, and the deviation from it; perhaps of the border alone."""
    rows, columns = field.shape[1:]
    cells = down = across = squares = 0.0
    for gy in range(rows):
        for gx in range(0, columns, max(columns - 1, 1) if border and 0 < gy < rows - 1 else 1):
            u, v = field[0, gy, gx], field[1, gy, gx]
            cells, down, across, squares = cells + 1, down + v, across + u, squares + u * u + v * v
    down, across = down / cells, across / cells
    return f32(down), f32(across), f32(np.sqrt(max(squares / cells - down**2 - across**2, 0.0)))


@inner
def _misfit(
    ring: Ring, other: np.ndarray, gain: float, dy: np.ndarray, dx: np.ndarray,
    sy: float, sx: float, work: np.ndarray,
) -> float:  # fmt: skip
    """The ring's mean residual, its own offset taken off. Leaves residuals and slopes in `work`."""
    count, residuals, down, across = ring.y.size, work[RESIDUAL], work[TRIED_Y], work[TRIED_X]
    for k in range(count):
        down[k], across[k] = dy[k] + sy, dx[k] + sx
    sample(other, ring.y, ring.x, down, across, work)
    total = f32(0)
    for k in range(count):
        residuals[k] = gain * residuals[k] - ring.levels[k]
        total += min(max(residuals[k], f32(-MISFIT / 2)), f32(MISFIT / 2))
    offset, total = total / f32(count), f32(0)
    for k in range(count):
        residuals[k] -= offset
        total += min(abs(residuals[k]), f32(MISFIT))
    return total / f32(count)


@inner
def _gauss_newton(
    ring: Ring, other: np.ndarray, gain: float, dy: np.ndarray, dx: np.ndarray, work: np.ndarray
) -> tuple[float, float, float]:
    """The misfit, and the further shift, after robust Gauss-Newton steps while they help."""
    sy = sx = f32(0)
    misfit = _misfit(ring, other, gain, dy, dx, sy, sx, work)
    residuals, downs, acrosses = work[RESIDUAL], work[SLOPE_Y], work[SLOPE_X]
    for _ in range(FIT_STEPS):
        yy = xx = f32(2 * ring.y.size)  # so that a flat ring stays where it is
        xy = ry = rx = f32(0)
        reach = f32(1) / (f32(2) * misfit + f32(1)) ** 2
        for k in range(ring.y.size):
            residual, down, across = residuals[k], downs[k], acrosses[k]
            weight = f32(1) / (f32(1) + residual * residual * reach)
            yy, xx = yy + weight * down * down, xx + weight * across * across
            xy += weight * down * across
            ry, rx = ry + weight * down * residual, rx + weight * across * residual
        inverse = f32(1) / (yy * xx - xy * xy)
        step_y, step_x = (xy * rx - xx * ry) * inverse, (xy * ry - yy * rx) * inverse
        if abs(step_y) + abs(step_x) < 0.08:
            break
        ty = sy + min(max(step_y, f32(-STRIDE)), f32(STRIDE))
        tx = sx + min(max(step_x, f32(-STRIDE)), f32(STRIDE))
        trial = _misfit(ring, other, gain, dy, dx, ty, tx, work)
        if trial >= misfit:
            break
        misfit, sy, sx = trial, ty, tx
    return misfit, sy, sx
