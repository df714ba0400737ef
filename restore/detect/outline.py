"""If a suspect is dirt, which of its pixels are? Features for the first network, and its pieces."""

import numpy as np

from restore.detect.evidence import BEST, BEYOND_BEST, BEYOND_SECOND, RIM, SECOND, Evidence
from restore.detect.network import squash
from restore.numerics.jit import at, f32, inner
from restore.numerics.patch import slope, smoothed

PIXEL_FEATURES = 28


@inner
def pixel_features(e: Evidence, one_sided: bool) -> np.ndarray:
    """(PIXEL_FEATURES, pixels) over the suspect and its rim."""
    size, count = e.grey.size, e.patch.ends[RIM]
    runner_up, discord = np.empty(size, np.float32), np.empty(size, np.float32)
    for i in range(size):
        # The second least of four excesses: one neighbour may be dirty at the same place.
        a, b = e.excess[BEST, i], e.excess[SECOND, i]
        c, d = e.excess[BEYOND_BEST, i], e.excess[BEYOND_SECOND, i]
        runner_up[i] = min(max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))
        discord[i] = abs(e.expected[BEST, i] - e.expected[SECOND, i])
    near = smoothed(e.least, e.beside)
    wide = smoothed(smoothed(near, e.beside), e.beside)
    soft = smoothed(e.grey, e.beside)
    softer = smoothed(smoothed(soft, e.beside), e.beside)
    near_runner_up, discord = smoothed(runner_up, e.beside), smoothed(discord, e.beside)

    f = np.empty((PIXEL_FEATURES, count), np.float32)
    grain, peak = f32(3) * e.noise + f32(4), e.peak
    raw = (
        e.excess[0],
        e.excess[1],
        e.excess[2],
        e.excess[3],
        near_runner_up,
        near,
        discord,
        e.colour[0],
    )
    for k in range(len(raw)):
        source, out = raw[k], f[k]
        for i in range(count):
            out[i] = squash(source[i], grain)
    relative = e.least, runner_up, near, wide, e.grey, soft, e.expected[BEST], e.expected[SECOND]
    for k in range(len(relative)):
        source, out, base = relative[k], f[8 + k], e.tone if k >= 4 else f32(0)
        for i in range(count):
            out[i] = squash(source[i] - base, peak)
    distance = 0
    for i in range(count):
        distance += i == e.patch.ends[distance]
        f[16, i] = squash(slope(e.grey, e.beside, i), f32(0.3) * peak)
        f[17, i] = squash(slope(e.expected[BEST], e.beside, i), f32(0.3) * peak)
        f[18, i] = squash(e.grey[i] - softer[i], f32(0.3) * peak)
        f[19, i] = distance / RIM
    whole = (
        squash(peak, 3 * grain),
        squash(e.misfits[BEST], grain / 2),
        squash(e.misfits[SECOND], grain / 2),
        squash(e.misfits[BEYOND_BEST], grain / 2),
        f32(e.tone - 128 * e.sign) / f32(128),
        squash(e.patch.ends[0], 60),
        squash(e.noise, 4),
        f32(one_sided),
    )
    for k in range(len(whole)):
        for i in range(count):
            f[20 + k, i] = whole[k]
    return f


@inner
def pieces(e: Evidence, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of the likely pixels, one 8-connected piece after another, and where each ends."""
    patch = e.patch
    order, ends = np.empty(odds.size, np.int64), np.empty(odds.size, np.int64)
    taken = np.zeros(odds.size, np.bool_)
    count = found = 0
    for first in range(patch.ends[0]):  # a piece must hold some of the suspect itself
        if odds[first] > 0 and not taken[first]:
            taken[first], order[count] = True, first
            done, count = count, count + 1
            while done < count:
                row, column = patch.y[order[done]] - patch.top, patch.x[order[done]] - patch.left
                done += 1
                for y in range(row - 1, row + 2):
                    for x in range(column - 1, column + 2):
                        i = patch.places[at(y), at(x)]
                        if 0 <= i < odds.size and odds[i] > 0 and not taken[i]:
                            taken[i], order[count] = True, i
                            count += 1
            ends[found] = count
            found += 1
    return order[:count], ends[:found]
