"""Telling which marked dirt came back with its fill, because the other frames have it too."""

import numpy as np
from scipy import ndimage

from restore import runs as rows
from restore.numerics.picture import Picture
from restore.numerics.regions import connect

RING = 3  # working pixels round a mark that show what belongs there
STANDS_OUT = 12.0  # grey levels beyond everything in the ring
GRAIN_PEAK = 6.0  # times the median change; a fill that brings only new grain changes no more


def stuck_runs(before: Picture, after: Picture, marked: np.ndarray) -> np.ndarray:
    """The marked regions in which the repair changed nothing, though something stands out."""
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
        if not ring.size:
            continue
        beyond = np.maximum(ring.min() - new[inside], new[inside] - ring.max()).max()
        change = np.abs(new - old)[inside]
        if beyond > STANDS_OUT and change.max() < STANDS_OUT + GRAIN_PEAK * np.median(change):
            stuck.append(runs)
    return rows.union(np.concatenate(stuck))[0]
