"""Surveying a reel's frames, and keeping the timeline that is drawn up from them."""

import time
from collections.abc import Sequence

import numpy as np

from restore.errors import InputError
from restore.media.names import after_gaps
from restore.parallel.team import Team
from restore.pipeline.job import Job
from restore.pipeline.loop import provenance
from restore.pipeline.notes import load_plan, save_timeline
from restore.pipeline.order import Order
from restore.pipeline.views import plain_tone
from restore.pipeline.warm import warm_up
from restore.records import Measures
from restore.reel import DamagedFile, Reel
from restore.revisions import REVISIONS, SURVEY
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
        _draw_up(job, reel, ahead)
    elif not resurvey(job, reel, order, ahead) and thorough:
        warm_up(job, reel.film, [(SURVEY, "")])
        _measure(job, reel, keep_older=True)


def resurvey(job: Job, reel: Reel, order: Order, ahead: Sequence[tuple[str, str]] = ()) -> bool:
    """Survey the reel again if the order calls for that, and say whether it did.

    Any frame's results may go stale, so an order for some frames leaves the survey alone.
    """
    if not order.recompute or order.frames:
        return False
    if not job.world.once(lambda: load_plan(reel).surveyed.is_older):
        return False
    if order.part:
        first = reel.command("ingest", reel.film.path)
        raise InputError(f"{reel.path}: one part cannot survey it again. Run: {first} --recompute")
    job.world.once(lambda: reel.locks.claim(reel.chunks()))
    _draw_up(job, reel, ahead)
    return True


def _draw_up(job: Job, reel: Reel, ahead: Sequence[tuple[str, str]]) -> None:
    film = reel.film
    warm_up(job, film, [(SURVEY, ""), *ahead])
    measures, damaged = _measure(job, reel, keep_older=False)
    gaps = after_gaps(film.numbers)
    job.world.once(
        lambda: save_timeline(reel, Timeline.drawn_up(measures, plain_tone(film), gaps, damaged))
    )


def _measure(job: Job, reel: Reel, keep_older: bool) -> tuple[list[Measures], list[int]]:
    """Returns, on the leader, each frame's measures and the frames that could not be read."""
    from restore.survey.measure import Surveyor

    film, measured, revision = reel.film, {}, REVISIONS[SURVEY]
    damaged: list[int] = []
    reading = 0.0

    def read(index: int) -> np.ndarray:
        nonlocal reading
        start = time.perf_counter()
        pixels = reel.pixels(index)
        reading += time.perf_counter() - start
        return pixels

    surveyor = Surveyor(read, len(film), film.colour)
    with job.showing(SURVEY, len(film)):
        for chunk in job.share(reel.chunks()):
            indices = reel.indices(chunk)
            damaged += filter(reel.is_verbatim, indices)
            saved = reel.sound_results(SURVEY, chunk)
            note = saved.notes.get(indices[0]) if saved else None
            if saved and note and (keep_older or note.get("revision") == revision):
                measured.update({index: saved.record(index, Measures) for index in indices})
            else:
                with reel.rewrite(SURVEY, chunk, None, Measures) as writer:
                    for index in indices:
                        start = time.perf_counter() - reading
                        measured[index] = surveyor(index)
                        made = provenance(job, Team(), time.perf_counter() - reading - start)
                        writer.put(index, measured[index], {"revision": revision, **made})
            job.desk.advance(len(indices))
    everything = {n: each for part in job.world.collect(measured) for n, each in part.items()}
    lost = [index for part in job.world.collect(damaged) for index in part]
    return [everything[index] for index in sorted(everything)], lost
