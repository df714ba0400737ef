"""One round of the flow's fixed point on one window: warp, freeze the weights, relax."""

from typing import NamedTuple

import numpy as np

from restore.numerics.gathering import LANES, soft_bicubics
from restore.numerics.jit import f32, i32, inner, kernel, leaf, routine
from restore.numerics.solver import bordered, link_total, link_weights, mirror, momentum, pull
from restore.numerics.vectors import counting, load, lowest_bit, store
from restore.numerics.warp import bicubic

STRIP = 1024  # pixels relaxed at a time, so that their sums stay in the first-level cache
RADIUS = 0.99  # the Jacobi convergence rate that the sweeps are tuned for
UPDATE_UNIT = 2.0**-24  # px²; updates are added up as integers, which no order of adding changes
DIRECT_REACH = 4  # pixels that a round reads past its sweeps: 2 for weights, 2 for the median


class Energy(NamedTuple):
    """The terms of the flow's energy, and how hard a round works on it."""

    smoothness: float  # αr
    edge: float  # slope of the flow, in pixels per pixel, at which the penalty bends
    least_residual: float  # grey levels; bounds the data weight near zero
    outlier: float  # grey levels of residual at which a pixel, dirt perhaps, counts half
    hold: float = 0.02  # αh
    penalty: int = 0
    nine: bool = False  # the nine-point divergence, not the five-point one
    gradient_share: float = 0.5  # Sg
    change_share: float = 0.5  # St
    sweeps: int = 8
    in_vectors: bool = True  # the warp, which then rounds otherwise than classic always has


@kernel
def flow_round(
    frame: np.ndarray,
    other: np.ndarray,
    offset: tuple[int, int],
    flow: np.ndarray,
    own: tuple[int, int, int, int],
    corner: tuple[int, int],
    trend: tuple[float, float, float, float],
    peaks: tuple[float, float],
    energy: Energy,
) -> tuple[np.ndarray, tuple[int, int, float, float, float]]:
    """Improve `flow` (2, rows, columns) from `frame` to `other`, in which it lies at `offset`.

    `trend` is the slope of x and y flow, down and across, that costs nothing; it is counted from
    the level's corner, and the window begins at `corner`.
    `peaks` are max |∇I|² and max |It| of the whole level. Returns the flow over the box `own` and,
    over that box, the squared update, the pixels that pass the density test, the two peaks and
    the longest component.
    """
    stride = frame.shape[1] + 2
    u, v = bordered(flow[0]), bordered(flow[1])
    ix, iy, it = _linearise(frame, other, offset, flow, energy.in_vectors)
    _tilt(u, stride, corner, -trend[0], -trend[1])
    _tilt(v, stride, corner, -trend[2], -trend[3])
    _relax(u, v, stride, ix, iy, it, peaks, energy)
    _median(u, stride)
    _median(v, stride)
    _tilt(u, stride, corner, trend[0], trend[1])
    _tilt(v, stride, corner, trend[2], trend[3])

    top, bottom, left, right = own
    out = np.empty((2, bottom - top, right - left), np.float32)
    update, dense = 0, 0
    # Floats that are not negative order as their bits do, and integer maxima vectorise.
    most = np.zeros(3, np.float32)
    steepest = fastest = longest = i32(0)
    for y in range(top, bottom):
        start = (y + 1) * stride + 1 + left
        new_u, new_v, old_u, old_v = u[start:], v[start:], flow[0, y, left:], flow[1, y, left:]
        gx, gy, gt = ix[start:], iy[start:], it[start:]
        out_u, out_v = out[0, y - top], out[1, y - top]
        for x in range(right - left):
            out_u[x] = new_u[x]
        for x in range(right - left):
            out_v[x] = new_v[x]
        for x in range(right - left):
            du, dv = new_u[x] - old_u[x], new_v[x] - old_v[x]
            update += i32(min(du * du + dv * dv, f32(100)) * f32(1 / UPDATE_UNIT))
            slope, change = gx[x] * gx[x] + gy[x] * gy[x], abs(gt[x])
            dense += _informative(slope, change, peaks, energy)
            steepest = max(steepest, f32(slope).view(np.int32))
            fastest = max(fastest, f32(change).view(np.int32))
            longest = max(longest, f32(max(abs(new_u[x]), abs(new_v[x]))).view(np.int32))
    bits = most.view(np.int32)
    bits[0], bits[1], bits[2] = steepest, fastest, longest
    return out, (update, dense, float(most[0]), float(most[1]), float(most[2]))


@inner
def _tilt(
    field: np.ndarray, stride: int, corner: tuple[int, int], down: float, across: float
) -> None:
    for y in range(field.size // stride):
        row, base = field[y * stride :], f32(y + corner[0]) * f32(down)
        for x in range(stride):
            row[x] += base + f32(np.int32(x + corner[1])) * f32(across)


@leaf
def _informative(slope: float, change: float, peaks: tuple[float, float], energy: Energy) -> bool:
    """Whether c(x) is 0: the gradient and the change are large enough to leave the flow free."""
    steep = slope >= f32(energy.gradient_share**2 * peaks[0])
    return steep & (change >= f32(energy.change_share * peaks[1]))


@inner
def _linearise(
    frame: np.ndarray,
    other: np.ndarray,
    offset: tuple[int, int],
    flow: np.ndarray,
    in_vectors: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ix, Iy and It about the present flow; zero where it leads out of the picture."""
    height, width = frame.shape
    stride = width + 2
    here = bordered(frame)
    _soften(here, stride)
    grey = other.reshape(other.shape[0], other.shape[1], 1)
    there, seen = np.empty(here.size, np.float32), np.zeros(here.size, np.float32)
    room = np.zeros((3, width + LANES), np.float32)
    for y in range(height):
        u, v = flow[0, y], flow[1, y]
        row, inside = there[(y + 1) * stride + 1 :], seen[(y + 1) * stride + 1 :]
        oy = y + offset[0]
        if in_vectors and min(other.shape) >= 4:
            _warp_row(other, grey, oy, offset[1], u, v, room, row)
        else:
            for x in range(width):
                row[x] = bicubic(grey, oy, x + offset[1], v[x], u[x], True)[0]
        up, down = f32(-oy), f32(other.shape[0] - 1 - oy)
        for x in range(width):
            back, on = f32(-x - offset[1]), f32(other.shape[1] - 1 - x - offset[1])
            inside[x] = f32((v[x] >= up) & (v[x] <= down) & (u[x] >= back) & (u[x] <= on))
    mirror(there, stride)

    ix, iy = np.zeros(here.size, np.float32), np.zeros(here.size, np.float32)
    it = np.empty(here.size, np.float32)
    for i in range(here.size):
        it[i] = (there[i] - here[i]) * seen[i]
    for i in range(here.size):
        there[i] = f32(0.25) * (there[i] + here[i])
    inside = seen[stride:]
    for slope, step in ((ix[stride:], 1), (iy[stride:], stride)):
        before, after = there[stride - step :], there[stride + step :]
        for i in range(here.size - 2 * stride):
            slope[i] = (after[i] - before[i]) * inside[i]
    return ix, iy, it


@routine
def _warp_row(
    image: np.ndarray, grey: np.ndarray, y: int, left: int, u: np.ndarray, v: np.ndarray,
    room: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """`grey` is the image with an axis for its one colour. `room` has three rows and a vector."""
    width, down, across, values = len(u), room[0], room[1], room[2]
    for x in range(width):
        down[x], across[x] = v[x], u[x]
    for x in range(0, width, LANES):
        dy, dx = load(down, x, LANES), load(across, x, LANES)
        levels, waiting = soft_bicubics(image, y, counting(LANES) + (left + x), dy, dx)
        store(values, x, levels)
        waiting &= (1 << min(width - x, LANES)) - 1
        while waiting:
            i = x + lowest_bit(waiting)
            waiting &= waiting - 1
            values[i] = bicubic(grey, y, left + i, v[i], u[i], True)[0]
    for x in range(width):
        out[x] = values[x]


@inner
def _soften(field: np.ndarray, stride: int) -> None:
    """Blur as the B-spline blurs the frame that is warped."""
    across = np.empty_like(field)
    for source, target, step in ((field, across, 1), (across, field, stride)):
        before, here, after = source[stride - step :], source[stride:], source[stride + step :]
        out = target[stride:]
        for i in range(field.size - 2 * stride):
            out[i] = (before[i] + after[i] + f32(4) * here[i]) * f32(1 / 6)
        mirror(target, stride)


@inner
def _relax(
    u: np.ndarray,
    v: np.ndarray,
    stride: int,
    ix: np.ndarray,
    iy: np.ndarray,
    it: np.ndarray,
    peaks: tuple[float, float],
    energy: Energy,
) -> None:
    """Sweep the linear equations in place, solving each pixel's 2×2 system for its centre."""
    size = u.size
    links_u = link_weights(u, stride, energy.penalty, energy.edge, energy.smoothness, energy.nine)
    links_v = link_weights(v, stride, energy.penalty, energy.edge, energy.smoothness, energy.nine)
    uu, vv = link_total(links_u, stride), link_total(links_v, stride)
    uv, free_u, free_v = np.empty_like(u), np.empty_like(u), np.empty_like(u)
    least, reach = f32(energy.least_residual**2), f32(energy.outlier**-2)
    hold, tiny = f32(energy.hold), f32(1e-6)
    for i in range(size):
        gx, gy, gt = ix[i], iy[i], it[i]
        a = f32(0.5) / (np.sqrt(gt * gt + least) * (f32(1) + gt * gt * reach))
        c = tiny if _informative(gx * gx + gy * gy, abs(gt), peaks, energy) else hold
        known = a * (gx * u[i] + gy * v[i] - gt)
        free_u[i], free_v[i] = gx * known + c * u[i], gy * known + c * v[i]
        p, q, xx, yy = uu[i] + c, vv[i] + c, a * gx * gx, a * gy * gy
        # The determinant, written so that nothing cancels where the data term dominates.
        inverse = f32(1) / (p * q + p * yy + q * xx)
        uu[i], vv[i], uv[i] = (q + yy) * inverse, (p + xx) * inverse, -a * gx * gy * inverse

    sums, spare_u, spare_v = np.empty((2, STRIP), np.float32), u.copy(), v.copy()
    # Each sweep follows a row behind the one before, so a strip gets them all while in the cache.
    first, stop, lag = stride + 1, size - stride - 1, stride + LANES - stride % LANES
    for front in range(first, stop + (energy.sweeps - 1) * lag, STRIP):
        now_u, now_v, old_u, old_v, omega = u, v, spare_u, spare_v, f32(1)
        for sweep in range(energy.sweeps):  # an even number, so that the last lands in u and v
            omega, start = momentum(sweep, omega, RADIUS), max(front - sweep * lag, first)
            count = min(front - sweep * lag + STRIP, stop) - start
            if count > 0:
                pull(links_u, now_u, stride, start, sums[0, :count])
                pull(links_v, now_v, stride, start, sums[1, :count])
                _step(sums, count, start, free_u, free_v, uu, vv, uv, omega, old_u, old_v)
            now_u, now_v, old_u, old_v = old_u, old_v, now_u, now_v


@leaf
def _step(
    sums: np.ndarray,
    count: int,
    start: int,
    free_u: np.ndarray,
    free_v: np.ndarray,
    uu: np.ndarray,
    vv: np.ndarray,
    uv: np.ndarray,
    omega: float,
    u: np.ndarray,
    v: np.ndarray,
) -> None:
    sum_u, sum_v, free_u, free_v = sums[0], sums[1], free_u[start:], free_v[start:]
    uu, vv, uv, u, v = uu[start:], vv[start:], uv[start:], u[start:], v[start:]
    for i in range(count):
        p, q = sum_u[i] + free_u[i], sum_v[i] + free_v[i]
        u[i] += omega * (uu[i] * p + uv[i] * q - u[i])
        v[i] += omega * (uv[i] * p + vv[i] * q - v[i])


@leaf
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inner
def _median(field: np.ndarray, stride: int) -> None:
    """A five-pixel median across, then down, which removes wild vectors and keeps edges."""
    across = np.zeros_like(field)
    for source, target, step in ((field, across, 1), (across, field, stride)):
        mirror(source, stride)
        a, b, c = source, source[step:], source[2 * step :]
        d, e, out = source[3 * step :], source[4 * step :], target[2 * step :]
        for i in range(field.size - 4 * step):
            low = max(min(a[i], b[i]), min(d[i], e[i]))
            high = min(max(a[i], b[i]), max(d[i], e[i]))
            out[i] = _middle(low, c[i], high)
        # The outermost pixels have no five to choose from, and stay as they are.
        if step == 1:
            for row in range(0, field.size, stride):
                target[row + 1], target[row + stride - 2] = a[row + 1], a[row + stride - 2]
        else:
            for x in range(stride):
                target[stride + x], target[x - 2 * stride] = a[stride + x], a[x - 2 * stride]
