"""Small things in flight: a ball or a bird that never overlaps itself looks exactly like dirt.

It gives itself away by a twin in a neighbouring frame, standing where this frame has nothing, and
a third sighting on the same course. A difference is a share of the twin's contrast.
"""

from typing import NamedTuple

import numpy as np

from restore.detect.evidence import BEST, SECOND, Evidence, Frames
from restore.detect.exposure import Exposure
from restore.detect.verdict import Piece, bounding_box
from restore.numerics.jit import at, f32, i32, inner, kernel, leaf
from restore.numerics.patch import some
from restore.numerics.simd import LANES, SIFTED, lowest_bit, sift
from restore.numerics.warp import bilinear, clamp, flow_at

FASTEST = 0.27  # of the frame's shorter side, in one frame
FARTHEST = 120  # pixels, however large the frame
LARGEST, ALWAYS = 0.05, 22  # of that side, or pixels; the networks know larger things from dirt
SWERVE, WOBBLE = 0.55, 3  # how far off course the third sighting may be: share of a step; pixels
ALIKE = 0.25  # the greatest difference that is followed up
ROUGHLY = 0.5  # and that is tried again at fractions of a pixel
SEEN, HIDDEN = 0.145, 0.07  # the differences that are taken for flight, with and without a third
LEAST_CONTRAST = 14  # grey levels
POINTS = 16  # from a piece's body, and as many from just outside it
LEAST_OUTLINE = 3.0  # points that show where a piece ends; with fewer, anything is its twin
SHOWN = 0.8  # of a twin must stand out from the ground
TONE = 10  # grey levels, besides the grain, by which a twin's middle may differ
TESTS = 12  # points of a piece that are tried on whole rows at once
SMALLEST = 7  # pixels; a speck has no shape to be known by
SLENDER = 6.0  # length squared over area; more is a hair
BAND = 8  # rows of a block of `novelties`, which is LANES wide
NONE = 9.0
FATAL = 127  # more lives than a place has in the search for a twin


class Likeness(NamedTuple):
    """Points of a piece, its solid middle first, and how far each is covered by it."""

    y: np.ndarray
    x: np.ndarray
    cover: np.ndarray
    weight: np.ndarray  # low where the piece lies on its own tone, and the cover is a guess
    tests: np.ndarray  # the points that are surely solid or surely bare, by turns
    tone: float
    sign: int
    noise: float


def in_flight(seen: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    return (seen < SEEN) | (hidden < HIDDEN)


@kernel
def novelties(
    luma: np.ndarray, others: tuple[np.ndarray, ...], fields: np.ndarray, level: int,
    exposure: Exposure,
) -> np.ndarray:  # fmt: skip
    """(2 others, 2, bands, blocks): the brightest and the darkest that each has and this lacks.

    Few blocks have anything of a piece's tone, and only those are searched for its twin.
    """
    height, width = luma.shape
    out = np.empty((2, 2, -(-height // BAND), width // LANES + 2), np.uint8)
    lines = np.empty((3, width), np.uint8)
    most, least, ground = lines[0], lines[1], lines[2]
    contrast, middle = i32(LEAST_CONTRAST + 2 * exposure.noise[128]), exposure.gains.shape[1] // 2
    for k in range(2):
        gain, offset = i32(64 * exposure.gains[k, middle]), i32(exposure.offsets[k, middle])
        shifts = np.empty((out.shape[3], 2), np.int64)
        for band in range(out.shape[2]):
            for x in range(width):
                most[x], least[x] = 0, 255
            for left in range(0, width, LANES):
                dy, dx = flow_at(fields[k], level, band * BAND, min(left + LANES // 2, width - 1))
                column = min(max(left - round(dx), 0), max(width - LANES, 0))
                shifts[left // LANES, 0], shifts[left // LANES, 1] = round(dy), column
            for y in range(band * BAND, min((band + 1) * BAND, height)):
                for block in range(-(-width // LANES)):
                    source = luma[clamp(y - shifts[block, 0], height), shifts[block, 1] :]
                    target = ground[block * LANES :]
                    for i in range(min(LANES, target.size)):
                        target[i] = source[i]
                theirs = others[k][y]
                for x in range(width):
                    gap = i32(i32(i32(theirs[x]) * gain) >> 6) + offset - i32(ground[x])
                    most[x] = max(most[x], theirs[x] if i32(gap) > contrast else np.uint8(0))
                    least[x] = min(least[x], theirs[x] if i32(gap) < -contrast else np.uint8(255))
            for block in range(out.shape[3]):
                high, low, start = np.uint8(0), np.uint8(255), min(block * LANES, width)
                highs, lows = most[start : start + LANES], least[start : start + LANES]
                for i in range(highs.size):
                    high, low = max(high, highs[i]), min(low, lows[i])
                out[k, 0, band, block], out[k, 1, band, block] = high, low
    return out


@inner
def flight_evidence(frames: Frames, e: Evidence, piece: Piece, needed: bool) -> tuple[float, float]:
    """The least difference of a course with two twins, and of one twin whose third is hidden."""
    top, bottom, left, right = bounding_box(e, piece.body)
    side, length = min(frames.luma.shape), max(bottom - top, right - left) + 1
    seen = hidden = f32(NONE)
    if not needed or piece.body.size < SMALLEST or length > max(LARGEST * side, ALWAYS):
        return seen, hidden
    if length * length > SLENDER * piece.body.size:
        return seen, hidden
    like = _likeness(frames, e, piece)
    bare = f32(0)
    for n in range(like.y.size):
        bare += like.weight[n] * (1 - like.cover[n])
    if bare < LEAST_OUTLINE:
        return seen, hidden
    stride = max(min(piece.core.size // (2 * length), 2), 1)
    for role in (BEST, SECOND):
        step, (by, bx) = frames.steps[e.others[role]], e.shifts[role]
        if abs(step) > 1 or seen < SEEN or hidden < HIDDEN:
            continue
        cost, dy, dx = _twin(
            frames, e, role, like, round(by), round(bx), min(int(FASTEST * side), FARTHEST), stride
        )
        if cost > ALIKE:
            continue
        for other in range(4):
            ratio = frames.steps[e.others[other]] * step
            if ratio in (-1, 2) and (other < 2 or e.others[other] != e.others[other - 2]):
                # The background's own motion aside, the course goes on.
                y = round(e.shifts[other, 0] + ratio * (dy - by))
                x = round(e.shifts[other, 1] + ratio * (dx - bx))
                near = int(SWERVE * np.hypot(dy - by, dx - bx)) + WOBBLE
                seen = min(seen, (cost + _twin(frames, e, other, like, y, x, near, stride)[0]) / 2)
                if cost < min(hidden, HIDDEN) and _may_hide(
                    frames, e, other, like, y, x, near, piece.contrast
                ):
                    hidden = cost
    return seen, hidden


@inner
def _likeness(frames: Frames, e: Evidence, piece: Piece) -> Likeness:
    middle, highest = piece.core[0], f32(-1e9)
    for i in piece.core:
        height = e.grey[i]
        for k in range(4):
            height += e.grey[e.beside[k, i]] + f32(0.1) * e.grey[e.beside[k, e.beside[k, i]]]
        if height > highest:
            middle, highest = i, height
    places, count = np.empty(2 * POINTS + 1, np.int64), 1
    places[0] = middle
    for among in (piece.body, piece.skirt):
        for n in some(0, among.size, POINTS):
            places[count], count = among[n], count + 1
    tone = level = solid = f32(0)
    for i in piece.core:
        if e.grey[i] >= e.grey[middle] - 2 * e.noise - 2:
            tone, solid = tone + e.grey[i], solid + 1
            level += frames.luma[e.patch.y[i], e.patch.x[i]]
    y, x = np.empty(count, np.int32), np.empty(count, np.int32)
    cover, weight = np.empty(count, np.float32), np.empty(count, np.float32)
    for n in range(count):
        i = places[n]
        room = max(tone / solid - e.expected[BEST, i], f32(1))
        y[n], x[n] = e.patch.y[i], e.patch.x[i]
        cover[n] = min(max((e.grey[i] - e.expected[BEST, i]) / room, f32(0)), f32(1))
        # The solid part tells most: its tone does not depend on a fraction of a pixel.
        sure = min(room / (f32(6) * e.noise + f32(6)), f32(1)) ** 2
        weight[n] = sure * (f32(1) + f32(2) * cover[n] ** 4)
    tests, kept = np.empty(count, np.int64), 0
    for n in range(1, count):
        k = (n + 1) // 2 if n % 2 else count - n // 2
        if cover[k] > 0.93 or (cover[k] < 0.3 and weight[k] > 0.5):
            tests[kept], kept = k, kept + 1
    return Likeness(y, x, cover, weight, tests[:kept], f32(level / solid), e.sign, e.noise)


@inner
def _twin(
    frames: Frames,
    e: Evidence,
    role: int,
    like: Likeness,
    dy: int,
    dx: int,
    radius: int,
    stride: int,
) -> tuple[float, int, int]:
    """The difference and the shift of the best twin within `radius` of (dy, dx)."""
    k, middle = e.others[role], len(frames.planes) // 2
    luma, other, field = frames.luma, frames.other_lumas[k], frames.fields[k]
    gain, offset = frames.exposure.gains[k, middle], frames.exposure.offsets[k, middle]
    height, width = luma.shape
    by, bx, cy, cx = round(e.shifts[role, 0]), round(e.shifts[role, 1]), like.y[0], like.x[0]
    first, last = max(cx + dx - radius, 0, bx), min(cx + dx + radius, width - 1, width - 1 + bx)
    up, down = max(cy + dy - radius, 0, by), min(cy + dy + radius, height - 1, height - 1 + by)
    best, sy, sx, gy, gx = f32(ROUGHLY), f32(0), f32(0), f32(0), f32(0)
    probes, lives = _probes(like, gain, offset, by * width + bx, width)
    low, high, left = probes[0, 2], probes[0, 3], np.empty(SIFTED, np.uint32)
    for band in range(up // BAND, down // BAND + 1 if luma.size >= LANES else 0):
        top, bottom = max(band * BAND, up), min((band + 1) * BAND, down + 1)
        top += (up - top) % stride
        novel = frames.novelties[at(k % 2), at(like.sign < 0), at(band)]
        for x in range(first - first % LANES, last + 1, LANES):
            most = novel[at(x) // at(LANES)]
            if k < 2 and (most < low if like.sign > 0 else most > high):
                continue
            wanted = (1 << min(LANES, last + 1 - x)) - (1 << max(first - x, 0))
            for y in range(top, bottom, SIFTED * stride):
                if not sift(left, (other, luma), y * width + x, stride * width, probes, lives):
                    continue
                for n in range(SIFTED):
                    row = y + n * stride
                    places = np.int64(left[n]) & wanted if row < bottom else 0
                    while places:
                        i = lowest_bit(places)
                        fy, fx = flow_at(field, frames.level, row - by, x + i - bx)
                        ty, tx = f32(row - cy), f32(x + i - cx)
                        cost = _difference(
                            luma, other, gain, offset, like, ty, tx, fy, fx, best, False
                        )
                        if cost < best:
                            best, sy, sx, gy, gx = cost, ty, tx, fy, fx
                        # After a hopeless place, the next pixel is no twin's middle either.
                        places &= -1 << (i + (stride if cost == NONE else 1))
    step = f32(max(stride, 1.4)) / f32(2)
    while best < ROUGHLY and step > 0.15:
        for n in range(4):
            ty, tx = sy + step * f32((-1, 1, 0, 0)[n]), sx + step * f32((0, 0, -1, 1)[n])
            cost = _difference(luma, other, gain, offset, like, ty, tx, gy, gx, best, True)
            if cost < best:
                best, sy, sx = cost, ty, tx
        step = step / f32(2)
    return best, round(sy), round(sx)


@inner
def _probes(
    like: Likeness, gain: float, offset: float, motion: int, width: int
) -> tuple[np.ndarray, int]:
    """What `sift` needs to rule out most places for a twin's middle, on bytes alone.

    The piece's tone must be there and not in this frame; and, but for a few misses, at its solid
    points and not at its bare ones. `motion` is the background's, as an offset.
    """
    slack = f32(2) * like.noise
    low = int(min(max((like.tone - TONE - slack - offset) / gain, 0), 255))
    high = int(min(max((like.tone + TONE + slack - offset) / gain + 1, 0), 255))
    ground = (like.tone if like.sign > 0 else 255 - like.tone) - LEAST_CONTRAST - slack
    below = int(min(max(ground, 0), 255))
    least, most = (below, 255) if like.sign > 0 else (0, 255 - below)
    tests = min(like.tests.size, TESTS)
    probes, count = np.empty((2 * tests + 2, 6), np.int64), 0
    for n in range(-1, tests):
        k, cost = (0, FATAL) if n < 0 else (like.tests[n], 1)
        place = (like.y[k] - like.y[0]) * width + like.x[k] - like.x[0]
        bare = int(n >= 0 and like.cover[k] < 0.5)
        pair = (0, place, low, high, bare, cost), (1, place - motion, least, most, 1, cost)
        for image in range(2 - bare):
            for column in range(6):
                probes[count, column] = pair[image][column]
            count += 1
    return probes[:count], 1 + tests // 3


@leaf
def _difference(
    luma: np.ndarray, other: np.ndarray, gain: float, offset: float, like: Likeness, dy: float,
    dx: float, by: float, bx: float, limit: float, exact: bool,
) -> float:  # fmt: skip
    """How far `other` at a shift is from the piece laid on this frame's picture of that place,
    over how far it is from that picture alone. The background moves by (by, bx)."""
    height, width = luma.shape
    iy, ix, jy, jx = round(dy), round(dx), round(dy - by), round(dx - bx)
    with_it = without = room = shown = f32(0)
    for n in range(like.y.size):
        y, x = like.y[n], like.x[n]
        if exact:
            level, ground = (
                bilinear(other, y, x, dy, dx)[0],
                bilinear(luma, y, x, dy - by, dx - bx)[0],
            )
        else:
            level = f32(other[clamp(y + iy, height), clamp(x + ix, width)])
            ground = f32(luma[clamp(y + jy, height), clamp(x + jx, width)])
        level = min(gain * level + offset, f32(255))
        expected = ground + like.cover[n] * (like.tone - ground)
        with_it += like.weight[n] * max(abs(level - expected) - f32(0.4) * like.noise, f32(0))
        without += like.weight[n] * like.cover[n] * abs(level - ground)
        if n == 0:
            room = f32(2) / max(abs(like.tone - ground), f32(1))
        shown += min(abs(like.tone - ground) * room, f32(1))
        if n >= 3 and with_it > f32(1.3) * limit * without + f32(10):
            return f32(NONE)
    # On ground of its own tone a twin shows no outline, and any misplaced edge would pass for one.
    return with_it / (without + f32(1e-3)) + max(f32(SHOWN) - shown / f32(like.y.size), f32(0))


@inner
def _may_hide(
    frames: Frames,
    e: Evidence,
    role: int,
    like: Likeness,
    dy: int,
    dx: int,
    near: int,
    contrast: float,
) -> bool:
    """Whether the course leads out of the picture, or over something of the piece's own tone."""
    other = frames.other_lumas[e.others[role]]
    gain = frames.exposure.gains[e.others[role], len(frames.planes) // 2]
    height, width = other.shape
    cy, cx, margin = like.y[0] + dy, like.x[0] + dx, near // 3
    if not (margin <= cy < height - margin and margin <= cx < width - margin):
        return True
    limit = f32(LEAST_CONTRAST) + f32(2) * like.noise
    for y in range(dy - near, dy + near + 1, 2):
        for x in range(dx - near, dx + near + 1, 2):
            n = 0
            while n < like.y.size:
                level = gain * f32(other[clamp(like.y[n] + y, height), clamp(like.x[n] + x, width)])
                if (n == 0 or like.cover[n] > 0.9) and abs(level - like.tone) > limit:
                    break
                n += 1
            if n == like.y.size:
                return True
    return False
