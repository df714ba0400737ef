"""When each frame of a video is shown."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from restore.errors import InputError
from restore.media.film import VideoTags

DEFAULT_RATE = Fraction(24)
MAX_RATE = 1000  # Matroska counts in milliseconds

_NTSC_SHORTHAND = {"23.976": 24, "23.98": 24, "29.97": 30, "47.952": 48, "59.94": 60}
_TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d)([:;.])(\d+)")


@dataclass(frozen=True)
class Clock:
    rate: Fraction  # nominal frames a second
    tick: Fraction  # seconds
    edges: Sequence[int]  # the tick at which each frame starts, and then the end of the last

    @classmethod
    def regular(cls, rate: Fraction, frames: int) -> "Clock":
        return cls(rate, 1 / rate, range(frames + 1))

    @classmethod
    def of(cls, tags: VideoTags) -> "Clock":
        end = tags.timestamps[-1] + tags.last_duration
        return cls(Fraction(tags.rate), Fraction(tags.time_base), (*tags.timestamps, end))

    def in_frames(self) -> "Clock | None":
        """The nearest clock that ticks once a frame; None if two frames would share a tick."""
        scale = self.tick * self.rate
        starts = [round(edge * scale) for edge in self.edges[:-1]]
        if any(before >= after for before, after in pairwise(starts)):
            return None
        end = max(round(self.edges[-1] * scale), starts[-1] + 1)
        return Clock(self.rate, 1 / self.rate, (*starts, end))

    def unrounded(self) -> "Clock":
        """Undo the jitter of a tick that does not divide the frame, such as Matroska's 1 ms."""
        period = 1 / (self.tick * self.rate)
        if period.denominator == 1 or not (exact := self.in_frames()):
            return self
        pairs = zip(self.edges[:-1], exact.edges[:-1], strict=True)
        return exact if all(abs(edge - slot * period) < 1 for edge, slot in pairs) else self


def parse_rate(text: str) -> Fraction:
    """Frames a second, from "24", "16.5", "24000/1001" or its shorthand "23.976"."""
    if text in _NTSC_SHORTHAND:
        return Fraction(1000 * _NTSC_SHORTHAND[text], 1001)
    try:
        rate = Fraction(text).limit_denominator(65535)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 0 < rate <= MAX_RATE:
        raise InputError(
            f"the frame rate {text!r} must be above 0 and at most {MAX_RATE}, "
            "such as 24 or 24000/1001"
        )
    return rate


def advance_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    """The SMPTE timecode some frames later. Text that is not a timecode is returned as it is."""
    if not frames or not (match := _TIMECODE.fullmatch(timecode)):
        return timecode
    hours, minutes, seconds, frame = (int(match[group]) for group in (1, 2, 3, 5))
    base = max(round(rate), 1)
    # Drop-frame code skips this many labels at the start of nine minutes in ten.
    dropped = 0 if match[4] == ":" else base // 15
    minutes += 60 * hours
    count = (60 * minutes + seconds) * base + frame - dropped * (minutes - minutes // 10) + frames
    tens, rest = divmod(count, 600 * base - 9 * dropped)
    label = count + dropped * (9 * tens + max(rest - dropped, 0) // (60 * base - dropped))
    seconds, frame = divmod(label, base)
    clock = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{clock}{match[4]}{frame:02}"
