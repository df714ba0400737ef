"""Taking an operator's corrections into a reel, and redoing the frames that they concern."""

from collections.abc import Collection
from dataclasses import replace

from restore.errors import InputError
from restore.media.text.corrections import read_corrections
from restore.plan.corrections import applied
from restore.plan.plan import Corrections, Plan
from restore.plan.storage import load_plan, save_plan
from restore.reel import Reel
from restore.runner.job import Job
from restore.runner.options import RunOptions
from restore.runner.tasks import claim, stretches, update
from restore.stages import DETECT

NEAR = (
    48  # frames; no reference frame, nor one rebuilt from it, lies further off, even among repeats
)


def correct(
    job: Job, reel: Reel, path: str | None, withdraw: bool, options: RunOptions
) -> tuple[Plan, list[int]]:
    """Apply a file, or withdraw it or everything. Returns the new plan and the frames concerned."""

    def keep() -> tuple[Plan, list[int]]:
        within = options.indices(reel.film, reel.chunk_length)
        reel.locks.hold()  # before planning, which live review's worker may be waiting for
        with reel.locks.planning():
            old = load_plan(reel)
            require_masks(reel, old)
            held: Corrections = {
                n: () if n in within else kept for n, kept in old.corrections.items()
            }
            named = [index for index in held if index in within]
            if path is not None:
                rows = read_corrections(path, reel.film, reel.identity)
                rows = [part for row in rows if (part := row.within(within)).frames]
                held, named = applied(old, rows, withdraw), [n for row in rows for n in row.frames]
            plan = replace(old, corrections={n: kept for n, kept in held.items() if kept})
            # The named frames even if nothing changes, so that an interrupted call resumes.
            concerned = concerned_frames(old, plan, named)
            for stretch in stretches(concerned):
                claim(reel, stretch)
            save_plan(reel, plan, old)
        return plan, concerned

    plan, concerned = job.world.on_root(keep)
    if concerned:
        plan = update(job, reel, plan, concerned, replace(options, part=None))
    return plan, concerned


def require_masks(reel: Reel, plan: Plan) -> None:
    if DETECT not in plan.spans:
        remedy = " && ".join(map(reel.command, ("flow", "detect")))
        raise InputError(f"{reel.path}: has no masks to correct yet. Run: {remedy}")


def concerned_frames(old: Plan, new: Plan, named: Collection[int]) -> list[int]:
    """The named frames, their repeats, and those near them whose pictures differ by the plans."""
    concerned = {n for index in named for n in old.duplicates(index)}
    near = {
        index
        for stretch in stretches(list(concerned))
        for index in range(max(stretch.start - NEAR, 0), min(stretch.stop + NEAR, len(old.numbers)))
    }
    changed = {n for n in near - concerned if old.picture_stamp(n) != new.picture_stamp(n)}
    return sorted(concerned | changed)
