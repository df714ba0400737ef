"""Running stages on frames in memory, in this process."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from restore.errors import InputError
from restore.parallel.communicator import Communicator
from restore.plan.plan import Plan
from restore.reel.memory import MemoryStore
from restore.runner.job import Job, Silent
from restore.runner.loop import run_stages
from restore.runner.options import RunOptions
from restore.runner.survey import examine_scan, survey, with_gate_dirt
from restore.runner.views import Views
from restore.settings import ScanSettings
from restore.stage import R, Stage
from restore.stages import DETECT, FLOW


class Clip:
    """The frames are surveyed, unless given the `plan` of an earlier clip of this `shape`."""

    def __init__(
        self,
        frames: ArrayLike,
        stages: Sequence[Stage],
        settings: Mapping[str, Any],
        plan: Plan | None = None,
        cuts: Iterable[int] | None = None,
        shape: tuple[int, ...] | None = None,
    ) -> None:
        self.given, self.stages = np.asarray(frames), stages
        # Flow that is used in the pass that computes it is not kept: it can outweigh the frames.
        discard = [FLOW.name] if DETECT in stages and FLOW in stages else []
        self.store = MemoryStore(_with_channels(self.given), discard)
        self.job, self.indices = Job(Communicator(), Silent()), range(len(self.given))
        _refuse_unknown(settings, stages, surveying=plan is None)
        if shape not in (None, self.store.frames.shape):
            raise InputError(f"the flow is of frames {shape}, not {self.store.frames.shape}")
        plan = plan or self._surveyed(ScanSettings.picked(settings), cuts)
        if settings.get("gate_dirt"):
            plan = replace(plan, surveyed=with_gate_dirt(self.job, self.store, plan.surveyed))
        plan = RunOptions(settings).applied_to(plan, self.store.film, stages, self.indices)
        self.plan = plan.with_hidden_cuts(self.store.pixels)

    def put(self, stage: Stage[R], records: Iterable[R]) -> Self:
        """Records that the caller has made. Their stamps differ even between repeated frames."""
        for index, record in enumerate(records):
            self.store.results(stage.name).put(index, record, {"stamp": f"given {index}"})
        return self

    def run(self) -> Self:
        for stages, due in self.plan.passes(self.stages, self.indices):
            run_stages(self.job, self.store, self.plan, stages, due, None)
        return self

    def records(self, stage: Stage[R]) -> list[R]:
        return [self.store.results(stage.name).records[index] for index in self.indices]

    def restored(self) -> np.ndarray:
        views, shape = Views(self.store, self.plan), self.plan.shape_after(self.store.film)
        out = np.empty((len(self.indices), *shape), self.given.dtype)
        for index in self.indices:
            (out[index],) = views.pictures(index)
        return out[..., 0] if self.given.ndim == 3 and out.shape[3] == 1 else out

    def _surveyed(self, asked: ScanSettings, cuts: Iterable[int] | None) -> Plan:
        own = None if cuts is None else tuple(map(int, cuts))
        if own and not set(own).issubset(self.indices):
            raise InputError(f"cuts are {list(own)}; give indices from 0 to {self.indices[-1]}")
        scan = examine_scan(self.job, self.store.film, self.store.frame, asked, ())
        return Plan(survey(self.job, self.store, scan), self.indices, own_cuts=own)


def _refuse_unknown(settings: Iterable[str], stages: Sequence[Stage], surveying: bool) -> None:
    known = ScanSettings.names() if surveying else set()
    for stage in stages:
        known |= {stage.name} if stage.is_step else stage.settings.names()
    if unknown := sorted(set(settings) - known):
        raise TypeError(f"no setting {unknown[0]!r}; there are {', '.join(sorted(known))}")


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
