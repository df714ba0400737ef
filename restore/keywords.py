"""The settings as keyword arguments, for type checkers. A test holds them to `restore.settings`."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypedDict

Area = str | Sequence[int | str]  # left, top, width and height, each in pixels or as "15%"


class _Program(TypedDict, total=False):
    method: Literal["film", "classic"]


class RemoveKeywords(_Program, total=False):
    iterations: int | None
    penalty: Literal["aubert", "rudin-osher", "perona-malik", "geman-reynolds"]
    stencil: Literal[5, 9] | None


class FlowKeywords(RemoveKeywords, total=False):
    level: int | None
    gradient_share: float
    change_share: float
    encoding: Literal["auto", "video", "log", "linear", "negative"]
    picture_area: Area


class DetectKeywords(_Program, total=False):
    threshold: float | None
    strength: Literal["gentle", "standard", "strong"]
    polarity: Literal["dark", "bright", "both"]
    max_size: float | None
    protect: str | Iterable[Area]
    scratches: bool
    gate_dirt: bool


class RunKeywords(FlowKeywords, DetectKeywords, total=False):
    deflicker: bool
    steady: bool
    rebuild: int | str | Iterable[int | str] | None
    filter: str | Iterable[str] | None
