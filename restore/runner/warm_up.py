"""Getting the kernels ready before the work starts, so that ranks never race to compile them.

One process compiles, under a lock, by running each stage on tiny frames; everyone else waits,
and then only loads.
"""

import gc
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from restore.media import Film
from restore.numerics.cache import cache_folder, cache_lock
from restore.parallel.tile import Tile
from restore.plan.plan import Plan
from restore.records import Mask, Motion, Tone
from restore.reel.memory import MemoryStore
from restore.revisions import SURVEY
from restore.runner.inputs import FrameInputs
from restore.runner.job import Job
from restore.runner.views import Views
from restore.runs import area, from_box
from restore.stage import Context, Stage
from restore.stages import DETECT, FLOW, STEPS
from restore.survey.timeline import Timeline

SIDE = 64  # pixels; these frames are just large enough to have a pyramid
SHARED = "numerics"


class Part(NamedTuple):
    """The kernels of one stage, of the survey or of all, for one method and one kind of sample."""

    name: str
    method: str
    dtype: str
    colour: str
    channels: int

    @property
    def mark(self) -> Path:
        """A file that says that the cache holds them for this processor."""
        folder = cache_folder("steps" if self.name in map(str, STEPS) else self.name)
        kind = repr((self[:-1], cache_folder("flow").name)).encode()  # steps use its kernels too
        return folder / f"ready-{hashlib.sha256(kind).hexdigest()[:16]}"


def kernels_of(plan: Plan, stages: Iterable[Stage]) -> set[tuple[str, str]]:
    """The name of each of these stages, with each method that is planned for it."""
    return {
        (stage.name, "" if stage.is_step else plan.settings(stage, start).method)
        for stage in stages
        for start, _ in plan.spans.get(stage) or [(0, stage.settings())]
    }


def warm_up(job: Job, film: Film, programs: Iterable[tuple[str, str]]) -> None:
    """Load the kernels of each (stage, method), compiling those that the cache lacks."""
    wanted = [(SHARED, ""), *sorted(programs)]
    parts = [Part(*program, film.dtype, film.colour, film.channels) for program in wanted]
    if not job.world.on_root(lambda: all(part.mark.exists() for part in parts)):
        job.say_once("Compiling for this machine. It takes a minute or two, and only once.")
        job.world.on_root(lambda: _compile(parts))
    if not all(part.mark.exists() for part in parts):  # a node with another cache or processor
        _compile(parts)
    collecting = gc.isenabled()
    gc.disable()  # loading makes a million objects that last, and no garbage worth the search
    try:
        for part in parts:
            _dry_run(part)
    finally:
        if collecting:
            gc.enable()


def _compile(parts: list[Part]) -> None:
    with cache_lock("compiling"):
        for part in parts:
            if not part.mark.exists():
                _dry_run(part)
                part.mark.parent.mkdir(exist_ok=True)
                part.mark.touch()


@cache
def _dry_run(part: Part) -> None:
    """Run a part on a few tiny frames with a speck."""
    full = 1.0 if np.dtype(part.dtype).kind == "f" else 255.0
    clip = np.full((3, SIDE, SIDE, part.channels), 0.2 * full).astype(part.dtype)
    clip[1, 30:35, 30:35] = full
    speck, tone = from_box(30, 35, 30, 35), Tone(0.0, 0.99 * full, full, part.colour)
    if part.name == SHARED:
        from restore.numerics.balance import least_loaded
        from restore.numerics.picture import Picture
        from restore.numerics.pyramid import halve
        from restore.numerics.regions import connect

        connect(speck).labels  # noqa: B018
        least_loaded(np.ones((1, 2), int), np.ones(1), np.arange(1), np.ones((1, 4), int), (1, 1))
        frame = Picture(clip[1], Tile.alone((SIDE, SIDE)), tone)
        halved = halve(frame.samples, (0, 0), (SIDE // 2, SIDE // 2))  # as a large frame is
        for picture in (frame, Picture(halved, Tile.alone(halved.shape), tone)):
            picture.working  # noqa: B018
    elif part.name == SURVEY:
        from restore.survey.measure import FrameSurvey

        FrameSurvey(clip.__getitem__, len(clip), tone)(1)
    else:
        _dry_run_stage(Stage.named(part.name), part.method, clip, tone, speck)


def _dry_run_stage(
    stage: Stage, method: str, clip: np.ndarray, tone: Tone, speck: np.ndarray
) -> None:
    from restore.runner.frame_cache import FrameCache

    store, indices = MemoryStore(clip), range(len(clip))
    plan = Plan(Timeline(len(clip), tone, (), ()), indices)
    plan = plan.revised([stage], indices, {"method": method, stage.name: stage.trial}, False)
    records: dict[Stage, Any] = {
        FLOW: Motion(np.zeros((2, 2, SIDE, SIDE), np.int16), 1.0, 0, 0.0, []),
        DETECT: Mask(speck, np.ones(len(speck), np.float32), 1, area(speck)),
    }
    frames = FrameCache(store.pixels, Tile.alone((SIDE, SIDE)))
    inputs = FrameInputs(Views(store, plan), frames, stage, 1, records)
    record = stage.compute(inputs)
    if stage.apply:
        context = Context([record] * len(clip), indices, 1, tone, inputs.settings, inputs.record)
        stage.apply(inputs.source(), context)
    if stage.warm_up:
        stage.warm_up(inputs)
