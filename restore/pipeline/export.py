"""Writing a reel out."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from restore.errors import InputError
from restore.media import Film, Frame, Output, plan_output, write_flo
from restore.pipeline.job import Job
from restore.pipeline.plan import Plan
from restore.pipeline.status import require
from restore.pipeline.views import Views, forward_flow
from restore.reel import Reel

NEEDS = {
    "restored": ("flow", "detect", "remove"),
    "original": (),
    "mask": ("flow", "detect"),
    "flow": ("flow",),
}


class Delivery(NamedTuple):
    """What the user asked to have written, and where."""

    output: str
    what: str = "restored"
    codec: str | None = None
    fps: str | None = None

    def planned(self, film: Film, reel: Path) -> Output:
        """The checked output. Nothing is written yet."""
        if Path(os.path.realpath(self.output)).is_relative_to(os.path.realpath(reel)):
            raise InputError(f"{self.output}: is inside the reel; choose another output")
        shown = film.as_masks() if self.what in ("mask", "flow") else film
        output = plan_output(self.output, shown, codec=self.codec, fps=self.fps)
        if self.what == "flow" and not output.parallel:
            raise InputError(f"{self.output}: flow is written as .flo files; give a folder")
        return output


def export(job: Job, reel: Reel, delivery: Delivery, indices: range) -> None:
    target, views = delivery.planned(reel.film, reel.path), Views(reel)
    plan = job.world.once(lambda: Plan.of(reel)) if NEEDS[delivery.what] else None
    if plan:
        require(job, reel, plan, NEEDS[delivery.what], indices)
    if target.lossy:
        job.say(f"{delivery.output}: this output is lossy; the reel keeps the exact frames")

    def frames(some: Iterable[int]) -> Iterator[tuple[int, Frame]]:
        for index in some:
            yield index, getattr(views, delivery.what)(index)
            job.desk.advance(1)

    def write(some: range) -> None:
        if plan and delivery.what == "flow":
            _write_flow(job, views, plan, target, some)
        else:
            target.write(frames(some))

    with job.showing("export", len(indices)):
        if target.parallel:
            for chunk in job.share(reel.chunks(indices)):
                write(reel.indices(chunk, indices))
        else:
            job.world.once(lambda: write(indices))


def _write_flow(job: Job, views: Views, plan: Plan, target: Output, indices: range) -> None:
    film = views.reel.film
    for index, path in zip(indices, target.paths(indices), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        if index + 1 < len(film):
            flow = forward_flow(plan, index, views.record("flow", index), film.shape[:2])
            write_flo(path.with_suffix(".flo"), flow)
        job.desk.advance(1)
