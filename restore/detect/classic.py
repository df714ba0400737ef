"""The published detector: a pixel unlike both warped neighbours, then a 3×3 opening."""

import numpy as np

from restore.numerics.picture import FrameWindow
from restore.numerics.warp import warp
from restore.records import Motion
from restore.settings import DetectSettings

THRESHOLD = 50.0  # K, in grey levels
OPENING_REACH = 2  # pixels: one to erode, one to dilate


def blotch_runs(
    frames: FrameWindow, motion: Motion, settings: DetectSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The runs of this rank's block, and their scores."""
    tile = frames.frame.tile
    margin = motion.longest + 1
    corner = tile.halo_box(margin)[::2]
    first, second = (
        frames.frame.planes
        - warp(tile.halo(other.planes, margin), corner, field, motion.level, tile.box[:])
        for other, field in zip(frames.others[:2], motion.vectors[:2], strict=True)
    )
    threshold = (settings.threshold or THRESHOLD) * frames.references.tone.stretch
    mask = tile.halo(blotch_mask(first, second, threshold), OPENING_REACH)
    mask = tile.box.of(opening(mask), tile.halo_box(OPENING_REACH))
    # Each pixel is a run of its own, so that a run's score does not depend on where tiles cut it.
    y, x = np.nonzero(mask)
    seen = _is_seen(y + tile.box.top, x + tile.box.left, motion, tile.frame.shape)
    y, x = y[seen], x[seen]
    pixels = np.column_stack([y + tile.box.top, x + tile.box.left, x + tile.box.left + 1])
    scores = np.where(first[:, y, x].sum(0) > 0, 1, -1).astype(np.float32)
    return pixels.astype(np.int32), scores


def _is_seen(y: np.ndarray, x: np.ndarray, motion: Motion, shape: tuple[int, int]) -> np.ndarray:
    """Picture that has left both neighbours, as at the start of a zoom, cannot be tested."""
    across, down = np.moveaxis(motion.vectors[:2, :, y >> motion.level, x >> motion.level], 1, 0)
    rows, columns = np.rint(y + down), np.rint(x + across)
    return ((rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])).any(0)


def blotch_mask(first: np.ndarray, second: np.ndarray, threshold: float) -> np.ndarray:
    """min(W−, W+) ≥ K in any colour, from two (colours, rows, columns) differences."""
    return (np.minimum(np.abs(first), np.abs(second)) >= threshold).any(0)


def opening(mask: np.ndarray) -> np.ndarray:
    """Erode, then dilate, with a 3×3 square. The frame's edge repeats outwards."""
    for combine in (np.logical_and, np.logical_or):
        wide = np.pad(mask, 1, mode="edge")
        across = combine(combine(wide[:, :-2], wide[:, 1:-1]), wide[:, 2:])
        mask = combine(combine(across[:-2], across[1:-1]), across[2:])
    return mask
