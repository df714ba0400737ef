"""Repairing a frame's scratches one by one. Every rank repairs each whole, so all grids agree."""

from typing import NamedTuple

import numpy as np

from restore import runs as rows
from restore.levels import cell_means
from restore.numerics.picture import FrameWindow, Picture, encoded
from restore.parallel.tile import Box
from restore.records import Mask, Motion
from restore.scratches.interpolation import interpolate
from restore.scratches.lines import Scratch
from restore.scratches.scratch_model import ScratchModel

MARGIN = 24  # columns fetched beside a scratch: room for another one, and sound picture beyond it


class Placement(NamedTuple):
    """Where a scratch lies in a strip. The images are boolean."""

    own: np.ndarray  # its pixels, less those that another scratch covers more
    damaged: np.ndarray  # its pixels, and those of the scratches still to be repaired
    centres: np.ndarray  # of each row
    width: float
    blur: float

    def in_cells(self, cell: tuple[int, int]) -> "Placement":
        down, across = cell
        own, damaged = (
            cell_means(np.dstack(self[:2]), cell)[::down, ::across].transpose(2, 0, 1) > 0
        )
        centres = (self.centres[::down] + 0.5) / across - 0.5
        return Placement(own, damaged, centres, max(self.width / across, 1), self.blur / across)


def repair_scratches(frames: FrameWindow, motion: Motion, mask: Mask) -> np.ndarray:
    """The samples of all the mask's pixels, with its scratches removed.

    The other frames are not consulted: they have the same scratch on much the same picture.
    """
    frame, tile = frames.frame, frames.frame.tile
    scratches = [Scratch.unpacked(numbers) for numbers in mask.scratches]
    for place in range(len(scratches)):
        frame = frame.patched(*_repaired(frame, scratches[place:]))
    (y, x), (top, bottom, left, right) = rows.coordinates(mask.runs), tile.box
    ours = np.flatnonzero((top <= y) & (y < bottom) & (left <= x) & (x < right))
    values = np.empty((mask.pixels, frame.tone.colours), np.float32)
    for places, part in tile.comm.allgather((ours, frame.samples[y[ours] - top, x[ours] - left])):
        values[places] = part
    return encoded(values, frame.dtype, frame.tone.full)


def _repaired(frame: Picture, scratches: list[Scratch]) -> tuple[np.ndarray, np.ndarray]:
    """The runs and the new samples of the first scratch."""
    tile, tone, (down, across) = frame.tile, frame.tone, frame.tone.chroma_cell
    y, starts, stops = scratches[0].runs(tile.frame.shape).T
    top, left = y[0] // down * down, (starts.min() - MARGIN) // across * across
    box = Box(top, y[-1] + 1 + -(y[-1] + 1) % down, left, stops.max() + MARGIN).meet(tile.frame)
    unit = (tone.white - tone.black) / 255
    planes = tile.fetch(np.moveaxis(frame.samples, 2, 0), [box] * tile.comm.size)
    strip = np.moveaxis(planes, 0, 2).astype(float, order="C") / unit
    ceiling = np.inf if frame.dtype.kind == "f" else tone.full / unit
    placement = _placement(scratches, box, tile.frame.shape)
    if down == across == 1:
        strip, changed = _restored(strip, placement, ceiling), placement.own
    else:
        cells = placement.in_cells(tone.chroma_cell)
        whole = np.ix_(np.arange(box.shape[0]) // down, np.arange(box.shape[1]) // across)
        chroma = _restored(strip[::down, ::across, 1:], cells, ceiling)[whole]
        strip, changed = (
            np.dstack([_restored(strip[..., :1], placement, ceiling), chroma]),
            cells.own[whole],
        )
    samples = encoded(strip[changed] * unit, frame.dtype, tone.full)
    return rows.from_image(changed, (box.top, box.left)), samples


def _placement(scratches: list[Scratch], box: Box, shape: tuple[int, int]) -> Placement:
    first, images = scratches[0], np.zeros((len(scratches), *box.shape), bool)
    for scratch, image in zip(scratches, images, strict=True):
        y, x = rows.coordinates(rows.within(scratch.runs(shape), rows.from_box(*box)))
        image[y - box.top, x - box.left] = True
    own, damaged = images[0].copy(), np.logical_or.reduce(images)
    for scratch, image in zip(scratches[1:], images[1:], strict=True):
        if (image & own).any():
            own &= ~image | (scratch.cover(box, shape[0]) <= first.cover(box, shape[0]))
    centres = first.course(shape[0])[box.top : box.bottom] - box.left
    return Placement(own, damaged, centres, first.width, first.blur)


def _restored(strip: np.ndarray, placement: Placement, ceiling: float) -> np.ndarray:
    """A (rows, columns, colours) strip of grey levels without its scratch."""
    height, width = placement.own.shape
    columns = np.arange(width)
    middle = np.rint(placement.centres).astype(int).clip(0, width - 1)[:, None]
    left = np.where(~placement.damaged & (columns < middle), columns, -1).max(1)
    right = np.where(~placement.damaged & (columns > middle), columns, width).min(1)
    guess = interpolate(strip, left, right)
    half = np.abs(columns - middle)[placement.own].max(initial=0) + 1
    x = middle + np.arange(-half, half + 1)
    window = np.arange(height)[:, None], x.clip(0, width - 1)
    inside = placement.own[window] & (x == window[1])
    guess = guess._replace(levels=guess.levels[window])
    away = x - placement.centres[:, None]
    restored = strip.copy()
    if inside.any():
        model = ScratchModel(
            strip[window], guess, away, inside, (placement.width, placement.blur), ceiling
        )
        restored[placement.own] = model.restored()[inside]
    return restored
