"""Sharing a frame's blotches among the tiles, and gathering their repairs."""

import numpy as np

from restore.numerics.picture import Scene, encoded
from restore.numerics.regions import connect, share_out
from restore.records import Mask, Motion, Repair
from restore.remove import classic, film
from restore.remove.holes import Holes
from restore.remove.inpaint import Inpainting
from restore.settings import PENALTIES, RemoveSettings


def repair(scene: Scene, motion: Motion, mask: Mask, settings: RemoveSettings) -> Repair:
    """The frame's repair, whole on every rank."""
    frame, method = scene.frame, classic if settings.method == "classic" else film
    regions = connect(mask.runs)
    mine, windows = share_out(regions.boxes, frame.tile, method.reach(scene, motion))
    holes = Holes.within(windows[frame.tile.team.rank], mask, regions, mine)
    how = Inpainting(
        PENALTIES.index(settings.penalty),
        settings.nine_point,
        settings.iterations or method.ROUNDS,
        blur=method is classic,
    )
    values = np.zeros((mask.pixels, frame.tone.colours), np.float32)
    progress = np.zeros((2, how.rounds), np.int64)
    if mask.pixels:
        method.fill(scene, motion, holes, windows, how, values, progress)
    samples = encoded(values, frame.dtype, frame.tone.full)
    if frame.tile.team.size > 1:
        places = holes.places()
        parts = frame.tile.team.everyones((places, samples[places], progress))
        for places, part, _ in parts:
            samples[places] = part
        progress = np.sum([part[2] for part in parts], axis=0)
    squares, pixels = progress
    updates = squares[pixels > 0] / pixels[pixels > 0]
    return Repair(samples, updates.tolist())
