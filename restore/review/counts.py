"""A few numbers for every frame of a reel, and from those the frames to show."""

from typing import NamedTuple

import numpy as np

from restore.plan.plan import Plan
from restore.reel import DamagedFile, Reel
from restore.review.selection import choose, frame_priority, frames_allowed
from restore.runner.job import Job
from restore.runner.views import Views
from restore.stages import DETECT

UNKNOWN = -1  # blotches, on a frame whose mask is missing or stale
SHORTLIST = 8  # masks read for each frame chosen; reading all of a feature's takes minutes


class Row(NamedTuple):
    frame: int  # its index
    blotches: int = UNKNOWN
    pixels: int = 0


def scan(job: Job, reel: Reel, plan: Plan) -> list[Row]:
    """The rows in order, on the root rank alone."""
    mine: list[Row] = []
    with job.progress("scan", len(reel.film)):
        for chunk in job.share(reel.chunks()):
            mine += chunk_rows(reel, plan, chunk)
            job.advance(len(reel.indices(chunk)))
    return sorted(row for part in job.world.gather(mine) for row in part)


def frames_to_show(job: Job, reel: Reel, plan: Plan, rows: list[Row]) -> list[int]:
    """A shortlist by repaired area, from which the masks' doubts choose."""
    timeline, allowed = plan.timeline, frames_allowed(reel.film)
    if len(reel.film) <= allowed:
        return list(range(len(reel.film)))

    def best(priorities: np.ndarray, count: int) -> list[int]:
        touched = {*timeline.damaged, *plan.missing.rebuilt_at, *plan.corrections}
        return choose(priorities, timeline.copies, touched, count)

    if not plan.dirt_stages:
        steps = (len(plan.steps_on(row.frame)) for row in rows)
        return job.world.on_root(lambda: best(np.fromiter(steps, int), allowed))

    def shortlist() -> list[int]:
        areas = np.array([row.pixels for row in rows])
        return [index for index in best(areas, SHORTLIST * allowed) if areas[index]]

    candidates, views = job.world.on_root(shortlist), Views(reel, plan)
    mine = [(n, frame_priority(views.record(DETECT, n))) for n in job.share(candidates)]
    priorities = np.zeros(len(reel.film))
    for index, priority in (each for part in job.world.gather(mine) for each in part):
        priorities[index] = priority
    return job.world.on_root(lambda: best(priorities, allowed))


def chunk_rows(reel: Reel, plan: Plan, chunk: int) -> list[Row]:
    try:
        notes = reel.results("detect", chunk).notes if plan.dirt_stages else {}
    except DamagedFile:  # refused later, if its frames are asked for
        notes = {}
    return [
        Row(index, note["values"]["blotches"], note["values"]["pixels"])
        if (note := notes.get(index)) and note["stamp"] == plan.stamp(DETECT, index)
        else Row(index)
        for index in reel.indices(chunk)
    ]
