"""How far each stage has got, from the notes in its chunks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from restore.plan.plan import Plan
from restore.reel import DamagedFile, Reel
from restore.revisions import FIRST, REVISIONS, SURVEY
from restore.stage import Stage


@dataclass
class Tally:
    """Counts over some frames of one stage. Tallies of different frames add up."""

    counts: Counter[str] = field(default_factory=Counter)
    seconds: Counter[tuple[str, int]] = field(default_factory=Counter)  # by job and group
    versions: set[str] = field(default_factory=set)
    revisions: set[int] = field(default_factory=set)
    older: set[int] = field(default_factory=set)  # frames done by an earlier revision
    outstanding: list[int] = field(
        default_factory=list
    )  # missing or stale frames; at least the ends

    def __iadd__(self, other: "Tally") -> "Tally":
        self.counts.update(other.counts)
        self.seconds.update(other.seconds)
        self.versions |= other.versions
        self.revisions |= other.revisions
        self.older |= other.older
        outstanding = self.outstanding + other.outstanding
        self.outstanding = [min(outstanding), max(outstanding)] if outstanding else []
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
        """The slowest group's time, added up over the jobs that did the work."""
        slowest: dict[str, float] = {}
        for (job, _), seconds in self.seconds.items():
            slowest[job] = max(slowest.get(job, 0.0), seconds)
        return sum(slowest.values(), 0.0)


def tally(
    reel: Reel, plan: Plan | None, stage: Stage | None, indices: range, chunks: Iterable[int]
) -> Tally:
    """Of a stage, or with None of the survey."""
    total = Tally()
    for chunk in chunks:
        try:
            notes = reel.results(stage.name if stage else SURVEY, chunk).notes
        except DamagedFile:
            notes = {}
            total.counts["damaged"] += 1
        for index in reel.indices(chunk, indices):
            if plan and stage and not plan.is_on(stage, index):
                continue
            if (note := notes.get(index)) is None:
                total.counts["missing"] += 1
                total.outstanding.append(index)
            elif stage and (plan is None or note["stamp"] != plan.stamp(stage, index)):
                total.counts["stale"] += 1
                total.outstanding.append(index)
            else:
                total.counts["done"] += 1
                if plan and stage and not stage.is_step and _is_older(plan, stage, index):
                    total.older.add(index)
                if (values := note["values"]).get("blotches"):
                    total.counts.update(
                        dirty=1, blotches=values["blotches"], pixels=values["pixels"]
                    )
                total.seconds[note["job"], note["team"]] += note["seconds"]
                total.versions.add(note["version"])
                total.revisions.add(note.get("revision", FIRST))
    return total


def older_frames(plan: Plan, stages: Sequence[Stage], indices: range) -> int:
    """How many of these frames an earlier revision of these programs' methods has a part in."""
    return sum(any(_is_older(plan, stage, index) for stage in stages) for index in indices)


def _is_older(plan: Plan, stage: Stage, index: int) -> bool:
    return plan.is_outdated(stage, index) and plan.revision(stage, index) < REVISIONS[stage.name]
