"""Repairing dirt that an operator has marked. The reference frames often have it too."""

import numpy as np
from scipy import ndimage

from restore import runs as rows
from restore.numerics.picture import FrameWindow, Picture
from restore.numerics.regions import certain_mask, connect
from restore.records import Mask, Motion, Repair
from restore.remove.repair import repair
from restore.settings import RemoveSettings

RING = 3  # working pixels round a mark that show what belongs there
STANDS_OUT = 12.0  # grey levels beyond everything in the ring
LEAST_SPECK = 4  # working pixels
GRAIN_PEAK = 6.0  # times the median change; a fill that brings only new grain changes no more


def repair_marked(
    frames: FrameWindow, motion: Motion, mask: Mask, settings: RemoveSettings
) -> Repair:
    """As `repair`, but marked dirt is first inpainted in the reference frames that have it."""

    def repair_without(persistent: np.ndarray) -> Repair:
        marks = (rows.union(np.concatenate([e.dirt, persistent]))[0] for e in frames.edits[1:])
        pairs = zip(frames.others, marks, strict=True)
        others = tuple(_inpainted(other, runs, frames, settings) for other, runs in pairs)
        return repair(frames._replace(others=others), motion, mask, settings)

    first = repair_without(rows.no_runs())
    after = frames.frame.patched(mask.runs, first.samples)
    marked = rows.within(frames.own_edits.dirt, mask.runs)
    persistent = _persistent_runs(frames.frame, after, marked)
    return repair_without(persistent) if len(persistent) else first


def _inpainted(
    picture: Picture, runs: np.ndarray, frames: FrameWindow, settings: RemoveSettings
) -> Picture:
    """A picture with these runs inpainted from their own surroundings."""
    if not len(runs):
        return picture
    alone = FrameWindow(picture, (), frames.references._replace(others=(), offsets=()))
    still = Motion(np.empty((0, 2, 1, 1), np.int16), 1.0, 0, 0.0, [])
    return picture.patched(runs, repair(alone, still, certain_mask(runs), settings).samples)


def _persistent_runs(before: Picture, after: Picture, marked: np.ndarray) -> np.ndarray:
    """The marked regions in which something still stands out, and nothing else was repaired."""
    level, (order, starts, boxes) = before.working.level, connect(marked)
    persistent = [rows.no_runs()]
    for k, (top, bottom, left, right) in enumerate((boxes >> level).tolist()):
        runs = marked[order[starts[k] : starts[k + 1]]]
        top, left = max(top - RING, 0), max(left - RING, 0)
        window = np.s_[top : bottom + RING + 1, left : right + RING + 1]
        old, new = (each.working.luma[window].astype(np.float32) for each in (before, after))
        inside, (y, x) = np.zeros(old.shape, bool), rows.coordinates(runs)
        inside[(y >> level) - top, (x >> level) - left] = True
        ring = old[ndimage.binary_dilation(inside, iterations=RING) & ~inside]
        if ring.size and _persists(old, new, inside, ring):
            persistent.append(runs)
    return rows.union(np.concatenate(persistent))[0]


def _persists(old: np.ndarray, new: np.ndarray, inside: np.ndarray, ring: np.ndarray) -> bool:
    low, high = ring.min() - STANDS_OUT, ring.max() + STANDS_OUT
    was, now = (inside & ((each < low) | (each > high)) for each in (old, new))
    if 2 * now.sum() <= was.sum() or not was.any():
        return False
    # It may come back a little to one side. If other dirt went, what stays is picture.
    change = np.abs(new - old)[inside & ~ndimage.binary_dilation(was | now, iterations=RING)]
    limit = STANDS_OUT + GRAIN_PEAK * np.median(change) if change.size else 0
    return bool((change > limit).sum() < LEAST_SPECK)
