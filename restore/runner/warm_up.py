"""Getting the kernels ready before the work starts, so that ranks never race to compile them.

One process compiles, under a lock, by running each stage on tiny frames; everyone else waits,
and then only loads.
"""

import gc
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from restore.media import Film
from restore.numerics.cache import cache_folder, cache_lock
from restore.parallel.tile import Tile
from restore.plan.plan import Plan
from restore.records import Mask, Motion, ReferenceFrames, Tone
from restore.runner.job import Job
from restore.runner.stages import PROGRAMS, STAGES
from restore.steps import REBUILD, STEPS

SIDE = 64  # pixels; these frames are just large enough to have a pyramid
SHARED = "numerics"


class Part(NamedTuple):
    """The kernels of one subpackage, for one method and one kind of sample."""

    name: str
    method: str
    dtype: str
    colour: str
    channels: int

    @property
    def mark(self) -> Path:
        """A file that says that the cache holds them for this processor."""
        kind = repr((self.method, self.dtype, self.colour)).encode()
        return cache_folder(self.name) / f"ready-{hashlib.sha256(kind).hexdigest()[:16]}"


def kernels_of(plan: Plan, stages: Iterable[str]) -> set[tuple[str, str]]:
    """The (subpackage, method or step) that these stages use, as they are planned."""
    parts = set()
    for stage in stages:
        if stage in STEPS:
            parts |= {("steps", stage)} | ({("flow", "film")} if stage != "filter" else set())
            continue
        for start, _ in plan.spans.get(stage, [(0, None)]):
            parts.add((stage, plan.settings(stage, start).method))
    return parts


def warm_up(job: Job, film: Film, programs: Iterable[tuple[str, str]]) -> None:
    """Load the kernels of each (stage, method), compiling those that the cache lacks."""
    wanted = [(SHARED, ""), *sorted(programs)]
    parts = [Part(*program, film.dtype, film.colour, film.channels) for program in wanted]
    if not job.world.on_root(lambda: all(part.mark.exists() for part in parts)):
        job.say_once("Compiling for this machine. It takes about a minute, and only once.")
        job.world.on_root(lambda: _compile(parts))
    if not all(part.mark.exists() for part in parts):  # a node with another cache or processor
        _compile(parts)
    gc.disable()  # loading makes a million objects that last, and no garbage worth the search
    try:
        for part in parts:
            _dry_run(part)
    finally:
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
    from restore.numerics.picture import Picture
    from restore.numerics.pyramid import halve
    from restore.numerics.regions import connect
    from restore.runner.frame_cache import FrameCache

    full = 1.0 if np.dtype(part.dtype).kind == "f" else 255.0
    clip = np.full((3, SIDE, SIDE, part.channels), 0.2 * full).astype(part.dtype)
    clip[1, 30:35, 30:35] = full
    clip[0, 26:39, 26:33] = 0.6 * full  # so that the fill is in doubt
    speck = np.array([[row, 30, 35] for row in range(30, 35)], np.int32)
    references = ReferenceFrames(1, (0, 2), (-1, 1), Tone(0.0, 0.99 * full, full, part.colour))
    frames = FrameCache(lambda index, _: clip[index], Tile.alone((SIDE, SIDE)))(references)
    if part.name == SHARED:
        connect(speck)
        halved = halve(frames.frame.samples, (0, 0), (SIDE // 2, SIDE // 2))  # as a large frame is
        for picture in (frames.frame, Picture(halved, Tile.alone(halved.shape), references.tone)):
            picture.working  # noqa: B018
    elif part.name == "steps":
        step = STEPS[part.method]
        if not step.drawn:
            step.module.apply(
                clip[1], references.tone, [step.module.measure(frames)] * 3, range(3), 1
            )
        elif step.name == REBUILD:
            step.module.draw(clip[::2], (-1, 1), references.tone)
    elif part.name in PROGRAMS:
        still = Motion(np.zeros((2, 2, SIDE, SIDE), np.int16), 1.0, 0, 0.0, [])
        records = {
            "flow": still,
            "detect": Mask(speck, np.ones(len(speck), np.float32), 1, 25),
        }
        stage = STAGES[part.name]
        stage.compute(frames, records, stage.settings.picked({"method": part.method}))
        if (part.name, part.method) == ("detect", "film"):
            from restore.detect.pyramid import Pyramid
            from restore.detect.spikes import full_size_grain

            full_size_grain(Pyramid(frames, still))  # as a large frame needs
    else:
        from restore.survey.measure import FrameSurvey

        FrameSurvey(clip.__getitem__, len(clip), references.tone)(1)
