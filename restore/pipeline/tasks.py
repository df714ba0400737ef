"""What each command does, from its opening checks to its last file."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from restore.errors import InputError
from restore.media import Film
from restore.media.interlace import refuse_interlaced
from restore.media.text import read_cuts
from restore.parallel.grid import Grid
from restore.pipeline.export import Delivery, check_delivery, export
from restore.pipeline.ingest import Intake, check_same_film, ingest, is_surveyed
from restore.pipeline.job import Job
from restore.pipeline.loop import run_stages
from restore.pipeline.plan import Plan
from restore.pipeline.space import reel_bytes, require_space
from restore.pipeline.stages import STAGES
from restore.pipeline.status import Tally, require, shared_tally
from restore.reel import Reel
from restore.reel.reel import chunk_length


@dataclass(frozen=True)
class Order:
    """What the user asked of the programs."""

    options: Mapping[str, Any] = field(default_factory=dict)  # only the settings that were given
    afresh: bool = False  # start from the defaults, not from the reel's settings
    frames: tuple[int, int] | None = None  # first and last, in the source's numbering
    part: tuple[int, int] | None = None  # which of how many, from 1
    grid: Grid | None = None
    pictures: bool = False
    cuts: str | None = None  # the path of a cut list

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


def take_in(
    job: Job,
    film: Film,
    path: Path,
    order: Order,
    intake: Intake,
    besides: Sequence[tuple[Path, int]] = (),
) -> Reel:
    """Make or complete a film's reel, and hold the order's chunks. `besides` also needs room."""
    held = []

    def prepare() -> range:
        if path.resolve() == Path(film.path).resolve() or path.is_file():
            raise InputError(f"{path}: is the source, or a file; choose another for the reel")
        old = Reel(path) if Reel.exists(path) else None
        if old:
            check_same_film(old, film)
        elif not intake.progressive:
            refuse_interlaced(film)
        stored = old.stored_frames() if old else 0
        require_space([(path, reel_bytes(film, max(len(film) - stored, 0))), *besides])
        held.append(reel := old or Reel.create(path, film))
        check_same_film(reel, film)
        indices = order.indices(film, reel.chunk_length) if is_surveyed(reel) else range(len(film))
        _claim(reel, indices)
        return indices

    indices = job.world.once(prepare)
    reel = held[0] if held else Reel(path)
    ingest(job, reel, film, indices, intake)
    return reel


def compute(job: Job, reel: Reel, stages: Sequence[str], order: Order) -> Tally:
    """Bring the stages up to date. Returns the tally of the masks, if they were among them."""
    indices = order.indices(reel.film, reel.chunk_length)
    if order.grid:
        order.grid.check(job.world.size, reel.film.shape[:2])
    job.world.once(lambda: _claim(reel, indices))
    earlier = [name for name in STAGES[stages[-1]].needs if name not in stages]
    require(job, reel, job.world.once(lambda: Plan.of(reel)), earlier, indices)
    plan = job.world.once(lambda: _revise(reel, stages, indices, order))
    run_stages(job, reel, plan, stages, indices, order.grid)
    if order.pictures:
        from restore.pipeline.pictures import save_pictures

        save_pictures(job, reel, plan, stages, indices)
    return shared_tally(job, reel, plan, "flow" if stages[-1] == "flow" else "detect", indices)


def run(
    job: Job, film: Film, path: Path, delivery: Delivery, order: Order, intake: Intake
) -> tuple[Reel, Tally]:
    """Everything. Whatever can be refused is refused before the long work starts."""
    output = delivery.planned(film, path)
    if (cuts := order.cuts) is not None:
        job.world.once(lambda: read_cuts(cuts, film.numbers))
    if order.grid:
        order.grid.check(job.world.size, film.shape[:2])
    old = Reel(path) if job.world.once(lambda: Reel.exists(path)) else None
    if old:
        check_same_film(old, film)
    indices = order.indices(film, old.chunk_length if old else None)
    size = check_delivery(job, delivery, output, film, old, indices)
    intake = intake._replace(ahead=tuple((s, order.options.get("method", "film")) for s in STAGES))
    reel = take_in(job, film, path, order, intake, [(Path(delivery.output), size)])
    tally = compute(job, reel, list(STAGES), order)
    if order.part and not output.parallel:
        job.say(f"A video is written whole, by `{reel.command('export')}` once all parts are done")
    else:
        export(job, reel, delivery, indices)
    return reel, tally


def _claim(reel: Reel, indices: range) -> None:
    if indices:
        reel.locks.claim(reel.chunks(indices))
        reel.sweep(reel.chunks(indices))


def _revise(reel: Reel, stages: Sequence[str], indices: range, order: Order) -> Plan:
    with reel.locks.planning():
        old = Plan.of(reel)
        plan = old.revised(stages, indices, order.options, order.afresh)
        if order.cuts is not None:
            plan = replace(plan, own_cuts=tuple(read_cuts(order.cuts, reel.film.numbers)))
        elif order.afresh and "flow" in stages and len(indices) == len(reel.film):
            plan = replace(plan, own_cuts=None)
        if plan != old:
            plan.save(reel)
        return Plan.of(reel)
