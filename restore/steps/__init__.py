"""The steps that change whole frames, in the order in which they are applied. Imports little.

A step is a module here and a line in STEPS. A *measured* step keeps a small record of each source
frame, and is applied on export. Its module has:

    REACH                                        frames each way whose records it needs
    Record, measure(scene) -> Record
    apply(pixels, tone, records, times, place)   from one shot; `records[place]` is this frame's

A *drawn* step takes arguments, comes after those, and keeps its pictures in the reel:

    draw(pixels, tone, arguments, tile) -> pixels
    shape_after(shape, tone, arguments)

`rebuild` alone is drawn from other frames, and changes the timeline.
"""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any, NamedTuple

from restore.errors import InputError
from restore.settings import StepSettings, frame_span

REBUILD = "rebuild"
MOST_LOST = 3  # frames in a row; motion is not followed further


class Step(NamedTuple):
    name: str
    summary: str
    metavar: str = ""  # of its argument
    read: Callable[[Iterable[Any]], Iterable[Any]] | None = None  # checks the arguments

    @property
    def drawn(self) -> bool:
        return self.read is not None

    @property
    def module(self) -> Any:
        names = {"deflicker": "flicker", "steady": "weave", "rebuild": "interpolate"}
        return import_module(f"restore.steps.{self.name}.{names.get(self.name, 'chain')}")

    def asked(self, value: Any) -> StepSettings:
        """The settings that an option's value stands for."""
        if self.read is None:
            if value not in (True, False):
                raise InputError(f"{self.name} is {value!r}; give True or False")
            return StepSettings(on=bool(value))
        given = () if value is None or value is False else value
        many = isinstance(given, Iterable) and not isinstance(given, str)
        arguments = tuple(self.read(given if many else [given]))
        return StepSettings(on=bool(arguments), arguments=arguments)


def _frame_numbers(lists: Iterable[Any]) -> list[int]:
    numbers: set[int] = set()
    for text in (part for each in lists for part in str(each).split(",")):
        if not (span := frame_span(text)):
            raise InputError(f"--rebuild has {text!r}; give frames such as 57 or 57-59,1200")
        numbers.update(range(span[0], span[1] + 1)[: MOST_LOST + 1])
    for first in sorted(numbers):
        if numbers.issuperset(range(first, first + MOST_LOST + 1)):
            raise InputError(
                f"--rebuild has more than {MOST_LOST} frames in a row from frame {first}, "
                "which is too far to follow the motion"
            )
    return sorted(numbers)


def _filters(specs: Iterable[Any]) -> list[str]:
    from restore.steps.filter import canonical

    return [canonical(str(spec)) for spec in specs]


STEPS = {
    step.name: step
    for step in (
        Step("deflicker", "even out flicker, and keep fades"),
        Step("steady", "take out gate weave, and keep pans"),
        Step(REBUILD, "make missing or destroyed frames anew", "FRAMES", _frame_numbers),
        Step("filter", "filter whole frames", "NAME[:KEY=VALUE,...]", _filters),
    )
}
