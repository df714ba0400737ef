"""What each frame of a reel is meant to be made from.

A result is current when its stamp is the one that the plan gives for its frame. A stamp covers the
stage's settings, the revision of its method and the stamps of the stages before it, so a change
makes stale exactly what follows from it, and changing back makes it current again.
"""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, takewhile
from typing import Any, TypeVar

import numpy as np

from restore.errors import InputError
from restore.media import Film
from restore.plan.missing import MissingFrames
from restore.records import NEAR_FRAMES, Correction, Edits, ReferenceFrames, Tone
from restore.revisions import FIRST, REVISIONS
from restore.runs import no_runs, union
from restore.settings import Settings
from restore.stage import Stage
from restore.stages import DETECT, FLOW, PROGRAMS, REBUILD, REMOVE, STEPS
from restore.strokes import Stroke
from restore.survey.marks import GateMark
from restore.survey.timeline import Timeline

T = TypeVar("T")

RECENT_STAMPS = 2000
Spans = list[tuple[int, Settings]]  # each holds from its first frame until the next one's
Corrections = Mapping[int, tuple[Correction | Stroke, ...]]  # by frame, in the order given


@dataclass(frozen=True)
class Plan:
    surveyed: Timeline
    numbers: Sequence[int]
    spans: Mapping[Stage, Spans] = field(default_factory=dict)
    own_cuts: tuple[int, ...] | None = None  # the user's list, which replaces the cuts found
    hidden_cuts: tuple[int, ...] = ()  # the cuts found across frames that are rebuilt
    painted: Mapping[str, Mapping[int, int]] = field(default_factory=dict)  # keys; see `painted`
    corrections: Corrections = field(default_factory=dict)
    # By program, spans of the film method's revision; this release's where none are given.
    revisions: Mapping[Stage, list[tuple[int, int]]] = field(default_factory=dict)

    @cached_property
    def missing(self) -> MissingFrames:
        return MissingFrames(self.numbers, self.settings(REBUILD, 0).arguments)

    @cached_property
    def timeline(self) -> Timeline:
        return self.surveyed.without(self.missing.stretches, self.hidden_cuts).with_cuts(
            self.own_cuts
        )

    @property
    def display_tone(self) -> Tone:
        """The film's tone with the curve that makes it viewable, if it needs one."""
        return self.surveyed.tone._replace(curve=self.surveyed.scan.curve)

    @cached_property
    def steps(self) -> list[Stage]:
        """The whole-frame steps that are on anywhere."""
        spans: Mapping[Stage, Any] = self.spans
        return [step for step in STEPS if any(each.on for _, each in spans.get(step, ()))]

    @property
    def dirt_stages(self) -> tuple[Stage, ...]:
        """The three programs, unless the reel has only been asked for steps."""
        return PROGRAMS if DETECT in self.spans or not self.steps else ()

    def settings(self, stage: Stage, index: int) -> Any:
        if spans := self.spans.get(stage):
            return _at(spans, index)
        # A stage that has never been asked for follows the method of the one before it.
        needs = stage.needs
        inherited = {"method": self.settings(needs[-1], index).method} if needs else {}
        return stage.settings(**inherited)

    def revision(self, stage: Stage, index: int) -> int:
        """Of the method that a frame's result is made by."""
        if stage.is_step or self.settings(stage, index).method == "classic":
            return FIRST
        return _at(self.film_revisions(stage), index)

    def film_revisions(self, program: Stage) -> list[tuple[int, int]]:
        return self.revisions.get(program, [(0, REVISIONS[program.name])])

    def is_outdated(self, program: Stage, index: int) -> bool:
        """Whether this release cannot make the result that is planned."""
        differs = _at(self.film_revisions(program), index) != REVISIONS[program.name]
        return differs and self.settings(program, index).method != "classic"

    def upgraded(self, program: Stage, indices: Iterable[int]) -> "Plan":
        old, chosen = self.film_revisions(program), set(indices)
        frames = range(len(self.numbers))
        each = ((n, REVISIONS[program.name] if n in chosen else _at(old, n)) for n in frames)
        return replace(self, revisions={**self.revisions, program: _merged(each)})

    def is_on(self, stage: Stage, index: int) -> bool:
        if not stage.is_step:
            return True
        if stage is REBUILD:
            return index in self.missing.rebuilt_at
        rebuilt = stage.takes_pictures and self.missing.is_rebuilt(index)
        return self.settings(stage, index).on and (rebuilt or not self.timeline.is_lost(index))

    def steps_on(self, index: int, before: Stage | None = None) -> list[Stage]:
        earlier = takewhile(lambda step: step is not before, STEPS)
        return [step for step in earlier if step in self.steps and self.is_on(step, index)]

    def references(self, index: int, stage: Stage = FLOW) -> ReferenceFrames:
        references = self._all_references(index, stage)
        # The first revision of the flow stored only so many fields.
        few = stage.is_step or self.revision(FLOW, index) == FIRST
        return references.nearest(NEAR_FRAMES) if few else references

    def _all_references(self, index: int, stage: Stage) -> ReferenceFrames:
        if stage.is_step:  # they measure the samples that they will change, through no curve
            return self.timeline.references(index, "film")._replace(
                tone=self.timeline.tone, jumps=()
            )
        return self.timeline.references(index, self.settings(FLOW, index).method)

    def frame_window(
        self,
        cache: Callable[[ReferenceFrames], Any],
        stage: Stage,
        index: int,
        edits: Callable[[int], Edits],
    ) -> Any:
        # All stages ask for the same frames, so that none drops what the next one needs.
        references = self.references(index, stage)
        frames = cache(self._all_references(index, stage)).nearest(len(references.others))
        if not self._edited(index):
            return frames
        found = map(edits, (index, *references.others))
        return frames._replace(
            edits=tuple(e.inward(references.area) if references.area else e for e in found)
        )

    def edits(self, index: int) -> Edits:
        """A frame's gate dirt, and the corrections that its repeats share. See `Views.edits`."""
        marks = self._gate_marks(index)
        added = union(np.concatenate([each.runs for each in marks]))[0] if marks else no_runs()
        return Edits(added, corrections=self._corrections(index))

    def _corrections(self, index: int) -> tuple[Any, ...]:
        return sum((self.corrections.get(n, ()) for n in self.duplicates(index)), ())

    def _gate_marks(self, index: int) -> tuple[GateMark, ...]:
        """Those that are to be repaired."""
        marks = self.surveyed.gate_marks(index)
        return marks if marks and self.settings(DETECT, index).gate_dirt else ()

    def duplicates(self, index: int) -> range:
        classic = self.settings(FLOW, index).method == "classic"
        return range(index, index + 1) if classic else self.timeline.duplicates(index)

    def painted_keys(self, kind: str, index: int) -> list[tuple[int, int]]:
        keys = self.painted.get(kind, {})
        return [(n, keys[n]) for n in self.duplicates(index) if n in keys]

    def _edited(self, index: int) -> list[Any]:
        """Something that changes when a frame's edits do, and is empty if it has none."""
        marks = self._gate_marks(index)
        if not (self.painted or self.corrections or marks) or self.timeline.is_lost(index):
            return []
        keys = [(k, key) for k in sorted(self.painted) for _, key in self.painted_keys(k, index)]
        return [*keys, *marks, *self._corrections(index)]

    def time(self, index: int, number: int | None = None) -> int:
        """When a frame was shot, counting lost frames but not repeats."""
        number = self.numbers[index] if number is None else number
        step = 1 if self.surveyed.revision == FIRST and not self.missing.lost else self.missing.step
        return number // step - self.timeline.copies_up_to(index)

    def window(self, step: Stage, index: int) -> tuple[list[int], int]:
        """The frames whose records a stage applies to this one, and its place among them."""
        if not step.reach:
            return [index], 0
        near = self.timeline.around(index, step.reach)
        place = near.index(self.timeline.duplicates(index).start)
        near[place] = index
        before, after = (
            list(takewhile(lambda n: self.is_on(step, n), side))
            for side in (near[:place][::-1], near[place:])
        )
        return before[::-1] + after, len(before)

    def sources(self, step: Stage, index: int) -> list[int]:
        """The frames whose pictures a step takes to compute this one, if it has a reach."""
        near = self.timeline.around(index, step.reach) if step.takes_pictures and step.reach else []
        return [n for n in near if n <= index][-step.reach :] + [n for n in near if n > index]

    def with_sources(self, indices: Collection[int]) -> list[int]:
        """These frames, and those whose pictures their steps take."""
        steps = [step for step in self.steps if step.takes_pictures and step.reach]
        due = ((step, index) for step in steps for index in indices if self.is_on(step, index))
        return sorted({*indices, *(n for each in due for n in self.sources(*each))})

    def passes(
        self, stages: Sequence[Stage], indices: Sequence[int]
    ) -> Iterator[tuple[list[Stage], Sequence[int]]]:
        """Stages that can run together, and their frames. One that takes pictures runs alone."""
        stages = [stage for stage in stages if not stage.is_step or stage in self.steps]
        if first := [stage for stage in stages if not stage.takes_pictures]:
            yield first, indices
        for step in (stage for stage in stages if stage.takes_pictures):
            if due := [index for index in indices if self.is_on(step, index)]:
                yield [step], due

    def shape_after(self, film: Film) -> tuple[int, ...]:
        """The shape that the steps leave frames in. Refuses a step that does not fit them."""
        shape: tuple[int, ...] = film.shape
        has_blanks = not all(map(self.missing.is_rebuilt, self.timeline.damaged))
        for step in self.steps:
            if step.shape_after:
                arguments = (self.settings(step, n).arguments for n, _ in self.spans[step])
                shapes = {step.shape_after(shape, plain_tone(film), each) for each in arguments}
                if len(shapes) > 1 or (shapes != {shape} and has_blanks):
                    raise InputError(
                        f"--{step} changes the frames' shape, so it must take them all"
                    )
                (shape,) = shapes
        return shape

    def lost_times(self, index: int) -> list[int]:
        """Of the frames that are rebuilt in this one's place, or in a gap after it."""
        return [self.time(index, number) for number in self.missing.rebuilt_at.get(index, ())]

    def header_source(self, index: int) -> int:
        """The frame whose file header an unreadable frame gets: a neighbour's, if it is rebuilt."""
        return (
            next(iter(self.sources(REBUILD, index)), index) if self.is_on(REBUILD, index) else index
        )

    def with_hidden_cuts(self, read: Callable[[int], np.ndarray]) -> "Plan":
        return replace(self, hidden_cuts=self.missing.hidden_cuts(self.surveyed, read))

    def stamp(self, stage: Stage, index: int) -> str | None:
        """None where a step is off."""
        if (stamp := self._stamps.get((stage, index))) is None and self.is_on(stage, index):
            stamp = digest([stage.name, *self._inputs(stage, index)])
            if len(self._stamps) > RECENT_STAMPS:
                self._stamps.clear()
            self._stamps[stage, index] = stamp
        return stamp

    def _inputs(self, stage: Stage, index: int) -> list[Any]:
        changes = self.settings(stage, index).changes()
        if stage.takes_pictures:
            near = [
                (self.time(n), self.picture_stamp(n, stage)) for n in self.sources(stage, index)
            ]
            if stage is REBUILD:  # its settings list the whole film's losses
                return [self.lost_times(index), near]
            return [changes, self.picture_stamp(index, stage), *near]
        if (revision := self.revision(stage, index)) != FIRST:
            changes["revision"] = revision
        if not (needs := stage.needs):
            return [changes, _stamped(self.references(index, stage))]
        inputs: list[Any] = [changes, [self.stamp(name, index) for name in needs]]
        if edited := self._edited(index):
            inputs.append(
                edited if stage is DETECT else [*map(self._edited, self.references(index)[1])]
            )
        return inputs

    def picture_stamp(self, index: int, before: Stage | None = None) -> str:
        """Of a frame with its dirt removed and its steps applied, or those before one of them."""
        parts: list[Any] = [self.stamp(REMOVE, index) if self.dirt_stages else "", index]
        for step in self.steps_on(index, before):
            if step.takes_pictures:
                parts = [self.stamp(step, index)]
            else:
                window, place = self.window(step, index)
                parts += [[(self.time(n), self.stamp(step, n)) for n in window], place]
        return digest(parts)

    @cached_property
    def _stamps(self) -> dict[tuple[Stage, int], str]:
        return {}

    def revised(
        self,
        stages: Sequence[Stage],
        indices: range,
        options: Mapping[str, Any],
        from_defaults: bool,
    ) -> "Plan":
        """The plan with `options` laid over these frames' settings, or over the defaults."""
        plan, count = self, len(self.numbers)
        for stage in stages:
            within = range(count) if stage is REBUILD else indices  # it names its own frames
            known = {start for spans in plan.spans.values() for start, _ in spans}
            starts = sorted({0, within.start, within.stop, *known} - {count})
            spans = [(start, plan.settings(stage, start)) for start in starts]
            spans = [
                (start, _with_options(stage, type(old)() if from_defaults else old, options))
                if start in within
                else (start, old)
                for start, old in spans
            ]
            plan = replace(plan, spans={**plan.spans, stage: _merged(spans)})
        return plan


def plain_tone(film: Film) -> Tone:
    """The encoding's whole range."""
    full = 1.0 if np.dtype(film.dtype).kind == "f" else 2.0**film.bits - 1
    return Tone(0.0, full, full, film.colour, film.chroma_cell)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _stamped(references: ReferenceFrames) -> list[Any]:
    """Without the unused fields, which the first release's stamps lack."""
    tone = references.tone if references.tone.curve else references.tone[:-1]
    return [
        references.frame,
        references.others,
        references.offsets,
        tone,
        *filter(None, (references.area, references.jumps)),
    ]


def _at(spans: Sequence[tuple[int, T]], index: int) -> T:
    return spans[bisect_right(spans, index, key=lambda span: span[0]) - 1][1]


def _merged(spans: Iterable[tuple[int, T]]) -> list[tuple[int, T]]:
    return [next(group) for _, group in groupby(spans, key=lambda span: span[1])]


def _with_options(stage: Stage, old: Settings, options: Mapping[str, Any]) -> Settings:
    if not stage.is_step:
        return old.picked({**old.changes(), **options})
    return stage.step_settings(options[stage.name]) if stage.name in options else old
