"""What each frame of a reel is meant to be made from.

A result is current when its stamp is the one that the plan gives for its frame. A stamp covers the
stage's settings and the stamps of the stages before it, so a change makes stale exactly what
follows from it, and changing back makes it current again.
"""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

from restore.errors import InputError
from restore.pipeline.stages import STAGES
from restore.records import Cast, Tone
from restore.reel import Reel
from restore.settings import Settings
from restore.survey.timeline import Timeline

RECENT_STAMPS = 1000
Spans = list[tuple[int, Settings]]  # each holds from its first frame until the next one's


@dataclass(frozen=True)
class Plan:
    timeline: Timeline
    spans: Mapping[str, Spans]
    own_cuts: tuple[int, ...] | None = None  # the user's list, which replaces the cuts found

    @classmethod
    def of(cls, reel: Reel) -> "Plan":
        mend = f"`{reel.command('ingest', reel.film.path)}`"
        if (surveyed := reel.note("timeline", f"{mend} mends it")) is None:
            raise InputError(f"{reel.path}: is not fully ingested; {mend} finishes it")
        noted = reel.note("plan", "delete it, and give the programs their settings again") or {}
        spans = {
            name: [(start, _settings(reel, name, changes)) for start, changes in stored]
            for name, stored in noted.get("spans", {}).items()
        }
        cuts = noted.get("cuts")
        return cls(
            _timeline(surveyed).with_cuts(cuts), spans, None if cuts is None else tuple(cuts)
        )

    def save(self, reel: Reel) -> None:
        spans = {
            name: [(start, settings.changes()) for start, settings in stage_spans]
            for name, stage_spans in self.spans.items()
        }
        reel.put_note("plan", {"spans": spans, "cuts": self.own_cuts})

    def settings(self, stage: str, index: int) -> Any:
        if spans := self.spans.get(stage):
            return spans[bisect_right(spans, index, key=lambda span: span[0]) - 1][1]
        # A stage that has never been asked for follows the method of the one before it.
        needs = STAGES[stage].needs
        inherited = {"method": self.settings(needs[-1], index).method} if needs else {}
        return STAGES[stage].settings(**inherited)

    def methods(self, stages: Sequence[str]) -> set[tuple[str, str]]:
        """Each (stage, method) in use by stages that have been planned."""
        return {(name, settings.method) for name in stages for _, settings in self.spans[name]}

    def cast(self, index: int) -> Cast:
        return self.timeline.cast(index, self.settings("flow", index).method)

    def stamp(self, stage: str, index: int) -> str:
        if (stage, index) not in self._stamps:
            needs = STAGES[stage].needs
            inputs = [self.stamp(name, index) for name in needs] if needs else self.cast(index)
            stamp = digest([stage, self.settings(stage, index).changes(), inputs])
            if len(self._stamps) > RECENT_STAMPS:
                self._stamps.clear()
            self._stamps[stage, index] = stamp
        return self._stamps[stage, index]

    @cached_property
    def _stamps(self) -> dict[tuple[str, int], str]:
        return {}

    def revised(
        self, stages: Sequence[str], indices: range, options: Mapping[str, Any], afresh: bool
    ) -> "Plan":
        """The plan with `options` laid over these frames' settings, or over the defaults."""
        plan = self
        for name in stages:
            kind = STAGES[name].settings
            known = {start for spans in plan.spans.values() for start, _ in spans}
            starts = sorted({0, indices.start, indices.stop, *known} - {plan.timeline.count})
            spans = [(start, plan.settings(name, start)) for start in starts]
            spans = [
                (start, kind.picked({**({} if afresh else old.changes()), **options}))
                if start in indices
                else (start, old)
                for start, old in spans
            ]
            merged = [next(group) for _, group in groupby(spans, key=lambda span: span[1])]
            plan = replace(plan, spans={**plan.spans, name: merged})
        return plan


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def save_timeline(reel: Reel, timeline: Timeline) -> None:
    reel.put_note("timeline", asdict(timeline))


def _timeline(noted: dict[str, Any]) -> Timeline:
    black, white, full, colour, cell = noted["tone"]
    lists = (tuple(noted[name]) for name in ("repeats", "cuts", "gaps", "damaged"))
    return Timeline(noted["count"], Tone(black, white, full, colour, tuple(cell)), *lists)


def _settings(reel: Reel, stage: str, changes: dict[str, Any]) -> Settings:
    if stage not in STAGES or changes.keys() - STAGES[stage].settings.names():
        raise InputError(f"{reel.path}: has settings from a newer film-restore; install that one")
    return STAGES[stage].settings(**changes)
