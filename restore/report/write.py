"""Writing a report."""

from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from statistics import median
from typing import Any

from restore.errors import InputError
from restore.media.viewing import mapping
from restore.pipeline.blotches import Blotch
from restore.pipeline.job import Job
from restore.pipeline.notes import load_plan
from restore.pipeline.plan import Plan
from restore.pipeline.status import require_picture, tally
from restore.pipeline.tasks import stretches
from restore.pipeline.warm import kernels_of, warm_up
from restore.reel import Reel
from restore.report import choice, sheets
from restore.report import folder as files
from restore.report.frames import FrameWriter, Summary
from restore.report.scan import UNKNOWN, Row, frames_to_show, scan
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
    plan = job.world.once(lambda: load_plan(reel))
    if indices:
        require_picture(job, reel, plan, indices)
    warm_up(job, film, kernels_of(plan, [name for name in plan.steps if not STEPS[name].drawn]))
    rows = scan(job, reel, plan)
    shown = list(indices) if indices else _chosen(job, reel, plan, rows)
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


def _chosen(job: Job, reel: Reel, plan: Plan, rows: list[Row]) -> list[int]:
    """Checking all of a feature is slow, so it waits until something is known to be amiss."""
    whole = range(len(reel.film))
    lacks_masks = job.world.once(lambda: any(row.blotches == UNKNOWN for row in rows))
    if plan.dirt_stages and lacks_masks:
        require_picture(job, reel, plan, whole)
    shown = frames_to_show(job, reel, plan, rows)
    try:
        for stretch in stretches(shown):
            require_picture(job, reel, plan, stretch)
    except InputError:
        require_picture(job, reel, plan, whole)  # for a cure that covers every frame
        raise
    return shown


def _data(
    reel: Reel, plan: Plan, rows: list[Row], summaries: list[Summary], room: choice.Room
) -> dict[str, Any]:
    """All that the page knows when it opens. Frames go by index."""
    film, timeline = reel.film, plan.timeline
    shown = [summary.frame for summary in summaries]
    listed = [repair for summary in summaries for repair in summary.listed]
    listed.sort(key=lambda each: -choice.blotch_need(Blotch._make(each[k] for k in Blotch._fields)))
    return {
        "identity": f"reel-{reel.identity}",
        "path": str(reel.path),
        "version": VERSION,
        "source": film.path,
        **{name: getattr(film, name) for name in ("width", "height", "bits", "colour")},
        "stages": {
            name: _stage(reel, plan, name, shown) for name in (*plan.dirt_stages, *plan.steps)
        },
        "mapping": mapping(film, timeline.tone),
        "lossless": room.lossless,
        "hasDirt": bool(plan.dirt_stages),
        "hasSteps": any(map(plan.steps_on, shown)),
        "tile": sheets.TILE,
        "cropSide": sheets.CROP_SIDE,
        "numbers": [n if n < LARGEST_EXACT else str(n) for n in film.numbers],
        "blotches": [row.blotches for row in rows],
        "pixels": [row.pixels for row in rows],
        "cuts": timeline.shot_starts,
        "repeats": sorted(timeline.copies),
        "lost": timeline.damaged,
        "rebuilt": plan.losses.drawn,
        "shown": shown,
        "names": {index: film.names[index] for index in shown if film.names},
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


def _stage(reel: Reel, plan: Plan, name: str, shown: list[int]) -> dict[str, Any]:
    """The versions that made these frames, and the settings from each frame where they change."""
    chunks = {index // reel.chunk_length for index in shown}
    spans = plan.spans.get(name) or [(0, plan.settings(name, 0))]
    return {
        "versions": sorted(tally(reel, plan, name, range(len(reel.film)), chunks).versions),
        "spans": [(start, asdict(settings)) for start, settings in spans],
    }


def _typical(curves: list[list[float]]) -> list[float]:
    """The median of each round that at least half of the frames with any rounds took."""
    rounds = [[value for value in turn if value is not None] for turn in zip_longest(*curves)]
    return [median(values) for values in rounds if 2 * len(values) >= len(rounds[0])]
