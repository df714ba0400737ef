"""The kinds of value that a filter's keys take. `read` raises ValueError for anything else."""

import re
from typing import NamedTuple

Kernel = tuple[tuple[float, ...], ...]


def spelled(value: float | str | Kernel | None) -> str:
    """The one spelling of a value; None is automatic."""
    if isinstance(value, tuple):
        return "/".join("_".join(map(spelled, row)) for row in value)
    if isinstance(value, str | None):
        return value or "auto"
    return repr(value + 0).removesuffix(".0")  # adding zero turns -0.0 into 0.0


class Number(NamedTuple):
    default: float | None
    least: float
    most: float
    unit: str = ""

    @property
    def valid(self) -> str:
        return f"{self.least:g} to {self.most:g} {self.unit}".strip()

    def read(self, text: str) -> float:
        if not self.least <= float(text) <= self.most:
            raise ValueError(text)
        return float(text)


class Whole(NamedTuple):
    default: int | None
    least: int
    most: int
    odd: bool = False

    @property
    def valid(self) -> str:
        return f"{'an odd' if self.odd else 'a whole'} number from {self.least} to {self.most}"

    def read(self, text: str) -> int:
        if int(text) not in range(self.least, self.most + 1, 2 if self.odd else 1):
            raise ValueError(text)
        return int(text)


class Word:
    """One of some words, of which the first is the default."""

    def __init__(self, *words: str) -> None:
        self.words, self.default = words, words[0]
        self.valid = f"{', '.join(words[:-1])} or {words[-1]}"

    def read(self, text: str) -> str:
        return self.words[self.words.index(text)]


class Weights:
    """A kernel. Its numbers may also be parted by spaces, which need quoting in a shell."""

    default = ((1.0, 2.0, 1.0), (2.0, 4.0, 2.0), (1.0, 2.0, 1.0))
    valid = "numbers parted by _ in rows parted by /, an odd count each way, up to 31"

    def read(self, text: str) -> Kernel:
        weight = Number(0, -1e6, 1e6)
        rows = [re.split(r"[_\s]+", row.strip()) for row in text.split("/")]
        widths = {len(row) for row in rows}
        if len(widths) > 1 or not {len(rows), *widths} <= set(range(1, 32, 2)):
            raise ValueError(text)
        return tuple(tuple(map(weight.read, row)) for row in rows)


Key = Number | Whole | Word | Weights
