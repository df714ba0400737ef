"""Surveying a reel's frames, and keeping the timeline that is built from them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from restore.errors import InputError
from restore.media import Film, Frame
from restore.media.colour import encoding_of
from restore.media.names import after_gaps
from restore.media.transfer import stated_encoding
from restore.plan.plan import plain_tone
from restore.plan.storage import load_plan, save_timeline
from restore.reel import DamagedFile, Reel
from restore.reel.store import Store
from restore.revisions import SURVEY
from restore.runner.ingest import IngestOptions, ingest, read_source
from restore.runner.job import Job
from restore.runner.measures import Measurer, measure_all
from restore.runner.options import RunOptions
from restore.runner.warm_up import warm_up
from restore.settings import ScanSettings
from restore.survey.encoding import Header
from restore.survey.scan import Scan, examine, sampled
from restore.survey.timeline import Timeline


def is_surveyed(reel: Reel) -> bool:
    try:
        return reel.note("timeline") is not None
    except DamagedFile:
        return False


def ingest_and_survey(
    job: Job,
    reel: Reel,
    film: Film,
    indices: range,
    options: RunOptions,
    ingest_options: IngestOptions,
) -> None:
    """Give the reel its frames and a timeline. A thorough ingest also mends damaged measures."""
    if job.world.on_root(lambda: is_surveyed(reel)):
        ingest(job, reel, film, indices, ingest_options)
        if not resurvey(job, reel, options, ingest_options.ahead) and ingest_options.thorough:
            warm_up(job, reel.film, [(SURVEY, "")])
            scan = job.world.on_root(lambda: load_plan(reel).surveyed.scan)
            measure_all(job, reel, scan, keep_older=True)
        return
    asked = options.scan_settings(reel.film, ScanSettings())
    begun = job.world.on_root(lambda: reel.stored_frames() or any(reel.path.glob(f"{SURVEY}/*.h5")))
    if film.kind == "video" or begun:
        ingest(job, reel, film, indices, ingest_options)
        _keep_timeline(job, reel, examine_scan(job, film, reel.frame, asked, ingest_options.ahead))
        return

    # Stills can be read in any order, so each is measured while it is in memory to be ingested.
    def read(index: int, how: IngestOptions = ingest_options) -> Frame:
        return next(read_source(film, [index], how))

    lenient = ingest_options._replace(
        skip_damaged=True
    )  # ingest will refuse the first that is damaged
    scan = examine_scan(job, film, partial(read, how=lenient), asked, ingest_options.ahead)
    ingest(job, reel, film, indices, ingest_options, Measurer(job, reel, scan, read).watching)
    _keep_timeline(job, reel, scan)


def resurvey(
    job: Job, reel: Reel, options: RunOptions, ahead: Sequence[tuple[str, str]] = ()
) -> bool:
    """Survey the reel again if the options call for that, and say whether it did.

    Any frame's results may go stale, so options for some frames leave the survey alone.
    """
    old = job.world.on_root(lambda: load_plan(reel).surveyed)
    asked = options.scan_settings(reel.film, old.scan.asked)
    if asked == old.scan.asked and not (options.recompute and old.is_older and not options.frames):
        return False
    if options.part or options.frames:
        flags = [
            f"--{n.replace('_', '-')} {v}"
            for n, v in options.settings.items()
            if n in asked.names()
        ]
        first = " ".join([reel.command("ingest", reel.film.path), *(flags or ["--recompute"])])
        raise InputError(f"{reel.path}: its survey covers all its frames, not some. Run: {first}")
    job.world.on_root(lambda: reel.locks.claim(reel.chunks()))
    _keep_timeline(job, reel, examine_scan(job, reel.film, reel.frame, asked, ahead))
    return True


def survey(job: Job, store: Store, scan: Scan) -> Timeline:
    """Measure the frames that have not been, and find the repeats, cuts and range of tones."""
    measures, damaged = measure_all(job, store, scan, keep_older=False)
    tone, gaps = plain_tone(store.film), after_gaps(store.film.numbers)
    return job.world.on_root(lambda: Timeline.from_measures(measures, tone, gaps, damaged, scan))


def _keep_timeline(job: Job, reel: Reel, scan: Scan) -> None:
    timeline = with_gate_dirt(job, reel, survey(job, reel, scan))
    job.world.on_root(lambda: save_timeline(reel, timeline))


def with_gate_dirt(job: Job, store: Store, timeline: Timeline) -> Timeline:
    """Only the root rank gets the marks."""
    from restore.survey.gate import find_gate_dirt

    shots, ours = timeline.shots, []
    for shot in job.share(range(len(shots))):
        ours += find_gate_dirt(store.pixels, timeline, shots[shot])
    marks = sorted(mark for part in job.world.gather(ours) for mark in part)
    return replace(timeline, gate_dirt=tuple(marks))


def examine_scan(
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
    return job.world.on_root(look)
