"""The interface of every program and step. `restore.stages` lists them.

A stage is defined without importing numba, so that `--help` and `info` are quick. One that has
kernels imports them inside its functions.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from restore.errors import InputError
from restore.parallel.tile import Tile
from restore.records import Pictures, Tone
from restore.settings import Settings, StepSettings

if TYPE_CHECKING:
    from restore.numerics.picture import FrameWindow

R = TypeVar("R")


class Inputs(Protocol):
    """What `Stage.compute` can ask for, about one frame. Times count distinct frames."""

    settings: Any
    tile: Tile  # this rank's block of the whole frame
    tone: Tone  # the range that the film uses
    encoding: Tone  # the whole range of its samples

    @property
    def frames(self) -> "FrameWindow":
        """This rank's block of the source frame and of its reference frames."""

    def record(self, stage: "Stage[R]") -> R:
        """This frame's record of one of the stage's `needs`."""

    def source(self) -> np.ndarray:
        """The whole source frame."""

    def pictures(self) -> list[np.ndarray]:
        """The whole frame as the earlier stages leave it, then any rebuilt in a gap after it."""

    def neighbours(self) -> list[tuple[int, np.ndarray]]:
        """The time and the picture of each frame of the shot within the stage's `reach`."""

    def lost(self) -> tuple[bool, list[int]]:
        """Whether this frame is lost, and the times of those to be drawn in its place or after."""


class Context(NamedTuple, Generic[R]):
    """What `Stage.apply` is given: the stage's records of the shot's frames within its reach."""

    records: Sequence[R]
    times: Sequence[int]
    place: int  # of this frame among them
    tone: Tone
    settings: Any
    other: Callable[["Stage[Any]"], Any]  # this frame's record of another stage

    @property
    def own(self) -> R:
        return self.records[self.place]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stage(Generic[R]):
    """A program or a step: it computes one record for each frame, which may change its picture.

    Attributes:
        name: Of its command, its option and its folder in a reel.
        summary: For `--help`.
        record: A dataclass of arrays and JSON values. If it is `Pictures`, the stage works on what
            the earlier ones leave, and its record replaces the frame.
        compute: Called on all ranks that share a frame. Each must return the whole record.
        apply: Takes (rows, columns, channels) of the source's type, which it may write to, and
            returns the same. A step is given the picture area only.
        settings: A program's own class. All steps have `StepSettings`, and are off by default.
        needs: The programs whose records of the same frame a program takes. A step has none,
            since it can run alone.
        reach: Frames on each side whose records `apply` takes, or whose pictures `compute` does.
        metavar: The name of a step's argument, if it takes any.
        parse: Checks those arguments, and returns them as JSON values in one spelling.
        shape_after: For `Pictures` of another shape, from the shape, tone and arguments.
        trial: A value of a step's option with which its kernels are compiled, on three frames.
        warm_up: Reaches the kernels that `compute` does not reach on a small frame.
    """

    name: str
    summary: str
    record: type[R]
    compute: Callable[[Inputs], R]
    apply: Callable[[np.ndarray, Context[R]], np.ndarray] | None = None
    settings: type[Settings] = StepSettings
    needs: tuple["Stage[Any]", ...] = ()
    reach: int = 0
    metavar: str = ""
    parse: Callable[[Iterable[Any]], Iterable[Any]] | None = None
    shape_after: Callable[[Any, Tone, Sequence[Any]], tuple[int, ...]] | None = None
    trial: Any = True
    warm_up: Callable[[Inputs], None] | None = None

    _defined: ClassVar[dict[str, "Stage[Any]"]] = {}

    def __post_init__(self) -> None:
        self._defined[self.name] = self

    @classmethod
    def named(cls, name: str) -> "Stage[Any]":
        """For names that come from outside: a command line, a reel or another rank."""
        return cls._defined[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return Stage.named, (self.name,)

    def __repr__(self) -> str:
        return self.name

    @property
    def is_step(self) -> bool:
        return self.settings is StepSettings

    @property
    def takes_pictures(self) -> bool:
        return self.record is Pictures

    def step_settings(self, value: Any) -> StepSettings:
        """The settings that the value of a step's option stands for."""
        if self.parse is None:
            if value not in (True, False):
                raise InputError(f"{self.name} is {value!r}; give True or False")
            return StepSettings(on=bool(value))
        given = () if value is None or value is False else value
        many = isinstance(given, Iterable) and not isinstance(given, str)
        arguments = tuple(self.parse(given if many else [given]))
        return StepSettings(on=bool(arguments), arguments=arguments)
