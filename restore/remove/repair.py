"""Sharing a frame's blotches among the tiles, and gathering their repairs."""

from functools import partial

import numpy as np

from restore import runs as rows
from restore.numerics.picture import FrameWindow, encoded
from restore.numerics.regions import certain_mask, connect, share_out
from restore.records import Edits, Mask, Motion, Repair
from restore.remove import classic, film
from restore.remove.holes import FirstFill, Holes
from restore.remove.inpaint import Inpainting
from restore.remove.refine import refined
from restore.settings import PENALTIES, RemoveSettings

RUN_COST, REGION_COST = 6, 100  # in pixels of a hole: those of a run's ring, and of aligning


def repair(frames: FrameWindow, motion: Motion, mask: Mask, settings: RemoveSettings) -> Repair:
    """The new samples of the frame's mask, whole on every rank."""
    if len(mask.scratches):
        return _repair_scratched(frames, motion, mask, settings)
    # Fill each hole from the reference frames, and run the edge-preserving fixed point on it.
    first, updates = first_fill(frames, motion, mask, settings)
    if settings.method == "classic":
        values = first.picture
    elif not frames.others:
        values = first.picture + first.grain
    else:
        # Where the first fill is in doubt, a network mixes a second. Both get their grain back.
        values = refined(frames, motion, mask, first)
        if frames.edits:
            marked = rows.places(_known_dirt(mask, frames.own_edits), mask.runs)
            values[marked] = first.picture[marked] + first.grain[marked]
    return Repair(encoded(values, frames.frame.dtype, frames.frame.tone.full), updates)


def _repair_scratched(
    frames: FrameWindow, motion: Motion, mask: Mask, settings: RemoveSettings
) -> Repair:
    """Subtract the scratches, and then repair the dirt."""
    from restore.scratches import repair_scratches

    samples = repair_scratches(frames, motion, mask)
    unscratched = frames._replace(frame=frames.frame.patched(mask.runs, samples))
    filled = repair(unscratched, motion, certain_mask(mask.dirt), settings)
    samples[rows.places(mask.dirt, mask.runs)] = filled.samples
    return Repair(samples, filled.updates)


def _known_dirt(mask: Mask, edits: Edits) -> np.ndarray:
    """The runs of which the second fill may keep nothing, however like picture they look.

    Somebody has called them dirt, or has protected part of their blotch, which then goes on
    outside the mask as picture would.
    """
    strokes = (each.runs for each in edits.corrections if each.action == "protect")
    protected = np.concatenate([edits.protected, *strokes])
    beside = np.concatenate(
        [protected + np.array([dy, -2, 2], np.int32) for dy in range(-2, 3)]
    ).clip(0)
    regions = connect(mask.runs).labels
    apart = rows.without(mask.runs, rows.union(beside)[0])[0]
    cut = np.isin(regions, regions[rows.without(mask.runs, apart)[1]])
    return rows.union(np.concatenate([mask.runs[cut], rows.within(edits.dirt, mask.runs)]))[0]


def first_fill(
    frames: FrameWindow, motion: Motion, mask: Mask, settings: RemoveSettings
) -> tuple[FirstFill, list[float]]:
    """Each blotch filled by one rank, and the fixed point's updates."""
    frame, method = frames.frame, classic if settings.method == "classic" else film
    regions, colours = connect(mask.runs), frame.tone.colours
    lengths = mask.runs[:, 2] - mask.runs[:, 1] + RUN_COST
    costs = np.bincount(regions.labels, lengths, len(regions.boxes)) + REGION_COST
    mine, width = share_out(regions.boxes, costs, frame.tile, partial(method.reach, frames, motion))
    windows = frame.tile.lasting_halos(width)
    holes = Holes.within(windows[frame.tile.comm.rank], mask, regions, mine)
    how = Inpainting(
        PENALTIES.index(settings.penalty),
        settings.nine_point,
        settings.iterations or method.ROUNDS,
        blur=method is classic,
    )
    values = np.zeros(mask.pixels * (2 * colours + 2), np.float32)
    pictures, figures = values[: 2 * colours * mask.pixels], values[2 * colours * mask.pixels :]
    first = FirstFill(
        *pictures.reshape(2, mask.pixels, colours), *figures.reshape(2, mask.pixels, 1)
    )
    convergence = np.zeros((2, how.rounds), np.int64)
    if mask.pixels:
        method.fill(frames, motion, holes, windows, how, first, convergence)
        frame.tile.comm.allreduce(values.view(np.int32))  # only one rank has each pixel
        frame.tile.comm.allreduce(convergence)
    squares, pixels = convergence
    return first, (squares[pixels > 0] / pixels[pixels > 0]).tolist()
