"""The one loop that takes stages over a reel's chunks.

A frame's results depend on other frames' pixels but on none of their results. So each frame goes
through all the stages asked for while it is in memory, and chunks can be done in any order. Only a
drawn step takes finished pictures, and so has a pass of its own.
"""

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, zip_longest
from typing import Any

from restore import runs as rows
from restore.media import Frame
from restore.parallel.communicator import Communicator
from restore.parallel.grid import Grid, automatic_grid
from restore.parallel.tile import Tile
from restore.plan.plan import Plan
from restore.records import Mask, Repair
from restore.reel import Reel
from restore.reel.results import Note, Results, ResultWriter
from restore.runner.export.destination import Destination
from restore.runner.export.stills import StillsWriter, export_stamp
from restore.runner.job import Job
from restore.runner.layers import repaired
from restore.runner.read_ahead import ReadAhead
from restore.runner.stages import STAGES
from restore.runner.views import Views
from restore.runner.warm_up import kernels_of, warm_up
from restore.survey.timeline import FARTHEST
from restore.version import VERSION


def run_stages(
    job: Job,
    reel: Reel,
    plan: Plan,
    stages: Sequence[str],
    indices: Sequence[int],
    grid: Grid | None,
    destination: Destination | None = None,
) -> None:
    """Bring these stages up to date on these frames.

    A rank that has whole frames writes each to `destination` as it repairs it, which saves reading
    it again. The plan must have no steps then.
    """
    from restore.runner.frame_cache import FrameCache  # only now, as it loads the compiler

    shape = reel.film.shape[:2]
    chunks = {k: list(group) for k, group in groupby(indices, lambda n: n // reel.chunk_length)}
    least = area.shape if (area := plan.timeline.scan.area) else shape
    if grid:
        grid.check(job.world.size, least)
    grid = grid or automatic_grid(job.world.size, len(chunks), least)
    comm = job.world.spatial(grid)
    warm_up(job, reel.film, kernels_of(plan, stages))
    title = ", ".join(stages) + (f" on a {grid} grid" if job.world.size > 1 else "")
    with job.progress(title, len(indices)), job.background() as background:
        whole = comm.size == 1 and not any(STAGES[stage].drawn for stage in stages)
        held, stills = ReadAhead(reel, background) if whole else None, None
        if whole and destination:
            stamp = partial(export_stamp, "restored", plan, None)
            stills = StillsWriter(reel, destination, stamp, background)
        tile = Tile.split(shape, comm, grid.rows, grid.columns)
        cache = FrameCache(held.block if held else reel.pixels, tile)
        worker = _Worker(job, reel, plan, stages, comm, cache, Views(reel, plan), held, stills)
        for chunk in job.share(list(chunks), comm):
            worker.work(chunk, chunks[chunk], chunks.get(chunk + 1, [])[:1])


def provenance(job: Job, comm: Communicator, seconds: float) -> Note:
    """Who made a result, and in how long."""
    made_by = {"job": job.name, "team": job.world.rank // comm.size}
    return {"version": VERSION, "seconds": seconds, **made_by}


@dataclass
class _Worker:
    """A group at work. Its root rank looks after the files."""

    job: Job
    reel: Reel
    plan: Plan
    stages: Sequence[str]
    comm: Communicator
    cache: Any
    views: Views
    held: ReadAhead | None
    stills: StillsWriter | None

    def __post_init__(self) -> None:
        self._last: dict[str, tuple[str | None, Any]] = {}  # by stage: a stamp, and its record

    def work(self, chunk: int, indices: Sequence[int], after: Sequence[int]) -> None:
        """`after` is the frame that most likely comes next, if there is one."""
        old = {s: self.reel.sound_results(s, chunk) for s in self.stages if self.comm.is_root}
        due = self.comm.allgather({s: self._due(s, indices, old[s]) for s in old})[0]
        saved: dict[str, Results] = {}
        with ExitStack() as files:
            exported: Sequence[int] = ()
            if self.stills:
                exported = files.enter_context(self.stills.writing(chunk, sorted(due["remove"])))
            # Closed in the reverse order, so that a stage never lands before one that it needs.
            writers = {
                s: files.enter_context(self.reel.rewrite(s, chunk, old[s], STAGES[s].record))
                for s in reversed(old)
                if due[s]
            }
            for index, following in zip_longest(indices, [*indices[1:], *after]):
                if stages := [stage for stage in self.stages if index in due[stage]]:
                    needed = {need for stage in stages for need in STAGES[stage].needs}
                    records = {}
                    for stage in needed.difference(stages):
                        saved[stage] = saved.get(stage) or self.reel.results(stage, chunk)
                        records[stage] = saved[stage].record(index, STAGES[stage].record)
                    self._compute(index, following, stages, records, writers)
                    if index in exported:
                        self._export(index, records["detect"], records["remove"])
                if self.comm.is_root:
                    self.job.advance(1)

    def _due(self, stage: str, indices: Sequence[int], old: Results | None) -> set[int]:
        stamps = {index: note["stamp"] for index, note in old.notes.items()} if old else {}
        return {n for n in indices if self.plan.stamp(stage, n) not in (None, stamps.get(n))}

    def _compute(
        self,
        index: int,
        following: int | None,
        stages: Sequence[str],
        records: dict[str, Any],
        writers: Mapping[str, ResultWriter],
    ) -> None:
        coming = self._to_read(following)
        if self.held:
            self.held.keep({*self._to_read(index), *coming})
        for stage in stages:
            drawn = STAGES[stage].drawn
            frames = (
                None
                if drawn
                else self.plan.frame_window(self.cache, stage, index, self.views.edits)
            )
            if self.held and stage == stages[0]:
                self.held.expect(coming)
            stamp, settings = self.plan.stamp(stage, index), self.plan.settings(stage, index)
            self.comm.allgather(None)  # so that no rank's time includes another's reading
            start = time.perf_counter()
            if self._last.get(stage, ("",))[0] != stamp:  # a repeat has its first copy's stamp
                if drawn:
                    record = self.views.layers.drawn(stage, index, self.cache.tile)
                else:
                    record = STAGES[stage].compute(frames, records, settings)
                self._last[stage] = stamp, record
            records[stage] = self._last[stage][1]
            seconds = max(self.comm.allgather(time.perf_counter() - start))
            if self.comm.is_root:
                note = {"stamp": stamp, "settings": settings.changes()}
                note["revision"] = self.plan.revision(stage, index)
                note |= provenance(self.job, self.comm, seconds)
                if stage == "remove" and self.reel.linked:
                    records[stage] = self._with_originals(index, records["detect"], records[stage])
                writers[stage].put(index, records[stage], note)

    def _to_read(self, index: int | None) -> list[int]:
        """A frame and its later reference frames; the earlier ones have been read by then."""
        if index is None:
            return []
        return [index, *(n for n in self.plan.timeline.around(index, FARTHEST) if n > index)]

    def _with_originals(self, index: int, mask: Mask, repair: Repair) -> Repair:
        pixels = self.held.frame(index).pixels if self.held else self.reel.pixels(index)
        y, x = rows.coordinates(mask.runs)
        return replace(repair, originals=pixels[y, x, : repair.samples.shape[1]])

    def _export(self, index: int, mask: Mask, repair: Repair) -> None:
        assert self.held and self.stills
        frame = self.held.frame(index)
        self.stills.put(index, lambda: [Frame(repaired(frame[0].copy(), mask, repair), *frame[1:])])
