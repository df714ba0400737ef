"""A reel's frames as they can be looked at: original, restored, mask and flow."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from restore import runs as rows
from restore.media import Film, Frame
from restore.plan.plan import Plan
from restore.records import Edits, Motion, ReferenceFrames, Tone
from restore.reel import Reel
from restore.runner.layers import Layers
from restore.runner.painted import ADDED, PROTECTED, read_painted
from restore.runner.stages import STAGES
from restore.steps import STEPS

UNKNOWN_FLOW = 1e10  # Middlebury's mark
RECENT_RECORDS = 512  # of measured steps, whose windows overlap


def plain_tone(film: Film) -> Tone:
    """The encoding's whole range."""
    full = 1.0 if np.dtype(film.dtype).kind == "f" else 2.0**film.bits - 1
    return Tone(0.0, full, full, film.colour, film.chroma_cell)


def forward_flow(plan: Plan, index: int, motion: Motion, shape: tuple[int, int]) -> np.ndarray:
    """(height, width, 2) flow to the next frame: none to a repeat, unknown across a cut."""
    references = plan.references(index)
    if plan.references(index + 1).frame == references.frame:
        return np.zeros((*shape, 2), np.float32)
    if 1 not in references.offsets:
        return np.full((*shape, 2), UNKNOWN_FLOW, np.float32)
    return whole_flow(references, motion, 1, shape)


def whole_flow(
    references: ReferenceFrames, motion: Motion, offset: int, shape: tuple[int, int]
) -> np.ndarray:
    """(height, width, 2) flow to one of a reference frames; none outside the picture area."""
    from restore.numerics.warp import full_size

    field = motion.vectors[references.offsets.index(offset)]
    if references.area is None:
        return full_size(field, motion.level, *shape)
    flow = np.zeros((*shape, 2), np.float32)
    flow[references.area.slices] = full_size(field, motion.level, *references.area.shape)
    return flow


class Views:
    """Reads results as they are; callers make sure first that they are current."""

    def __init__(self, reel: Reel, plan: Plan) -> None:
        self.reel, self.plan = reel, plan
        self.layers = Layers(plan, reel.pixels, self.record, plain_tone(reel.film))
        self._results = lru_cache(2 * len(STAGES))(reel.results)
        self._recent = lru_cache(RECENT_RECORDS)(self._record)

    def record(self, stage: str, index: int) -> Any:
        small = stage in STEPS and not STEPS[stage].drawn
        return (self._recent if small else self._record)(stage, index)

    def _record(self, stage: str, index: int) -> Any:
        results = self._results(stage, index // self.reel.chunk_length)
        return results.record(index, STAGES[stage].record)

    def motion(self, index: int) -> Motion:
        """A frame's flow, laid on the whole frame's cells to the nearest one."""
        motion, area = self.record("flow", index), self.plan.references(index).area
        if area is None:
            return motion
        rows, columns = (-(-side >> motion.level) for side in self.reel.film.shape[:2])
        fields = np.zeros((len(motion.fields), 2, rows, columns), np.int16)
        inside = fields[..., area.top >> motion.level :, area.left >> motion.level :]
        inside[..., : motion.fields.shape[2], : motion.fields.shape[3]] = motion.fields
        return replace(motion, fields=fields)

    def edits(self, index: int) -> Edits:
        added, protected = (
            read_painted(self.reel, self.plan.painted_keys(kind, index))
            for kind in (ADDED, PROTECTED)
        )
        edits = self.plan.edits(index)
        added = rows.union(np.concatenate([edits.added, added]))[0]
        return edits._replace(added=added, protected=protected)

    def original(self, index: int) -> Frame:
        return self.reel.frame(index)

    def cleaned(self, index: int) -> Frame:
        return self._wrapped(index, self.layers.cleaned(index))

    def restored(self, index: int) -> Frame:
        return self.finished(index)[0]

    def finished(self, index: int) -> list[Frame]:
        """The restored frame, and any rebuilt in a gap after it."""
        pictures, donor = self.layers.pictures(index), index
        if self.reel.is_verbatim(index) and self.plan.is_on("rebuild", index):
            donor = next(iter(self.plan.sources(index)), index)  # for its header
        return [self._wrapped(donor, pixels) for pixels in pictures]

    def _wrapped(self, index: int, pixels: np.ndarray) -> Frame:
        if pixels.shape != self.reel.film.shape:
            return Frame(pixels, b"")
        return Frame(pixels, self.reel.wrapper(index), self.reel.is_verbatim(index))

    def mask(self, index: int) -> Frame:
        mask = rows.to_image(self.record("detect", index).runs, self.reel.film.shape[:2])
        return Frame(mask[..., None] * np.uint8(255), b"")
