"""Writing a reel out."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from restore.media import Frame, write_flo
from restore.media.atomic import replacing
from restore.media.edl import edl_text
from restore.media.lut import Lut, read_lut
from restore.media.timing import parse_rate
from restore.pipeline.compare import side_by_side
from restore.pipeline.delivery import Delivery, Destination
from restore.pipeline.job import Job
from restore.pipeline.ledger import Ledger
from restore.pipeline.manifest import check_manifest, write_manifest
from restore.pipeline.plan import Plan, digest
from restore.pipeline.space import require_space
from restore.pipeline.status import require, require_picture
from restore.pipeline.views import Views, forward_flow
from restore.pipeline.warm import kernels_of, warm_up
from restore.reel import Reel
from restore.steps import STEPS

# The others show the restored picture, and need all that goes into it.
NEEDS = {"mask": ("flow", "detect"), "repairs": ("flow", "detect"), "flow": ("flow",), "cuts": ()}


def export(job: Job, reel: Reel, plan: Plan | None, delivery: Delivery, indices: range) -> None:
    """Write what is missing or out of date. A file that is as it should be is left alone."""
    what = delivery.what
    destination = Destination(job, delivery, reel.film, reel.path, plan)
    lut = None if delivery.lut is None else read_lut(delivery.lut)
    if (manifest := delivery.manifest) is not None:
        job.world.once(lambda: check_manifest(manifest, reel, destination))
    if plan and what in NEEDS:
        require(job, reel, plan, NEEDS[what], indices)
    elif plan:
        require_picture(job, reel, plan, indices)
    size = destination.check(job, reel, indices)
    job.world.once(lambda: require_space([(Path(delivery.output), size)]))
    if destination.warning:
        job.say(f"{delivery.output}: {destination.warning}")
    if plan and what not in NEEDS and (steps := [s for s in plan.steps if not STEPS[s].drawn]):
        warm_up(job, reel.film, kernels_of(plan, steps))
    writer = _Writer(job, reel, Views(reel, plan) if plan else None, destination, lut)
    with job.showing("export", len(indices)):
        if what == "repairs":
            writer.repairs(indices)
        elif what == "cuts":
            job.world.once(lambda: writer.cuts(indices))
        elif destination.parallel:
            for chunk in job.share(reel.chunks(indices)):
                writer.stills(chunk, reel.indices(chunk, indices))
        else:
            job.world.once(lambda: writer.video(indices))
    if manifest is not None and indices:
        write_manifest(job, manifest, reel, plan, destination, indices)


class _Writer(NamedTuple):
    job: Job
    reel: Reel
    views: Views | None  # the original needs none
    to: Destination
    lut: Lut | None

    def stills(self, chunk: int, indices: range) -> None:
        files = {n: paths for n in indices if (paths := self.to.paths(range(n, n + 1)))}
        due = {}
        if files:
            ledger = Ledger(self.reel, files[min(files)][0].parent, chunk)
            for index, paths in files.items():
                stamp = self._stamp(index)
                if self.to.delivery.force or not all(ledger.holds(path, stamp) for path in paths):
                    due[index] = stamp
        self.job.desk.advance(len(indices) - len(due))
        if due:
            with ledger.writing({path: due[index] for index in due for path in files[index]}):
                if self.to.delivery.what == "flow":
                    for index in due:
                        self._flow(index, files[index][0])
                else:
                    self.to.output.write(self._frames(due))

    def video(self, indices: range) -> None:
        (path,), delivery = self.to.paths(indices), self.to.delivery
        silent = [] if delivery.audio else ["no audio"]
        stamp = digest([delivery.codec, delivery.fps, *silent, *map(self._stamp, indices)])
        ledger = Ledger(self.reel, path.parent, 0)
        if delivery.force or not ledger.holds(path, stamp):
            with ledger.writing({path: stamp}):
                self.to.output.write(self._frames(indices))

    def repairs(self, indices: range) -> None:
        from restore.pipeline.blotches import write_repairs

        def write() -> None:
            assert self.views
            (path,) = self.to.paths(indices)
            with Ledger(self.reel, path.parent, 0).writing({path: ""}):
                write_repairs(path, self.views, indices, self.job.desk.advance)

        warm_up(self.job, self.reel.film, [])
        self.job.world.once(write)

    def cuts(self, indices: range) -> None:
        assert self.views
        if not indices:  # a part may be empty
            return
        (path,), fps = self.to.paths(indices), self.to.delivery.fps
        starts = self.views.plan.timeline.shot_starts
        text = edl_text(self.reel.film, starts, indices, parse_rate(fps) if fps else None)
        path.parent.mkdir(parents=True, exist_ok=True)
        with Ledger(self.reel, path.parent, 0).writing({path: ""}), replacing(path) as temporary:
            temporary.write_bytes(text.encode("ascii"))
        self.job.desk.advance(len(indices))

    def _stamp(self, index: int) -> str:
        what = self.to.delivery.what
        if self.views is None:
            return f"{what} {index}"
        plan = self.views.plan
        made = plan.stamp(NEEDS[what][-1], index) if what in NEEDS else plan.picture_stamp(index)
        if what == "compare":
            made = digest([made, plan.display_tone, self.lut and self.lut.digest])
        return f"{what} {index} {made}"

    def _frames(self, indices: Iterable[int]) -> Iterator[tuple[int, Frame]]:
        for index in indices:
            yield from zip(self.to.places(range(index, index + 1)), self._shown(index), strict=True)
            self.job.desk.advance(1)

    def _shown(self, index: int) -> list[Frame]:
        if self.views is None:
            return [self.reel.frame(index)]
        if self.to.delivery.what == "mask":
            return [self.views.mask(index)]
        frames = self.views.finished(index)
        if self.to.delivery.what == "restored":
            return frames
        tone, results = self.views.plan.display_tone, [frame.pixels for frame in frames]
        pairs = side_by_side(self.reel.film, tone, self.lut, self.reel.pixels(index), results)
        return [Frame(pair, b"") for pair in pairs]

    def _flow(self, index: int, path: Path) -> None:
        assert self.views
        path.parent.mkdir(parents=True, exist_ok=True)
        motion, shape = self.views.record("flow", index), self.reel.film.shape[:2]
        write_flo(path, forward_flow(self.views.plan, index, motion, shape))
        self.job.desk.advance(1)
