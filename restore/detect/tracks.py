"""Whether a candidate is something in flight: a ball or a drop looks like dirt, but has a track.

A twin is a spot of the candidate's size and tone in another frame, where this frame has none.
"""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import f32, i32, inner, kernel, leaf
from restore.numerics.simd import LANES, ROWS, sum_gaps
from restore.numerics.warp import field_at

REACH = 80  # working pixels that a thing may fly in one frame
LARGEST = 48  # working pixels across; anything larger overlaps itself, which the network sees
MARGIN = REACH + LARGEST + 2 * LANES  # pixels round a padded luma
POINTS = 12  # of a candidate's body, and of its surroundings
TRIED = 3  # twins in each adjacent frame whose course is followed
LIKE = 0.25  # the least likeness; anything as poor is found by chance
SWERVE, SWERVE_SHARE = 4.0, 0.25  # pixels, and share of the speed, that a course may bend by
SIZE = ROWS * LANES  # places tried at a time
FRAMES = 4  # slots
TRACK_CLUES = 4


class Lumas(NamedTuple):
    """Of the working level, each padded by MARGIN."""

    frame: np.ndarray
    others: tuple[np.ndarray, ...]
    steps: np.ndarray
    gains: np.ndarray  # the frame is about gain × other + offset
    offsets: np.ndarray
    fields: np.ndarray
    spacing: float
    unit: float


class Probe(NamedTuple):
    """Points as offsets in a padded luma."""

    y: int
    x: int
    body: np.ndarray
    ring: np.ndarray
    levels: np.ndarray  # of the body
    contrast: int  # between the body and the ring


@kernel
def track_clues(lumas: Lumas, y: np.ndarray, x: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(candidates, TRACK_CLUES), for the pixels y[start:stop], x[start:stop] of each span.

    They are the likeness of the best twin; of the best two and three on one course; and its speed.
    """
    clues = np.zeros((len(spans), TRACK_CLUES), np.float32)
    for n in range(len(spans)):
        probe = _probe(lumas.frame, y[spans[n, 0] : spans[n, 1]], x[spans[n, 0] : spans[n, 1]])
        for slot in range(2 if probe.contrast else 0):
            twins = _twins(lumas, probe, slot, 0, 0, REACH)
            for k in range(TRIED):
                clues[n, 0] = max(clues[n, 0], twins[k, 0])
                if twins[k, 0] > LIKE:
                    _follow(lumas, probe, slot, twins[k], clues[n])
    return clues


@inner
def _follow(lumas: Lumas, probe: Probe, first: int, twin: np.ndarray, clues: np.ndarray) -> None:
    vy, vx = twin[1] / lumas.steps[first], twin[2] / lumas.steps[first]
    speed, best, second = np.hypot(vy, vx), f32(0), f32(0)
    for slot in range(FRAMES):
        step, known = lumas.steps[slot], slot == first
        for earlier in range(slot):
            known |= lumas.steps[earlier] == step
        bend = abs(step * (step - lumas.steps[first])) / 2
        if known or bend > 1 + 2 * (best > LIKE) or speed * abs(step) > 2 * REACH:
            continue
        radius = int(min((SWERVE + SWERVE_SHARE * speed) * np.sqrt(bend), REACH / 2))
        likeness = _twins(lumas, probe, slot, round(vy * step), round(vx * step), radius)[0, 0]
        best, second = max(best, likeness), max(second, min(best, likeness))
    pair = min(twin[0], best)
    if pair > clues[1]:
        clues[1], clues[3] = pair, speed / REACH
    clues[2] = max(clues[2], min(pair, second))


@inner
def _probe(luma: np.ndarray, y: np.ndarray, x: np.ndarray) -> Probe:
    """Points of the body, and points two pixels outside it in every direction."""
    stride, flat = luma.shape[1], luma.ravel()
    body, ring = np.empty(POINTS, np.int64), np.empty(POINTS, np.int64)
    levels, contrast, widest = np.empty(POINTS, np.uint8), 0, 0
    cy, cx = y[y.size // 2], x[y.size // 2]
    for k in range(POINTS):
        i = int((k + 0.5) * y.size / POINTS)
        body[k] = (y[i] - cy) * stride + x[i] - cx
        levels[k] = luma[y[i] + MARGIN, x[i] + MARGIN]
        down, across = np.sin(2 * np.pi * k / POINTS), np.cos(2 * np.pi * k / POINTS)
        for j in range(0, y.size, 1 + y.size // 64):
            if down * (y[j] - y[i]) + across * (x[j] - x[i]) > 0:
                i = j
        widest = max(widest, abs(y[i] - cy), abs(x[i] - cx))
        ring[k] = (y[i] + round(2.5 * down) - cy) * stride + x[i] + round(2.5 * across) - cx
        contrast += abs(np.int64(flat[(cy + MARGIN) * stride + cx + MARGIN + ring[k]]) - levels[k])
    return Probe(cy, cx, body, ring, levels, contrast // POINTS if widest < LARGEST - 3 else 0)


@inner
def _twins(lumas: Lumas, probe: Probe, slot: int, dy: int, dx: int, radius: int) -> np.ndarray:
    """(TRIED, 3) likeness up to 1, and place beside the flow's, of the best twins near (dy, dx)."""
    other, (height, stride) = lumas.others[slot], lumas.frame.shape
    fy, fx = field_at(lumas.fields[slot], lumas.spacing, lumas.unit, probe.y, probe.x)
    fy, fx = min(max(round(fy), -LANES), LANES), min(max(round(fx), -LANES), LANES)
    levels, sums = np.empty(POINTS, np.uint8), np.empty((3, SIZE), np.uint16)
    for k in range(POINTS):
        level = (probe.levels[k] - lumas.offsets[slot]) / lumas.gains[slot]
        levels[k] = np.int32(min(max(level, 0), 255))
    cap = min(max(probe.contrast, 16), 70)
    twins, y, x = np.zeros((TRIED, 3), np.float32), probe.y + MARGIN, probe.x + MARGIN
    twins[:, 0], twins[:, 1] = LIKE, 2 * MARGIN
    left, right = max(dx - radius, MARGIN - x - fx), min(dx + radius + 1, stride - MARGIN - x - fx)
    top, bottom = max(dy - radius, MARGIN - y - fy), min(dy + radius + 1, height - MARGIN - y - fy)
    for first in range(top, bottom, ROWS):
        for column in range(left, right, LANES):
            here = (y + first) * stride + x + column
            there = here + fy * stride + fx
            sum_gaps(sums, 0, other, there, probe.body, levels, cap, stride)
            least = np.uint16(0xFFFF)
            for i in range(SIZE):
                least = min(least, sums[0, i])
            if least >= (1 - twins[-1, 0]) * POINTS * cap:
                continue
            sum_gaps(sums, SIZE, lumas.frame, here, probe.body, probe.levels, cap, stride)
            bar = np.int32(twins[-1, 0] * POINTS * cap)
            if _lead(sums[1], sums[1], sums[0]) <= bar:
                continue
            sum_gaps(sums, 2 * SIZE, other, there, probe.ring, levels, cap, stride)
            for i in range(SIZE if _lead(sums[1], sums[2], sums[0]) > bar else 0):
                lead, row = (
                    np.int32(min(sums[1, i], sums[2, i])) - np.int32(sums[0, i]),
                    first + i // LANES,
                )
                if lead > bar and row < bottom and column + i % LANES < right:
                    _enter(twins, lead / (POINTS * cap), row, column + i % LANES)
    return twins


@leaf
def _lead(a: np.ndarray, b: np.ndarray, costs: np.ndarray) -> int:
    most = np.int16(0)
    for i in range(SIZE):
        most = max(most, np.int16(np.int16(min(a[i], b[i])) - np.int16(costs[i])))
    return i32(most)


@leaf
def _enter(twins: np.ndarray, likeness: float, y: int, x: int) -> None:
    """Keep the list best first, with one entry for each spot."""
    place = TRIED - 1
    for k in range(TRIED - 1, -1, -1):
        if abs(twins[k, 1] - y) + abs(twins[k, 2] - x) < 8:
            place = k
    if likeness > twins[place, 0]:
        while place and twins[place - 1, 0] < likeness:
            for column in range(3):
                twins[place, column] = twins[place - 1, column]
            place -= 1
        twins[place, 0], twins[place, 1], twins[place, 2] = likeness, y, x
