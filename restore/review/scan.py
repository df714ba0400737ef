"""A few numbers for every frame of a reel, and from those the frames to show."""

from typing import NamedTuple

import numpy as np

from restore.pipeline.job import Job
from restore.pipeline.plan import Plan
from restore.pipeline.views import Views
from restore.reel import DamagedFile, Reel
from restore.review.choice import choose, frame_need, frames_allowed

UNKNOWN = -1  # blotches, on a frame whose mask is missing or stale
SHORTLIST = 8  # masks read for each frame chosen; reading all of a feature's takes minutes


class Row(NamedTuple):
    frame: int  # its index
    blotches: int = UNKNOWN
    pixels: int = 0


def scan(job: Job, reel: Reel, plan: Plan) -> list[Row]:
    """The rows in order, on the leader alone."""
    mine: list[Row] = []
    with job.showing("scan", len(reel.film)):
        for chunk in job.share(reel.chunks()):
            mine += chunk_rows(reel, plan, chunk)
            job.desk.advance(len(reel.indices(chunk)))
    return sorted(row for part in job.world.collect(mine) for row in part)


def frames_to_show(job: Job, reel: Reel, plan: Plan, rows: list[Row]) -> list[int]:
    """A shortlist by repaired area, from which the masks' doubts choose."""
    timeline, allowed = plan.timeline, frames_allowed(reel.film)
    if len(reel.film) <= allowed:
        return list(range(len(reel.film)))

    def best(needs: np.ndarray, count: int) -> list[int]:
        touched = {*timeline.damaged, *plan.losses.drawn, *plan.corrections}
        return choose(needs, timeline.copies, touched, count)

    if not plan.dirt_stages:
        steps = (len(plan.steps_on(row.frame)) for row in rows)
        return job.world.once(lambda: best(np.fromiter(steps, int), allowed))

    def shortlist() -> list[int]:
        areas = np.array([row.pixels for row in rows])
        return [index for index in best(areas, SHORTLIST * allowed) if areas[index]]

    candidates, views = job.world.once(shortlist), Views(reel, plan)
    mine = [(n, frame_need(views.record("detect", n))) for n in job.share(candidates)]
    needs = np.zeros(len(reel.film))
    for index, need in (each for part in job.world.collect(mine) for each in part):
        needs[index] = need
    return job.world.once(lambda: best(needs, allowed))


def chunk_rows(reel: Reel, plan: Plan, chunk: int) -> list[Row]:
    try:
        notes = reel.results("detect", chunk).notes if plan.dirt_stages else {}
    except DamagedFile:  # refused later, if its frames are asked for
        notes = {}
    return [
        Row(index, note["values"]["blotches"], note["values"]["pixels"])
        if (note := notes.get(index)) and note["stamp"] == plan.stamp("detect", index)
        else Row(index)
        for index in reel.indices(chunk)
    ]
