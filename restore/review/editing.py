"""An operator's changes to a reel, and taking them back."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count, groupby, pairwise
from typing import NamedTuple

from restore.errors import InputError
from restore.media.text.corrections import Row
from restore.plan.corrections import applied
from restore.plan.plan import Corrections, Plan
from restore.review.live import LiveReel
from restore.stages import DETECT

TUNABLE = ("strength", "polarity")  # the settings of `detect` that the page can change
KEPT_CHANGES = 1000


class Snapshot(NamedTuple):
    """What the page can change of some frames."""

    corrections: Corrections
    settings: list[tuple[range, dict[str, str]]]

    @classmethod
    def of(cls, plan: Plan, frames: range) -> "Snapshot":
        starts = [start for start, _ in plan.spans[DETECT] if start in frames[1:]]
        settings = [
            (range(a, b), {name: getattr(plan.settings(DETECT, a), name) for name in TUNABLE})
            for a, b in pairwise([frames.start, *starts, frames.stop])
        ]
        return cls({n: held for n, held in plan.corrections.items() if n in frames}, settings)

    def spans(self, name: str) -> list[tuple[int, str]]:
        """Each value of a setting, and the frame from which it holds."""
        each = ((frames.start, values[name]) for frames, values in self.settings)
        return [next(group) for _, group in groupby(each, key=lambda span: span[1])]


class Editing:
    """Each change gets a number, by which the page that made it can undo and redo it."""

    def __init__(self, live: LiveReel) -> None:
        self.live = live
        self._numbers = count(1)
        self._changes: OrderedDict[int, tuple[range, Snapshot, Snapshot]] = OrderedDict()

    def correct(self, row: Row, withdraw: bool) -> int:
        def change(plan: Plan) -> Plan:
            return replace(plan, corrections=applied(plan, [row], withdraw))

        return self._record(row.frames, change)

    def tune(self, frames: range, settings: Mapping[str, str]) -> int:
        return self._record(frames, lambda plan: plan.revised([DETECT], frames, settings, False))

    def revert(self, number: int, redo: bool) -> None:
        if number not in self._changes:
            raise InputError(f"only the last {KEPT_CHANGES:,} changes can be undone")
        frames, before, after = self._changes[number]
        start, end = (before, after) if redo else (after, before)
        self.live.commit(frames, lambda plan: _moved(plan, start, end))

    def _record(self, named: range, change: Callable[[Plan], Plan]) -> int:
        old, new = self.live.commit(named, change)
        frames = range(old.duplicates(named[0]).start, old.duplicates(named[-1]).stop)
        number = next(self._numbers)
        self._changes[number] = frames, Snapshot.of(old, frames), Snapshot.of(new, frames)
        self._changes.pop(number - KEPT_CHANGES, None)
        return number


def _moved(plan: Plan, start: Snapshot, end: Snapshot) -> Plan:
    """From one snapshot to the other, keeping what somebody else has changed since."""
    held = dict(plan.corrections)
    for index in {*start.corrections, *end.corrections}:
        was, wanted, now = (
            each.get(index, ()) for each in (start.corrections, end.corrections, held)
        )
        kept = (each for each in wanted if each in now or each not in was)
        held[index] = (*kept, *(each for each in now if each not in was and each not in wanted))
    plan = replace(plan, corrections={index: each for index, each in held.items() if each})
    for name in TUNABLE:
        if start.spans(name) != end.spans(name):
            for frames, values in end.settings:
                plan = plan.revised([DETECT], frames, {name: values[name]}, from_defaults=False)
    return plan
