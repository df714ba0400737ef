"""Writing a reel out."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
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
from restore.pipeline.recovery import recovery
from restore.pipeline.space import require_space
from restore.pipeline.status import require, require_picture
from restore.pipeline.stills_out import NEEDS, StillsWriter, export_stamp
from restore.pipeline.views import Views, forward_flow
from restore.pipeline.warm import kernels_of, warm_up
from restore.reel import Reel
from restore.steps import STEPS


def export(job: Job, reel: Reel, plan: Plan | None, delivery: Delivery, indices: range) -> None:
    """Write what is missing or out of date. A file that is as it should be is left alone."""
    what = delivery.what
    destination = Destination(job, delivery, reel.film, reel.path, plan)
    lut = None if delivery.lut is None else read_lut(delivery.lut)
    original = reel.frame if delivery.restored is None else recovery(job, reel, delivery)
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
    writer = _Writer(job, reel, Views(reel, plan) if plan else None, destination, lut, original)
    with job.showing("export", len(indices)):
        if what == "repairs":
            writer.repairs(indices)
        elif what == "cuts":
            job.world.once(lambda: writer.cuts(indices))
        elif destination.parallel:
            writer.stills(indices)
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
    original: Callable[[int], Frame]

    def stills(self, indices: range) -> None:
        with self.job.background() as background:
            writer = StillsWriter(self.reel, self.to, self._stamp, background)
            for chunk in self.job.share(self.reel.chunks(indices)):
                with writer.writing(chunk, own := self.reel.indices(chunk, indices)) as due:
                    self.job.desk.advance(len(own) - len(due))
                    for index in self._in_turn(due):
                        if self.to.delivery.what == "flow":
                            self._flow(index, *self.to.paths(range(index, index + 1)))
                        else:
                            writer.put(index, self._shown(index).copy)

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
        plan, lut = self.views.plan if self.views else None, self.lut.digest if self.lut else None
        return export_stamp(self.to.delivery.what, plan, lut, index)

    def _in_turn(self, indices: Sequence[int]) -> Iterator[int]:
        """Each frame is counted when it is done, and fetched while the one before is."""
        for index, following in zip_longest(indices, indices[1:]):
            if following is not None and self.to.delivery.what not in NEEDS:
                self.reel.will_read(following)
            yield index
            self.job.desk.advance(1)

    def _frames(self, indices: range) -> Iterator[tuple[int, Frame]]:
        for index in self._in_turn(indices):
            yield from zip(self.to.places(range(index, index + 1)), self._shown(index), strict=True)

    def _shown(self, index: int) -> list[Frame]:
        if self.views is None:
            return [self.original(index)]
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
