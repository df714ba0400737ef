"""Each command's call into the runner, and what it prints."""

import json
import math
import os
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from restore.cli import measuring
from restore.cli.display import Terminal, counted, printable
from restore.cli.doctor import diagnosis
from restore.cli.summary import gate_summary, listed, older_summary, reel_summary, scan_summary
from restore.errors import InputError
from restore.media import Film, open_source
from restore.media.text.corrections import corrections_text
from restore.parallel.grid import worthwhile_ranks
from restore.plan.corrections import correction_rows
from restore.plan.status import Tally, older_frames
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.runner import tasks
from restore.runner.correct import correct
from restore.runner.export.destination import ExportOptions
from restore.runner.info import describe, describe_gate_dirt, describe_scan
from restore.runner.ingest import IngestOptions
from restore.runner.job import Job
from restore.runner.options import RunOptions
from restore.runner.painted import ADDED, PROTECTED
from restore.runner.space import frame_bytes
from restore.runner.verify import verify_output, verify_reel
from restore.stage import Stage
from restore.stages import DETECT, FLOW, PROGRAMS, REBUILD, STEPS

STEP_COST = 5  # about how much slower a job is with an optional step
STEP_NAMES = [step.name for step in STEPS]
_opened = cache(open_source)


def ranks_wanted(args: Namespace) -> int:
    if args.ranks or args.grid:
        return args.ranks or math.prod(args.grid)
    if args.command in ("doctor", "correct"):
        return 1
    film = _source(args) if hasattr(args, "source") else Reel(args.reel).film
    pixels = len(_run_options(args).indices(film)) * film.height * film.width
    stepped = args.command in STEP_NAMES or any(map(args.options.get, ("scratches", *STEP_NAMES)))
    return worthwhile_ranks(pixels * (STEP_COST if stepped else 1), frame_bytes(film))


def run(job: Job, args: Namespace) -> None:
    film, path = _open_film(job, args), Path(args.reel or _beside(args.output, ".reel"))
    reel, tally, written = tasks.run(
        job, film, path, _export_options(args), _run_options(args), _ingest_options(args)
    )
    _report_survey(job, reel)
    job.say(f"Repaired {_found(tally, film)}.")
    _older(job, reel, args, PROGRAMS)
    if written:
        job.say(f"The result is in {args.output}, and the work in {path}")
    else:
        job.say("Once all parts are done, the same command without --part writes the result")


def ingest(job: Job, args: Namespace) -> None:
    ingest_options = _ingest_options(args)._replace(thorough=True)
    _report_survey(
        job,
        tasks.ingest_film(
            job, _open_film(job, args), Path(args.reel), _run_options(args), ingest_options
        ),
    )


def program(job: Job, args: Namespace) -> None:
    reel, stage = Reel(args.reel), Stage.named(args.command)
    tally = tasks.run_program(job, reel, stage, _run_options(args))
    if stage is not FLOW:
        job.say(f"{'Found' if stage is DETECT else 'Repaired'} {_found(tally, reel.film)}.")
    _older(job, reel, args, [*stage.needs, stage])


def step(job: Job, args: Namespace) -> None:
    if hasattr(args, "source"):
        film, path = _open_film(job, args), Path(_beside(args.output, ".filtering"))
        tasks.run_filters(
            job, film, path, _export_options(args), _run_options(args), _ingest_options(args)
        )
        return
    reel, stage = Reel(args.reel), Stage.named(args.command)
    if stage is REBUILD and args.lost:  # a list that grows as lost frames come to light
        held, named = (
            set(load_plan(reel).missing.lost),
            set(REBUILD.step_settings(args.lost).arguments),
        )
        args.options = {REBUILD.name: sorted(held - named if args.off else held | named)}
    plan = tasks.run_step(job, reel, stage, _run_options(args))
    if stage is REBUILD:
        job.say(f"Rebuilt frames: {listed(list(plan.missing.lost))}")
    elif stage not in plan.steps and not args.off:
        raise InputError(f"{args.reel}: has no {args.command} yet; give --{args.command}")
    job.say(f"`{reel.command('export')} OUTPUT` writes the result")


def correct_reel(job: Job, args: Namespace) -> None:
    reel, options = Reel(args.reel), _run_options(args)
    if args.file is not None or args.withdraw:
        plan, concerned = correct(job, reel, args.file, args.withdraw, options)
        held = counted(sum(map(len, plan.corrections.values())), "correction")
        frames = listed([reel.film.numbers[index] for index in concerned])
        job.say(f"The reel holds {held}. Frames redone: {frames}")
    elif job.world.is_root:
        rows = correction_rows(load_plan(reel), options.indices(reel.film))
        print(corrections_text(rows, reel.film, reel.identity), flush=True)


def report(job: Job, args: Namespace) -> None:
    from restore.review.report import write_report

    reel = Reel(args.reel)
    folder = Path(args.output or _beside(args.reel, "").removesuffix(".reel") + ".report")
    indices = _run_options(args).indices(reel.film) if args.frames else None
    write_report(job, reel, folder, indices, args.force, args.lut)


def review(args: Namespace) -> None:
    from restore.review.server import serve

    serve(Reel(args.reel), Terminal(quiet=True), args.port, args.lut, not args.no_browser)


def export(job: Job, args: Namespace) -> None:
    reel = Reel(args.reel)
    tasks.export_reel(
        job, reel, _export_options(args), _run_options(args).indices(reel.film, reel.chunk_length)
    )


def verify(job: Job, args: Namespace) -> None:
    reel = Reel(args.reel)
    indices = _run_options(args).indices(reel.film, reel.chunk_length)
    files = counted(verify_reel(job, reel, indices), "chunk file")
    job.say(f"{args.reel}: every checksum holds in {files}")
    if args.output is not None:
        changed = counted(verify_output(job, reel, args.output, indices), "pixel")
        job.say(f"{args.output}: differs from the source only inside the masks, at {changed}")


def doctor(job: Job, _: Namespace) -> None:
    report = diagnosis(job.world)
    if job.world.is_root:
        print(printable(report), flush=True)


def info(args: Namespace) -> None:
    facts = describe(Reel(args.reel))
    print(json.dumps(facts, indent=1) if args.json else printable(reel_summary(facts)), flush=True)


COLLECTIVE: dict[str, Callable[[Job, Namespace], None]] = {
    "run": run,
    "ingest": ingest,
    "export": export,
    "verify": verify,
    "doctor": doctor,
    "correct": correct_reel,
    "report": report,
    **dict.fromkeys(map(str, PROGRAMS), program),
    **dict.fromkeys(STEP_NAMES, step),
}
SERIAL: dict[str, Callable[[Namespace], None]] = {
    "info": info,
    "review": review,
    "simulate": measuring.simulate,
    "evaluate": measuring.evaluate,
}


def _source(args: Namespace) -> Film:
    # With frames to rebuild, ingest decides which may be damaged.
    lenient = args.skip_damaged or bool(args.options.get(REBUILD.name))
    return _opened(args.source, skip_damaged=lenient, inverse_telecine=args.inverse_telecine)


def _open_film(job: Job, args: Namespace) -> Film:
    return job.world.on_root(lambda: _source(args))


def _beside(name: str, ending: str) -> str:
    plain = os.path.normpath(name)
    return (os.path.abspath(plain) if os.path.basename(plain) in (".", "..") else plain) + ending


def _run_options(args: Namespace) -> RunOptions:
    switches = "defaults", "save_pictures", "recompute"
    from_defaults, pictures, recompute = (getattr(args, name, False) for name in switches)
    cuts = getattr(args, "cuts", None)
    masks = {k: text for k in (ADDED, PROTECTED) if (text := getattr(args, k, None)) is not None}
    return RunOptions(
        args.options,
        from_defaults,
        args.frames,
        args.part,
        args.grid,
        pictures,
        cuts,
        masks,
        recompute,
    )


def _ingest_options(args: Namespace) -> IngestOptions:
    return IngestOptions(
        skip_damaged=args.skip_damaged, progressive=args.progressive, link=args.link
    )


def _report_survey(job: Job, reel: Reel) -> None:
    if job.world.is_root:
        plan, film = load_plan(reel), reel.film
        timeline, lost = plan.timeline, plan.missing.lost
        if timeline.scan.area or timeline.scan.curve:
            job.say(f"The scan: {scan_summary(describe_scan(reel, plan))}")
        if timeline.gaps:
            gaps = listed([f"{film.numbers[n - 1]}-{film.numbers[n]}" for n in timeline.gaps])
            job.say(f"Gaps in the numbering, each taken for a cut: between frames {gaps}")
        if marks := describe_gate_dirt(plan):
            job.say(f"A hair in the gate or a speck on the sensor stays {gate_summary(marks)}")
        if lost:
            job.say(f"Rebuilt frames: {listed(list(lost))}")
        if damaged := [n for n in timeline.damaged if film.numbers[n] not in lost]:
            names = listed([film.file(index).name for index in damaged])
            job.say(f"Damaged, and copied through as they are (black in another format): {names}")


def _older(job: Job, reel: Reel, args: Namespace, programs: Sequence[Stage]) -> None:
    if job.world.is_root:
        plan, indices = load_plan(reel), _run_options(args).indices(reel.film, reel.chunk_length)
        if line := older_summary(older_frames(plan, programs, indices), plan.surveyed.is_older):
            job.say(f"Made by an older method: {line}")


def _export_options(args: Namespace) -> ExportOptions:
    what = getattr(args, "what", "restored")
    extras = (getattr(args, name, None) for name in ("lut", "manifest", "restored"))
    return ExportOptions(
        args.output, what, args.codec, args.fps, args.force, not args.no_audio, *extras
    )


def _found(tally: Tally, film: Film) -> str:
    counts = tally.counts
    share = counts["pixels"] / max(counts["done"] * film.height * film.width, 1)
    where = f"{counts['dirty']:,} of {counted(counts['done'], 'frame')}"
    return f"{counted(counts['blotches'], 'blotch')} in {where}: {share:.3%} of the picture"
