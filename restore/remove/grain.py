"""Putting back the grain that averaging frames takes out of a fill."""

import numpy as np

from restore.numerics.jit import f32, inner, leaf
from restore.numerics.patch import ABOVE, BELOW, LEFT, RIGHT, Patch, slope

MOST_LIKENESS = 0.68  # the most that a three-tap filter can make neighbouring pixels alike
LEAST_SAMPLES = 12
ROUGHER = 1.2  # the grain added may be this much more than the fill suggests
COARSE = 2  # pixels; at this distance a stain is rough too, which next to a pixel it is not


@leaf
def _scramble(key: int, y: int, x: int) -> int:
    """A number that looks random, from a frame and a position alone."""
    value = np.uint64((key * 73_856_093 + y) * 1_048_583 + x)
    for factor in (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)):
        value = (value ^ (value >> np.uint64(29))) * factor
    return int(value >> np.uint64(33))


@inner
def missing_grain(
    patch: Patch, beside: np.ndarray, ours: np.ndarray, fill: np.ndarray, clean: np.ndarray,
    kept: float, rough: float, key: int,
) -> np.ndarray:  # fmt: skip
    """(colours, hole pixels) to add to a fill that has `kept` of the grain's variance.

    It is drawn from the residuals round the hole, and so has their strength, size and colour.
    """
    colours, hole = len(ours), patch.ends[0]
    grain = np.zeros((colours, hole), np.float32)
    if clean.size < LEAST_SAMPLES or kept <= 0:
        return grain
    pool, likeness = _residuals(beside, ours, fill, clean)
    # Residuals hold this frame's grain and the fill's: 1 + kept, where 1 - kept is wanted.
    side = f32((1 - np.sqrt(1 - 2 * likeness**2)) / (2 * likeness + 1e-6))
    scale = f32(np.sqrt(max(1 - kept, 0) / (1 + kept)) / (1 + 2 * side * side))
    drawn = np.empty(patch.ends[2], np.uint32)
    for i in range(drawn.size):
        drawn[i] = _scramble(key, patch.y[i], patch.x[i]) * pool.shape[1] >> 31
    rows = np.empty(patch.ends[1], np.float32)
    for c in range(colours):
        white, out = pool[c], grain[c]
        for i in range(rows.size):
            sides = white[drawn[beside[LEFT, i]]] + white[drawn[beside[RIGHT, i]]]
            rows[i] = white[drawn[i]] + side * sides
        for i in range(hole):
            out[i] = scale * (rows[i] + side * (rows[beside[ABOVE, i]] + rows[beside[BELOW, i]]))
    # Where the ring itself is soiled or misplaced, its residuals are far more than grain. The
    # fill's own roughness, and that of its frames' difference, show how much there can have been.
    lacking, added, filled = f32(np.sqrt(max(1 - kept, 0))), grain[colours // 2], fill[colours // 2]
    most = f32(ROUGHER / np.sqrt(kept)) * lacking * roughness(filled, beside, hole, 1)
    fine = most / (roughness(added, beside, hole, 1) + f32(1e-6))
    most = f32(ROUGHER) * lacking * rough + f32(1e-6)
    coarse = most / (roughness(added, beside, hole, COARSE) + f32(1e-6))
    share = min(fine, coarse, f32(1))
    for c in range(colours):
        for i in range(hole):
            grain[c, i] *= share * share
    return grain


@inner
def roughness(values: np.ndarray, beside: np.ndarray, hole: int, distance: int) -> float:
    """The usual second difference within the hole, edges counting for little.

    A coarse one is taken downwards, where the streaks of a worn print do not count.
    """
    back, on = (beside[LEFT], beside[RIGHT]) if distance == 1 else (beside[ABOVE], beside[BELOW])
    total, count = f32(0), 0
    for i in range(0, hole, distance):
        before, after = back[i], on[i]
        for _ in range(1, distance):
            before, after = back[before], on[after]
        if before < hole and after < hole:
            bend = values[before] + values[after] - f32(2) * values[i]
            total, count = total + np.sqrt(abs(bend)), count + 1
    return (total / f32(max(count, 1))) ** 2


@inner
def _residuals(
    beside: np.ndarray, ours: np.ndarray, fill: np.ndarray, clean: np.ndarray
) -> tuple[np.ndarray, float]:
    """Residuals that are grain, about zero, and how alike those of neighbouring pixels are."""
    colours, size = ours.shape
    middle = colours // 2
    steep, usual = np.empty(clean.size, np.float32), f32(0)
    for n in range(clean.size):
        steep[n] = slope(fill[middle], beside, clean[n])
        usual += steep[n] / f32(clean.size)
    # On an edge a residual is mostly misalignment, and a great one is not grain anywhere.
    chosen, limit = np.zeros(size, np.bool_), f32(1e9)
    for _ in range(3):
        total, count = f32(0), 0
        for n in range(clean.size):
            size_ = abs(ours[middle, clean[n]] - fill[middle, clean[n]])
            chosen[clean[n]] = steep[n] <= usual and size_ <= limit
            if chosen[clean[n]]:
                total, count = total + size_, count + 1
        limit = f32(3.8) * total / f32(max(count, 1))
    pool, n = np.zeros((colours, max(count, 1)), np.float32), 0
    power = product = f32(1e-6)
    for i in clean:
        if chosen[i]:
            for c in range(colours):
                pool[c, n] = ours[c, i] - fill[c, i]
            right = beside[RIGHT, i]
            if chosen[right] and right != i:
                power += pool[middle, n] ** 2
                product += pool[middle, n] * (ours[middle, right] - fill[middle, right])
            n += 1
    for c in range(colours):
        mean = f32(0)
        for n in range(count):
            mean += pool[c, n] / f32(count)
        for n in range(count):
            pool[c, n] -= mean
    return pool, min(max(product / power, 0.0), MOST_LIKENESS)
