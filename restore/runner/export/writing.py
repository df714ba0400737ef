"""Writing a reel out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from restore.media import Frame, write_flo
from restore.media.atomic import replacing
from restore.media.text.edl import edl_text
from restore.media.text.lut import Lut, read_lut
from restore.media.timing import parse_rate
from restore.plan.plan import Plan, digest
from restore.reel import Reel
from restore.runner.export.compare import side_by_side
from restore.runner.export.destination import Destination, ExportOptions
from restore.runner.export.log import ExportLog
from restore.runner.export.manifest import check_manifest, write_manifest
from restore.runner.export.recovery import recovery
from restore.runner.export.stills import NEEDS, StillsWriter, export_stamp
from restore.runner.job import Job
from restore.runner.require import require, require_picture
from restore.runner.space import require_space
from restore.runner.views import Views, forward_flow
from restore.runner.warm_up import kernels_of, warm_up
from restore.stages import FLOW


def export(
    job: Job, reel: Reel, plan: Plan | None, export_options: ExportOptions, indices: range
) -> None:
    """Write what is missing or out of date. A file that is as it should be is left alone."""
    what = export_options.what
    destination = Destination(job, export_options, reel.film, reel.path, plan)
    lut = None if export_options.lut is None else read_lut(export_options.lut)
    original = (
        reel.frame if export_options.restored is None else recovery(job, reel, export_options)
    )
    if (manifest := export_options.manifest) is not None:
        job.world.on_root(lambda: check_manifest(manifest, reel, destination))
    if plan and what in NEEDS:
        require(job, reel, plan, NEEDS[what], indices)
    elif plan:
        require_picture(job, reel, plan, indices)
    size = destination.check(job, reel, indices)
    job.world.on_root(lambda: require_space([(Path(export_options.output), size)]))
    if destination.warning:
        job.say(f"{export_options.output}: {destination.warning}")
    if plan and what not in NEEDS and (steps := [s for s in plan.steps if not s.takes_pictures]):
        warm_up(job, reel.film, kernels_of(plan, steps))
    writer = _Writer(job, reel, Views(reel, plan) if plan else None, destination, lut, original)
    with job.progress("export", len(indices)):
        if what == "repairs":
            writer.repairs(indices)
        elif what == "cuts":
            job.world.on_root(lambda: writer.cuts(indices))
        elif destination.parallel:
            writer.stills(indices)
        else:
            job.world.on_root(lambda: writer.video(indices))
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
                with ExitStack() as files:
                    own = self.reel.indices(chunk, indices)
                    due = files.enter_context(writer.writing(chunk, own))
                    self.job.advance(len(own) - len(due))
                    self._put(writer, self._in_turn(due))
                    background.close(files)

    def _put(self, writer: StillsWriter, indices: Iterator[int]) -> None:
        if self.to.export_options.what == "flow":
            for index in indices:
                self._flow(index, *self.to.paths(range(index, index + 1)))
        elif self.views and self.views.plan.steps:  # they take longer to apply than to write
            for index, frames in writer.background.mapped(self._shown, indices):
                writer.put(index, frames.copy)
        else:
            for index in indices:
                writer.put(index, self._shown(index).copy)

    def video(self, indices: range) -> None:
        (path,), export_options = self.to.paths(indices), self.to.export_options
        silent = [] if export_options.audio else ["no audio"]
        stamp = digest(
            [export_options.codec, export_options.fps, *silent, *map(self._stamp, indices)]
        )
        log = ExportLog(self.reel, path.parent, 0)
        if export_options.force or not log.holds(path, stamp):
            with log.writing({path: stamp}):
                self.to.output.write(self._frames(indices))

    def repairs(self, indices: range) -> None:
        from restore.runner.blotches import write_repairs

        def write() -> None:
            assert self.views
            (path,) = self.to.paths(indices)
            with ExportLog(self.reel, path.parent, 0).writing({path: ""}):
                write_repairs(path, self.views, indices, self.job.advance)

        warm_up(self.job, self.reel.film, [])
        self.job.world.on_root(write)

    def cuts(self, indices: range) -> None:
        assert self.views
        if not indices:  # a part may be empty
            return
        (path,), fps = self.to.paths(indices), self.to.export_options.fps
        starts = self.views.plan.timeline.shot_starts
        text = edl_text(self.reel.film, starts, indices, parse_rate(fps) if fps else None)
        path.parent.mkdir(parents=True, exist_ok=True)
        with ExportLog(self.reel, path.parent, 0).writing({path: ""}), replacing(path) as temporary:
            temporary.write_bytes(text.encode("ascii"))
        self.job.advance(len(indices))

    def _stamp(self, index: int) -> str:
        plan, lut = self.views.plan if self.views else None, self.lut.digest if self.lut else None
        return export_stamp(self.to.export_options.what, plan, lut, index)

    def _in_turn(self, indices: Sequence[int]) -> Iterator[int]:
        """Each frame is counted when it is done, and fetched while the one before is."""
        for index, following in zip_longest(indices, indices[1:]):
            if following is not None and self.to.export_options.what not in NEEDS:
                self.reel.will_read(following)
            yield index
            self.job.advance(1)

    def _frames(self, indices: range) -> Iterator[tuple[int, Frame]]:
        for index in self._in_turn(indices):
            yield from zip(self.to.places(range(index, index + 1)), self._shown(index), strict=True)

    def _shown(self, index: int) -> list[Frame]:
        if self.views is None:
            return [self.original(index)]
        if self.to.export_options.what == "mask":
            return [self.views.mask(index)]
        frames = self.views.finished(index)
        if self.to.export_options.what == "restored":
            return frames
        tone, results = self.views.plan.display_tone, [frame.pixels for frame in frames]
        pairs = side_by_side(self.reel.film, tone, self.lut, self.reel.pixels(index), results)
        return [Frame(pair, b"") for pair in pairs]

    def _flow(self, index: int, path: Path) -> None:
        assert self.views
        path.parent.mkdir(parents=True, exist_ok=True)
        motion, shape = self.views.record(FLOW, index), self.reel.film.shape[:2]
        write_flo(path, forward_flow(self.views.plan, index, motion, shape))
