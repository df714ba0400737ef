"""A few numbers for every frame of a reel, each rank reading its share."""

from typing import NamedTuple

from restore.pipeline.job import Job
from restore.pipeline.plan import Plan
from restore.records import Mask
from restore.reel import DamagedFile, Reel
from restore.report.choice import frame_need

UNKNOWN = -1  # blotches, on a frame whose mask is missing or stale


class Row(NamedTuple):
    frame: int  # its index
    blotches: int = UNKNOWN
    pixels: int = 0
    need: float = 0.0


def scan(job: Job, reel: Reel, plan: Plan, weigh: bool) -> list[Row]:
    """The rows in order, on the leader alone. Only to `weigh` the frames are the masks read."""
    mine: list[Row] = []
    with job.showing("scan", len(reel.film)):
        for chunk in job.share(reel.chunks()):
            mine += _rows(reel, plan, chunk, weigh)
            job.desk.advance(len(reel.indices(chunk)))
    return sorted(row for part in job.world.collect(mine) for row in part)


def _rows(reel: Reel, plan: Plan, chunk: int, weigh: bool) -> list[Row]:
    if not plan.dirt_stages:
        return [Row(index, need=len(plan.steps_on(index))) for index in reel.indices(chunk)]
    rows = [Row(index) for index in reel.indices(chunk)]
    try:
        results = reel.results("detect", chunk)
    except DamagedFile:  # not among the frames to be shown, which have been checked
        return rows
    for place, row in enumerate(rows):
        note = results.notes.get(row.frame)
        if note and note["stamp"] == plan.stamp("detect", row.frame):
            blotches, pixels = note["values"]["blotches"], note["values"]["pixels"]
            need = frame_need(results.record(row.frame, Mask)) if weigh and pixels else 0.0
            rows[place] = row._replace(blotches=blotches, pixels=pixels, need=need)
    return rows
