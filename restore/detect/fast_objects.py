"""Whether a candidate is a fast object: a ball or a drop looks like dirt, but has a track.

A match is a spot of the candidate's size and tone in another frame, where this frame has none.
"""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import f32, i32, inner, kernel, leaf
from restore.numerics.simd import LANES, ROWS, sad_sums
from restore.numerics.warp import field_at

REACH = 80  # working pixels that a thing may fly in one frame
LARGEST = 48  # working pixels across; anything larger overlaps itself, which the network sees
MARGIN = REACH + LARGEST + 2 * LANES  # pixels round a padded luma
POINTS = 12  # of a candidate's body, and of its surroundings
TRIED = 3  # matches in each adjacent frame whose path is followed
LEAST_LIKENESS = 0.25  # the least likeness; anything as poor is found by chance
CURVATURE, CURVATURE_SHARE = 4.0, 0.25  # pixels, and share of the speed, that a path may bend by
SIZE = ROWS * LANES  # places tried at a time
FRAMES = 4  # slots
# A candidate's features: the likeness of its best match, of the best two and the best three that
# lie on one path, and the speed along that path.
BEST, PAIR, TRIPLE, SPEED, TRACK_FEATURES = range(5)
LIKENESS, DOWN, ACROSS = range(3)  # columns of a table of matches
# Rows of sums: the body against the other frame and against its own, and against the other's ring.
MATCH, SELF, RING = range(3)


class Lumas(NamedTuple):
    """Of the working level, each padded by MARGIN."""

    frame: np.ndarray
    others: tuple[np.ndarray, ...]
    offsets: np.ndarray
    gains: np.ndarray  # the frame is about gain × other + offset
    biases: np.ndarray
    fields: np.ndarray
    spacing: float
    unit: float


class Template(NamedTuple):
    """Points as offsets in a padded luma."""

    y: int
    x: int
    body: np.ndarray
    ring: np.ndarray
    levels: np.ndarray  # of the body
    contrast: int  # between the body and the ring


@kernel
def track_features(lumas: Lumas, y: np.ndarray, x: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(candidates, TRACK_FEATURES), for the pixels y[start:stop], x[start:stop] of each span."""
    features = np.zeros((len(spans), TRACK_FEATURES), np.float32)
    for n in range(len(spans)):
        template = _template(
            lumas.frame, y[spans[n, 0] : spans[n, 1]], x[spans[n, 0] : spans[n, 1]]
        )
        for slot in range(2 if template.contrast else 0):
            matches = _matches(lumas, template, slot, 0, 0, REACH)
            for k in range(TRIED):
                features[n, BEST] = max(features[n, BEST], matches[k, LIKENESS])
                if matches[k, LIKENESS] > LEAST_LIKENESS:
                    _follow(lumas, template, slot, matches[k], features[n])
    return features


@inner
def _follow(
    lumas: Lumas, template: Template, first: int, match: np.ndarray, features: np.ndarray
) -> None:
    vy, vx = match[DOWN] / lumas.offsets[first], match[ACROSS] / lumas.offsets[first]
    speed, best, second = np.hypot(vy, vx), f32(0), f32(0)
    for slot in range(FRAMES):
        offset, known = lumas.offsets[slot], slot == first
        for earlier in range(slot):
            known |= lumas.offsets[earlier] == offset
        bend = abs(offset * (offset - lumas.offsets[first])) / 2
        if known or bend > 1 + 2 * (best > LEAST_LIKENESS) or speed * abs(offset) > 2 * REACH:
            continue
        radius = int(min((CURVATURE + CURVATURE_SHARE * speed) * np.sqrt(bend), REACH / 2))
        found = _matches(lumas, template, slot, round(vy * offset), round(vx * offset), radius)
        likeness = found[0, LIKENESS]
        best, second = max(best, likeness), max(second, min(best, likeness))
    pair = min(match[LIKENESS], best)
    if pair > features[PAIR]:
        features[PAIR], features[SPEED] = pair, speed / REACH
    features[TRIPLE] = max(features[TRIPLE], min(pair, second))


@inner
def _template(luma: np.ndarray, y: np.ndarray, x: np.ndarray) -> Template:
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
    return Template(cy, cx, body, ring, levels, contrast // POINTS if widest < LARGEST - 3 else 0)


@inner
def _matches(
    lumas: Lumas, template: Template, slot: int, dy: int, dx: int, radius: int
) -> np.ndarray:
    """(TRIED, 3) likeness up to 1, and shift from the flow, of the best matches near (dy, dx)."""
    other, (height, stride) = lumas.others[slot], lumas.frame.shape
    fy, fx = field_at(lumas.fields[slot], lumas.spacing, lumas.unit, template.y, template.x)
    fy, fx = min(max(round(fy), -LANES), LANES), min(max(round(fx), -LANES), LANES)
    levels, sums = np.empty(POINTS, np.uint8), np.empty((3, SIZE), np.uint16)
    for k in range(POINTS):
        level = (template.levels[k] - lumas.biases[slot]) / lumas.gains[slot]
        levels[k] = np.int32(min(max(level, 0), 255))
    cap = min(max(template.contrast, 16), 70)
    matches, y, x = np.zeros((TRIED, 3), np.float32), template.y + MARGIN, template.x + MARGIN
    matches[:, LIKENESS], matches[:, DOWN] = LEAST_LIKENESS, 2 * MARGIN
    left, right = max(dx - radius, MARGIN - x - fx), min(dx + radius + 1, stride - MARGIN - x - fx)
    top, bottom = max(dy - radius, MARGIN - y - fy), min(dy + radius + 1, height - MARGIN - y - fy)
    for first in range(top, bottom, ROWS):
        for column in range(left, right, LANES):
            here = (y + first) * stride + x + column
            there = here + fy * stride + fx
            sad_sums(sums, MATCH * SIZE, other, there, template.body, levels, cap, stride)
            least = np.uint16(0xFFFF)
            for i in range(SIZE):
                least = min(least, sums[MATCH, i])
            if least >= (1 - matches[-1, LIKENESS]) * POINTS * cap:
                continue
            sad_sums(
                sums, SELF * SIZE, lumas.frame, here, template.body, template.levels, cap, stride
            )
            bar = np.int32(matches[-1, LIKENESS] * POINTS * cap)
            if _best_margin(sums[SELF], sums[SELF], sums[MATCH]) <= bar:
                continue
            sad_sums(sums, RING * SIZE, other, there, template.ring, levels, cap, stride)
            for i in range(SIZE if _best_margin(sums[SELF], sums[RING], sums[MATCH]) > bar else 0):
                margin, row = (
                    np.int32(min(sums[SELF, i], sums[RING, i])) - np.int32(sums[MATCH, i]),
                    first + i // LANES,
                )
                if margin > bar and row < bottom and column + i % LANES < right:
                    _enter(matches, margin / (POINTS * cap), row, column + i % LANES)
    return matches


@leaf
def _best_margin(a: np.ndarray, b: np.ndarray, costs: np.ndarray) -> int:
    most = np.int16(0)
    for i in range(SIZE):
        most = max(most, np.int16(np.int16(min(a[i], b[i])) - np.int16(costs[i])))
    return i32(most)


@leaf
def _enter(matches: np.ndarray, likeness: float, y: int, x: int) -> None:
    """Keep the list best first, with one entry for each spot."""
    place = TRIED - 1
    for k in range(TRIED - 1, -1, -1):
        if abs(matches[k, DOWN] - y) + abs(matches[k, ACROSS] - x) < 8:
            place = k
    if likeness > matches[place, LIKENESS]:
        while place and matches[place - 1, LIKENESS] < likeness:
            for column in range(3):
                matches[place, column] = matches[place - 1, column]
            place -= 1
        matches[place, LIKENESS], matches[place, DOWN], matches[place, ACROSS] = likeness, y, x
