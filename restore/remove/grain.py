"""Putting back the grain that averaging frames takes out of a fill."""

import numpy as np

from restore.numerics.cell_patch import (
    ABOVE,
    BELOW,
    LEFT,
    RIGHT,
    CellPatch,
    among,
    count_of,
    left_of,
    neighbours,
    nothing,
    right_of,
    squared_slope,
)
from restore.numerics.cells import AREA, cell, rows_and_columns, set_cell
from restore.numerics.jit import at, f32, i32, i64, inner, leaf, routine, u32
from restore.numerics.vectors import (
    Vector,
    bit_count,
    bits,
    cast,
    flagged,
    lowest_bit,
    shuffle,
    sqrt,
    total,
    view,
    where,
)

MOST_LIKENESS = 0.68  # the most that a three-tap filter can make neighbouring pixels alike
LEAST_SAMPLES = 12
ROUGHER = 1.2  # the grain added may be this much more than the fill suggests
FINE_ROUGHER = 1.3  # the same from pixel to pixel, where interpolation has smoothed the fill most

two_rows_on = shuffle(lambda n: range(n // 2, n + n // 2))


@leaf
def _scrambled(key: int, top: int, left: int) -> Vector:
    """For a cell, numbers from 0 to under 1 that look random, from a frame and a position alone."""
    y, x = rows_and_columns()
    value = view((y + top) * 1_048_583 + x + left + i32(key * 73_856_093), u32)
    value = (value ^ value >> 16) * 0x7FEB352D
    value = (value ^ value >> 15) * 0x846CA68B
    return cast(view(value >> 9, i32), f32) * 2.0**-23


@inner
def missing_grain(
    patch: CellPatch, ours: np.ndarray, fill: np.ndarray, clean: np.ndarray, kept: float,
    rough: float, key: int,
) -> np.ndarray:  # fmt: skip
    """(colours, the hole's cells, AREA) to add to a fill that has `kept` of the grain's variance.

    It is drawn from the residuals round the hole, and so has their strength, size and colour.
    """
    colours, count, _ = ours.shape
    grain = np.zeros((colours, patch.holes, AREA), np.float32)
    if count_of(clean) < LEAST_SAMPLES or kept <= 0:
        return grain
    pool, likeness = _residuals(patch, ours, fill, clean)
    # Residuals hold this frame's grain and the fill's: 1 + kept, where 1 - kept is wanted.
    side = f32((1 - np.sqrt(1 - 2 * likeness**2)) / (2 * likeness + 1e-6))
    scale = f32(np.sqrt(max(1 - kept, 0) / (1 + kept)) / (1 + 2 * side * side))
    drawn, size = np.empty(count * AREA, np.int32), pool.shape[1]
    for n in range(count):
        shares = _scrambled(key, patch.corners[0, n], patch.corners[1, n])
        set_cell(drawn, n, min(cast(shares * size, i32), size - 1))
    white, rows = np.empty(drawn.size, np.float32), np.empty(drawn.size, np.float32)
    for c in range(colours):
        for i in range(drawn.size):
            white[i] = pool[c, at(drawn[i])]
        for n in range(count):
            _, _, back, on = neighbours(white, patch, n)
            set_cell(rows, n, cell(white, n) + (back + on) * side)
        for n in range(patch.holes):
            up, down, _, _ = neighbours(rows, patch, n)
            set_cell(grain[c], n, (cell(rows, n) + (up + down) * side) * scale)
    # Where the ring itself is soiled or misplaced, its residuals are far more than grain. The
    # fill's own roughness, and that of its frames' difference, show how much there can have been.
    lacking, added, filled = f32(np.sqrt(max(1 - kept, 0))), grain[colours // 2], fill[colours // 2]
    most = f32(FINE_ROUGHER / np.sqrt(kept)) * lacking * roughness(filled, patch, False)
    fine = most / (roughness(added, patch, False) + f32(1e-6))
    most = f32(ROUGHER) * lacking * rough + f32(1e-6)
    coarse = most / (roughness(added, patch, True) + f32(1e-6))
    share = min(fine, coarse, f32(1))
    for n in range(colours * patch.holes):
        set_cell(grain, n, cell(grain, n) * (share * share))
    return grain


@routine
def roughness(values: np.ndarray, patch: CellPatch, coarse: bool) -> float:
    """The usual second difference within the hole, edges counting for little.

    A `coarse` one spans two pixels, at which distance a stain is rough too. It is taken downwards,
    where the streaks of a worn print do not count.
    """
    sums, count, (back, on) = nothing(), 0, (ABOVE, BELOW) if coarse else (LEFT, RIGHT)
    for n in range(patch.holes):
        a, b = i64(patch.beside[n, back]), i64(patch.beside[n, on])
        own, first, last = i64(patch.hole[n]), i64(patch.hole[a]), i64(patch.hole[b])
        first, last = first * (a != n), last * (b != n)
        here, before = cell(values, n), cell(values, a if first else n)
        after = cell(values, b if last else n)
        if coarse:
            own &= (own << 8 | first >> 8) & (own >> 8 | last << 8)
            before, after = two_rows_on(before, here), two_rows_on(here, after)
        else:
            own &= (own << 1 & 0xEEEE | first >> 3 & 0x1111) & (
                own >> 1 & 0x7777 | last << 3 & 0x8888
            )
            before, after = left_of(here, before), right_of(here, after)
        sums += where(flagged(own, AREA), sqrt(abs(before + after - here * 2)), 0)
        count += bit_count(own)
    return (total(sums) / f32(max(count, 1))) ** 2


@inner
def _residuals(
    patch: CellPatch, ours: np.ndarray, fill: np.ndarray, clean: np.ndarray
) -> tuple[np.ndarray, float]:
    """Residuals that are grain, about zero, and how alike those of neighbouring pixels are."""
    colours, count, _ = ours.shape
    middle, usual = colours // 2, nothing()
    steep, gaps = np.empty((count, AREA), np.float32), np.empty((count, AREA), np.float32)
    for n in range(count):
        set_cell(gaps, n, cell(ours[middle], n) - cell(fill[middle], n))
        set_cell(steep, n, sqrt(squared_slope(fill[middle], patch, n)))
        usual += where(among(clean, n), cell(steep, n), 0)
    # On an edge a residual is mostly misalignment, and a great one is not grain anywhere.
    chosen, limit, flat = np.empty(count, np.uint16), f32(1e9), total(usual) / f32(count_of(clean))
    for _ in range(3):
        sums = nothing()
        for n in range(count):
            good = among(clean, n) & (cell(steep, n) <= flat) & (abs(cell(gaps, n)) <= limit)
            chosen[n], sums = bits(good), sums + where(good, abs(cell(gaps, n)), 0)
        limit = f32(3.8) * total(sums) / f32(max(count_of(chosen), 1))
    power = product = nothing()
    for n in range(count):
        other, own = patch.beside[n, RIGHT], cell(gaps, n)
        further = i64(chosen[n]) >> 1 & 0x7777 | i64(chosen[other]) << 3 & 0x8888
        paired = where(flagged(chosen[n] & further & patch.linked[n, RIGHT], AREA), own, 0)
        power, product = power + paired * own, product + paired * right_of(own, cell(gaps, other))
    likeness = (total(product) + 1e-6) / (total(power) + 1e-6)
    return _pool(ours, fill, chosen), min(max(likeness, 0.0), MOST_LIKENESS)


@inner
def _pool(ours: np.ndarray, fill: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(colours, pixels): the chosen residuals, less their mean."""
    pool = np.zeros((len(ours), max(count_of(chosen), 1)), np.float32)
    for c in range(len(ours)):
        count, mean = 0, f32(0)
        for n in range(len(chosen)):
            waiting = i64(chosen[n])
            while waiting:
                i = at(lowest_bit(waiting))
                waiting &= waiting - 1
                pool[c, at(count)], count = ours[c, n, i] - fill[c, n, i], count + 1
        for k in range(count):
            mean += pool[c, k] / f32(count)
        for k in range(count):
            pool[c, k] -= mean
    return pool
