"""The programs on NumPy arrays, with no files and no launcher.

`frames` is (frames, rows, columns) or (frames, rows, columns, channels): grey or RGB, either with
alpha, as uint8, uint16 or floating-point linear light with white at 1. Settings are the command
line's long options, with underscores: `method="classic"`, `threshold=30`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from restore import runs as rows
from restore.errors import InputError
from restore.numerics.regions import mask_of
from restore.parallel.tile import Box, Tile
from restore.plan.plan import Plan
from restore.records import Area, Motion, Tone
from restore.runner.frame_cache import FrameCache
from restore.runner.layers import Layers, shape_after
from restore.runner.stages import STAGES
from restore.runner.views import forward_flow
from restore.settings import ScanSettings
from restore.steps import STEPS
from restore.survey.encoding import Header
from restore.survey.gate import find_gate_dirt
from restore.survey.measure import FrameSurvey
from restore.survey.scan import examine, sampled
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
    """A copy of `frames` with the dirt removed. `cuts` replaces the cuts that would be found.

    The whole-frame steps are settings too: `deflicker=True`, `rebuild=[12]`, `filter=["heat"]`.
    """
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
    """A copy of `frames`, repaired where `masks` (frames, rows, columns) is not zero.

    The margins of an overscan are left alone, unless `flow` was made with `picture_area="off"`.
    """
    clip, masks = _Clip(frames, ["remove"], settings, flow), np.asarray(masks)
    if masks.shape != clip.frames.shape[:3]:
        raise InputError(f"masks have shape {masks.shape}, but frames need {clip.frames.shape[:3]}")
    areas = (clip.plan.references(index).area for index in range(len(masks)))
    runs = (_within(rows.from_image(m != 0), area) for m, area in zip(masks, areas, strict=True))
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
        known = {n for s in stages for n in ([s] if s in STEPS else STAGES[s].settings.names())}
        known |= ScanSettings.names() if flow is None else set()
        if unknown := sorted(settings.keys() - known):
            raise TypeError(f"no setting {unknown[0]!r}; there are {', '.join(sorted(known))}")
        if flow is not None and flow._shape != self.frames.shape:
            raise InputError(f"the flow is of frames {flow._shape}, not {self.frames.shape}")
        full = 1.0 if self.frames.dtype.kind == "f" else float(np.iinfo(self.frames.dtype).max)
        self.tone = Tone(0.0, full, full, "rgb" if self.frames.shape[3] >= 3 else "grey")
        asked = ScanSettings.picked(settings)
        plan = flow._plan if flow is not None else _surveyed(self.frames, self.tone, cuts, asked)
        if settings.get("gate_dirt"):
            plan = replace(plan, surveyed=_with_gate_dirt(plan.surveyed, self.frames))
        plan = plan.revised(stages, range(len(self.frames)), settings, from_defaults=False)
        plan.missing.check("the clip")
        self.plan = replace(
            plan, hidden_cuts=plan.missing.hidden_cuts(plan.surveyed, self.frames.__getitem__)
        )
        self.result_shape = shape_after(self.plan, self.frames.shape[1:], self.tone)
        self.cache = FrameCache(partial(_block, self.frames), Tile.alone(self.shape))

    def records(self, index: int, records: dict[str, Any]) -> dict[str, Any]:
        for stage in self.stages:
            if self.plan.is_on(stage, index) and not STAGES[stage].drawn:
                frames = self.plan.frame_window(self.cache, stage, index, self.plan.edits)
                settings = self.plan.settings(stage, index)
                records[stage] = STAGES[stage].compute(frames, records, settings)
        return records

    def restored(self, records: Iterable[dict[str, Any]]) -> np.ndarray:
        kept = [{**each, "flow": None} for each in records]

        def record(stage: str, index: int) -> Any:
            if STAGES[stage].drawn:
                return layers.drawn(stage, index, self.cache.tile)
            return kept[index][stage]

        plan = self.plan.revised(["detect"], range(0), {}, from_defaults=False)
        layers = Layers(plan, lambda index: self.frames[index].copy(), record, self.tone)
        out = np.empty((len(kept), *self.result_shape), self.given.dtype)
        for index in range(len(out)):
            (out[index],) = layers.pictures(index)
        return out[..., 0] if self.given.ndim == 3 and out.shape[3] == 1 else out


def _with_gate_dirt(timeline: Timeline, frames: np.ndarray) -> Timeline:
    found = (find_gate_dirt(frames.__getitem__, timeline, shot) for shot in timeline.shots)
    return replace(timeline, gate_dirt=tuple(mark for marks in found for mark in marks))


def _block(frames: np.ndarray, index: int, box: Box) -> np.ndarray:
    return frames[index, box.top : box.bottom, box.left : box.right]


def _within(runs: np.ndarray, area: Area | None) -> np.ndarray:
    return area.outward(area.inward(runs)) if area else runs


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


def _surveyed(
    frames: np.ndarray, tone: Tone, cuts: Iterable[int] | None, asked: ScanSettings
) -> Plan:
    own, indices = None if cuts is None else tuple(map(int, cuts)), range(len(frames))
    if any(cut not in indices for cut in own or ()):
        raise InputError(f"cuts are {list(own or ())}; give indices from 0 to {len(frames) - 1}")
    scan = examine((frames[n] for n in sampled(len(frames))), tone, Header(), asked)
    seen = tone._replace(curve=scan.curve)
    measures = list(map(FrameSurvey(lambda n: scan.cropped(frames[n]), len(frames), seen), indices))
    return Plan(Timeline.from_measures(measures, tone, scan=scan), indices, own_cuts=own)
