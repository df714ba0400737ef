"""How far each stage has got, from the notes in its chunks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import iadd

from restore.errors import InputError
from restore.pipeline.job import Job
from restore.pipeline.plan import Plan
from restore.pipeline.stages import PROGRAMS
from restore.reel import DamagedFile, Reel
from restore.revisions import FIRST, REVISIONS, SURVEY
from restore.steps import STEPS


@dataclass
class Tally:
    """Counts over some frames of one stage. Tallies of different frames add up."""

    counts: Counter[str] = field(default_factory=Counter)
    seconds: Counter[tuple[str, int]] = field(default_factory=Counter)  # by job and team
    versions: set[str] = field(default_factory=set)
    revisions: set[int] = field(default_factory=set)
    older: set[int] = field(default_factory=set)  # frames done by an earlier revision
    wanting: list[int] = field(default_factory=list)  # missing or stale frames; at least the ends

    def __iadd__(self, other: "Tally") -> "Tally":
        self.counts.update(other.counts)
        self.seconds.update(other.seconds)
        self.versions |= other.versions
        self.revisions |= other.revisions
        self.older |= other.older
        wanting = self.wanting + other.wanting
        self.wanting = [min(wanting), max(wanting)] if wanting else []
        return self

    @property
    def state(self) -> str:
        if self.counts["stale"]:
            return "stale"
        if not self.counts["done"]:
            return "missing"
        return "partial" if self.counts["missing"] else "done"

    @property
    def compute_seconds(self) -> float:
        """The slowest team's time, added up over the jobs that did the work."""
        slowest: dict[str, float] = {}
        for (job, _), seconds in self.seconds.items():
            slowest[job] = max(slowest.get(job, 0.0), seconds)
        return sum(slowest.values(), 0.0)


def tally(
    reel: Reel, plan: Plan | None, stage: str, indices: range, chunks: Iterable[int]
) -> Tally:
    total = Tally()
    for chunk in chunks:
        try:
            notes = reel.results(stage, chunk).notes
        except DamagedFile:
            notes = {}
            total.counts["damaged"] += 1
        for index in reel.indices(chunk, indices):
            if plan and not plan.is_on(stage, index):
                continue
            if (note := notes.get(index)) is None:
                total.counts["missing"] += 1
                total.wanting.append(index)
            elif stage != SURVEY and (plan is None or note["stamp"] != plan.stamp(stage, index)):
                total.counts["stale"] += 1
                total.wanting.append(index)
            else:
                total.counts["done"] += 1
                if plan and stage in PROGRAMS and _is_older(plan, stage, index):
                    total.older.add(index)
                if (values := note["values"]).get("blotches"):
                    total.counts.update(
                        dirty=1, blotches=values["blotches"], pixels=values["pixels"]
                    )
                total.seconds[note["job"], note["team"]] += note["seconds"]
                total.versions.add(note["version"])
                total.revisions.add(note.get("revision", FIRST))
    return total


def older_frames(plan: Plan, stages: Sequence[str], indices: range) -> int:
    """How many of these frames an earlier revision of these programs' methods has a part in."""
    return sum(any(_is_older(plan, stage, index) for stage in stages) for index in indices)


def _is_older(plan: Plan, stage: str, index: int) -> bool:
    return plan.is_outdated(stage, index) and plan.revision(stage, index) < REVISIONS[stage]


def shared_tally(job: Job, reel: Reel, plan: Plan, stage: str, indices: range) -> Tally:
    """A tally for which each rank opens only its share of the chunks."""
    mine = reel.chunks(indices)[job.world.rank :: job.world.size]
    parts = job.world.collect(tally(reel, plan, stage, indices, mine))
    return job.world.once(lambda: reduce(iadd, parts, Tally()))


def require(job: Job, reel: Reel, plan: Plan, stages: Sequence[str], indices: range) -> None:
    """Refuse, with the commands that mend it, unless these stages are current on these frames."""
    tallies = {s: shared_tally(job, reel, plan, s, _needed(plan, s, indices)) for s in stages}
    if wanting := [stage for stage in stages if tallies[stage].wanting]:
        counts = tallies[wanting[0]].counts
        cause = (
            "stale: its settings, or what it was made from, have changed"
            if counts["stale"]
            else ("damaged" if counts["damaged"] else "missing")
            + f" for {counts['missing']} frames"
        )
        cure = " && ".join(_cure(reel, plan, stage, tallies[stage], indices) for stage in wanting)
        raise InputError(f"{reel.path}: the result of {wanting[0]} is {cause}. Run: {cure}")


def require_picture(job: Job, reel: Reel, plan: Plan, indices: range) -> None:
    """Refuse unless all that goes into these restored frames is current."""
    require(job, reel, plan, [*plan.dirt_stages, *plan.steps], indices)


def _needed(plan: Plan, stage: str, indices: range) -> range:
    """A measured step needs its records of the frames round about too."""
    if stage not in STEPS or STEPS[stage].drawn:
        return indices
    first, last = (
        next((plan.window(stage, n)[0] for n in order if plan.is_on(stage, n)), [])
        for order in (indices, indices[::-1])
    )
    return range(first[0], last[-1] + 1) if first else range(0)


def _cure(reel: Reel, plan: Plan, stage: str, tally: Tally, indices: range) -> str:
    numbers, (first, last) = reel.film.numbers, tally.wanting
    if stage in STEPS:  # its command would turn it on for every frame that it is given
        whole = STEPS[stage].drawn or len(plan.spans[stage]) == 1
    else:
        whole, first, last = len(indices) == len(numbers), indices[0], indices[-1]
    return reel.command(stage) + ("" if whole else f" --frames {numbers[first]}-{numbers[last]}")
