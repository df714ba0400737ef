"""One pass over a reel and its truth. The reel is only read."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from restore import runs as rows
from restore.errors import InputError
from restore.evaluate import flow
from restore.evaluate.checks import (
    Figures,
    MaskCheck,
    RepairCheck,
    RowCheck,
    Trial,
    finite,
    mean_updates,
)
from restore.evaluate.truth import Truth, form
from restore.parallel.tile import Tile
from restore.plan.plan import Plan
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.runner.frame_cache import FrameCache
from restore.runner.inputs import FrameInputs
from restore.runner.job import Job
from restore.runner.require import require
from restore.runner.views import Views, forward_flow, whole_flow
from restore.runner.warm_up import kernels_of, warm_up
from restore.simulate.scores import endpoint_error
from restore.stages import DETECT, FLOW, PROGRAMS, REMOVE
from restore.version import VERSION

THRESHOLDS = (10, 20, 30, 50, 75, 100, 150)  # K; the published four, and more where it matters
MAP_SIDE = 800  # pixels at most, in the picture of the flow's error


class Evaluation(NamedTuple):
    figures: Figures  # plain data, as `--json` prints it
    row: RowCheck
    flow_error: np.ndarray | None  # mean endpoint error at every few pixels
    updates: dict[str, list[list[float]]]  # by program, frame and round


def measure(job: Job, reel: Reel, truth: Truth) -> Evaluation:
    plan, film = load_plan(reel), reel.film
    _require_same_film(reel, truth)
    require(job, reel, plan, PROGRAMS, range(len(film)))
    warm_up(job, film, kernels_of(plan, [FLOW, DETECT]))
    views, shape = Views(reel, plan), film.shape[:2]
    cache = FrameCache(reel.pixels, Tile.alone(shape))
    motion = _FlowCheck(views, plan, truth)
    repair, row, mask = RepairCheck(), RowCheck(), MaskCheck()
    sweep = {threshold: MaskCheck() for threshold in THRESHOLDS}
    updates: dict[str, list[list[float]]] = {"flow": [], "remove": []}
    with job.progress("evaluate", len(film)):
        for index, trial in enumerate(_trials(views, truth)):
            records = {stage: views.record(stage, index) for stage in PROGRAMS}
            found = rows.to_image(records[DETECT].runs, shape)
            mask.add(trial, found)
            row.add(trial, found)
            repair.add(trial)
            if truth.has_flow and index + 1 < len(film):
                motion.add(index, trial.dirty.mean(axis=2))
            inputs = FrameInputs(views, cache, DETECT, index, records)
            for threshold, check in sweep.items():
                inputs.settings = replace(inputs.settings, threshold=threshold)
                tried = DETECT.compute(inputs)
                check.add(trial, rows.to_image(tried.runs, shape))
            for stage in (FLOW, REMOVE):
                updates[stage.name].append(records[stage].updates)
            job.display.advance(1)
    figures = {
        "version": VERSION,
        "frames": len(film),
        "height": film.height,
        "width": film.width,
        "settings": {stage.name: asdict(plan.settings(stage, 0)) for stage in PROGRAMS},
        "flow": motion.figures(),
        "mask": mask.figures(),
        "sweep": [{"threshold": k, **check.figures()} for k, check in sweep.items()],
        **repair.figures(),
        "row": row.figures,
        "convergence": {stage: mean_updates(each) for stage, each in updates.items()},
    }
    return Evaluation(figures, row, motion.error_map(), updates)


def _require_same_film(reel: Reel, truth: Truth) -> None:
    start = f"{reel.path}: is not a reel of {truth.path / 'dirty'}"
    if form(reel.film) != form(truth.dirty):
        raise InputError(f"{start}: it has {form(reel.film)}, not {form(truth.dirty)}")
    for index, pixels in enumerate(truth.frames(truth.dirty)):
        if not np.array_equal(reel.pixels(index), pixels, equal_nan=True):
            raise InputError(
                f"{start}: its frame {reel.film.numbers[index]} differs from "
                f"{truth.dirty.names[index]}. Restore that folder into a new reel"
            )


def _trials(views: Views, truth: Truth) -> Iterator[Trial]:
    frames = zip(truth.frames(truth.clean), truth.frames(truth.masks), strict=True)
    for index, (clean, mask) in enumerate(frames):
        pictures = clean, views.store.pixels(index), views.cleaned(index)
        levels = [truth.scale.levels(pixels) for pixels in pictures]
        yield Trial.of(views.store.film.numbers[index], levels, mask[..., 0] > 0)


class _FlowCheck:
    """The reel's flow from each frame to the next, except across what it took for a cut."""

    def __init__(self, views: Views, plan: Plan, truth: Truth) -> None:
        self.views, self.plan, self.truth = views, plan, truth
        self._shape = truth.dirty.shape[:2]
        self._step = -(-max(self._shape) // MAP_SIDE)
        self._errors: list[np.ndarray] = []
        self._solved: list[float] = []
        self._map: np.ndarray | float = 0.0

    def add(self, index: int, grey: np.ndarray) -> None:
        motion, known = self.views.record(FLOW, index), self.truth.flow(index)
        forward = forward_flow(self.plan, index, motion, self._shape)
        if flow.is_known(forward).all():
            self._errors.append(flow.errors_by_density(grey, forward, self._back(index), known))
            self._solved.append(motion.density)
            self._map += endpoint_error(forward, known)[:: self._step, :: self._step]

    def _back(self, index: int) -> np.ndarray:
        """From the next frame to this one."""
        references, motion = self.plan.references(index + 1), self.views.record(FLOW, index + 1)
        if references.frame <= index or -1 not in references.offsets:
            return np.zeros((*self._shape, 2), np.float32)
        return whole_flow(references, motion, -1, self._shape)

    def figures(self) -> Figures | None:
        if not self._errors:
            return None
        means = np.mean(self._errors, axis=0)
        by_density = [
            {"density_pct": density, "angular_deg": finite(angle), "endpoint_px": finite(distance)}
            for density, (angle, distance) in zip(flow.DENSITIES, means, strict=True)
        ]
        return {
            "pairs": len(self._errors),
            **by_density[-1],
            "solver_density_pct": 100 * float(np.mean(self._solved)),
            "by_density": by_density,
        }

    def error_map(self) -> np.ndarray | None:
        return np.divide(self._map, len(self._errors)) if self._errors else None
