"""When each frame of a video is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from statistics import mode

from restore.errors import InputError
from restore.media.film import Film

DEFAULT_RATE = Fraction(24)
MAX_RATE = 1000  # Matroska counts in milliseconds
LEAP = 10  # seconds; in an MPEG stream a longer pause is a jump of the clock, as FFmpeg has it

Timing = tuple[int | None, int]  # a frame's timestamp and duration, in ticks

_NTSC_SHORTHAND = {"23.976": 24, "23.98": 24, "29.97": 30, "47.952": 48, "59.94": 60}
_FILM_RATES = 5, 300  # frames a second; headers of stills often hold 0, 1 or noise instead
_FINE_TICK = Fraction(1, 10_000)  # seconds
_MOST_REPEATS = 240  # frames, beyond one for each frame of the film


@dataclass(frozen=True)
class Clock:
    rate: Fraction  # nominal frames a second
    tick: Fraction  # seconds
    edges: Sequence[
        int
    ]  # the tick at which each frame starts, from 0, and then the end of the last

    @classmethod
    def regular(cls, rate: Fraction, frames: int) -> "Clock":
        return cls(rate, 1 / rate, range(frames + 1))

    @classmethod
    def of(cls, film: Film) -> "Clock":
        if not (tags := film.video):
            return cls.regular(Fraction(film.presentation.rate or DEFAULT_RATE), len(film))
        edges = (*tags.timestamps, tags.timestamps[-1] + tags.last_duration)
        return cls(Fraction(tags.rate), Fraction(tags.time_base), [n - edges[0] for n in edges])

    def in_frames(self) -> "Clock | None":
        """The nearest clock that ticks once a frame; None if two frames would share a tick."""
        *starts, end = self._nearest_slots()
        if any(before >= after for before, after in pairwise(starts)):
            return None
        return Clock(self.rate, 1 / self.rate, (*starts, max(end, starts[-1] + 1)))

    def is_regular(self) -> bool:
        return self._nearest_slots()[:-1] == list(range(len(self.edges) - 1))

    def slots(self) -> list[int] | None:
        """The edges on a steady clock that loses no frame; None if the rate is too uneven."""
        slots = self._nearest_slots()
        if mode(after - before for before, after in pairwise(slots)) != 1:
            return None
        slots = list(accumulate(slots, lambda before, slot: max(slot, before + 1)))
        return slots if slots[-1] <= 2 * len(slots) + _MOST_REPEATS else None

    def unrounded(self) -> "Clock":
        """Undo the jitter of a tick that does not divide the frame, such as Matroska's 1 ms."""
        period = 1 / (self.tick * self.rate)
        if period.denominator == 1 or not (exact := self.in_frames()):
            return self
        pairs = zip(self.edges[:-1], exact.edges[:-1], strict=True)
        return exact if all(abs(edge - slot * period) <= 1 for edge, slot in pairs) else self

    def fine(self) -> "Clock":
        """With a tick short enough to start the picture at any time after the sound."""
        parts = self.tick.numerator
        while self.tick / parts > _FINE_TICK:
            parts *= 2
        return Clock(self.rate, self.tick / parts, [edge * parts for edge in self.edges])

    def _nearest_slots(self) -> list[int]:
        above, below = (self.tick * self.rate).as_integer_ratio()
        return [(2 * edge * above + below) // (2 * below) for edge in self.edges]


def continuous(
    timings: Sequence[Timing], period: Fraction, leap: Fraction | None
) -> tuple[list[int], list[int]]:
    """Ascending timestamps, and what was added to the file's own after each jump of its clock.

    `period` is a frame's usual duration. A pause longer than `leap` is a jump; if that is None, the
    format's clock does not jump, and every pause is dropped frames. All three are in ticks.
    """
    known = sorted({stamp for stamp, _ in timings if stamp is not None})
    if leap is None and len(known) == len(timings):
        return known, []  # sorted, because AVI stamps frames in the order of decoding
    stamps: list[int] = []
    shifts, due = [0], Fraction(next((stamp for stamp, _ in timings if stamp is not None), 0))
    for (stamp, duration), (following, _) in pairwise([*timings, (None, 0)]):
        start = due if stamp is None else Fraction(stamp + shifts[-1])
        if stamp is not None and stamps and not _follows(stamps[-1], start, leap):
            if following is not None and _follows(stamps[-1] + 1, following + shifts[-1], leap):
                start = min(due, Fraction(stamps[-1] + following + shifts[-1], 2))  # one bad stamp
            else:
                shifts.append(round(due) - stamp)
                start = due
        stamps.append(max(round(start), stamps[-1] + 1) if stamps else round(start))
        due = start + (duration if abs(duration - period) > 1 and duration > 0 else period)
    return stamps, shifts[1:]


def fitting_rate(guesses: Sequence[Fraction], stamps: Sequence[int], tick: Fraction) -> Fraction:
    """The first rate at which these are the times of whole frames, mostly one apart.

    FFmpeg guesses from the first few, and is misled by fields, dropped frames and joins.
    """
    edges = [stamp - stamps[0] for stamp in stamps]
    steps = [after - before for before, after in pairwise(edges)]
    for rate in [*guesses, 1 / (mode(steps) * tick)] if steps else ():
        above, below = (tick * rate).as_integer_ratio()
        on_time = all((edge * above + above) % below <= 2 * above for edge in edges)
        if on_time and round(mode(steps) * tick * rate) == 1 and rate <= MAX_RATE:
            return rate
    return guesses[0]


def _follows(before: int, stamp: Fraction | int, leap: Fraction | None) -> bool:
    return stamp > before and (leap is None or stamp - before <= leap)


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


def valid_rate(rate: float) -> str:
    """The fraction that a header's rounded rate stands for; empty if it is not a film's."""
    if not _FILM_RATES[0] <= rate <= _FILM_RATES[1]:
        return ""
    ntsc = Fraction(1000 * round(rate), 1001)
    near = round(rate) % 6 == 0 and abs(rate - ntsc) < 0.005
    return str(ntsc if near else Fraction(rate).limit_denominator(1000))
