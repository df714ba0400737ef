"""Writing a report."""

from itertools import zip_longest
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.media.viewing import mapping
from restore.pipeline.blotches import Blotch
from restore.pipeline.info import describe
from restore.pipeline.job import Job
from restore.pipeline.plan import Plan
from restore.pipeline.status import require_picture
from restore.pipeline.warm import kernels_of, warm_up
from restore.reel import Reel
from restore.report import choice, sheets
from restore.report import folder as files
from restore.report.frames import FrameWriter, Summary
from restore.report.scan import Row, scan
from restore.steps import STEPS
from restore.version import VERSION

LARGEST_EXACT = 2**53  # of JavaScript's numbers; frames numbered by the clock can pass it


def write_report(job: Job, reel: Reel, folder: Path, indices: range | None, force: bool) -> None:
    """Show these frames, or with None those that most need eyes. Every rank must call it."""
    film = reel.film
    if indices is not None and len(indices) > choice.MOST_FRAMES:
        raise InputError(
            f"--frames names {len(indices)} frames, and a report holds at most "
            f"{choice.MOST_FRAMES}; make several, or leave it out to have the frames chosen"
        )
    job.world.once(lambda: files.check(folder, reel, force))
    plan = job.world.once(lambda: Plan.of(reel))
    require_picture(job, reel, plan, indices or range(len(film)))
    warm_up(job, film, kernels_of(plan, [name for name in plan.steps if not STEPS[name].drawn]))
    choosing = indices is None and len(film) > choice.frames_allowed(film)
    rows = scan(job, reel, plan, weigh=choosing)
    shown = job.world.once(lambda: list(indices) if indices else _chosen(reel, plan, rows))
    room, included = choice.Room.shared_by(len(shown), film), set(shown)

    job.world.once(lambda: files.begin(folder))
    writer, mine = FrameWriter(reel, plan, folder, room), []
    with job.showing("report", len(shown)):
        for index in job.share(shown):
            is_copy = plan.showings(index).start != index and index - 1 in included
            mine.append(writer.write(index, listed=not is_copy))
            job.desk.advance(1)
    summaries = sorted(summary for part in job.world.collect(mine) for summary in part)
    job.world.once(lambda: files.finish(folder, _data(reel, plan, rows, summaries, room)))
    job.say(f"The report shows {len(shown)} of {len(film)} frames; open {folder / files.INDEX}")


def _chosen(reel: Reel, plan: Plan, rows: list[Row]) -> list[int]:
    touched = {*plan.timeline.damaged, *plan.losses.drawn, *plan.corrections}
    needs = np.array([row.need for row in rows])
    return choice.choose(needs, plan.timeline.copies, touched, choice.frames_allowed(reel.film))


def _data(
    reel: Reel, plan: Plan, rows: list[Row], summaries: list[Summary], room: choice.Room
) -> dict[str, Any]:
    """All that the page knows when it opens. Frames go by index, apart from those in `info`."""
    film, timeline = reel.film, plan.timeline
    listed = [repair for summary in summaries for repair in summary.listed]
    listed.sort(key=lambda each: -choice.blotch_need(Blotch._make(each[k] for k in Blotch._fields)))
    return {
        "identity": f"reel-{reel.identity}",
        "path": str(reel.path),
        "version": VERSION,
        "info": describe(reel),
        "mapping": mapping(film, timeline.tone),
        "lossless": room.lossless,
        "hasDirt": bool(plan.dirt_stages),
        "hasSteps": any(plan.steps_on(summary.frame) for summary in summaries),
        "tile": sheets.TILE,
        "cropSide": sheets.CROP_SIDE,
        "numbers": [n if n < LARGEST_EXACT else str(n) for n in film.numbers],
        "blotches": [row.blotches for row in rows],
        "pixels": [row.pixels for row in rows],
        "cuts": timeline.shot_starts,
        "repeats": sorted(timeline.copies),
        "lost": timeline.damaged,
        "rebuilt": plan.losses.drawn,
        "shown": [summary.frame for summary in summaries],
        "names": {each.frame: film.names[each.frame] for each in summaries if film.names},
        "listed": listed,
        "held": [
            {"owner": plan.showings(index).start, **correction._asdict()}
            for index, held in sorted(plan.corrections.items())
            for correction in held
        ],
        "updates": {
            program: _typical([summary.updates[program] for summary in summaries])
            for program in summaries[0].updates
        },
    }


def _typical(curves: list[list[float]]) -> list[float]:
    """The median of each round that at least half of the frames with any rounds took."""
    rounds = [[value for value in turn if value is not None] for turn in zip_longest(*curves)]
    return [median(values) for values in rounds if 2 * len(values) >= len(rounds[0])]
