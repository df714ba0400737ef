"""The stages, in order. A stage's code, and with it the compiler, is imported on first use."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from restore.records import Mask, Motion, Repair
from restore.settings import DetectSettings, FlowSettings, RemoveSettings, Settings


class Stage(NamedTuple):
    name: str
    settings: type[Settings]
    record: type
    needs: tuple[str, ...]  # the stages whose records of the same frame it takes, in order
    function: str  # in restore.<name>: (scene, *records, settings) -> record

    def compute(self, scene: Any, records: Mapping[str, Any], settings: Settings) -> Any:
        function = getattr(import_module(f"restore.{self.name}"), self.function)
        return function(scene, *(records[name] for name in self.needs), settings)


STAGES = {
    stage.name: stage
    for stage in (
        Stage("flow", FlowSettings, Motion, (), "estimate"),
        Stage("detect", DetectSettings, Mask, ("flow",), "find"),
        Stage("remove", RemoveSettings, Repair, ("flow", "detect"), "repair"),
    )
}
