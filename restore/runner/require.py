"""Refusing to use results that are missing or stale, and naming the command that makes them."""

from collections.abc import Sequence
from functools import reduce
from operator import iadd

from restore.errors import InputError
from restore.plan.plan import Plan
from restore.plan.status import Tally, tally
from restore.reel import Reel
from restore.runner.job import Job
from restore.stage import Stage


def shared_tally(job: Job, reel: Reel, plan: Plan, stage: Stage, indices: range) -> Tally:
    """A tally for which each rank opens only its share of the chunks."""
    mine = reel.chunks(indices)[job.world.rank :: job.world.size]
    parts = job.world.gather(tally(reel, plan, stage, indices, mine))
    return job.world.on_root(lambda: reduce(iadd, parts, Tally()))


def require(job: Job, reel: Reel, plan: Plan, stages: Sequence[Stage], indices: range) -> None:
    """Refuse, with the commands that mend it, unless these stages are current on these frames."""
    tallies = {s: shared_tally(job, reel, plan, s, _needed(plan, s, indices)) for s in stages}
    if outstanding := [stage for stage in stages if tallies[stage].outstanding]:
        counts = tallies[outstanding[0]].counts
        cause = (
            "stale: its settings, or what it was made from, have changed"
            if counts["stale"]
            else ("damaged" if counts["damaged"] else "missing")
            + f" for {counts['missing']} frames"
        )
        remedy = " && ".join(
            _remedy(reel, plan, stage, tallies[stage], indices) for stage in outstanding
        )
        raise InputError(f"{reel.path}: the result of {outstanding[0]} is {cause}. Run: {remedy}")


def require_picture(job: Job, reel: Reel, plan: Plan, indices: range) -> None:
    """Refuse unless all that goes into these restored frames is current."""
    require(job, reel, plan, [*plan.dirt_stages, *plan.steps], indices)


def _needed(plan: Plan, stage: Stage, indices: range) -> range:
    """A step applies its records of the frames within its reach too."""
    if not stage.is_step or stage.takes_pictures:
        return indices
    first, last = (
        next((plan.window(stage, n)[0] for n in order if plan.is_on(stage, n)), [])
        for order in (indices, indices[::-1])
    )
    return range(first[0], last[-1] + 1) if first else range(0)


def _remedy(reel: Reel, plan: Plan, stage: Stage, tally: Tally, indices: range) -> str:
    numbers, (first, last) = reel.film.numbers, tally.outstanding
    if stage.is_step:  # its command would turn it on for every frame that it is given
        whole = stage.takes_pictures or len(plan.spans[stage]) == 1
    else:
        whole, first, last = len(indices) == len(numbers), indices[0], indices[-1]
    return reel.command(stage.name) + (
        "" if whole else f" --frames {numbers[first]}-{numbers[last]}"
    )
