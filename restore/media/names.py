"""Frame numbers in file names."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from restore.errors import InputError

_THUMBNAILS = ("jpg", "jpeg", "png")
_DIGITS = re.compile(r"([0-9]+)")
_PATTERN = re.compile(r"((?:[^%]|%%)*)%([0-9]{0,2})d((?:[^%]|%%)*)")


@dataclass(frozen=True)
class Pattern:
    """A file name with a place for the number, as in `scan.%06d.png`."""

    prefix: str
    digits: int
    suffix: str

    @classmethod
    def parse(cls, name: str) -> "Pattern | None":
        """None unless the name has exactly one `%d`. As in FFmpeg, `%4d` means `%04d`."""
        if not (match := _PATTERN.fullmatch(name)):
            return None
        prefix, digits, suffix = (part.replace("%%", "%") for part in match.groups())
        return cls(prefix, int(digits or 0), suffix)

    def name(self, number: int) -> str:
        return self.prefix + str(number).zfill(self.digits) + self.suffix

    def select(self, names: Iterable[str]) -> dict[int, str]:
        """The names that this pattern can produce, by number."""
        frames = {}
        for name in names:
            digits = name.removeprefix(self.prefix).removesuffix(self.suffix)
            if _DIGITS.fullmatch(digits) and self.name(int(digits)) == name:
                frames[int(digits)] = name
        return frames


def find_sequence(folder: str, names: Iterable[str]) -> dict[int, str]:
    """Number a folder's pictures, which must be one sequence. Unnumbered ones are strays."""
    families: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in sorted(names):
        stem, _, extension = name.rpartition(".")
        families[*_DIGITS.split(stem)[::2], extension.lower()].append(name)
    longest = max(families, key=lambda words: (len(words) > 2, len(families[words])), default=())
    numbered = [
        family
        for words, family in families.items()
        if len(words) > 2 and not _is_thumbnail(words, longest, families)
    ]
    if len(numbered) > 1:
        raise _two_sequences(folder, numbered[0][0], numbered[1][0])
    if numbered:
        return _number(folder, numbered[0])
    loose = [name for family in families.values() for name in family]
    if len(loose) > 1:
        raise InputError(f"{folder}: {loose[0]} and {loose[1]} have no frame numbers to sort by")
    return dict(enumerate(loose, 1))


def _is_thumbnail(
    words: tuple[str, ...], main: tuple[str, ...], families: dict[tuple[str, ...], list[str]]
) -> bool:
    """A lone JPEG or PNG beside frames of another format, unless it could be one of the frames."""
    (name, *others), frames = families[words], families[main]
    if others or len(frames) < 2 or words[-1] not in _THUMBNAILS or words[-1] == main[-1]:
        return False
    stem = name.rpartition(".")[0]
    return words[:-1] != main[:-1] or any(stem == frame.rpartition(".")[0] for frame in frames)


def _number(folder: str, names: list[str]) -> dict[int, str]:
    """The frame number is the run of digits that changes most: not the 2 of `0001_2k.tif`."""
    runs = [_DIGITS.findall(name.rpartition(".")[0]) for name in names]
    variety = [len(set(column)) for column in zip(*runs, strict=True)]
    place = max(range(len(variety)), key=lambda i: (variety[i], i))
    fixed = runs[0][:place] + runs[0][place + 1 :]
    frames: dict[int, str] = {}
    for name, run in zip(names, runs, strict=True):
        number = int(run.pop(place))
        if run != fixed:
            raise _two_sequences(folder, names[0], name)
        if frames.setdefault(number, name) != name:
            raise InputError(f"{folder}: {frames[number]} and {name} are both frame {number}")
    return frames


def _two_sequences(folder: str, one: str, other: str) -> InputError:
    return InputError(
        f"{folder}: holds more than one sequence ({one} and {other}); "
        "choose one with a pattern such as scan.%06d.png"
    )
