"""Surveying a reel's frames, and keeping the timeline that is drawn up from them."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from restore.errors import InputError
from restore.media.colour import encoding_of
from restore.media.names import after_gaps
from restore.media.transfer import stated_encoding
from restore.parallel.team import Team
from restore.parallel.tile import Box
from restore.pipeline.job import Job
from restore.pipeline.loop import provenance
from restore.pipeline.notes import load_plan, save_timeline
from restore.pipeline.order import Order
from restore.pipeline.plan import digest
from restore.pipeline.views import plain_tone
from restore.pipeline.warm import warm_up
from restore.records import Measures
from restore.reel import DamagedFile, Reel
from restore.revisions import REVISIONS, SURVEY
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


def survey(
    job: Job, reel: Reel, order: Order, ahead: Sequence[tuple[str, str]], thorough: bool
) -> None:
    """Give the reel a timeline if it has none. `thorough` also mends damaged measures.

    `ahead` are the (stage, method) to compile along with the survey.
    """
    if not job.world.once(lambda: is_surveyed(reel)):
        _draw_up(job, reel, order.scan_settings(reel.film, ScanSettings()), ahead)
    elif not resurvey(job, reel, order, ahead) and thorough:
        warm_up(job, reel.film, [(SURVEY, "")])
        _measure(job, reel, job.world.once(lambda: load_plan(reel).surveyed.scan), keep_older=True)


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
    _draw_up(job, reel, asked, ahead)
    return True


def _draw_up(job: Job, reel: Reel, asked: ScanSettings, ahead: Sequence[tuple[str, str]]) -> None:
    film, tone = reel.film, plain_tone(reel.film)
    warm_up(job, film, [(SURVEY, ""), *ahead])
    scan = job.world.once(lambda: _examined(reel, asked))
    measures, damaged = _measure(job, reel, scan, keep_older=False)
    gaps = after_gaps(film.numbers)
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


def _examined(reel: Reel, asked: ScanSettings) -> Scan:
    film = reel.film
    indices = [index for index in sampled(len(film)) if not reel.is_verbatim(index)]
    stated = stated_encoding(film, reel.wrapper(indices[0]) if indices else b"")
    header = Header(stated, limited=not encoding_of(film).full_range)
    return examine(map(reel.pixels, indices), plain_tone(film), header, asked)


def _measure(
    job: Job, reel: Reel, scan: Scan, keep_older: bool
) -> tuple[list[Measures], list[int]]:
    """Returns, on the leader, each frame's measures and the frames that could not be read."""
    from restore.survey.measure import Surveyor

    film, measured = reel.film, {}
    ours = {"revision": REVISIONS[SURVEY], "stamp": digest([scan.area, scan.curve])}
    damaged: list[int] = []
    reading = 0.0

    def read(index: int) -> np.ndarray:
        nonlocal reading
        start = time.perf_counter()
        pixels = reel.pixels(index, Box(*scan.area[:4]) if scan.area else None)
        reading += time.perf_counter() - start
        return pixels

    surveyor = Surveyor(read, len(film), plain_tone(film)._replace(curve=scan.curve))
    with job.showing(SURVEY, len(film)):
        for chunk in job.share(reel.chunks()):
            indices = reel.indices(chunk)
            damaged += filter(reel.is_verbatim, indices)
            saved = reel.sound_results(SURVEY, chunk)
            note = saved.notes.get(indices[0]) if saved else None
            if saved and note and (keep_older or ours.items() <= note.items()):
                measured.update({index: saved.record(index, Measures) for index in indices})
            else:
                with reel.rewrite(SURVEY, chunk, None, Measures) as writer:
                    for index in indices:
                        start = time.perf_counter() - reading
                        measured[index] = surveyor(index)
                        made = provenance(job, Team(), time.perf_counter() - reading - start)
                        writer.put(index, measured[index], ours | made)
            job.desk.advance(len(indices))
    everything = {n: each for part in job.world.collect(measured) for n, each in part.items()}
    lost = [index for part in job.world.collect(damaged) for index in part]
    return [everything[index] for index in sorted(everything)], lost
