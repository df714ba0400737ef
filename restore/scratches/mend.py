"""Repairing a frame's scratches one by one. Every rank mends each whole, so all grids agree."""

import numpy as np

from restore import runs as rows
from restore.levels import cell_means
from restore.numerics.picture import Picture, Scene, encoded
from restore.parallel.tile import Box
from restore.records import Mask, Motion
from restore.scratches.bridge import bridge
from restore.scratches.lines import Scratch
from restore.scratches.veil import Veil

MARGIN = 24  # columns fetched beside a scratch: room for another one, and sound picture beyond it


def mend_scratches(scene: Scene, motion: Motion, mask: Mask) -> np.ndarray:
    """The samples of all the mask's pixels, with its scratches lifted off them.

    The other frames are of no use: they have the same scratch on much the same picture.
    """
    frame, tile = scene.frame, scene.frame.tile
    scratches = [Scratch.unpacked(numbers) for numbers in mask.scratches]
    for place in range(len(scratches)):
        frame = frame.patched(*_mended(frame, scratches[place:]))
    (y, x), (top, bottom, left, right) = rows.coordinates(mask.runs), tile.box
    ours = np.flatnonzero((top <= y) & (y < bottom) & (left <= x) & (x < right))
    values = np.empty((mask.pixels, frame.tone.colours), np.float32)
    for places, part in tile.team.everyones((ours, frame.samples[y[ours] - top, x[ours] - left])):
        values[places] = part
    return encoded(values, frame.dtype, frame.tone.full)


def _mended(frame: Picture, scratches: list[Scratch]) -> tuple[np.ndarray, np.ndarray]:
    """The runs and the new samples of the first scratch. The rest are not yet mended."""
    tile, tone, scratch = frame.tile, frame.tone, scratches[0]
    areas = [each.runs(tile.frame.shape) for each in scratches]
    down, across = tone.chroma_cell
    top, left = areas[0][0, 0], areas[0][:, 1].min() - MARGIN
    box = Box(
        top - top % down, areas[0][-1, 0] + 1, left - left % across, areas[0][:, 2].max() + MARGIN
    )
    box = box.meet(tile.frame)
    unit = (tone.white - tone.black) / 255
    strip = tile.fetch(np.moveaxis(frame.samples, 2, 0), [box] * tile.team.size)
    strip = np.moveaxis(strip, 0, 2).astype(float) / unit
    limits = (-np.inf, np.inf) if frame.dtype.kind == "f" else (0.0, tone.full / unit)
    centres = scratch.course(tile.frame.shape[0])[box.top : box.bottom] - box.left
    own, damaged = (_painted(each, box) for each in (areas[0], np.concatenate(areas)))
    if down == across == 1:
        strip = _lifted(strip, own, damaged, centres, scratch, limits)
    else:
        strip[..., :1] = _lifted(strip[..., :1], own, damaged, centres, scratch, limits)
        own, damaged = (
            cell_means(each[..., None], (down, across))[..., 0] > 0 for each in (own, damaged)
        )
        cells = np.s_[::down, ::across]
        narrow = scratch._replace(width=max(scratch.width / across, 1), blur=scratch.blur / across)
        centres = (centres[::down] + 0.5) / across - 0.5
        chroma = _lifted(strip[cells][..., 1:], own[cells], damaged[cells], centres, narrow, limits)
        strip[..., 1:] = chroma.repeat(down, 0).repeat(across, 1)[: len(own), : own.shape[1]]
    return rows.from_image(own, (box.top, box.left)), encoded(
        strip[own] * unit, frame.dtype, tone.full
    )


def _painted(runs: np.ndarray, box: Box) -> np.ndarray:
    y, x = rows.coordinates(rows.within(rows.union(runs)[0], rows.from_box(*box)))
    image = np.zeros(box.shape, bool)
    image[y - box.top, x - box.left] = True
    return image


def _lifted(
    strip: np.ndarray,
    own: np.ndarray,
    damaged: np.ndarray,
    centres: np.ndarray,
    scratch: Scratch,
    limits: tuple[float, float],
) -> np.ndarray:
    """A (rows, columns, colours) strip without the scratch that covers `own`."""
    height, width = own.shape
    columns, middle = np.arange(width), np.rint(centres).astype(int).clip(0, width - 1)[:, None]
    left = np.where(~damaged & (columns < middle), columns, -1).max(1)
    right = np.where(~damaged & (columns > middle), columns, width).min(1)
    guess = bridge(strip, left, right)
    half = np.abs(columns - middle)[own].max() + 1
    x = middle + np.arange(-half, half + 1)
    window = np.arange(height)[:, None], x.clip(0, width - 1)
    inside = own[window] & (x == window[1])
    guess = guess._replace(levels=guess.levels[window])
    veil = Veil(scratch, strip[window], guess, x - centres[:, None], inside, limits)
    lifted = strip.copy()
    lifted[own] = veil.lifted()[inside]
    return lifted
