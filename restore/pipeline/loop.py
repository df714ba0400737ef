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
from restore.parallel.grid import Grid, automatic_grid
from restore.parallel.team import Team
from restore.parallel.tile import Tile
from restore.pipeline.delivery import Destination
from restore.pipeline.held_frames import HeldFrames
from restore.pipeline.job import Job
from restore.pipeline.layers import repaired
from restore.pipeline.plan import Plan
from restore.pipeline.stages import STAGES
from restore.pipeline.stills_out import StillsWriter, export_stamp
from restore.pipeline.views import Views
from restore.pipeline.warm import kernels_of, warm_up
from restore.records import Mask, Repair
from restore.reel import Reel
from restore.reel.results import Note, Results, ResultWriter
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
    from restore.pipeline.scenes import Scenes  # only now, as it loads the compiler

    shape = reel.film.shape[:2]
    chunks = {k: list(group) for k, group in groupby(indices, lambda n: n // reel.chunk_length)}
    least = area.shape if (area := plan.timeline.scan.area) else shape
    if grid:
        grid.check(job.world.size, least)
    grid = grid or automatic_grid(job.world.size, len(chunks), least)
    team = job.world.planes(grid)
    warm_up(job, reel.film, kernels_of(plan, stages))
    title = ", ".join(stages) + (f" on a {grid} grid" if job.world.size > 1 else "")
    with job.showing(title, len(indices)), job.background() as background:
        whole = team.size == 1 and not any(STAGES[stage].drawn for stage in stages)
        held, stills = HeldFrames(reel, background) if whole else None, None
        if whole and destination:
            stamp = partial(export_stamp, "restored", plan, None)
            stills = StillsWriter(reel, destination, stamp, background)
        tile = Tile.split(shape, team, grid.rows, grid.columns)
        scenes = Scenes(held.block if held else reel.pixels, tile)
        worker = _Worker(job, reel, plan, stages, team, scenes, Views(reel, plan), held, stills)
        for chunk in job.share(list(chunks), team):
            worker.work(chunk, chunks[chunk], chunks.get(chunk + 1, [])[:1])


def provenance(job: Job, team: Team, seconds: float) -> Note:
    """Who made a result, and in how long."""
    made_by = {"job": job.name, "team": job.world.rank // team.size}
    return {"version": VERSION, "seconds": seconds, **made_by}


@dataclass
class _Worker:
    """A team at work. Its leader looks after the files."""

    job: Job
    reel: Reel
    plan: Plan
    stages: Sequence[str]
    team: Team
    scenes: Any
    views: Views
    held: HeldFrames | None
    stills: StillsWriter | None

    def __post_init__(self) -> None:
        self._last: dict[str, tuple[str | None, Any]] = {}  # by stage: a stamp, and its record

    def work(self, chunk: int, indices: Sequence[int], after: Sequence[int]) -> None:
        """`after` is the frame that most likely comes next, if there is one."""
        old = {s: self.reel.sound_results(s, chunk) for s in self.stages if self.team.leads}
        due = self.team.everyones({s: self._due(s, indices, old[s]) for s in old})[0]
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
                if self.team.leads:
                    self.job.desk.advance(1)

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
            scene = None if drawn else self.plan.scene(self.scenes, stage, index, self.views.edits)
            if self.held and stage == stages[0]:
                self.held.expect(coming)
            stamp, settings = self.plan.stamp(stage, index), self.plan.settings(stage, index)
            self.team.everyones(None)  # so that no rank's time includes another's reading
            start = time.perf_counter()
            if self._last.get(stage, ("",))[0] != stamp:  # a repeat has its first copy's stamp
                if drawn:
                    record = self.views.layers.drawn(stage, index, self.scenes.tile)
                else:
                    record = STAGES[stage].compute(scene, records, settings)
                self._last[stage] = stamp, record
            records[stage] = self._last[stage][1]
            seconds = max(self.team.everyones(time.perf_counter() - start))
            if self.team.leads:
                note = {"stamp": stamp, "settings": settings.changes()}
                note["revision"] = self.plan.revision(stage, index)
                note |= provenance(self.job, self.team, seconds)
                if stage == "remove" and self.reel.linked:
                    records[stage] = self._with_originals(index, records["detect"], records[stage])
                writers[stage].put(index, records[stage], note)

    def _to_read(self, index: int | None) -> list[int]:
        """A frame and the later ones of its scene; the earlier ones have been read by then."""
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
