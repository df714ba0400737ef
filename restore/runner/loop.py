"""The one loop that takes stages over chunks, of a reel or in memory.

A frame's results depend on other frames' pixels but on none of their results. So each frame goes
through all the stages asked for while it is in memory, and chunks can be done in any order. Only a
step that takes pictures has a pass of its own; see `Plan.passes`.
"""

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, zip_longest
from typing import Any

from restore import runs as rows
from restore.buffers import copied_frame
from restore.media import Frame
from restore.parallel.background import Background
from restore.parallel.communicator import Communicator
from restore.parallel.grid import Grid, automatic_grid
from restore.parallel.tile import Tile
from restore.plan.plan import Plan
from restore.records import Mask, Repair
from restore.reel import Reel
from restore.reel.frames import PutFrame
from restore.reel.store import ChunkResults, ChunkWriter, Note, Store
from restore.runner.copying import copying
from restore.runner.export.destination import Destination
from restore.runner.export.stills import StillsWriter, export_stamp
from restore.runner.inputs import FrameInputs
from restore.runner.job import Job
from restore.runner.read_ahead import ReadAhead
from restore.runner.views import Views
from restore.runner.warm_up import kernels_of, warm_up
from restore.stage import Stage
from restore.stages import DETECT, REMOVE
from restore.survey.timeline import FARTHEST
from restore.version import VERSION


def run_stages(
    job: Job,
    store: Store,
    plan: Plan,
    stages: Sequence[Stage],
    indices: Sequence[int],
    grid: Grid | None,
    destination: Destination | None = None,
) -> None:
    """Bring these stages up to date on these frames.

    A rank that has whole frames writes each to `destination` as it repairs it, which saves reading
    it again. The plan must have no steps then.
    """
    from restore.runner.frame_cache import FrameCache  # only now, as it loads the compiler

    shape = store.film.shape[:2]
    chunks = {k: list(group) for k, group in groupby(indices, lambda n: n // store.chunk_length)}
    least = area.shape if (area := plan.timeline.scan.area) else shape
    if grid:
        grid.check(job.world.size, least)
    grid = grid or automatic_grid(job.world.size, len(chunks), least)
    comm = job.world.spatial(grid)
    warm_up(job, store.film, kernels_of(plan, stages))
    title = ", ".join(map(str, stages)) + (f" on a {grid} grid" if job.world.size > 1 else "")
    with job.progress(title, len(indices)), job.background() as background:
        whole = comm.size == 1 and not any(stage.takes_pictures for stage in stages)
        read_ahead, stills = ReadAhead(store, background) if whole else None, None
        if whole and destination:
            stamp = partial(export_stamp, "restored", plan, None)
            assert isinstance(store, Reel)
            stills = StillsWriter(store, destination, stamp, background)
        tile = Tile.split(shape, comm, grid.rows, grid.columns)
        cache = FrameCache(read_ahead.block if read_ahead else store.pixels, tile)
        views = Views(store, plan)
        worker = _Worker(
            job, store, plan, stages, comm, cache, views, read_ahead, stills, background
        )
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
    store: Store
    plan: Plan
    stages: Sequence[Stage]
    comm: Communicator
    cache: Any
    views: Views
    read_ahead: ReadAhead | None
    stills: StillsWriter | None
    background: Background

    def __post_init__(self) -> None:
        self._last: dict[Stage, tuple[Any, Any]] = {}  # stamps, and the record that has them
        self._copy: PutFrame | None = None

    def work(self, chunk: int, indices: Sequence[int], after: Sequence[int]) -> None:
        """`after` is the frame that most likely comes next, if there is one."""
        old = {s: self.store.sound_results(s.name, chunk) for s in self.stages if self.comm.is_root}
        due = self.comm.allgather({s: self._due(s, indices, old[s]) for s in old})[0]
        saved: dict[Stage, ChunkResults] = {}
        with ExitStack() as files:
            exported: Sequence[int] = ()
            self._copy = self._copying(chunk, due.get(DETECT, set()), files)
            if self.stills:
                exported = files.enter_context(self.stills.writing(chunk, sorted(due[REMOVE])))
            # Closed in the reverse order, so that a stage never lands before one that it needs.
            writers = {
                s: files.enter_context(self.store.rewrite(s.name, chunk, old[s], s.record))
                for s in reversed(old)
                if due[s]
            }
            for index, following in zip_longest(indices, [*indices[1:], *after]):
                if stages := [stage for stage in self.stages if index in due[stage]]:
                    needed = {need for stage in stages for need in stage.needs}
                    records, given = {}, set()
                    for stage in needed.difference(stages):
                        saved[stage] = saved.get(stage) or self.store.results(stage.name, chunk)
                        records[stage] = saved[stage].record(index, stage.record)
                        given.add(saved[stage].notes[index]["stamp"])
                    self._compute(index, following, stages, records, given, writers)
                    if index in exported:
                        if following is not None:  # to make room for the export's copy
                            self.cache.keep(self.plan.references(following))
                        self._export(index, records[DETECT], records[REMOVE])
                if self.comm.is_root:
                    self.job.advance(1)
            for writer in writers.values():
                writer.end()
            self.background.close(files)

    def _copying(self, chunk: int, due: set[int], files: ExitStack) -> PutFrame | None:
        """Where to put a chunk's frames, if they are yet to be copied and will all pass by."""
        reel, passing = self.store, len(due) == len(self.store.indices(chunk))
        if isinstance(reel, Reel) and self.read_ahead and passing and reel.is_uncopied(chunk):
            exported_later = not self.stills
            return files.enter_context(copying(reel, chunk, self.background, exported_later))
        return None

    def _due(self, stage: Stage, indices: Sequence[int], old: ChunkResults | None) -> set[int]:
        stamps = {index: note["stamp"] for index, note in old.notes.items()} if old else {}
        return {n for n in indices if self.plan.stamp(stage, n) not in (None, stamps.get(n))}

    def _compute(
        self,
        index: int,
        following: int | None,
        stages: Sequence[Stage],
        records: dict[Stage, Any],
        given: set[str],
        writers: Mapping[Stage, ChunkWriter],
    ) -> None:
        """`given` are the stamps of the `records` that were read, not computed."""
        coming = self._to_read(following)
        if self.read_ahead:
            self.read_ahead.keep({*self._to_read(index), *coming})
        for stage in stages:
            inputs = FrameInputs(self.views, self.cache, stage, index, records)
            if not stage.takes_pictures:
                inputs.frames  # noqa: B018 (read now, so that it is not timed)
            if self.read_ahead and stage == stages[0]:
                self.read_ahead.expect(coming)
            if self.read_ahead and self._copy and stage is DETECT:  # the spare core is free now
                self._copy(self.read_ahead.frame(index))
            if self.read_ahead and stage == stages[-1]:  # by now the last export has left memory
                self.read_ahead.fetch(coming)
            stamp = self.plan.stamp(stage, index)
            self.comm.allgather(None)  # so that no rank's time includes another's reading
            start = time.perf_counter()
            if self._last.get(stage, [None])[0] != (stamp, given):  # a repeat has the same stamps
                self._last[stage] = (stamp, given), stage.compute(inputs)
            records[stage] = self._last[stage][1]
            seconds = max(self.comm.allgather(time.perf_counter() - start))
            if stage is DETECT and following is not None:
                self.cache.trim(self.plan.references(following))
            if self.comm.is_root:
                note = {"stamp": stamp, "settings": inputs.settings.changes()}
                note["revision"] = self.plan.revision(stage, index)
                note |= provenance(self.job, self.comm, seconds)
                if stage is REMOVE and self.store.linked:
                    records[stage] = self._with_originals(index, records[DETECT], records[stage])
                writers[stage].put(index, records[stage], note)

    def _to_read(self, index: int | None) -> list[int]:
        """A frame and its later reference frames; the earlier ones have been read by then."""
        if index is None:
            return []
        return [index, *(n for n in self.plan.timeline.around(index, FARTHEST) if n > index)]

    def _with_originals(self, index: int, mask: Mask, repair: Repair) -> Repair:
        pixels = (
            self.read_ahead.frame(index).pixels if self.read_ahead else self.store.pixels(index)
        )
        y, x = rows.coordinates(mask.runs)
        return replace(repair, originals=pixels[y, x, : repair.samples.shape[1]])

    def _export(self, index: int, mask: Mask, repair: Repair) -> None:
        assert self.read_ahead and self.stills
        frame = self.read_ahead.frame(index)
        self.stills.put(
            index, lambda: [Frame(mask.fill(copied_frame(frame[0]), repair.samples), *frame[1:])]
        )
