"""Each command's call into the pipeline, and what it prints."""

import json
import math
import os
from argparse import Namespace
from collections.abc import Callable
from functools import cache
from pathlib import Path

from restore.cli.display import counted, printable
from restore.cli.doctor import diagnosis
from restore.cli.summary import listed, reel_summary
from restore.media import Film, open_source
from restore.parallel.grid import worthwhile_ranks
from restore.pipeline import tasks
from restore.pipeline.export import Delivery, export
from restore.pipeline.info import describe
from restore.pipeline.ingest import Intake
from restore.pipeline.job import Job
from restore.pipeline.plan import Plan
from restore.pipeline.space import frame_bytes
from restore.pipeline.status import Tally
from restore.pipeline.verify import verify_output, verify_reel
from restore.reel import Reel

_source = cache(open_source)


def ranks_wanted(args: Namespace) -> int:
    if args.ranks or args.grid:
        return args.ranks or math.prod(args.grid)
    if args.command == "doctor":
        return 1
    film = (
        _source(args.source, skip_damaged=args.skip_damaged)
        if hasattr(args, "source")
        else Reel(args.reel).film
    )
    pixels = len(_order(args).indices(film)) * film.height * film.width
    return worthwhile_ranks(pixels, frame_bytes(film))


def run(job: Job, args: Namespace) -> None:
    film = _open_film(job, args)
    reel = Path(args.reel or _reel_beside(args.output))
    made, tally = tasks.run(job, film, reel, _delivery(args), _order(args), _intake(args))
    _flaws(job, made)
    job.say(f"Repaired {_found(tally, film)}.")
    job.say(f"The result is in {args.output}, and the work in {reel}")


def ingest(job: Job, args: Namespace) -> None:
    intake = _intake(args)._replace(thorough=True)
    _flaws(job, tasks.take_in(job, _open_film(job, args), Path(args.reel), _order(args), intake))


def program(job: Job, args: Namespace) -> None:
    reel = Reel(args.reel)
    tally = tasks.compute(job, reel, [args.command], _order(args))
    if args.command != "flow":
        job.say(
            f"{'Found' if args.command == 'detect' else 'Repaired'} {_found(tally, reel.film)}."
        )


def export_reel(job: Job, args: Namespace) -> None:
    reel = Reel(args.reel)
    export(job, reel, _delivery(args), _order(args).indices(reel.film, reel.chunk_length))


def verify(job: Job, args: Namespace) -> None:
    reel = Reel(args.reel)
    indices = _order(args).indices(reel.film, reel.chunk_length)
    files = counted(verify_reel(job, reel, indices), "chunk file")
    job.say(f"{args.reel}: every checksum holds in {files}")
    if args.output is not None:
        changed = counted(verify_output(job, reel, args.output, indices), "pixel")
        job.say(f"{args.output}: differs from the source only inside the masks, at {changed}")


def doctor(job: Job, _: Namespace) -> None:
    report = diagnosis(job.world)
    if job.world.leads:
        print(printable(report), flush=True)


def info(args: Namespace) -> None:
    facts = describe(Reel(args.reel))
    print(json.dumps(facts, indent=1) if args.json else printable(reel_summary(facts)), flush=True)


TOGETHER: dict[str, Callable[[Job, Namespace], None]] = {
    "run": run,
    "ingest": ingest,
    "export": export_reel,
    "verify": verify,
    "doctor": doctor,
    **dict.fromkeys(("flow", "detect", "remove"), program),
}
ALONE: dict[str, Callable[[Namespace], None]] = {"info": info}


def _open_film(job: Job, args: Namespace) -> Film:
    return job.world.once(lambda: _source(args.source, skip_damaged=args.skip_damaged))


def _reel_beside(output: str) -> str:
    plain = os.path.normpath(output)
    return (os.path.abspath(plain) if os.path.basename(plain) in (".", "..") else plain) + ".reel"


def _order(args: Namespace) -> tasks.Order:
    afresh, pictures = (getattr(args, name, False) for name in ("defaults", "save_pictures"))
    cuts = getattr(args, "cuts", None)
    return tasks.Order(args.options, afresh, args.frames, args.part, args.grid, pictures, cuts)


def _intake(args: Namespace) -> Intake:
    return Intake(skip_damaged=args.skip_damaged, progressive=args.progressive)


def _flaws(job: Job, reel: Reel) -> None:
    if job.world.leads:
        timeline, film = Plan.of(reel).timeline, reel.film
        if timeline.gaps:
            gaps = listed([f"{film.numbers[n - 1]}-{film.numbers[n]}" for n in timeline.gaps])
            job.say(f"Gaps in the numbering, each taken for a cut: between frames {gaps}")
        if timeline.damaged:
            names = listed([film.file(index).name for index in timeline.damaged])
            job.say(f"Damaged, and copied through as they are (black in another format): {names}")


def _delivery(args: Namespace) -> Delivery:
    return Delivery(
        args.output, getattr(args, "what", "restored"), args.codec, args.fps, args.force
    )


def _found(tally: Tally, film: Film) -> str:
    counts = tally.counts
    share = counts["pixels"] / max(counts["done"] * film.height * film.width, 1)
    where = f"{counts['dirty']:,} of {counted(counts['done'], 'frame')}"
    return f"{counted(counts['blotches'], 'blotch')} in {where}: {share:.3%} of the picture"
