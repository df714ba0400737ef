"""The page as a folder, for sending to someone."""

from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from restore.errors import InputError
from restore.media.text.lut import Lut, read_lut
from restore.plan.plan import Plan
from restore.plan.status import tally
from restore.reel import Reel
from restore.review import folder as files
from restore.review import selection, sheets
from restore.review.counts import UNKNOWN, Row, frames_to_show, scan
from restore.review.facts import INDEX, reel_facts, script
from restore.review.frames import FrameView, Sources, encoded
from restore.runner.job import Job
from restore.runner.require import require_picture
from restore.runner.tasks import catch_up, stretches
from restore.runner.views import Views
from restore.runner.warm_up import kernels_of, warm_up


class Summary(NamedTuple):
    """What the page must know of a frame before it loads it."""

    frame: int  # its index
    listed: list[dict[str, Any]]  # the repairs that have crops
    updates: dict[str, list[float]]  # by program


def write_report(
    job: Job, reel: Reel, folder: Path, indices: range | None, force: bool, lut_path: str | None
) -> None:
    """Show these frames, or with None those that most need review. Every rank must call it."""
    film, lut = reel.film, None if lut_path is None else read_lut(lut_path)
    if indices is not None and len(indices) > selection.MOST_FRAMES:
        raise InputError(
            f"--frames names {len(indices)} frames, and a report holds at most "
            f"{selection.MOST_FRAMES}; make several, or leave it out to have the frames chosen"
        )
    job.world.on_root(lambda: files.check(folder, reel, force))
    plan = catch_up(job, reel, indices or range(len(film)))
    if indices:
        require_picture(job, reel, plan, indices)
    warm_up(job, film, kernels_of(plan, [s for s in plan.steps if not s.takes_pictures]))
    rows = scan(job, reel, plan)
    shown = list(indices) if indices else _chosen(job, reel, plan, rows)
    budget, included = selection.Budget.shared_by(len(shown), film), set(shown)

    job.world.on_root(lambda: files.begin(folder))
    views, sources, mine = Views(reel, plan), Sources(reel, plan.display_tone, lut), []
    with job.progress("report", len(shown)):
        for index in job.share(shown):
            is_copy = plan.duplicates(index).start != index and index - 1 in included
            mine.append(_write_frame(FrameView(views, sources, index), folder, budget, not is_copy))
            job.advance(1)
    summaries = sorted(summary for part in job.world.gather(mine) for summary in part)
    job.world.on_root(lambda: files.finish(folder, _data(reel, plan, lut, rows, summaries, budget)))
    job.say(f"The report shows {len(shown)} of {len(film)} frames; open {folder / INDEX}")


def _write_frame(frame: FrameView, folder: Path, budget: selection.Budget, listed: bool) -> Summary:
    """`listed` is whether its repairs go in the list, as a repeat's need not."""
    stem = f"{files.FRAMES}/{frame.film.numbers[frame.index]:06d}"

    def save(kind: str, picture: np.ndarray) -> str:
        is_small_patch = kind == "patches" and picture.size <= budget.patch_samples
        lossless = (budget.lossless or is_small_patch) and kind != "flow"
        address = f"{stem}.{kind}.{'png' if lossless else 'jpg'}"
        (folder / address).write_bytes(encoded(picture, lossless, frame.film.colour == "grey"))
        return address

    facts: dict[str, Any] = frame.plain_facts() | {
        "source": save("source", frame.sources.whole(frame.index)),
        "results": [save(f"result{k}", each) for k, each in enumerate(frame.results())],
    }
    pictured = []
    if frame.plan.dirt_stages:
        facts |= frame.repair_facts(save)
        if chosen := frame.repairs[: budget.crops * listed]:
            crops = [frame.crops(region, frame.sources.cut_out) for region in chosen]
            sheet = save("crops", sheets.laid_out([row for row, _ in crops]))
            shared = {"index": frame.index, "owner": facts["owner"], "sheet": sheet}
            pictured = [
                region.facts() | about | shared | {"place": place}
                for place, (region, (_, about)) in enumerate(zip(chosen, crops, strict=True))
            ]
    (folder / f"{stem}.js").write_bytes(script("arrived", facts))
    return Summary(frame.index, pictured, facts["updates"])


def _chosen(job: Job, reel: Reel, plan: Plan, rows: list[Row]) -> list[int]:
    """Checking all of a feature is slow, so it waits until something is known to be amiss."""
    whole = range(len(reel.film))
    lacks_masks = job.world.on_root(lambda: any(row.blotches == UNKNOWN for row in rows))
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
    reel: Reel,
    plan: Plan,
    lut: Lut | None,
    rows: Sequence[Row],
    summaries: Sequence[Summary],
    budget: selection.Budget,
) -> dict[str, Any]:
    """All that the page knows when it opens."""
    shown, whole = [summary.frame for summary in summaries], range(len(reel.film))
    chunks = {index // reel.chunk_length for index in shown}
    listed = [repair for summary in summaries for repair in summary.listed]
    return reel_facts(reel, plan, lut) | {
        "versions": {
            stage.name: sorted(tally(reel, plan, stage, whole, chunks).versions)
            for stage in (*plan.dirt_stages, *plan.steps)
        },
        "lossless": budget.lossless,
        "hasSteps": any(map(plan.steps_on, shown)),
        "blotches": [row.blotches for row in rows],
        "pixels": [row.pixels for row in rows],
        "shown": shown,
        "listed": sorted(listed, key=lambda each: -each["priority"]),
        "updates": {
            program: _typical([summary.updates[program] for summary in summaries])
            for program in summaries[0].updates
        },
    }


def _typical(curves: list[list[float]]) -> list[float]:
    """The median of each round that at least half of the frames with any rounds took."""
    rounds = [[value for value in turn if value is not None] for turn in zip_longest(*curves)]
    return [median(values) for values in rounds if 2 * len(values) >= len(rounds[0])]
