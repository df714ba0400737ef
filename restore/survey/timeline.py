"""The order of a film's distinct frames and shots, and each frame's reference frames."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from restore.records import Measures, ReferenceFrames, Tone
from restore.revisions import REVISIONS, SURVEY
from restore.survey.events import find_cuts, find_jumps, find_repeats
from restore.survey.marks import GateMark
from restore.survey.scan import AS_IT_IS, Scan, full_scale

FULL_RANGE = 0.75  # a film that uses this share of its scale is not stretched
MOST_STRETCH = 2.5  # beyond this a picture is flat, not low in contrast
FARTHEST = 3  # distinct frames on each side; motion is not followed further


@dataclass(frozen=True)
class Timeline:
    """Frames are counted by index."""

    count: int
    tone: Tone
    repeats: tuple[int, ...]  # frames that repeat the one before
    cuts: tuple[int, ...]  # first frames of new shots
    gaps: tuple[int, ...] = ()  # frames after a gap in the numbering, which is always a cut
    damaged: tuple[int, ...] = ()  # frames that could not be read, and neither get nor give repairs
    revision: int = REVISIONS[SURVEY]
    scan: Scan = AS_IT_IS
    jumps: tuple[tuple[int, float, float], ...] = ()  # as in a `ReferenceFrames`
    gate_dirt: tuple[GateMark, ...] = ()  # in the order of their shots

    @classmethod
    def from_measures(
        cls,
        measures: Sequence[Measures],
        tone: Tone,
        gaps: Iterable[int] = (),
        damaged: Iterable[int] = (),
        scan: Scan = AS_IT_IS,
    ) -> "Timeline":
        """`tone` is the encoding's own; it is narrowed here to what the film uses."""
        lost = set(damaged)
        repeats = tuple(n for n in find_repeats(measures) if not lost & {n - 1, n})
        jumps = find_jumps(measures, set(repeats))
        cuts = tuple(n for n in find_cuts(measures, set(repeats), set(jumps)) if n not in lost)
        shifts = tuple((index, float(y), float(x)) for index, (y, x) in jumps.items())
        none_sound = len(lost) == len(measures)
        sound = (each for n, each in enumerate(measures) if none_sound or n not in lost)
        tone, unread = _narrowed(tone, sound, scan.peak), tuple(sorted(lost))
        return cls(len(measures), tone, repeats, cuts, tuple(gaps), unread, scan=scan, jumps=shifts)

    @property
    def is_older(self) -> bool:
        return self.revision < REVISIONS[SURVEY]

    def with_cuts(self, cuts: Iterable[int] | None) -> "Timeline":
        return self if cuts is None else replace(self, cuts=tuple(cuts))

    def without(self, losses: Sequence[range], cuts: Iterable[int]) -> "Timeline":
        """With frames that are to be rebuilt. A loss is empty where they are merely missing.

        A lost frame looks like a cut, so at the losses only `cuts` are believed.
        """
        lost = {index for loss in losses for index in loss}
        doubtful = lost | {loss.stop for loss in losses}
        return replace(
            self,
            repeats=tuple(n for n in self.repeats if n not in doubtful),
            cuts=tuple(sorted(set(self.cuts) - doubtful | set(cuts))),
            gaps=tuple(n for n in self.gaps if n not in doubtful),
            damaged=tuple(sorted(lost | self._lost)),
        )

    @cached_property
    def shot_starts(self) -> list[int]:
        return sorted({*self.cuts, *self.gaps} - {0})

    @property
    def shots(self) -> list[range]:
        return [range(*ends) for ends in pairwise((0, *self.shot_starts, self.count))]

    def gate_marks(self, index: int) -> tuple[GateMark, ...]:
        start = bisect_left(self.gate_dirt, index, key=lambda mark: mark.last)
        stop = bisect_right(self.gate_dirt, index, key=lambda mark: mark.first)
        return self.gate_dirt[start:stop]

    @cached_property
    def copies(self) -> set[int]:
        return set(self.repeats) - set(self.shot_starts)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct frames, and the shot that each is in."""
        frames = np.setdiff1d(np.arange(self.count), [*self.copies, *self.damaged])
        return frames, np.searchsorted(self.shot_starts, frames, "right")

    @cached_property
    def _lost(self) -> set[int]:
        return set(self.damaged)

    @cached_property
    def _copies(self) -> list[int]:
        return sorted(self.copies)

    def is_lost(self, index: int) -> bool:
        return index in self._lost

    def duplicates(self, index: int) -> range:
        """A frame's first copy and all its repeats."""
        first, stop = index, index + 1
        while first in self.copies:
            first -= 1
        while stop in self.copies:
            stop += 1
        return range(first, stop)

    def copies_up_to(self, index: int) -> int:
        return bisect_right(self._copies, index)

    def around(self, index: int, reach: int) -> list[int]:
        """The distinct frames of a frame's shot: `reach` on each side, and its own unless lost."""
        frames, shots = self._distinct
        shot, first = bisect_right(self.shot_starts, index), self.duplicates(index).start
        start, stop = bisect_left(frames, first), bisect_right(frames, first)
        near = slice(max(start - reach, 0), stop + reach)
        return frames[near][shots[near] == shot].tolist()

    def _adjoins(self, index: int, other: int) -> bool:
        unbroken = bisect_right(self.gaps, index) == bisect_right(self.gaps, other)
        return 0 <= other < self.count and other not in self._lost and unbroken

    def references(self, index: int, method: str) -> ReferenceFrames:
        """The nearest distinct frames of the same shot; for classic, simply the nearest two."""
        area, given = self.scan.area, self.scan.asked.picture_area != "auto"
        if method == "classic" and not given:  # as published, it takes the whole frame
            area = None
        if index in self._lost:
            return ReferenceFrames(index, (), (), self.tone, area)
        if method == "classic":
            offsets = tuple(s for s in (-1, 1, -2, 2) if self._adjoins(index, index + s))[:2]
            plain = self.tone._replace(black=0.0, white=self.tone.full)
            return ReferenceFrames(
                index, tuple(index + offset for offset in offsets), offsets, plain, area
            )
        frames, shots = self._distinct
        place = int(np.searchsorted(frames, index, "right")) - 1
        near = (sign * offset for offset in range(1, FARTHEST + 1) for sign in (-1, 1))
        offsets = tuple(
            s for s in near if 0 <= place + s < len(frames) and shots[place + s] == shots[place]
        )
        others = tuple(int(frames[place + offset]) for offset in offsets)
        own = int(frames[place])
        first, last = (bisect_left(self.jumps, (end((own, *others)) + 1,)) for end in (min, max))
        tone = self.tone._replace(curve=self.scan.curve)
        return ReferenceFrames(own, others, offsets, tone, area, self.jumps[first:last])


def _narrowed(tone: Tone, measures: Iterable[Measures], peak: float) -> Tone:
    """Find the bits in use, and stretch a low-contrast scan over the working levels."""
    full, darkest, brightest = tone.full, math.inf, -math.inf
    for each in measures:
        darkest, peak = min(darkest, float(each.darkest)), max(peak, each.peak)
        brightest = max(brightest, float(each.brightest))
    if full > 255 and tone.colour != "yuv":
        full = min(full, full_scale(peak))
    if darkest >= 0 and brightest <= full and brightest - darkest >= FULL_RANGE * full:
        # Levels are widened by shifting or by scaling. A white between the two undoes either.
        return tone._replace(
            white=(full + (full + 1) * 255 / 256) / 2 if full > 1 else full, full=full
        )
    span = max(1.04 * (brightest - darkest), full / MOST_STRETCH)
    # Highlights above a floating-point white may have up to half of the scale.
    span = min(span, 2 * full)
    black = max(min((darkest + brightest - span) / 2, darkest), min(darkest, 0.0))
    return tone._replace(black=black, white=black + span, full=full)
