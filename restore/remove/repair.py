"""Sharing a frame's blotches among the tiles, and gathering their repairs."""

from functools import partial

import numpy as np

from restore import runs as rows
from restore.numerics.picture import Picture, Scene, encoded
from restore.numerics.regions import connect, mask_of, share_out
from restore.records import Edits, Mask, Motion, Repair
from restore.remove import classic, film
from restore.remove.holes import Holes
from restore.remove.inpaint import Inpainting
from restore.remove.refine import FirstFill, refined
from restore.settings import PENALTIES, RemoveSettings


def repair(scene: Scene, motion: Motion, mask: Mask, settings: RemoveSettings) -> Repair:
    """The frame's repair, whole on every rank."""
    if not (scene.edits and len(scene.edits[0].dirt)):
        return _mend(scene, motion, mask, settings)
    from restore.remove.stuck import stuck_runs

    # Dirt that had to be pointed out often stays put, and must not come back from next door.
    def mended_without(stuck: np.ndarray) -> Repair:
        marks = (rows.union(np.concatenate([edits.dirt, stuck]))[0] for edits in scene.edits[1:])
        pairs = zip(scene.others, marks, strict=True)
        others = tuple(_rid_of(other, runs, scene, settings) for other, runs in pairs)
        return _mend(scene._replace(others=others), motion, mask, settings)

    mended = mended_without(rows.no_runs())
    after = scene.frame.patched(mask.runs, mended.samples)
    stuck = stuck_runs(scene.frame, after, rows.within(scene.edits[0].dirt, mask.runs))
    return mended_without(stuck) if len(stuck) else mended


def _mend(scene: Scene, motion: Motion, mask: Mask, settings: RemoveSettings) -> Repair:
    if not len(mask.scratches):
        return _fill(scene, motion, mask, settings)
    from restore.scratches import mend_scratches

    samples = mend_scratches(scene, motion, mask)
    mended = scene._replace(frame=scene.frame.patched(mask.runs, samples))
    filled = _fill(mended, motion, _plain(mask.dirt), settings)
    samples[rows.places(mask.dirt, mask.runs)] = filled.samples
    return Repair(samples, filled.updates)


def _plain(runs: np.ndarray) -> Mask:
    return mask_of(runs, np.ones(len(runs), np.float32))


def _rid_of(picture: Picture, runs: np.ndarray, scene: Scene, settings: RemoveSettings) -> Picture:
    """A picture with these runs inpainted from their own surroundings."""
    if not len(runs):
        return picture
    alone = Scene(picture, (), scene.cast._replace(others=(), steps=()))
    still = Motion(np.empty((0, 2, 1, 1), np.int16), 1.0, 0, 0.0, [])
    return picture.patched(runs, _fill(alone, still, _plain(runs), settings).samples)


def _fill(scene: Scene, motion: Motion, mask: Mask, settings: RemoveSettings) -> Repair:
    frame, (first, updates) = scene.frame, first_fill(scene, motion, mask, settings)
    if settings.method == "classic":
        values = first.picture
    elif not scene.others:
        values = first.picture + first.grain
    else:
        values = refined(scene, motion, mask, first)
        if scene.edits:
            marked = rows.places(_known_dirt(mask, scene.edits[0]), mask.runs)
            values[marked] = first.picture[marked] + first.grain[marked]
    return Repair(encoded(values, frame.dtype, frame.tone.full), updates)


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
    order, starts, _ = connect(mask.runs)
    regions = np.empty(len(order), np.intp)
    regions[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    apart = rows.without(mask.runs, rows.union(beside)[0])[0]
    cut = np.isin(regions, regions[rows.without(mask.runs, apart)[1]])
    return rows.union(np.concatenate([mask.runs[cut], rows.within(edits.dirt, mask.runs)]))[0]


def first_fill(
    scene: Scene, motion: Motion, mask: Mask, settings: RemoveSettings
) -> tuple[FirstFill, list[float]]:
    """Each blotch filled by the rank that holds its centre, and the fixed point's updates."""
    frame, method = scene.frame, classic if settings.method == "classic" else film
    regions, colours = connect(mask.runs), frame.tone.colours
    mine, windows = share_out(regions.boxes, frame.tile, partial(method.reach, scene, motion))
    holes = Holes.within(windows[frame.tile.team.rank], mask, regions, mine)
    how = Inpainting(
        PENALTIES.index(settings.penalty),
        settings.nine_point,
        settings.iterations or method.ROUNDS,
        blur=method is classic,
    )
    values = np.zeros((mask.pixels, 2 * colours + 1), np.float32)  # the parts of a FirstFill
    progress = np.zeros((2, how.rounds), np.int64)
    if mask.pixels:
        method.fill(scene, motion, holes, windows, how, values, progress)
    if frame.tile.team.size > 1:
        places = holes.places()
        parts = frame.tile.team.everyones((places, values[places], progress))
        for places, part, _ in parts:
            values[places] = part
        progress = np.sum([part[2] for part in parts], axis=0)
    squares, pixels = progress
    updates = squares[pixels > 0] / pixels[pixels > 0]
    return FirstFill(
        values[:, :colours].copy(), values[:, colours:-1], values[:, -1]
    ), updates.tolist()
