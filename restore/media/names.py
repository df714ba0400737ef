"""Frame numbers in file names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations, takewhile, zip_longest
from statistics import median_low

from restore.errors import InputError

_THUMBNAILS = ("jpg", "jpeg", "png")
_DIGITS = re.compile(r"([0-9]+)")
_SIGNED = re.compile(r"-?[0-9]+")
# The "%20d" of a downloaded name is a space and a letter, not a width.
_PERCENT = re.compile(r"%%|%(0?1?[0-9]?|0[0-9]{2})d")
_TIMECODE = re.compile(r"(?<![0-9])[0-2][0-9]([-_.:][0-5][0-9]){2}[-_.:;][0-9]{2}(?![0-9])")
_BEFORE_A_SIGN = ("", ".", "_", "-")  # after a letter or a space, a hyphen only separates


@dataclass(frozen=True)
class Pattern:
    """A file name with a place for the number, as in `scan.%06d.png`."""

    prefix: str
    digits: int
    suffix: str

    @classmethod
    def parse(cls, name: str) -> "Pattern | None":
        """None unless the name has a `%d`. As in FFmpeg, `%4d` means `%04d`. Other `%` is text."""
        if not (places := [match for match in _PERCENT.finditer(name) if match[0] != "%%"]):
            return None
        place = max(places, key=lambda match: (match[1].startswith("0"), match.start()))
        prefix, suffix = name[: place.start()], name[place.end() :]
        return cls(prefix.replace("%%", "%"), int(place[1] or 0), suffix.replace("%%", "%"))

    def name(self, number: int) -> str:
        return self.prefix + str(number).zfill(self.digits) + self.suffix

    def select(self, names: Iterable[str]) -> dict[int, str]:
        """The names that this pattern can produce, by number."""
        frames = {}
        for name in names:
            digits = name.removeprefix(self.prefix).removesuffix(self.suffix)
            if _SIGNED.fullmatch(digits) and self.name(int(digits)) == name:
                frames[int(digits)] = name
        return frames


def find_sequence(folder: str, names: Iterable[str]) -> dict[int, str]:
    """Number a folder's pictures, which must be one sequence. Unnumbered ones are strays."""
    families: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in sorted(names):
        stem, _, extension = name.rpartition(".")
        families[*_DIGITS.split(stem)[::2], extension.lower()].append(name)
    if frames := _through_zero(folder, families):
        return frames
    longest = max(families, key=lambda words: (len(words) > 2, len(families[words])), default=())
    numbered = [
        family
        for words, family in families.items()
        if len(words) > 2 and not _is_thumbnail(words, longest, families)
    ]
    if len(numbered) > 1:
        raise _two_sequences(folder, numbered[0][0], numbered[1][0])
    if numbered:
        return _in_order(_number(folder, numbered[0]))
    loose = [name for family in families.values() for name in family]
    if len(loose) > 1:
        raise InputError(f"{folder}: {loose[0]} and {loose[1]} have no frame numbers to sort by")
    return dict(enumerate(loose, 1))


def usual_step(numbers: Sequence[int]) -> int:
    """What a frame adds to the number of the one before: 2 in a film numbered 2, 4, 6."""
    return min(b - a for a, b in pairwise(numbers)) if len(numbers) > 2 else 1


def after_gaps(numbers: Sequence[int]) -> list[int]:
    """The indices of the frames that follow missing ones."""
    steps = [b - a for a, b in pairwise(numbers)]
    # A frame may be put in later (10, 20, 25, 30), and rounded times advance unevenly.
    most = 1.5 * (median_low(steps) if len(steps) > 3 else usual_step(numbers))
    return [index for index, step in enumerate(steps, 1) if step > most]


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
    first = _runs(names[0])
    columns = [[int(_runs(name)[k]) for name in names] for k in range(len(first))]
    variety = [len(set(column)) for column in columns]
    if sum(count > 1 for count in variety) > 1 and (frames := _with_times(names, columns)):
        return frames
    place = max(range(len(variety)), key=lambda i: (variety[i], i))
    frames = {}
    for name, number in zip(names, columns[place], strict=True):
        run = _runs(name)
        if run[:place] != first[:place] or run[place + 1 :] != first[place + 1 :]:
            raise _two_sequences(folder, names[0], name)
        if frames.setdefault(number, name) != name:
            raise InputError(f"{folder}: {frames[number]} and {name} are both frame {number}")
    return frames


def _runs(name: str) -> list[str]:
    """Of digits. They are not kept, as a long film's would take more memory than its names."""
    return _DIGITS.findall(name.rpartition(".")[0])


def _with_times(names: list[str], columns: list[list[int]]) -> dict[int, str]:
    """Number sorted names in which the time changes too: a timecode, or a date beside a counter."""
    counters = [column for column in columns if len(set(column)) == len(names) > 2]
    if counters:
        counter = min(counters, key=lambda column: max(column) - min(column))
        rows = [row for _, row in sorted(zip(counter, zip(*columns, strict=True), strict=True))]
        if rows == sorted(rows) and max(counter) - min(counter) < 2 * len(names):
            return dict(zip(counter, names, strict=True))
    others = {_TIMECODE.sub("", name) for name in names}
    return dict(enumerate(names, 1)) if len(others) == 1 else {}


def _in_order(frames: dict[int, str]) -> dict[int, str]:
    """Allow for minus signs, and for a camera's counter that has gone round from 9999 to 0001."""
    low, high = min(frames), max(frames)
    letters = zip(frames[low], frames[high], strict=False)
    common = takewhile(lambda pair: pair[0] == pair[1], letters)
    before = "".join(letter for letter, _ in common).rstrip("0123456789")
    if 0 < low < high and before.endswith("-") and before[-2:-1] in _BEFORE_A_SIGN:
        return {-number: name for number, name in frames.items()}
    if low <= 1 and high in (9999, 99999) and len(frames[low]) == len(frames[high]):
        last, first = max(pairwise(sorted(frames)), key=lambda pair: pair[1] - pair[0])
        if first - last > len(frames) > 2:
            return {n if n >= first else n + high + 1 - low: name for n, name in frames.items()}
    return frames


def _through_zero(folder: str, families: dict[tuple[str, ...], list[str]]) -> dict[int, str]:
    """The frames of two families of names, if a minus sign is all that sets one apart."""
    numbered = [words for words in families if len(words) > 2]
    for signed, plain in permutations(numbered if len(numbered) == 2 else (), 2):
        unlike = [(one, other) for one, other in zip_longest(signed, plain) if one != other]
        if len(unlike) == 1 and unlike[0][0] == f"{unlike[0][1]}-":
            below, above = (_number(folder, families[words]) for words in (signed, plain))
            if 0 not in below and (0 in above or _has_a_sign(families[signed][0])):
                return {-number: name for number, name in below.items()} | above
    return {}


def _has_a_sign(name: str) -> bool:
    return any(name[: sign.start()][-1:] in _BEFORE_A_SIGN for sign in re.finditer("-[0-9]", name))


def _two_sequences(folder: str, one: str, other: str) -> InputError:
    return InputError(
        f"{folder}: holds more than one sequence ({one} and {other}); "
        "choose one with a pattern such as scan.%06d.png"
    )
