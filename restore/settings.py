"""What users can set, defined once. The command line, the array API and the reel follow from it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, Self

from restore.errors import InputError

METHODS = ("film", "classic")
PENALTIES = ("aubert", "rudin-osher", "perona-malik", "geman-reynolds")


def option(default: Any, flags: str, kind: type, text: str, **limits: Any) -> Any:
    """A setting. A default of None is automatic.

    `limits` are `choices`, `least` and `most`, or a check of the `whole` or of `each` item.
    `parser` is for argparse.
    """
    about = {"flags": flags.split(), "kind": kind, "help": text, **limits}
    return field(default=default, metadata=about)


def percentage(text: str) -> float:
    return float(text.removesuffix("%"))


def frame_span(text: str) -> tuple[int, int] | None:
    """The first and last frame of `A-B` or of one number; None if the text is neither."""
    match = re.fullmatch(r"\s*(-?\d{1,18})\s*(?:-\s*(-?\d{1,18})\s*)?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        return None
    return int(match[1]), int(match[2] or match[1])


def _area(area: str | Sequence[Any], flag: str = "--protect", like: str = "0,85%,100%,15%") -> str:
    given = (
        area if isinstance(area, Iterable) and not isinstance(area, str) else str(area).split(",")
    )
    parts = [str(part).strip() for part in given]
    valid = len(parts) == 4 and all(re.fullmatch(r"\d{1,6}|\d{1,3}(\.\d+)?%", p) for p in parts)
    if not valid or not all(map(percentage, parts[2:])):
        raise InputError(
            f"{flag} is {area!r}; give LEFT,TOP,WIDTH,HEIGHT, each in pixels or percent, "
            f"such as {like}"
        )
    return ",".join(parts)


def _picture_area(area: str | Sequence[Any]) -> str:
    if isinstance(area, str) and area in ("auto", "off"):
        return area
    return _area(area, "--picture-area", "12%,5%,76%,90%; or auto, or off")


def area_box(area: str, shape: tuple[int, int]) -> tuple[int, int, int, int]:
    """Top, bottom, left and right of an area, rounded outwards, within a frame of `shape`."""
    left, top, width, height = (
        percentage(part) * (side / 100 if part.endswith("%") else 1)
        for part, side in zip(area.split(","), shape[::-1] * 2, strict=True)
    )
    bottom, right = (math.ceil(round(end, 6)) for end in (top + height, left + width))
    return int(round(top, 6)), min(bottom, shape[0]), int(round(left, 6)), min(right, shape[1])


@dataclass(frozen=True, kw_only=True)
class Settings:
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
class ScanSettings(Settings):
    """Of the survey, and so of a whole film."""

    encoding: str = option(
        "auto", "--encoding", str, "what the samples stand for; they are written back as they came",
        choices=("auto", "video", "log", "linear", "negative"),
    )  # fmt: skip
    picture_area: str = option(
        "auto", "--picture-area", str,
        "LEFT,TOP,WIDTH,HEIGHT of the picture in an overscan, in pixels or percent; or off",
        whole=_picture_area, parser={"metavar": "AREA"},
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ProgramSettings(Settings):
    method: str = option(
        "film", "--method", str, "film is fit for real footage; classic is as published",
        choices=METHODS,
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class SolverSettings(ProgramSettings):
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
class DetectSettings(ProgramSettings):
    threshold: float | None = option(
        None, "-K --threshold", float,
        "least contrast of dirt, on a 0-255 scale (default: follows the grain; classic: 50)",
        least=1, most=255,
    )  # fmt: skip
    strength: str = option(
        "standard", "--strength", str, "how sure the film method must be before it repairs",
        choices=("gentle", "standard", "strong"),
    )  # fmt: skip
    polarity: str = option(
        "both", "--polarity", str, "the kind of dirt to find", choices=("dark", "bright", "both")
    )
    max_size: float | None = option(
        None, "--max-size", float,
        "leave blotches longer than this, in percent of the frame's height (default: no limit)",
        least=0.01, most=10_000,
        parser={"metavar": "PERCENT", "type": percentage},
    )  # fmt: skip
    protect: tuple[str, ...] = option(
        (), "--protect", str,
        "an area to leave alone, in pixels or percent, such as 0,85%%,100%%,15%%; may be repeated",
        each=_area, parser={"metavar": "LEFT,TOP,WIDTH,HEIGHT", "action": "append"},
    )  # fmt: skip
    scratches: bool = option(
        False, "--scratches", bool, "also find vertical scratches", choices=(False, True)
    )
    gate_dirt: bool = option(
        False, "--gate-dirt", bool,
        "also repair the hairs and specks that stay for a shot, which `info` lists",
        choices=(False, True),
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class RemoveSettings(SolverSettings):
    pass


@dataclass(frozen=True, kw_only=True)
class StepSettings(Settings):
    """Of any whole-frame step. See `Stage.step_settings`."""

    on: bool = False
    arguments: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "arguments", tuple(self.arguments))


def _checked(setting: Field[Any], value: Any) -> Any:
    """The value in its one canonical type, so that 30 and 30.0 are the same setting."""
    about = setting.metadata
    if value is None and setting.default in (None, MISSING):
        return None
    flag = about["flags"][-1]
    if "each" in about:
        return tuple(map(about["each"], [value] if isinstance(value, str) else value))
    if "whole" in about:
        return about["whole"](value)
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
