"""What each command does, from its opening checks to its last file."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from restore.errors import InputError
from restore.media import Film
from restore.media.video.interlace import refuse_interlaced
from restore.plan.pending import Pending, clear_pending, read_pending
from restore.plan.plan import Plan, plain_tone
from restore.plan.status import Tally
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.runner.copying import copy_the_rest
from restore.runner.export.destination import Destination, ExportOptions
from restore.runner.export.writing import export
from restore.runner.ingest import IngestOptions, check_same_film
from restore.runner.job import Job
from restore.runner.loop import run_stages
from restore.runner.options import RunOptions, revise
from restore.runner.require import require, shared_tally
from restore.runner.space import frame_bytes, reel_bytes, require_space
from restore.runner.survey import ingest_and_survey, is_surveyed, resurvey
from restore.runner.upgrade import upgraded
from restore.stage import Stage
from restore.stages import DETECT, FILTER, FLOW, PROGRAMS, STAGES
from restore.survey.timeline import Timeline


def ingest_film(
    job: Job,
    film: Film,
    path: Path,
    options: RunOptions,
    ingest_options: IngestOptions,
    besides: Sequence[tuple[Path, int]] = (),
) -> Reel:
    """Make or complete a film's reel, and lock the chunks asked for. `besides` also needs room."""
    held = []

    def prepare() -> range:
        if path.resolve() == Path(film.path).resolve() or path.is_file():
            raise InputError(f"{path}: is the source, or a file; choose another for the reel")
        old = Reel(path) if Reel.exists(path) else None
        if old:
            check_same_film(old, film)
        elif not ingest_options.progressive:
            refuse_interlaced(film)
        stored = old.stored_frames() if old else 0
        linked = old.linked if old else ingest_options.link and film.kind != "video"
        if ingest_options.link and not linked:
            why = "it was made so" if old else "a video cannot be read in any order"
            job.say(f"{path}: holds a copy of the frames despite --link, since {why}")
        require_space([(path, reel_bytes(film, max(len(film) - stored, 0), linked)), *besides])
        held.append(reel := old or Reel.create(path, film, linked))
        check_same_film(reel, film)
        indices = (
            options.indices(film, reel.chunk_length) if is_surveyed(reel) else range(len(film))
        )
        claim(reel, indices)
        return indices

    indices = job.world.on_root(prepare)
    reel = held[0] if held else Reel(path)
    reel.film = replace(reel.film, numbers=film.numbers, names=film.names)  # equal, and long
    ingest_and_survey(job, reel, film, indices, options, ingest_options)
    return reel


def run_program(job: Job, reel: Reel, program: Stage, options: RunOptions) -> Tally:
    """Returns the tally of the masks, or of the flow."""
    indices = _begin(job, reel, options)
    if program is FLOW:
        resurvey(job, reel, options)
    require(job, reel, job.world.on_root(lambda: load_plan(reel)), program.needs, indices)
    plan = revise(job, reel, [program], indices, options)
    plan = upgraded(job, reel, plan, [program], indices, options.recompute)
    run_stages(job, reel, plan, [program], indices, options.grid)
    _save_pictures(job, reel, plan, [program], indices, options)
    return shared_tally(job, reel, plan, FLOW if program is FLOW else DETECT, indices)


def run_step(job: Job, reel: Reel, step: Stage, options: RunOptions) -> Plan:
    """Change one step, and bring up to date all that the reel has been asked for."""
    indices = _begin(job, reel, options)
    plan = revise(job, reel, [step], indices, options)
    if plan.steps or DETECT in plan.spans:
        plan = _bring_up_to_date(job, reel, plan, indices, options)
    return plan


def run(
    job: Job,
    film: Film,
    path: Path,
    export_options: ExportOptions,
    options: RunOptions,
    ingest_options: IngestOptions,
    stages: Sequence[Stage] = STAGES,
) -> tuple[Reel, Tally, bool]:
    """Everything. Whatever can be refused is refused before the long work starts.

    Returns the tally of the masks too, and whether the output was written.
    """
    if options.grid:
        options.grid.check(job.world.size, film.shape[:2])
    old = Reel(path) if job.world.on_root(lambda: Reel.exists(path)) else None
    if old:
        check_same_film(old, film)
    indices = options.indices(film, old.chunk_length if old else None)
    draft = job.world.on_root(lambda: _draft(film, old, stages, indices, options))
    destination = Destination(job, export_options, film, path, draft)
    room = [(Path(export_options.output), destination.check(job, old, indices))]
    if FILTER in draft.steps and not old:
        room.append((path, len(indices) * frame_bytes(film)))
    ahead = tuple((s.name, options.settings.get("method", "film")) for s in stages if s in PROGRAMS)
    ingest_options = ingest_options._replace(ahead=ahead, lost=tuple(draft.missing.lost))
    whole_frames = not options.grid or options.grid.time == job.world.size
    if DETECT in stages and whole_frames and not (options.part or options.frames):
        ingest_options = ingest_options._replace(copied_later=True)
    reel = ingest_film(job, film, path, options, ingest_options, room)
    plan = revise(job, reel, stages, _begin(job, reel, options), options)
    # With --force the export would write every frame a second time.
    early = destination.parallel and not plan.steps and not export_options.force
    plan = _bring_up_to_date(job, reel, plan, indices, options, destination if early else None)
    copy_the_rest(job, reel, indices)
    _save_pictures(job, reel, plan, plan.dirt_stages, indices, options)
    tally = shared_tally(job, reel, plan, DETECT, indices)
    if finished := not options.part or (destination.parallel and not _reaches(plan)):
        export_reel(job, reel, export_options, indices)
    return reel, tally, finished


def run_filters(
    job: Job,
    film: Film,
    path: Path,
    export_options: ExportOptions,
    options: RunOptions,
    ingest_options: IngestOptions,
) -> None:
    """Filters alone, by way of a reel that lasts only until the output is written."""
    if run(
        job,
        film,
        path,
        export_options,
        replace(options, from_defaults=True),
        ingest_options,
        [FILTER],
    )[2]:
        job.world.on_root(lambda: shutil.rmtree(path, ignore_errors=True))


def update(
    job: Job,
    reel: Reel,
    plan: Plan,
    indices: Sequence[int],
    options: RunOptions,
    destination: Destination | None = None,
) -> Plan:
    """All that the plan asks for on these frames: pass after pass."""
    plan = upgraded(job, reel, plan, plan.dirt_stages, indices, options.recompute)
    done: list[Stage] = []
    for stages, due in plan.passes([*plan.dirt_stages, *plan.steps], indices):
        if stages[0].takes_pictures:
            if options.part and _reaches(plan):
                break
            for stretch in stretches(plan.with_sources(due)):
                require(job, reel, plan, done, stretch)
        run_stages(job, reel, plan, stages, due, options.grid, destination)
        done += stages
    return plan


def export_reel(job: Job, reel: Reel, export_options: ExportOptions, indices: range) -> None:
    """Export, with all that live review has changed."""
    due = range(0) if export_options.what in ("flow", "cuts") else indices
    plan = None if export_options.what == "original" else catch_up(job, reel, due)
    export(job, reel, plan, export_options, indices)


def catch_up(job: Job, reel: Reel, within: range) -> Plan:
    """Compute what is pending among these frames. Returns a plan that their results follow.

    Live review writes no results from now until the reel's locks are released.
    """

    def due_in(pending: list[Pending]) -> set[int]:
        return {n for a, b, _ in pending for n in range(max(a, within.start), min(b, within.stop))}

    def begin() -> tuple[Plan, list[Pending], list[int]]:
        reel.locks.hold()
        plan = load_plan(reel)  # first, so that every change in it is among those pending
        if not due_in(read_pending(reel)):
            return plan, [], []
        with reel.locks.planning():
            plan, pending = load_plan(reel), read_pending(reel)
        due = plan.with_sources(due_in(pending))
        for stretch in stretches(due):
            claim(reel, stretch)
        return plan, pending, due

    plan, pending, due = job.world.on_root(begin)
    if due:
        plan = update(job, reel, plan, due, RunOptions())
        job.world.on_root(lambda: clear_pending(reel, pending, within))
    return plan


def stretches(indices: Sequence[int]) -> list[range]:
    """As ranges of neighbours."""
    found = set(indices)
    starts, ends = (sorted(n for n in found if n + side not in found) for side in (-1, 1))
    return [range(start, end + 1) for start, end in zip(starts, ends, strict=True)]


def claim(reel: Reel, indices: range) -> None:
    if indices:
        reel.locks.claim(reel.chunks(indices))
        reel.sweep(reel.chunks(indices))


def _reaches(plan: Plan) -> bool:
    """Whether pictures need results of other frames, which other parts may not have made yet."""
    return any(step.reach for step in plan.steps)


def _bring_up_to_date(
    job: Job,
    reel: Reel,
    plan: Plan,
    indices: range,
    options: RunOptions,
    destination: Destination | None = None,
) -> Plan:
    if not options.part:
        needed = plan.with_sources(indices)
        indices = range(needed[0], needed[-1] + 1)
        job.world.on_root(lambda: claim(reel, indices))
    return update(job, reel, plan, indices, options, destination)


def _begin(job: Job, reel: Reel, options: RunOptions) -> range:
    indices = options.indices(reel.film, reel.chunk_length)
    if options.grid:
        options.grid.check(job.world.size, reel.film.shape[:2])
    job.world.on_root(lambda: claim(reel, indices))
    return indices


def _draft(
    film: Film, old: Reel | None, stages: Sequence[Stage], indices: range, options: RunOptions
) -> Plan:
    """The plan as far as it can be known before the survey, so that it can be refused early."""
    options.mask_sources(film)
    blank = Plan(Timeline(len(film), plain_tone(film), (), ()), film.numbers)
    return options.applied_to(
        load_plan(old) if old and is_surveyed(old) else blank, film, stages, indices
    )


def _save_pictures(
    job: Job, reel: Reel, plan: Plan, stages: Sequence[Stage], indices: range, options: RunOptions
) -> None:
    if options.pictures:
        from restore.runner.pictures import save_pictures

        save_pictures(job, reel, plan, stages, indices)
