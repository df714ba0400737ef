"""Adding to a mask and taking from it, in whole chroma cells."""

import numpy as np

from restore import runs as rows
from restore.numerics.picture import FrameWindow
from restore.numerics.regions import connect, mask_of
from restore.records import Correction, Mask
from restore.settings import area_box
from restore.strokes import Stroke


class Editor:
    def __init__(self, frames: FrameWindow) -> None:
        self.frames, self.shape = frames, frames.frame.tile.frame.shape
        area = frames.references.area
        self.frame_shape = (area.frame_height, area.frame_width) if area else self.shape

    def box(self, text: str) -> np.ndarray:
        """The runs of a box that a user gives in terms of the whole frame."""
        runs, area = rows.from_box(*area_box(text, self.frame_shape)), self.frames.references.area
        return area.inward(runs) if area else runs

    def joined(self, mask: Mask, runs: np.ndarray, scores: np.ndarray) -> Mask:
        runs, scores = self._widened(runs, scores)
        return mask_of(np.concatenate([mask.runs, runs]), np.concatenate([mask.scores, scores]))

    def without(self, mask: Mask, *holes: np.ndarray) -> Mask:
        if not any(map(len, holes)):
            return mask
        runs, sources = rows.without(mask.runs, self.cells(np.concatenate(holes)))
        return mask_of(runs, mask.scores[sources])

    def added(self, mask: Mask, runs: np.ndarray) -> Mask:
        """With dirt that somebody has pointed out, which is certain; only its sign is sought."""
        if not len(runs):
            return mask
        working, scores = self.frames.frame.working, np.empty(len(runs), np.float32)
        order, starts, boxes = connect(runs)
        for k, (top, bottom, left, right) in enumerate((boxes >> working.level).tolist()):
            around = working.luma[max(top - 3, 0) : bottom + 4, max(left - 3, 0) : right + 4]
            ground = np.median(np.concatenate([*around[[0, -1]], *around.T[[0, -1]]]))
            own = order[starts[k] : starts[k + 1]]
            y, x = (axis >> working.level for axis in rows.coordinates(runs[own]))
            scores[own] = 1 if working.luma[y, x].mean() > ground else -1
        return self.joined(mask, runs, -scores if self.frames.references.tone.inverted else scores)

    def corrected(self, mask: Mask, correction: Correction | Stroke) -> Mask:
        """A rejection drops the blotch that has exactly its box, and spares any others in it.

        Where there is none, as after a rerun, it clears the box and drops what lay mostly in it.
        """
        box = correction.runs
        if correction.action == "repair":
            return self.added(mask, box)
        if correction.action == "protect":
            return self.without(mask, box)
        connected = connect(mask.runs)
        regions, boxes = connected.labels, connected.boxes
        if (exact := (boxes == correction.box).all(1)).any():
            return self.without(mask, mask.runs[exact[regions]])
        outside, sources = rows.without(mask.runs, box)
        whole = np.bincount(regions, mask.runs[:, 2] - mask.runs[:, 1], len(boxes))
        left = np.bincount(regions[sources], outside[:, 2] - outside[:, 1], len(boxes))
        return self.without(mask, box, mask.runs[(2 * left <= whole)[regions]])

    def cells(self, runs: np.ndarray) -> np.ndarray:
        return rows.union(self._widened(runs, np.zeros(len(runs)))[0])[0]

    def _widened(self, runs: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Widen runs to the pixels that share their chroma, which a repair cannot help changing."""
        (down, across), (height, width) = self.frames.references.tone.chroma_cell, self.shape
        if down == across == 1:
            return runs, scores
        runs, scores = np.repeat(runs, down, axis=0), np.repeat(scores, down)
        runs[:, 0] = np.minimum(runs[:, 0] // down * down + np.arange(len(runs)) % down, height - 1)
        runs[:, 1] -= runs[:, 1] % across
        runs[:, 2] = np.minimum(runs[:, 2] + -runs[:, 2] % across, width)
        return runs, scores
