"""Writing a reel out."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from restore.errors import InputError
from restore.media import Film, Frame, Output, plan_output, write_flo
from restore.pipeline.job import Job
from restore.pipeline.ledger import Ledger, identity
from restore.pipeline.plan import Plan, digest
from restore.pipeline.space import output_bytes, require_space
from restore.pipeline.status import require
from restore.pipeline.views import Views, forward_flow
from restore.reel import Reel

NEEDS = {
    "restored": ("flow", "detect", "remove"),
    "original": (),
    "mask": ("flow", "detect"),
    "flow": ("flow",),
}
FLOW_BYTES = 8  # a pixel of a .flo file


class Delivery(NamedTuple):
    """What the user asked to have written, and where."""

    output: str
    what: str = "restored"
    codec: str | None = None
    fps: str | None = None
    force: bool = False

    def planned(self, film: Film, reel: Path) -> Output:
        """The checked output. Nothing is written yet."""
        if Path(os.path.realpath(self.output)).is_relative_to(os.path.realpath(reel)):
            raise InputError(f"{self.output}: is inside the reel; choose another output")
        shown = film.as_masks() if self.what in ("mask", "flow") else film
        output = plan_output(self.output, shown, codec=self.codec, fps=self.fps)
        if self.what == "flow" and not output.parallel:
            raise InputError(f"{self.output}: flow is written as .flo files; give a folder")
        return output

    def paths(self, output: Output, film: Film, indices: range) -> list[Path]:
        if self.what != "flow":
            return output.paths(indices)
        return [
            path.with_suffix(".flo")
            for path in output.paths(n for n in indices if n + 1 < len(film))
        ]

    def check(
        self, output: Output, film: Film, reel: Reel | None, indices: range, chunks: Iterable[int]
    ) -> int:
        """Refuse to overwrite others' files in these chunks of a reel, or in all without a reel.

        Returns about how many bytes the files that do not exist yet will take.
        """
        stretches = [(0, indices)]
        if reel and output.parallel:
            stretches = [(chunk, reel.indices(chunk, indices)) for chunk in chunks]
        size = 0
        for chunk, stretch in stretches:
            if not (paths := self.paths(output, film, stretch)):
                continue
            if not self.force:
                Ledger(reel, paths[0].parent, chunk).refuse_strangers(paths)
            frames = sum(identity(p) is None for p in paths) if output.parallel else len(stretch)
            if self.what == "flow":
                size += frames * film.height * film.width * FLOW_BYTES
            else:
                size += output_bytes(film, paths[0], output.lossy or self.what == "mask", frames)
        return size


def check_delivery(
    job: Job, delivery: Delivery, output: Output, film: Film, reel: Reel | None, indices: range
) -> int:
    """`Delivery.check` of all the frames, each rank looking at its share."""
    if not (reel and output.parallel):
        return job.world.once(lambda: delivery.check(output, film, reel, indices, ()))
    mine = reel.chunks(indices)[job.world.rank :: job.world.size]
    return sum(job.world.everyones(delivery.check(output, film, reel, indices, mine)))


def export(job: Job, reel: Reel, delivery: Delivery, indices: range) -> None:
    """Write what is missing or out of date. A file that is as it should be is left alone."""
    output = delivery.planned(reel.film, reel.path)
    plan = job.world.once(lambda: Plan.of(reel)) if NEEDS[delivery.what] else None
    if plan:
        require(job, reel, plan, NEEDS[delivery.what], indices)
    size = check_delivery(job, delivery, output, reel.film, reel, indices)
    job.world.once(lambda: require_space([(Path(delivery.output), size)]))
    if output.lossy:
        job.say(f"{delivery.output}: this output is lossy; the reel keeps the exact frames")
    writer = _Writer(job, Views(reel), plan, delivery, output)
    with job.showing("export", len(indices)):
        if output.parallel:
            for chunk in job.share(reel.chunks(indices)):
                writer.stills(chunk, reel.indices(chunk, indices))
        else:
            job.world.once(lambda: writer.video(indices))


class _Writer(NamedTuple):
    job: Job
    views: Views
    plan: Plan | None
    delivery: Delivery
    output: Output

    def stills(self, chunk: int, indices: range) -> None:
        reel, due = self.views.reel, {}
        if paths := self.delivery.paths(self.output, reel.film, indices):
            ledger = Ledger(reel, paths[0].parent, chunk)
            files = {n: (path, self._stamp(n)) for n, path in zip(indices, paths, strict=False)}
            due = {
                n: file
                for n, file in files.items()
                if self.delivery.force or not ledger.holds(*file)
            }
        self.job.desk.advance(len(indices) - len(due))
        if due:
            with ledger.writing(dict(due.values())):
                if self.delivery.what == "flow":
                    for index, (path, _) in due.items():
                        self._flow(index, path)
                else:
                    self.output.write(self._frames(due))

    def video(self, indices: range) -> None:
        (path,) = self.output.paths(indices)
        stamp = digest([self.delivery.codec, self.delivery.fps, *map(self._stamp, indices)])
        ledger = Ledger(self.views.reel, path.parent, 0)
        if self.delivery.force or not ledger.holds(path, stamp):
            with ledger.writing({path: stamp}):
                self.output.write(self._frames(indices))

    def _stamp(self, index: int) -> str:
        what = self.delivery.what
        return f"{what} {index} {self.plan.stamp(NEEDS[what][-1], index) if self.plan else ''}"

    def _frames(self, indices: Iterable[int]) -> Iterator[tuple[int, Frame]]:
        for index in indices:
            yield index, getattr(self.views, self.delivery.what)(index)
            self.job.desk.advance(1)

    def _flow(self, index: int, path: Path) -> None:
        assert self.plan
        path.parent.mkdir(parents=True, exist_ok=True)
        shape = self.views.reel.film.shape[:2]
        write_flo(path, forward_flow(self.plan, index, self.views.record("flow", index), shape))
        self.job.desk.advance(1)
