"""The programs on NumPy arrays, with no files and no launcher.

`frames` is (frames, rows, columns) or (frames, rows, columns, channels): grey or RGB, either with
alpha, as uint8, uint16 or floating-point linear light with white at 1. Settings are the command
line's long options, with underscores: `method="classic"`, `threshold=30`.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from restore import runs as rows
from restore.errors import InputError
from restore.numerics.regions import mask_of
from restore.parallel.tile import Tile
from restore.pipeline.plan import Plan
from restore.pipeline.scenes import Scenes
from restore.pipeline.stages import STAGES
from restore.pipeline.views import forward_flow, repaired
from restore.records import Motion, Tone
from restore.survey.measure import Surveyor
from restore.survey.timeline import Timeline


class Flow:
    """A clip's motion, as `estimate_flow` gives it."""

    def __init__(self, plan: Plan, motions: list[Motion], shape: tuple[int, ...]) -> None:
        self._plan, self._motions, self._shape = plan, motions, shape

    @property
    def cuts(self) -> list[int]:
        """Indices of the first frames of new shots."""
        return list(self._plan.timeline.shot_starts)

    @property
    def repeats(self) -> list[int]:
        """Indices of the frames that repeat the one before."""
        return sorted(self._plan.timeline.copies)

    def forward(self, index: int) -> np.ndarray:
        """(rows, columns, 2) pixels, x then y, from a frame to the next; 1e10 across a cut."""
        if not 0 <= index < len(self._motions) - 1:
            raise IndexError(f"frame {index} of {len(self._motions)} has no next frame")
        return forward_flow(
            self._plan, index, self._motions[index], (self._shape[1], self._shape[2])
        )


def run(frames: ArrayLike, *, cuts: Iterable[int] | None = None, **settings: Any) -> np.ndarray:
    """A copy of `frames` with the dirt removed. `cuts` replaces the cuts that would be found."""
    clip = _Clip(frames, list(STAGES), settings, cuts=cuts)
    return clip.restored(clip.records(index, {}) for index in range(len(clip.frames)))


def estimate_flow(frames: ArrayLike, *, cuts: Iterable[int] | None = None, **settings: Any) -> Flow:
    """The motion between the frames, for `detect_dirt` and `remove_dirt`."""
    clip = _Clip(frames, ["flow"], settings, cuts=cuts)
    motions = [clip.records(index, {})["flow"] for index in range(len(clip.frames))]
    return Flow(clip.plan, motions, clip.frames.shape)


def detect_dirt(frames: ArrayLike, flow: Flow, **settings: Any) -> np.ndarray:
    """Boolean (frames, rows, columns) masks of the dirt."""
    clip = _Clip(frames, ["detect"], settings, flow)
    masks = (clip.records(n, {"flow": motion})["detect"] for n, motion in enumerate(flow._motions))
    return np.stack([rows.to_image(mask.runs, clip.shape) for mask in masks])


def remove_dirt(frames: ArrayLike, flow: Flow, masks: ArrayLike, **settings: Any) -> np.ndarray:
    """A copy of `frames`, repaired where `masks` (frames, rows, columns) is not zero."""
    clip, masks = _Clip(frames, ["remove"], settings, flow), np.asarray(masks)
    if masks.shape != clip.frames.shape[:3]:
        raise InputError(f"masks have shape {masks.shape}, but frames need {clip.frames.shape[:3]}")
    runs = (rows.from_image(mask != 0) for mask in masks)
    return clip.restored(
        clip.records(n, {"flow": motion, "detect": mask_of(each, np.ones(len(each), np.float32))})
        for n, (motion, each) in enumerate(zip(flow._motions, runs, strict=True))
    )


class _Clip:
    """Frames in memory, and the plan for some stages over them."""

    def __init__(
        self,
        frames: ArrayLike,
        stages: Sequence[str],
        settings: dict[str, Any],
        flow: Flow | None = None,
        cuts: Iterable[int] | None = None,
    ) -> None:
        self.given, self.stages = np.asarray(frames), stages
        self.frames = _with_channels(self.given)
        self.shape = self.frames.shape[1], self.frames.shape[2]
        known = set().union(*(STAGES[stage].settings.names() for stage in stages))
        if unknown := sorted(settings.keys() - known):
            raise TypeError(f"no setting {unknown[0]!r}; there are {', '.join(sorted(known))}")
        if flow is not None and flow._shape != self.frames.shape:
            raise InputError(f"the flow is of frames {flow._shape}, not {self.frames.shape}")
        plan = flow._plan if flow is not None else Plan(_timeline(self.frames, cuts), {})
        self.plan = plan.revised(stages, range(len(self.frames)), settings, afresh=False)
        self.scenes = Scenes(lambda index, _: self.frames[index], Tile.alone(self.shape))

    def records(self, index: int, records: dict[str, Any]) -> dict[str, Any]:
        scene = self.scenes(self.plan.cast(index))
        for stage in self.stages:
            records[stage] = STAGES[stage].compute(scene, records, self.plan.settings(stage, index))
        return records

    def restored(self, records: Iterable[dict[str, Any]]) -> np.ndarray:
        out = self.frames.copy()
        for frame, made in zip(out, records, strict=True):
            repaired(frame, made["detect"], made["remove"])
        return out.reshape(self.given.shape).astype(self.given.dtype, copy=False)


def _with_channels(frames: np.ndarray) -> np.ndarray:
    shaped = frames[..., None] if frames.ndim == 3 else frames
    if shaped.ndim != 4 or not shaped.size or shaped.shape[3] > 4:
        raise InputError(
            f"frames have shape {frames.shape}; give (frames, rows, columns[, 1 to 4])"
        )
    native = frames.dtype.newbyteorder("=")
    if native not in (np.uint8, np.uint16) and native.kind != "f":
        raise InputError(f"frames are {frames.dtype}; give uint8, uint16 or floating point")
    return shaped.astype(native, copy=False)


def _timeline(frames: np.ndarray, cuts: Iterable[int] | None) -> Timeline:
    cuts = None if cuts is None else [int(cut) for cut in cuts]
    if any(not 0 <= cut < len(frames) for cut in cuts or ()):
        raise InputError(f"cuts are {cuts}; give indices from 0 to {len(frames) - 1}")
    colour = "rgb" if frames.shape[3] >= 3 else "grey"
    full = 1.0 if frames.dtype.kind == "f" else float(np.iinfo(frames.dtype).max)
    measures = list(map(Surveyor(frames.__getitem__, len(frames), colour), range(len(frames))))
    return Timeline.drawn_up(measures, Tone(0.0, full, full, colour)).with_cuts(cuts)
