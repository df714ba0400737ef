"""What users can set, defined once. The command line, the array API and the reel follow from it."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, Self

from restore.errors import InputError

METHODS = ("film", "classic")
PENALTIES = ("aubert", "rudin-osher", "perona-malik", "geman-reynolds")


def option(default: Any, flags: str, kind: type, text: str, **limits: Any) -> Any:
    """A setting. `limits` are `choices`, or `least` and `most`; a default of None is automatic."""
    about = {"flags": flags.split(), "kind": kind, "help": text, **limits}
    return field(default=default, metadata=about)


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str = option(
        "film", "--method", str, "film is fit for real footage; classic is as published",
        choices=METHODS,
    )  # fmt: skip

    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _checked(setting, getattr(self, setting.name)))

    @classmethod
    def names(cls) -> set[str]:
        return {setting.name for setting in fields(cls)}

    @classmethod
    def picked(cls, options: Mapping[str, Any]) -> Self:
        """Settings from those of `options` that belong to this class."""
        return cls(**{name: value for name, value in options.items() if name in cls.names()})

    def changes(self) -> dict[str, Any]:
        """What differs from the defaults. A setting added later thus leaves old results valid."""
        values = ((setting, getattr(self, setting.name)) for setting in fields(self))
        return {setting.name: value for setting, value in values if value != setting.default}


@dataclass(frozen=True, kw_only=True)
class SolverSettings(Settings):
    iterations: int | None = option(
        None, "-D --iterations", int,
        "most rounds of the fixed point (default: 10; fewer where the film method needs no more)",
        least=1, most=10_000,
    )  # fmt: skip
    penalty: str = option(
        "aubert", "--penalty", str, "the edge-preserving penalty", choices=PENALTIES
    )
    stencil: int | None = option(
        None, "--stencil", int, "points in the divergence (default: 5 for film, 9 for classic)",
        choices=(5, 9),
    )  # fmt: skip

    @property
    def nine_point(self) -> bool:
        return self.stencil == 9 if self.stencil else self.method == "classic"


@dataclass(frozen=True, kw_only=True)
class FlowSettings(SolverSettings):
    level: int | None = option(
        None, "-l --level", int,
        "finest pyramid level to solve, 0 being full size (default: by frame size; classic: 0)",
        least=0, most=16,
    )  # fmt: skip
    gradient_share: float = option(
        0.5, "-G --gradient-share", float,
        "flow is held back where the gradient is under this share of its peak", least=0, most=1,
    )  # fmt: skip
    change_share: float = option(
        0.5, "-T --change-share", float,
        "flow is held back where the change in time is under this share of its peak",
        least=0, most=1,
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class DetectSettings(Settings):
    threshold: float | None = option(
        None, "-K --threshold", float,
        "least contrast of dirt, on a 0-255 scale (default: follows the grain; classic: 50)",
        least=1, most=255,
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class RemoveSettings(SolverSettings):
    pass


def _checked(setting: Field[Any], value: Any) -> Any:
    """The value in its one canonical type, so that 30 and 30.0 are the same setting."""
    about = setting.metadata
    if value is None and setting.default in (None, MISSING):
        return None
    flag = about["flags"][-1]
    if "choices" in about:
        if value not in about["choices"]:
            choices = ", ".join(map(str, about["choices"]))
            raise InputError(f"{flag} is {value!r}; choose from {choices}")
        return about["kind"](value)
    try:
        fits = math.isfinite(value) and about["kind"](value) == value
    except TypeError:
        fits = False
    if not fits or not about["least"] <= value <= about["most"]:
        what = "a whole number" if about["kind"] is int else "a number"
        raise InputError(
            f"{flag} is {value!r}; give {what} from {about['least']} to {about['most']}"
        )
    return about["kind"](value)
