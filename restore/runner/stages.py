"""The stages, in order. A stage's code, and with it the compiler, is imported on first use."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from restore.records import Drawn, Mask, Motion, Repair
from restore.settings import DetectSettings, FlowSettings, RemoveSettings, Settings, StepSettings
from restore.steps import STEPS


class Stage(NamedTuple):
    name: str
    settings: type[Settings]
    needs: tuple[str, ...] = ()  # the stages whose records of the same frame it takes, in order
    function: str = ""  # of a program, in restore.<name>: (scene, *records, settings) -> record
    made: type | None = None  # a program's record

    @property
    def drawn(self) -> bool:
        return self.name in STEPS and STEPS[self.name].drawn

    @property
    def record(self) -> type:
        return self.made or (Drawn if self.drawn else STEPS[self.name].module.Record)

    def compute(self, frames: Any, records: Mapping[str, Any], settings: Settings) -> Any:
        """The record of a program or of a measured step."""
        if self.name in STEPS:
            return STEPS[self.name].module.measure(frames)
        function = getattr(import_module(f"restore.{self.name}"), self.function)
        needed, area = [records[name] for name in self.needs], frames.references.area
        if self.name == "remove" and frames.edits and len(frames.edits[0].dirt):
            function = import_module("restore.remove.marked").repair_marked
        if area is None:
            return function(frames, *needed, settings)
        # A program sees only the picture area, but a stored mask is the whole frame's.
        needed = [each.moved(area.inward) if isinstance(each, Mask) else each for each in needed]
        record = function(frames, *needed, settings)
        return record.moved(area.outward) if isinstance(record, Mask) else record


PROGRAMS = ("flow", "detect", "remove")
STAGES = {
    stage.name: stage
    for stage in (
        Stage("flow", FlowSettings, (), "estimate", Motion),
        Stage("detect", DetectSettings, ("flow",), "find", Mask),
        Stage("remove", RemoveSettings, ("flow", "detect"), "repair", Repair),
        *(Stage(name, StepSettings) for name in STEPS),
    )
}
