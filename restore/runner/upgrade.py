"""Moving frames of a reel from an older revision of a method to this release's.

The plan names each frame's revision, and the stamps cover it. So an old result stays current, and
whatever was made from it goes stale as soon as the plan moves on.
"""

from collections.abc import Sequence
from itertools import groupby

from restore.plan.plan import Plan
from restore.plan.storage import load_plan, save_plan
from restore.reel import Reel
from restore.runner.job import Job
from restore.stage import Stage


def upgraded(
    job: Job, reel: Reel, plan: Plan, programs: Sequence[Stage], indices: Sequence[int], force: bool
) -> Plan:
    """The plan with this release's revisions on the frames that it is about to compute.

    Those are the ones that are missing, damaged or stale; with `force`, all the older ones too.
    """
    for program in programs:
        if outdated := [n for n in indices if plan.is_outdated(program, n)]:
            due = outdated if force else _due(job, reel, plan, program, outdated)
            plan = _moved_on(job, reel, program, due) if due else plan
    return plan


def _due(job: Job, reel: Reel, plan: Plan, program: Stage, indices: list[int]) -> list[int]:
    chunks = [(k, list(group)) for k, group in groupby(indices, lambda n: n // reel.chunk_length)]
    due = []
    for chunk, held in chunks[job.world.rank :: job.world.size]:
        results = reel.sound_results(program.name, chunk)
        stamps = {n: note["stamp"] for n, note in results.notes.items()} if results else {}
        due += [n for n in held if stamps.get(n) != plan.stamp(program, n)]
    parts = job.world.gather(due)
    return job.world.on_root(lambda: [index for part in parts for index in part])


def _moved_on(job: Job, reel: Reel, program: Stage, indices: list[int]) -> Plan:
    def keep() -> Plan:
        with reel.locks.planning():
            old = load_plan(reel)
            save_plan(reel, plan := old.upgraded(program, indices), old)
            return plan

    return job.world.on_root(keep)
