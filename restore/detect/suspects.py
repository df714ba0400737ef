"""The first test, on every pixel: is it brighter, or darker, than both of its nearest matches?"""

import numpy as np

from restore.detect.exposure import CELL_LEVEL, Exposure, relit
from restore.numerics.jit import at, f32, kernel, leaf
from restore.numerics.warp import bilinear, clamp, flow_at

ROWS, COLUMNS = 8, 32  # blocks, on the frame's own lattice, that share a whole-pixel shift
SLIP = 0.25  # pixels that a match may be off; on a slope, the difference that makes is forgiven
LOW_NOISE, LOW_LEVELS = 1.3, 4.0  # a suspect differs by this many deviations plus grey levels,
SEED_NOISE, SEED_LEVELS = 2.4, 8.0  # and its region must somewhere differ by this much
RANK = 0.45  # and by this share of that from the most extreme pixel next to each match


@kernel
def suspect_runs(
    frame: np.ndarray,
    others: tuple[np.ndarray, ...],
    fields: np.ndarray,
    level: int,
    exposure: Exposure,
    threshold: float,
    box: tuple[int, int, int, int],
) -> np.ndarray:
    """(runs, 4) in `box`: row, start, stop, and ±1 for bright or dark, doubled with a seed in it.

    A `threshold` of 0 follows the grain.
    """
    top, bottom, left, right = box
    colours, _, width = frame.shape
    runs, count = np.empty(((bottom - top) * (right - left), 4), np.int32), 0
    marks = np.empty((ROWS, -(-width // COLUMNS) * COLUMNS), np.uint8)
    lifts = np.empty((marks.shape[1] // COLUMNS, colours, 2), np.float32)  # offsets, by block
    for band in range(top - top % ROWS, bottom, ROWS):
        first, last = max(band, top), min(band + ROWS, bottom)
        for start in range(left - left % COLUMNS, right, COLUMNS):
            _screen(frame, others, fields, level, exposure, threshold, band, start, marks, lifts)
        for y in range(first, last):
            row, sign = marks[y - band], 0
            words, x = row.view(np.uint64), left - 1
            while (x := x + 1) < right:
                if not row[at(x)]:
                    sign = 0
                    if not words[at(x >> 3)]:
                        x |= 7
                    continue
                kind = _examine(frame, others, fields, level, exposure, threshold, y, x, lifts)
                if kind * sign > 0:
                    runs[count - 1, 2] = x + 1
                    if abs(kind) == 2:
                        runs[count - 1, 3] = kind
                elif kind:
                    runs[count, 0], runs[count, 1] = y, x
                    runs[count, 2], runs[count, 3] = x + 1, kind
                    count += 1
                sign = kind
    return runs[:count]


@leaf
def _thresholds(noise: float, threshold: float) -> tuple[float, float]:
    low = f32(LOW_NOISE) * noise + f32(LOW_LEVELS)
    seed = f32(threshold) if threshold else f32(SEED_NOISE) * noise + f32(SEED_LEVELS)
    return min(low, seed), seed


@leaf
def _screen(
    frame: np.ndarray,
    others: tuple[np.ndarray, ...],
    fields: np.ndarray,
    level: int,
    exposure: Exposure,
    threshold: float,
    top: int,
    left: int,
    marks: np.ndarray,
    lifts: np.ndarray,
) -> None:
    """Mark the pixels of a block that are worth a true warp, which costs ten times as much."""
    colours, height, width = frame.shape
    cy, cx = min(top + ROWS // 2, height - 1), min(left + COLUMNS // 2, width - 1)
    (ay, ax), (by, bx) = flow_at(fields[0], level, cy, cx), flow_at(fields[1], level, cy, cx)
    ay, ax, by, bx = round(ay), round(ax), round(by), round(bx)
    inside = left + min(ax, bx, 0) >= 0 and left + COLUMNS + max(ax, bx, 0) <= width
    for y in range(ROWS):
        for i in range(COLUMNS):
            marks[y, at(left + i)] = 0
    for c in range(colours):
        ob, oa = flow_at(exposure.local[c], CELL_LEVEL, cy, cx)
        ga, gb = exposure.gains[0, c], exposure.gains[1, c]
        oa, ob = oa + exposure.offsets[0, c], ob + exposure.offsets[1, c]
        lifts[left // COLUMNS, c, 0], lifts[left // COLUMNS, c, 1] = oa, ob
        usual = others[0][c, clamp(cy + ay, height), clamp(cx + ax, width)]
        lowest = _thresholds(exposure.noise[usual], threshold)[0]
        for y in range(top, min(top + ROWS, height)):
            ours, out = frame[c, y, left:], marks[y - top, left:]
            past, future = others[0][c, clamp(y + ay, height)], others[1][c, clamp(y + by, height)]
            if inside:
                past, future = past[left + ax :], future[left + bx :]
                for i in range(COLUMNS):
                    a, b, v = ga * f32(past[i]) + oa, gb * f32(future[i]) + ob, f32(ours[i])
                    out[i] |= np.uint8(max(v - max(a, b), min(a, b) - v) > lowest)
            else:
                for i in range(min(COLUMNS, width - left)):
                    a = ga * f32(past[clamp(left + i + ax, width)]) + oa
                    b = gb * f32(future[clamp(left + i + bx, width)]) + ob
                    v = f32(ours[i])
                    out[i] |= np.uint8(max(v - max(a, b), min(a, b) - v) > lowest)


@leaf
def _examine(
    frame: np.ndarray,
    others: tuple[np.ndarray, ...],
    fields: np.ndarray,
    level: int,
    exposure: Exposure,
    threshold: float,
    y: int,
    x: int,
    lifts: np.ndarray,
) -> int:
    """0, or ±1 for a bright or dark suspect, or ±2 for a seed; by the colour that differs most."""
    (ay, ax), (by, bx) = flow_at(fields[0], level, y, x), flow_at(fields[1], level, y, x)
    kind, most = 0, f32(-1e9)
    for c in range(len(frame)):
        a, a_down, a_across = bilinear(others[0][c], y, x, ay, ax)
        b, b_down, b_across = bilinear(others[1][c], y, x, by, bx)
        low, seed = _thresholds(exposure.noise[at(int(a))], threshold)
        ga, gb = exposure.gains[0, c], exposure.gains[1, c]
        oa, ob = lifts[at(x) // at(COLUMNS), c, 0], lifts[at(x) // at(COLUMNS), c, 1]
        value = f32(frame[c, y, x])
        a, b = relit(a, ga, oa, value), relit(b, gb, ob, value)
        steep = min(abs(a_down) + abs(a_across), abs(b_down) + abs(b_across))
        slack = max(f32(SLIP) * steep - f32(0.3) * low, f32(0))
        above, below = value - max(a, b) - slack, min(a, b) - value - slack
        excess, sign = max(above, below), 1 if above > below else -1
        if excess >= seed:
            # A seed must also outdo every pixel beside its matches, or it is a misplaced edge.
            a = min(ga * _extreme(others[0][c], y + round(ay), x + round(ax), sign) + oa, f32(255))
            b = min(gb * _extreme(others[1][c], y + round(by), x + round(bx), sign) + ob, f32(255))
            if min(sign * (value - a), sign * (value - b)) > f32(RANK) * seed:
                return 2 * sign
        if excess > low and excess > most:
            kind, most = sign, excess
    return kind


@leaf
def _extreme(image: np.ndarray, y: int, x: int, sign: int) -> float:
    """The brightest of nine pixels, or for a negative `sign` the darkest."""
    most = -255
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            most = max(
                most, sign * int(image[clamp(row, len(image)), clamp(column, image.shape[1])])
            )
    return f32(sign * most)
