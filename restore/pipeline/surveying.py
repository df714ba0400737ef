"""Surveying a reel's frames, and keeping the timeline that is drawn up from them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from restore.errors import InputError
from restore.media import Film, Frame
from restore.media.colour import encoding_of
from restore.media.names import after_gaps
from restore.media.transfer import stated_encoding
from restore.pipeline.ingest import Intake, ingest, read_source
from restore.pipeline.job import Job
from restore.pipeline.measures import Measurer, measure_all
from restore.pipeline.notes import load_plan, save_timeline
from restore.pipeline.order import Order
from restore.pipeline.views import plain_tone
from restore.pipeline.warm import warm_up
from restore.reel import DamagedFile, Reel
from restore.revisions import SURVEY
from restore.settings import ScanSettings
from restore.survey.encoding import Header
from restore.survey.marks import GateMark
from restore.survey.scan import Scan, examine, sampled
from restore.survey.timeline import Timeline


def is_surveyed(reel: Reel) -> bool:
    try:
        return reel.note("timeline") is not None
    except DamagedFile:
        return False


def ingest_and_survey(
    job: Job, reel: Reel, film: Film, indices: range, order: Order, intake: Intake
) -> None:
    """Give the reel its frames and a timeline. A thorough intake also mends damaged measures."""
    if job.world.once(lambda: is_surveyed(reel)):
        ingest(job, reel, film, indices, intake)
        if not resurvey(job, reel, order, intake.ahead) and intake.thorough:
            warm_up(job, reel.film, [(SURVEY, "")])
            scan = job.world.once(lambda: load_plan(reel).surveyed.scan)
            measure_all(job, reel, scan, keep_older=True)
        return
    asked = order.scan_settings(reel.film, ScanSettings())
    begun = job.world.once(lambda: reel.stored_frames() or any(reel.path.glob(f"{SURVEY}/*.h5")))
    if film.kind == "video" or begun:
        ingest(job, reel, film, indices, intake)
        _draw_up(job, reel, _examined(job, film, reel.frame, asked, intake.ahead))
        return

    # Stills can be read in any order, so each is measured while it is in memory to be ingested.
    def read(index: int, how: Intake = intake) -> Frame:
        return next(read_source(film, [index], how))

    lenient = intake._replace(skip_damaged=True)  # ingest will refuse the first that is damaged
    scan = _examined(job, film, partial(read, how=lenient), asked, intake.ahead)
    ingest(job, reel, film, indices, intake, Measurer(job, reel, scan, read).watching)
    _draw_up(job, reel, scan)


def resurvey(job: Job, reel: Reel, order: Order, ahead: Sequence[tuple[str, str]] = ()) -> bool:
    """Survey the reel again if the order calls for that, and say whether it did.

    Any frame's results may go stale, so an order for some frames leaves the survey alone.
    """
    old = job.world.once(lambda: load_plan(reel).surveyed)
    asked = order.scan_settings(reel.film, old.scan.asked)
    if asked == old.scan.asked and not (order.recompute and old.is_older and not order.frames):
        return False
    if order.part or order.frames:
        flags = [
            f"--{n.replace('_', '-')} {v}" for n, v in order.options.items() if n in asked.names()
        ]
        first = " ".join([reel.command("ingest", reel.film.path), *(flags or ["--recompute"])])
        raise InputError(f"{reel.path}: its survey covers all its frames, not some. Run: {first}")
    job.world.once(lambda: reel.locks.claim(reel.chunks()))
    _draw_up(job, reel, _examined(job, reel.film, reel.frame, asked, ahead))
    return True


def _draw_up(job: Job, reel: Reel, scan: Scan) -> None:
    measures, damaged = measure_all(job, reel, scan, keep_older=False)
    tone, gaps = plain_tone(reel.film), after_gaps(reel.film.numbers)
    timeline = job.world.once(lambda: Timeline.drawn_up(measures, tone, gaps, damaged, scan))
    marks = _gate_dirt(job, reel, timeline)
    job.world.once(lambda: save_timeline(reel, replace(timeline, gate_dirt=marks)))


def _gate_dirt(job: Job, reel: Reel, timeline: Timeline) -> tuple[GateMark, ...]:
    """Returns, on the leader, the marks of all the shots."""
    from restore.survey.gate import find_gate_dirt

    shots, ours = timeline.shots, []
    for shot in job.share(range(len(shots))):
        ours += find_gate_dirt(reel.pixels, timeline, shots[shot])
    return tuple(sorted(mark for part in job.world.collect(ours) for mark in part))


def _examined(
    job: Job,
    film: Film,
    read: Callable[[int], Frame],
    asked: ScanSettings,
    ahead: Sequence[tuple[str, str]],
) -> Scan:
    """`ahead` are the (stage, method) to compile along with the survey."""

    def look() -> Scan:
        with job.background() as background:
            frames = background.ahead(map(read, sampled(len(film))))
            sound = (frame for frame in frames if not frame.verbatim)
            first = list(islice(sound, 1))
            stated = stated_encoding(film, first[0].wrapper if first else b"")
            header = Header(stated, limited=not encoding_of(film).full_range)
            pictures = (frame.pixels for frame in chain(first, sound))
            return examine(pictures, plain_tone(film), header, asked)

    warm_up(job, film, [(SURVEY, ""), *ahead])
    return job.world.once(look)
