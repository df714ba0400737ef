"""Telling which marked dirt came back with its fill, because the other frames have it too."""

import numpy as np
from scipy import ndimage

from restore import runs as rows
from restore.numerics.picture import Picture
from restore.numerics.regions import connect

RING = 3  # working pixels round a mark that show what belongs there
STANDS_OUT = 12.0  # grey levels beyond everything in the ring
LEAST_SPECK = 4  # working pixels
GRAIN_PEAK = 6.0  # times the median change; a fill that brings only new grain changes no more


def stuck_runs(before: Picture, after: Picture, marked: np.ndarray) -> np.ndarray:
    """The marked regions in which something still stands out, and nothing else was repaired."""
    level, (order, starts, boxes) = before.working.level, connect(marked)
    stuck = [rows.no_runs()]
    for k, (top, bottom, left, right) in enumerate((boxes >> level).tolist()):
        runs = marked[order[starts[k] : starts[k + 1]]]
        top, left = max(top - RING, 0), max(left - RING, 0)
        window = np.s_[top : bottom + RING + 1, left : right + RING + 1]
        old, new = (each.working.luma[window].astype(np.float32) for each in (before, after))
        inside, (y, x) = np.zeros(old.shape, bool), rows.coordinates(runs)
        inside[(y >> level) - top, (x >> level) - left] = True
        ring = old[ndimage.binary_dilation(inside, iterations=RING) & ~inside]
        if ring.size and _is_stuck(old, new, inside, ring):
            stuck.append(runs)
    return rows.union(np.concatenate(stuck))[0]


def _is_stuck(old: np.ndarray, new: np.ndarray, inside: np.ndarray, ring: np.ndarray) -> bool:
    low, high = ring.min() - STANDS_OUT, ring.max() + STANDS_OUT
    was, now = (inside & ((each < low) | (each > high)) for each in (old, new))
    if 2 * now.sum() <= was.sum() or not was.any():
        return False
    # It may come back a little to one side. If other dirt went, what stays is picture.
    change = np.abs(new - old)[inside & ~ndimage.binary_dilation(was | now, iterations=RING)]
    limit = STANDS_OUT + GRAIN_PEAK * np.median(change) if change.size else 0
    return bool((change > limit).sum() < LEAST_SPECK)
