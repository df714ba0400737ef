"""Small things in flight: a ball or a bird that never overlaps itself looks exactly like dirt.

It gives itself away by a twin in one neighbouring frame, standing where this frame has nothing,
and a third sighting on the same course.
"""

import numpy as np

from restore.detect.evidence import BEST, SECOND, Evidence, Frames
from restore.detect.verdict import Piece, bounding_box, sample_points
from restore.numerics.align import Ring
from restore.numerics.jit import at, f32, inner, leaf
from restore.numerics.patch import extent
from restore.numerics.warp import clamp

FASTEST = 0.27  # of the frame's shorter side, in one frame
LARGEST = 0.12  # of that side; flow follows anything larger
SWERVE, WOBBLE = 0.55, 3  # how far off course the third sighting may be: share of a step; pixels
TWIN, THIRD = 0.24, 0.3  # the most that they may differ from the piece, as shares of the contrast
LEAST_CONTRAST = 12.0  # grey levels
MOST_TWINS = 4  # that are followed up, in each frame


@inner
def in_flight(frames: Frames, e: Evidence, piece: Piece) -> bool:
    top, bottom, left, right = bounding_box(e, piece.body)
    side = min(frames.luma.shape)
    if max(bottom - top, right - left) > max(LARGEST * side, 16):
        return False
    body, rim = _template(frames, e, piece)
    stride = max(min(int(0.7 * piece.core.size / max(bottom - top, right - left, 1)), 4), 1)
    radius = int(FASTEST * side)
    for role in (BEST, SECOND):
        k = e.others[role]
        if abs(frames.steps[k]) > 1:
            continue
        twins = _twins(frames, e, role, body, rim, radius, stride)
        for twin in range(len(twins)):
            contrast, dy, dx = twins[twin, 1], twins[twin, 2], twins[twin, 3]
            for other in range(4):
                ratio = frames.steps[e.others[other]] / frames.steps[k]
                if ratio in (-1.0, 2.0):
                    # The background's own motion aside, the course goes on.
                    fy, fx = dy - e.shifts[role, 0], dx - e.shifts[role, 1]
                    y = round(e.shifts[other, 0] + ratio * fy)
                    x = round(e.shifts[other, 1] + ratio * fx)
                    near = int(SWERVE * np.hypot(fy, fx)) + WOBBLE
                    if _sighted(frames, e, other, body, rim, y, x, near, contrast):
                        return True
    return False


@inner
def _template(frames: Frames, e: Evidence, piece: Piece) -> tuple[Ring, Ring]:
    """Points of the piece's solid part, the most central first, and points just outside it."""
    solid, count = np.empty(piece.core.size, np.int64), 0
    for i in piece.core:
        if e.grey[i] >= piece.tone - 1:
            solid[count], count = i, count + 1
    none = solid[:0]
    body = sample_points(frames, e, solid[:count], none, none)
    (top, bottom), (left, right) = extent(body.y), extent(body.x)
    middle, least = 0, 1 << 30
    for n in range(body.y.size):
        distance = (2 * body.y[n] - top - bottom) ** 2 + (2 * body.x[n] - left - right) ** 2
        if distance < least:
            middle, least = n, distance
    body.y[0], body.y[middle] = body.y[middle], body.y[0]
    body.x[0], body.x[middle] = body.x[middle], body.x[0]
    body.levels[0], body.levels[middle] = body.levels[middle], body.levels[0]
    return body, sample_points(frames, e, piece.skirt, none, none)


@leaf
def _compare(
    luma: np.ndarray, other: np.ndarray, gain: float, sign: float, body: Ring, rim: Ring,
    dy: int, dx: int, by: int, bx: int, limit: float,
) -> tuple[float, float]:  # fmt: skip
    """How much `other` at a shift differs from the piece, and how much it stands out from what
    this frame has at the same place of the background, which moves by (by, bx)."""
    height, width = luma.shape
    error = contrast = spill = f32(0)
    for n in range(body.y.size):
        y, x = body.y[n] + dy, body.x[n] + dx
        seen = gain * f32(other[clamp(y, height), clamp(x, width)])
        error += abs(seen - body.levels[n])
        if error > limit * f32(body.y.size):
            return f32(1e9), f32(0)
        contrast += sign * (seen - f32(luma[clamp(y - by, height), clamp(x - bx, width)]))
    for n in range(rim.y.size):
        y, x = rim.y[n] + dy, rim.x[n] + dx
        seen = gain * f32(other[clamp(y, height), clamp(x, width)])
        spill += abs(seen - f32(luma[clamp(y - by, height), clamp(x - bx, width)]))
    return error / f32(body.y.size) + spill / f32(max(rim.y.size, 1)), contrast / f32(body.y.size)


@inner
def _twins(
    frames: Frames, e: Evidence, role: int, body: Ring, rim: Ring, radius: int, stride: int
) -> np.ndarray:
    """Rows of cost, contrast, dy and dx."""
    luma, other = frames.luma, frames.other_lumas[e.others[role]]
    gain, sign = frames.exposure.gains[e.others[role], len(frames.planes) // 2], f32(e.sign)
    height, width = luma.shape
    by, bx = round(e.shifts[role, 0]), round(e.shifts[role, 1])
    cy, cx, level = body.y[0], body.x[0], body.levels[0]
    twins, count = np.empty((MOST_TWINS, 4), np.float32), 0
    first, last = max(cx + bx - radius, 0, bx), min(cx + bx + radius, width - 1, width - 1 + bx)
    marks = np.empty(max(last - first + 1, 0), np.uint8)
    for y in range(
        max(cy + by - radius, 0, by), min(cy + by + radius, height - 1, height - 1 + by) + 1, stride
    ):
        theirs, ours, hits = other[y, first:], luma[y - by, first - bx :], np.uint8(0)
        for i in range(marks.size):
            seen = gain * f32(theirs[i])
            stands_out = sign * (seen - f32(ours[i]))
            marks[i] = (stands_out > f32(LEAST_CONTRAST)) & (
                abs(seen - level) < f32(TWIN) * stands_out
            )
            hits |= marks[i]
        for i in range(0, marks.size if hits else 0, stride):
            if not marks[at(i)]:
                continue
            limit = f32(TWIN) * sign * (gain * f32(theirs[i]) - f32(ours[i]))
            best, contrast, ty, tx = f32(TWIN), f32(0), 0, 0
            for dy in range(y - cy - stride // 2, y - cy + (stride + 1) // 2):
                for dx in range(first + i - cx - stride // 2, first + i - cx + (stride + 1) // 2):
                    error, standing = _compare(
                        luma, other, gain, sign, body, rim, dy, dx, by, bx, limit
                    )
                    if standing > LEAST_CONTRAST and error - e.noise < best * standing:
                        best, contrast, ty, tx = (error - e.noise) / standing, standing, dy, dx
            if contrast:
                count = _keep(twins, count, best, contrast, ty, tx)
    return twins[:count]


@leaf
def _keep(twins: np.ndarray, count: int, cost: float, contrast: float, dy: int, dx: int) -> int:
    """Note a twin in place of a worse one beside it, or in a free row, or in place of the worst."""
    row = count if count < len(twins) else 0
    for n in range(count):
        if abs(twins[n, 2] - dy) + abs(twins[n, 3] - dx) <= 6:
            row = n
            break
        if row < count and twins[n, 0] > twins[row, 0]:
            row = n
    if row == count or cost < twins[row, 0]:
        twins[row, 0], twins[row, 1], twins[row, 2], twins[row, 3] = cost, contrast, dy, dx
    return max(count, row + 1)


@inner
def _sighted(
    frames: Frames, e: Evidence, role: int, body: Ring, rim: Ring, dy: int, dx: int, near: int,
    contrast: float,
) -> bool:  # fmt: skip
    """Whether the piece is seen again within `near` pixels of a shift."""
    luma, other = frames.luma, frames.other_lumas[e.others[role]]
    gain, sign = frames.exposure.gains[e.others[role], len(frames.planes) // 2], f32(e.sign)
    height, width = luma.shape
    by, bx = round(e.shifts[role, 0]), round(e.shifts[role, 1])
    for y in range(max(dy - near, -body.y[0]), min(dy + near + 1, height - body.y[0])):
        for x in range(max(dx - near, -body.x[0]), min(dx + near + 1, width - body.x[0])):
            error, standing = _compare(
                luma, other, gain, sign, body, rim, y, x, by, bx, THIRD * contrast
            )
            # It may be crossing something of its own tone, and not stand out at all.
            scale = max(standing, f32(0.3) * contrast)
            if error - e.noise < THIRD * scale:
                return True
    return False
