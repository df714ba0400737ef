"""From either method's findings on each tile to one mask of the whole frame."""

import numpy as np

from restore import runs as rows
from restore.detect import classic, film
from restore.numerics.picture import Scene
from restore.numerics.regions import connect
from restore.records import Mask, Motion
from restore.settings import DetectSettings, area_box


def find(scene: Scene, motion: Motion, settings: DetectSettings) -> Mask:
    """The frame's mask, whole on every rank."""
    tile = scene.frame.tile
    if len(scene.others) < 2:  # what differs from one lone neighbour may be dirt on either
        return mask_of(rows.no_runs(), np.empty(0, np.float32))
    method = classic if settings.method == "classic" else film
    parts = tile.team.everyones(method.blotch_runs(scene, motion, settings))
    runs, scores = (np.concatenate(column) for column in zip(*parts, strict=True))
    if settings.polarity != "both":
        wanted = (scores > 0) == (settings.polarity == "bright")
        runs, scores = runs[wanted], scores[wanted]
    cell, shape = scene.cast.tone.chroma_cell, tile.frame.shape
    mask = mask_of(*_whole_cells(runs, scores, cell, shape))
    if settings.max_size:
        mask = _no_larger(mask, settings.max_size / 100 * shape[0])
    if settings.protect:
        shielded = np.concatenate([_box_runs(area, shape) for area in settings.protect])
        shielded, _ = _whole_cells(shielded, np.zeros(len(shielded)), cell, shape)
        runs, sources = rows.without(mask.runs, rows.union(shielded)[0])
        mask = mask_of(runs, mask.scores[sources])
    return mask


def mask_of(runs: np.ndarray, scores: np.ndarray) -> Mask:
    """A mask from runs in any order. Where they meet, the strongest score stands."""
    merged, homes = rows.union(runs)
    bright, dark = np.zeros((2, len(merged)), np.float32)
    np.maximum.at(bright, homes, scores)
    np.minimum.at(dark, homes, scores)
    strongest = np.where(bright > -dark, bright, dark)
    return Mask(merged, strongest, len(connect(merged).boxes), rows.area(merged))


def _no_larger(mask: Mask, pixels: float) -> Mask:
    order, starts, boxes = connect(mask.runs)
    small = np.maximum(boxes[:, 1] - boxes[:, 0], boxes[:, 3] - boxes[:, 2]) <= pixels
    kept = order[np.repeat(small, np.diff(starts))]
    return mask_of(mask.runs[kept], mask.scores[kept])


def _box_runs(area: str, shape: tuple[int, int]) -> np.ndarray:
    top, bottom, left, right = area_box(area, shape)
    rows_ = np.arange(top, bottom if right > left else top)
    return np.column_stack([rows_, *np.full((2, len(rows_)), [[left], [right]])]).astype(np.int32)


def _whole_cells(
    runs: np.ndarray, scores: np.ndarray, cell: tuple[int, int], shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Widen runs to the pixels that share their chroma, which a repair cannot help changing."""
    if cell == (1, 1):
        return runs, scores
    down, across = cell
    runs, scores = np.repeat(runs, down, axis=0), np.repeat(scores, down)
    runs[:, 0] = np.minimum(runs[:, 0] // down * down + np.arange(len(runs)) % down, shape[0] - 1)
    runs[:, 1] -= runs[:, 1] % across
    runs[:, 2] = np.minimum(runs[:, 2] + -runs[:, 2] % across, shape[1])
    return runs, scores
