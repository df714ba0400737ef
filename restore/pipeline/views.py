"""A reel's frames as they can be looked at: original, restored, mask and flow."""

from functools import lru_cache
from typing import Any

import numpy as np

from restore import runs as rows
from restore.media import Frame
from restore.pipeline.plan import Plan
from restore.pipeline.stages import STAGES
from restore.records import Mask, Motion, Repair
from restore.reel import Reel

UNKNOWN_FLOW = 1e10  # Middlebury's mark


def repaired(pixels: np.ndarray, mask: Mask, repair: Repair) -> np.ndarray:
    """Lay a repair on a frame, in place. No other pixel, and no alpha, is written to."""
    y, x = rows.coordinates(mask.runs)
    pixels[y, x, : repair.samples.shape[1]] = repair.samples
    return pixels


def forward_flow(plan: Plan, index: int, motion: Motion, shape: tuple[int, int]) -> np.ndarray:
    """(height, width, 2) flow to the next frame: none to a repeat, unknown across a cut."""
    from restore.numerics.warp import full_size

    cast = plan.cast(index)
    if plan.cast(index + 1).frame == cast.frame:
        return np.zeros((*shape, 2), np.float32)
    if 1 not in cast.steps:
        return np.full((*shape, 2), UNKNOWN_FLOW, np.float32)
    return full_size(motion.vectors[cast.steps.index(1)], motion.level, *shape)


class Views:
    """Reads results as they are; callers make sure first that they are current."""

    def __init__(self, reel: Reel) -> None:
        self.reel = reel
        self._results = lru_cache(2 * len(STAGES))(reel.results)

    def record(self, stage: str, index: int) -> Any:
        results = self._results(stage, index // self.reel.chunk_length)
        return results.record(index, STAGES[stage].record)

    def original(self, index: int) -> Frame:
        return self.reel.frame(index)

    def restored(self, index: int) -> Frame:
        frame = self.reel.frame(index)
        mask, repair = self.record("detect", index), self.record("remove", index)
        return frame._replace(pixels=repaired(frame.pixels, mask, repair))

    def mask(self, index: int) -> Frame:
        mask = rows.to_image(self.record("detect", index).runs, self.reel.film.shape[:2])
        return Frame(mask[..., None] * np.uint8(255), b"")
