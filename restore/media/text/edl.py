"""CMX 3600 edit lists, as far as they say where shots begin.

OpenTimelineIO's adapter refuses silent film's 16 and 18 frames a second, and passes over FCM.
"""

import re
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from restore.errors import InputError
from restore.media.film import Film
from restore.media.names import usual_step
from restore.media.text.plain import read_cuts, read_text
from restore.media.timecode import advance_timecode, timecode_at_rate

_TIME = r"(\d\d[:;.][0-5]\d[:;.][0-5]\d[:;.,]\d{2,3})"
EVENT = re.compile(
    rf"\d{{1,6}}\s.*?\s(\S+)\s+(C|D|W\d{{3}}|K\s?[BO]?)\s(?:\s*\d{{1,3}}\s)?\s*{_TIME}"
    rf"\s+{_TIME}\s+{_TIME}\s+{_TIME}(?!\S)",
    re.IGNORECASE,
)
RATES = (24, 25, 30, 16, 18, 20, 48, 50, 60)  # tried for a source that states none
FIRST_HOUR = "01:00:00:00"  # where a source with no timecode starts
LONGEST_LINE = 500  # characters that are read


class Event(NamedTuple):
    line: int
    times: tuple[str, str]  # in and out, on the record side
    drop_frame: bool


def read_cut_list(path: str, film: Film) -> list[int]:
    """The indices of the shots' first frames, from an edit list or a list of frame numbers."""
    lines = [line[:LONGEST_LINE].strip() for line in read_text(path).splitlines()]
    is_named = path.lower().endswith(".edl")
    if not (is_named or any(map(EVENT.match, lines))):
        return read_cuts(path, film.numbers)
    events, times = _events(path, lines), _times(film)
    length = times[-1] + 1
    rate = _rate(path, events, film, length)
    counts = [[_count(time, rate, event.drop_frame) for time in event.times] for event in events]
    first, stop = min(counts)[0], max(out for _, out in counts)
    own = _count(film.presentation.timecode, rate) if film.presentation.timecode else None
    if own is not None and first < own + length and own < stop:
        start = own  # the list may also cover other reels
    elif stop - first == length:
        start = first
    else:
        start = first - first % _count(FIRST_HOUR, rate, events[0].drop_frame)
        if late := [e for e, (at, _) in zip(events, counts, strict=True) if at >= start + length]:
            raise InputError(
                f"{path}: line {late[0].line}: {late[0].times[0]} is past the film's {length:,} "
                f"frames at {rate} a second; the list must follow the source's timecode, start on "
                "the hour, or be just as long as the film"
            )
    edges = {edge - start for pair in counts for edge in pair}
    return sorted({bisect_left(times, edge) for edge in edges if 0 < edge < length})


def edl_text(film: Film, starts: Sequence[int], indices: range, fps: Fraction | None) -> str:
    """One event for each shot among these frames."""
    stated = Fraction(film.presentation.rate or fps or RATES[0])
    rate, times = fps or stated, _times(film)
    origin = timecode_at_rate(film.presentation.timecode or FIRST_HOUR, stated, rate)
    name = re.sub(r"[^ -~]", "?", Path(film.path).name)
    mode = "NON-DROP FRAME" if origin[8] == ":" else "DROP FRAME"
    lines = [f"TITLE: {name[:70]}", f"FCM: {mode}", ""]
    inner = [times[index] for index in starts if index in indices[1:]]
    edges = [times[indices[0]], *inner, times[indices[-1]] + 1]
    for number, shot in enumerate(pairwise(edges), 1):
        span = " ".join(advance_timecode(origin, edge, rate) for edge in shot)
        lines += [f"{number:03d}  AX       V     C        {span} {span}"]
        lines += [f"* FROM CLIP NAME: {name}", ""]
    return "\r\n".join(lines)


def _times(film: Film) -> list[int]:
    """Each frame's distance from the first, counting those that are missing."""
    step = usual_step(film.numbers)
    return [(number - film.numbers[0]) // step for number in film.numbers]


def _events(path: str, lines: Sequence[str]) -> list[Event]:
    events, drop_frame = [], False
    for number, line in enumerate(lines, 1):
        if line.upper().startswith("FCM"):
            drop_frame = "NON" not in line.upper()
        elif line[:1].isdigit():
            if not (match := EVENT.match(line)):
                raise InputError(f"{path}: line {number}: {line[:40]!r} is not a CMX 3600 event")
            tracks, kind, *_, start, stop = (part.upper() for part in match.groups())
            is_picture = "V" in tracks or tracks == "B"
            if is_picture and kind.replace(" ", "") not in ("K", "KO") and start != stop:
                events.append(Event(number, (start, stop), drop_frame))
    if not events:
        raise InputError(f"{path}: is an edit list with no picture events")
    return events


def _rate(path: str, events: Sequence[Event], film: Film, length: int) -> int:
    """The source's; if it states none, the one at which the list is as long as the film."""
    stated = film.presentation.rate
    highest = max(events, key=lambda event: max(int(time[9:]) for time in event.times))
    label = max(int(time[9:]) for time in highest.times)
    rates = [max(round(Fraction(stated)), 1)] if stated else RATES
    first, last = min(events, key=lambda e: e.times[0]), max(events, key=lambda e: e.times[1])
    for rate in (rate for rate in rates if rate > label):
        start = _count(first.times[0], rate, first.drop_frame)
        if _count(last.times[1], rate, last.drop_frame) - start == length:
            return rate
    if label >= rates[0]:
        raise InputError(
            f"{path}: line {highest.line}: counts {label + 1} frames or more to a second, "
            f"but the film has {rates[0]}" + ("" if stated else ", as its source states no rate")
        )
    return rates[0]


def _count(timecode: str, rate: int, drop_frame: bool = False) -> int:
    hours, minutes, seconds, frames = map(int, re.split(r"\D", timecode))
    minutes += 60 * hours
    dropped = rate // 15 if (drop_frame or timecode[8] != ":") and rate % 30 == 0 else 0
    return (60 * minutes + seconds) * rate + frames - dropped * (minutes - minutes // 10)
