"""What the user asked of the programs, and how that changes a reel's plan."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from restore.errors import InputError
from restore.media import Film
from restore.media.masks import MaskSource
from restore.media.text.edl import read_cut_list
from restore.parallel.grid import Grid
from restore.plan.plan import Plan, plain_tone
from restore.plan.storage import load_plan, save_plan
from restore.reel import Reel
from restore.reel.reel import chunk_length
from restore.revisions import FIRST
from restore.runner.job import Job
from restore.runner.painted import ADDED, store_painted
from restore.settings import ScanSettings
from restore.stage import Stage
from restore.stages import DETECT, FLOW
from restore.survey.scan import given_area


@dataclass(frozen=True)
class RunOptions:
    """What the user asked of the programs."""

    settings: Mapping[str, Any] = field(default_factory=dict)  # only the settings that were given
    from_defaults: bool = False  # start from the defaults, not from the reel's settings
    frames: tuple[int, int] | None = None  # first and last, in the source's numbering
    part: tuple[int, int] | None = None  # which of how many, from 1
    grid: Grid | None = None
    pictures: bool = False
    cuts: str | None = None  # the path of a cut list
    masks: Mapping[str, str] = field(default_factory=dict)  # the source of each painted kind
    recompute: bool = False  # also what is current, if an older revision of its method made it

    def indices(self, film: Film, length: int | None = None) -> range:
        """The frames asked for. Parts are whole chunks of `length`, so some may be empty."""
        numbers, indices = film.numbers, range(len(film))
        if self.frames:
            first, last = self.frames
            indices = range(bisect_left(numbers, first), bisect_right(numbers, last))
            if not indices or first < numbers[0] or last > numbers[-1]:
                raise InputError(
                    f"--frames {first}-{last}: {film.path} has frames {numbers[0]}-{numbers[-1]}"
                    + ("" if indices or not numbers[0] < first < numbers[-1] else ", but not those")
                )
        if self.part:
            (which, parts), length = self.part, length or chunk_length(len(film))
            chunks = range(indices.start // length, -(-indices.stop // length))
            start, stop = (chunks.start + len(chunks) * n // parts for n in (which - 1, which))
            indices = range(max(start * length, indices.start), min(stop * length, indices.stop))
        return indices

    def applied_to(self, plan: Plan, film: Film, stages: Sequence[Stage], indices: range) -> Plan:
        """The plan with these settings and cuts, if they fit the film."""
        plan = plan.revised(stages, indices, self.settings, self.from_defaults)
        if self.cuts is not None:
            plan = replace(plan, own_cuts=tuple(read_cut_list(self.cuts, film)))
        elif self.from_defaults and FLOW in stages and len(indices) == len(film):
            plan = replace(plan, own_cuts=None)
        plan.missing.check(film.path)
        self.scan_settings(film, ScanSettings())
        plan.shape_after(film)
        return plan

    def scan_settings(self, film: Film, old: ScanSettings) -> ScanSettings:
        """These options laid over a reel's, if they fit the film."""
        kept = {} if self.from_defaults and not (self.frames or self.part) else old.changes()
        asked = ScanSettings.picked({**kept, **self.settings})
        given_area(asked, film.shape[:2], plain_tone(film))
        return asked

    def mask_sources(self, film: Film) -> dict[str, MaskSource]:
        return {kind: MaskSource(text, film, kind == ADDED) for kind, text in self.masks.items()}


def revise(
    job: Job, reel: Reel, stages: Sequence[Stage], indices: range, options: RunOptions
) -> Plan:
    """Apply the options to the reel's plan, and save that."""
    sources = job.world.on_root(lambda: options.mask_sources(reel.film))
    stored = {kind: store_painted(job, reel, masks, indices) for kind, masks in sources.items()}

    def keep() -> Plan:
        with reel.locks.planning():
            old = load_plan(reel)
            plan = options.applied_to(old, reel.film, stages, indices)
            if options.settings.get("gate_dirt") and old.surveyed.revision == FIRST:
                first = reel.command("ingest", reel.film.path)
                raise InputError(
                    f"{reel.path}: was surveyed by a release that did not look for gate dirt. "
                    f"Run: {first} --recompute"
                )
            painted = dict(old.painted)
            for kind in {
                *stored,
                *(painted if options.from_defaults and DETECT in stages else ()),
            }:
                others = {n: key for n, key in painted.get(kind, {}).items() if n not in indices}
                painted[kind] = others | stored.get(kind, {})
            plan = replace(plan, painted=painted)
            if plan.missing.lost != old.missing.lost:
                plan = plan.with_hidden_cuts(reel.pixels)
            save_plan(reel, plan, old)
            return load_plan(reel)

    return job.world.on_root(keep)
