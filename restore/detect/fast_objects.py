"""Whether a candidate is a fast object: a ball or a drop looks like dirt, but has a track.

A match is a spot of the candidate's size and tone in another frame, where this frame has none.
"""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import at, f32, i8, i32, inner, kernel, leaf, routine, u8
from restore.numerics.vectors import (
    Vector,
    aligned,
    bits,
    full,
    lane,
    load,
    lowest_bit,
    prefetch,
    store,
    view,
)
from restore.numerics.warp import clamp, field_at

LANES = 64  # places tried at a time
REACH = 80  # working pixels that a thing may fly in one frame
LARGEST = 48  # working pixels across; anything larger overlaps itself, which the network sees
LONGEST_FLOW = 32  # working pixels
MARGIN = REACH + LARGEST + LONGEST_FLOW + LANES // 2  # pixels round a padded luma
POINTS = 12  # of a candidate's body, and of its surroundings
DOWNS, ACROSSES = (f(2 * np.pi * np.arange(POINTS) / POINTS) for f in (np.sin, np.cos))
TRIED = 3  # matches in each adjacent frame whose path is followed
LEAST_LIKENESS = 0.25  # the least likeness; anything as poor is found by chance
CURVATURE, CURVATURE_SHARE = 4.0, 0.25  # pixels, and share of the speed, that a path may bend by
EARLY = 0.5  # of the margin that a match needs, what half of its points must show
SHIFT = 2  # bits that a luma lacks, so that the differences at all points add up in a byte
AHEAD = 8  # rows that are prefetched
FRAMES = 4  # slots
# A candidate's features: the likeness of its best match, of the best two and the best three that
# lie on one path, and the speed along that path.
BEST, PAIR, TRIPLE, SPEED, TRACK_FEATURES = range(5)
LIKENESS, DOWN, ACROSS = range(3)  # columns of a table of matches


class Lumas(NamedTuple):
    """Of the working level, each as `prepared` gives it."""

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
    contrast: int  # grey levels between the body and the ring
    area: int


class Pattern(NamedTuple):
    """A template as it is sought in one other frame."""

    other: np.ndarray
    shift: int  # the flow, as an offset
    ours: np.ndarray  # (POINTS, LANES): the body's levels
    theirs: np.ndarray  # the same in the other's exposure
    cap: int  # on the difference at one point


@kernel
def prepared(luma: np.ndarray) -> np.ndarray:
    """Less its lowest bits, and padded by MARGIN."""
    height, width = luma.shape
    out = np.empty((height + 2 * MARGIN, width + 2 * MARGIN), np.int8)
    for y in range(len(out)):
        line, target = luma[clamp(y - MARGIN, height)], out[y]
        target[:MARGIN], target[-MARGIN:] = line[0] >> SHIFT, line[-1] >> SHIFT
        for x in range(width):
            target[at(MARGIN + x)] = line[x] >> SHIFT
    return out


@kernel
def track_features(
    lumas: Lumas, y: np.ndarray, x: np.ndarray, owners: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """(wanted, TRACK_FEATURES), of some candidates that own these pixels, in rising order."""
    features = np.zeros((len(wanted), TRACK_FEATURES), np.float32)
    starts, rows, columns = _grouped(y, x, owners, wanted[-1] + 1 if len(wanted) else 0)
    for n in range(len(wanted)):
        start, stop = starts[wanted[n]], starts[wanted[n] + 1]
        template = _template(lumas.frame, rows[start:stop], columns[start:stop])
        for slot in range(2 if template.contrast else 0):
            matches = _matches(lumas, template, slot, 0, 0, REACH)
            for k in range(TRIED):
                features[n, BEST] = max(features[n, BEST], matches[k, LIKENESS])
                if matches[k, LIKENESS] > LEAST_LIKENESS:
                    _follow(lumas, template, slot, matches[k], features[n])
    return features


@inner
def _grouped(
    y: np.ndarray, x: np.ndarray, owners: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the pixels of each of the first `count` owners start, once in order; and the pixels."""
    starts, (rows, columns) = np.zeros(count + 2, np.int64), np.empty((2, len(y)), np.int64)
    for owner in owners:
        if 0 <= owner < count:
            starts[at(owner + 2)] += 1
    for owner in range(count):
        starts[owner + 2] += starts[owner + 1]
    for i in range(len(y)):
        if 0 <= owners[i] < count:
            place = at(starts[at(owners[i] + 1)])
            rows[place], columns[place], starts[at(owners[i] + 1)] = y[i], x[i], place + at(1)
    return starts, rows, columns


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
    levels, contrast, widest = np.empty(POINTS, np.int8), 0, 0
    cy, cx = y[y.size // 2], x[y.size // 2]
    for k in range(POINTS):
        i = int((k + 0.5) * y.size / POINTS)
        body[k] = (y[i] - cy) * stride + x[i] - cx
        levels[k] = luma[y[i] + MARGIN, x[i] + MARGIN]
        down, across = DOWNS[k], ACROSSES[k]
        furthest = down * y[i] + across * x[i] + 1e-9
        for j in range(0, y.size, 1 + y.size // 64):
            along = down * y[at(j)] + across * x[at(j)]
            i, furthest = (j, along + 1e-9) if along > furthest else (i, furthest)
        widest = max(widest, abs(y[i] - cy), abs(x[i] - cx))
        ring[k] = (y[i] + round(2.5 * down) - cy) * stride + x[i] + round(2.5 * across) - cx
        contrast += abs(np.int64(flat[(cy + MARGIN) * stride + cx + MARGIN + ring[k]]) - levels[k])
    contrast = (contrast << SHIFT) // POINTS if widest < LARGEST - 3 else 0
    return Template(cy, cx, body, ring, levels, contrast, y.size)


@inner
def _matches(
    lumas: Lumas, template: Template, slot: int, dy: int, dx: int, radius: int
) -> np.ndarray:
    """(TRIED, 3) likeness up to 1, and shift from the flow, of the best matches near (dy, dx)."""
    other, (height, stride) = lumas.others[slot], lumas.frame.shape
    fy, fx = field_at(lumas.fields[slot], lumas.spacing, lumas.unit, template.y, template.x)
    fy = min(max(round(fy), -LONGEST_FLOW), LONGEST_FLOW)
    fx = min(max(round(fx), -LONGEST_FLOW), LONGEST_FLOW)
    ours, theirs = aligned(2 * POINTS * LANES, i8).reshape(2, POINTS, LANES)
    for k in range(POINTS):
        level = (template.levels[k] + 0.5 - lumas.biases[slot] / (1 << SHIFT)) / lumas.gains[slot]
        store(ours, k * LANES, full(LANES, template.levels[k]))
        store(theirs, k * LANES, full(LANES, i8(min(max(level, 0), 255 >> SHIFT))))
    cap = min(max(template.contrast, 16), 70) + (1 << SHIFT) // 2 >> SHIFT
    matches, y, x = np.zeros((TRIED, 3), np.float32), template.y + MARGIN, template.x + MARGIN
    matches[:, LIKENESS], matches[:, DOWN] = LEAST_LIKENESS, 2 * MARGIN
    left, right = max(dx - radius, MARGIN - x - fx), min(dx + radius + 1, stride - MARGIN - x - fx)
    top, bottom = max(dy - radius, MARGIN - y - fy), min(dy + radius + 1, height - MARGIN - y - fy)
    pattern = Pattern(other, fy * stride + fx, ours, theirs, cap)
    # Every other row finds anything but a speck, and then the rows beside the best are tried.
    step = 2 if template.area >= POINTS else 1
    _search(lumas.frame, template, pattern, range(top, bottom, step), left, right, matches)
    for match in matches.copy()[: TRIED if step > 1 else 0]:
        if match[LIKENESS] > LEAST_LIKENESS:
            row, column = int(match[DOWN]), int(match[ACROSS])
            rows = range(row - 1 if row > top else row + 1, min(row + 2, bottom), 2)
            start, stop = max(column - 2, left), min(column + 3, right)
            _search(lumas.frame, template, pattern, rows, start, stop, matches)
    return matches


@routine
def _search(
    frame: np.ndarray, template: Template, pattern: Pattern, rows: range, left: int, right: int,
    matches: np.ndarray,
) -> None:  # fmt: skip
    """Against the other frame, the body must fit far better than against ours, or than the ring."""
    (other, shift, ours, theirs, cap), body, stride = pattern, template.body, frame.shape[1]
    most, ahead = POINTS * cap, body[-1] + AHEAD * stride
    bar = i32(matches[-1, LIKENESS] * most + 0.01)
    for row in rows:
        for column in range(left, right, LANES):
            here = (template.y + MARGIN + row) * stride + template.x + MARGIN + column
            for below in (here + ahead, here + ahead + stride):
                prefetch(frame, below)
                prefetch(other, below + shift)
            # Every other point first, which is enough to pass over most places.
            match, own = (
                _costs(other, here + shift, body, theirs, cap, 0),
                _costs(frame, here, body, ours, cap, 0),
            )
            if not bits(max(own, match) - match > i32(bar * EARLY)):
                continue
            match += _costs(other, here + shift, body, theirs, cap, 1)
            margins = max(own + _costs(frame, here, body, ours, cap, 1), match) - match
            if not bits(margins > bar):
                continue
            ring = _costs(other, here + shift, template.ring, theirs, cap, 0)
            ring += _costs(other, here + shift, template.ring, theirs, cap, 1)
            margins = min(margins, max(ring, match) - match)
            waiting = bits(margins > bar) & ~(-2 << min(right - column, LANES) - 1)
            while waiting:
                i = lowest_bit(waiting)
                waiting &= waiting - 1
                _enter(matches, f32(lane(margins, i)) / f32(most), row, column + i)
                bar = i32(matches[-1, LIKENESS] * most + 0.01)


@leaf
def _costs(
    luma: np.ndarray, start: int, offsets: np.ndarray, levels: np.ndarray, cap: int, first: int
) -> Vector:
    total = full(LANES, u8(0))
    for k in range(first, POINTS, 2):
        gaps = abs(load(luma, start + offsets[k], LANES) - load(levels, k * LANES, LANES))
        total += min(view(gaps, u8), cap)
    return total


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
