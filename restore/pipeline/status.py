"""How far each stage has got, from the notes in its chunks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from restore.errors import InputError
from restore.pipeline.job import Job
from restore.pipeline.plan import Plan
from restore.reel import DamagedFile, Reel

SURVEY = "survey"


@dataclass
class Tally:
    """Counts over some frames of one stage. Tallies of different frames add up."""

    counts: Counter[str] = field(default_factory=Counter)
    seconds: Counter[tuple[str, int]] = field(default_factory=Counter)  # by job and team
    versions: set[str] = field(default_factory=set)

    def __add__(self, other: "Tally") -> "Tally":
        versions = self.versions | other.versions
        return Tally(self.counts + other.counts, self.seconds + other.seconds, versions)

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
            if (note := notes.get(index)) is None:
                total.counts["missing"] += 1
            elif stage != SURVEY and (plan is None or note["stamp"] != plan.stamp(stage, index)):
                total.counts["stale"] += 1
            else:
                blotches, pixels = (note["values"].get(key, 0) for key in ("blotches", "pixels"))
                total.counts.update(done=1, blotches=blotches, pixels=pixels, dirty=blotches > 0)
                total.seconds[note["job"], note["team"]] += note["seconds"]
                total.versions.add(note["version"])
    return total


def shared_tally(job: Job, reel: Reel, plan: Plan, stage: str, indices: range) -> Tally:
    """A tally for which each rank opens only its share of the chunks."""
    mine = reel.chunks(indices)[job.world.rank :: job.world.size]
    parts = job.world.collect(tally(reel, plan, stage, indices, mine))
    return job.world.once(lambda: sum(parts, Tally()))


def require(job: Job, reel: Reel, plan: Plan, stages: Sequence[str], indices: range) -> None:
    """Refuse, with the commands that mend it, unless these stages are current on these frames."""
    tallies = {stage: shared_tally(job, reel, plan, stage, indices) for stage in stages}
    if wanting := [stage for stage in stages if tallies[stage].state != "done"]:
        counts = tallies[wanting[0]].counts
        cause = (
            "stale: its settings, or what it was made from, have changed"
            if counts["stale"]
            else ("damaged" if counts["damaged"] else "missing")
            + f" for {counts['missing']} frames"
        )
        numbers = reel.film.numbers
        limit = f" --frames {numbers[indices[0]]}-{numbers[indices[-1]]}"
        limit = "" if len(indices) == len(numbers) else limit
        cure = " && ".join(reel.command(stage) + limit for stage in wanting)
        raise InputError(f"{reel.path}: the result of {wanting[0]} is {cause}. Run: {cure}")
