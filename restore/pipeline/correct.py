"""Taking an operator's corrections into a reel, and redoing the frames that they concern."""

from collections.abc import Mapping
from dataclasses import replace

from restore.errors import InputError
from restore.media.corrections import Row, read_corrections
from restore.pipeline.job import Job
from restore.pipeline.notes import load_plan, save_plan
from restore.pipeline.order import Order
from restore.pipeline.plan import Plan
from restore.pipeline.tasks import claim, stretches, update
from restore.records import Correction
from restore.reel import Reel

Held = Mapping[int, tuple[Correction, ...]]
NEAR = 48  # frames; no cast, nor a frame rebuilt from one, lies further off, even among repeats


def correct(
    job: Job, reel: Reel, path: str | None, withdraw: bool, order: Order
) -> tuple[Plan, list[int]]:
    """Apply a file, or withdraw it or everything. Returns the new plan and the frames concerned."""

    def keep() -> tuple[Plan, list[int]]:
        within = order.indices(reel.film, reel.chunk_length)
        with reel.locks.planning():
            old = load_plan(reel)
            if "detect" not in old.spans:
                cure = " && ".join(map(reel.command, ("flow", "detect")))
                raise InputError(f"{reel.path}: has no masks to correct yet. Run: {cure}")
            held: Held = {n: () if n in within else kept for n, kept in old.corrections.items()}
            named = [index for index in held if index in within]
            if path is not None:
                rows = read_corrections(path, reel.film, reel.identity)
                rows = [row for row in rows if row.frame in within]
                held, named = _applied(old, rows, withdraw), [row.frame for row in rows]
            plan = replace(old, corrections={n: kept for n, kept in held.items() if kept})
            # The named frames even if nothing changes, so that an interrupted call resumes.
            concerned = {n for index in named for n in old.showings(index)}
            near = {n + offset for n in concerned for offset in range(-NEAR, NEAR + 1)}
            for index in sorted(n for n in near if 0 <= n < len(reel.film)):
                if old.picture_stamp(index) != plan.picture_stamp(index):
                    concerned.add(index)
            for stretch in stretches(list(concerned)):
                claim(reel, stretch)
            save_plan(reel, plan, old)
        return plan, sorted(concerned)

    plan, concerned = job.world.once(keep)
    if concerned:
        plan = update(job, reel, plan, concerned, replace(order, part=None))
    return plan, concerned


def _applied(plan: Plan, rows: list[Row], withdraw: bool) -> Held:
    """A file that is applied twice gives what it gave once."""
    held = dict(plan.corrections)
    for where, index, correction in rows:
        if plan.timeline.is_lost(index):
            raise InputError(f"{where}: frame {plan.numbers[index]} is damaged or rebuilt whole")
        if correction.action == "withdraw":
            for n in plan.showings(index) if not withdraw else ():
                held[n] = tuple(each for each in held.get(n, ()) if each.box != correction.box)
            continue
        for n in plan.showings(index):
            held[n] = tuple(each for each in held.get(n, ()) if each != correction)
        if not withdraw:
            first = plan.showings(index).start
            held[first] += (correction,)
    return held
