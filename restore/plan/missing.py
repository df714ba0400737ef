"""The frames that are to be rebuilt: destroyed ones, and those missing from the numbering."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from restore.errors import InputError
from restore.media.names import usual_step
from restore.numerics.camera import correlation_peak, unit_slopes
from restore.records import Tone
from restore.steps.rebuild import MOST_LOST
from restore.survey.timeline import Timeline

CONTEXT_FRAMES = 3  # frames on each side of a loss that say whether a cut lies in it


class MissingFrames:
    """`lost` is in the source's numbering, as `numbers` is."""

    def __init__(self, numbers: Sequence[int], lost: Sequence[int]) -> None:
        self.numbers, self.lost = numbers, lost
        self.step = step = usual_step(sorted({*numbers, *lost}) if lost else numbers)
        self.absent: list[int] = []
        # By index: the numbers to draw there, which are its own and any missing after it.
        self.rebuilt_at: dict[int, list[int]] = {}
        for number in lost:
            index = bisect_right(numbers, number) - 1
            self.rebuilt_at.setdefault(index, []).append(number)
            if numbers[index] != number:
                self.absent.append(number)
        in_a_row = groupby(enumerate(lost), key=lambda pair: pair[1] - pair[0] * step)
        rows = [[number for _, number in row] for _, row in in_a_row]
        self.stretches = [
            range(bisect_left(numbers, row[0]), bisect_right(numbers, row[-1])) for row in rows
        ]

    def is_rebuilt(self, index: int) -> bool:
        """Whether a frame of the source is replaced."""
        return self.numbers[index] in self.rebuilt_at.get(index, ())

    def check(self, source: str) -> None:
        numbers, lost = self.numbers, set(self.lost)
        if strays := [n for n in self.lost if not numbers[0] <= n <= numbers[-1]]:
            raise InputError(
                f"--rebuild {strays[0]}: {source} has frames {numbers[0]}-{numbers[-1]}"
            )
        for number in self.absent:
            after = bisect_left(numbers, number)
            gap = range(numbers[after - 1] + self.step, numbers[after], self.step)
            if len(gap) > MOST_LOST or not lost.issuperset(gap):
                raise InputError(
                    f"--rebuild {number}: {source} lacks frames {gap[0]}-{gap[-1]}; "
                    f"a gap is rebuilt whole, and may have {MOST_LOST} frames at most"
                )
        if len(lost) - len(self.absent) == len(numbers):
            raise InputError(f"--rebuild: {source} has no other frame to rebuild from")

    def places(self, indices: range) -> range:
        """Where frames lie in the film once its gaps are filled, with what follows them."""
        last = len(self.numbers) - 1
        ends = indices.start, indices.stop
        return range(*(n + bisect_left(self.absent, self.numbers[min(n, last)]) for n in ends))

    def hidden_cuts(self, surveyed: Timeline, read: Callable[[int], np.ndarray]) -> tuple[int, ...]:
        """The real cuts at the losses, found by surveying the film again without them."""
        bridged, hidden_cuts = surveyed.without(self.stretches, ()), []
        for loss in self.stretches:
            near = range(max(loss.start - 4 * CONTEXT_FRAMES, 0), loss.stop + 4 * CONTEXT_FRAMES)
            sound = [n for n in near[: surveyed.count - near.start] if not bridged.is_lost(n)]
            sound = [n for n in sound if n not in bridged.copies]
            split = bisect_left(sound, loss.start)
            before, after = sound[:split][-CONTEXT_FRAMES:], sound[split:][:CONTEXT_FRAMES]
            doubtful = range(loss.start, loss.stop + 1)
            seen = [n for n in surveyed.cuts if n in doubtful]
            unseen = any(surveyed.is_lost(n) for n in loss)
            if before and after and (seen or unseen):
                clip = [surveyed.scan.cropped(read(n)) for n in before + after]
                split, tone = len(before), surveyed.tone._replace(curve=surveyed.scan.curve)
                if _is_cut(clip, split, tone) and _is_cut(
                    _overlaid(clip, split, tone.full), split, tone
                ):
                    hidden_cuts.append(seen[0] if len(seen) == 1 else loss.stop)
        return tuple(hidden_cuts)


def _is_cut(clip: list[np.ndarray], split: int, tone: Tone) -> bool:
    from restore.survey.measure import FrameSurvey

    measures = list(map(FrameSurvey(clip.__getitem__, len(clip), tone), range(len(clip))))
    return split in Timeline.from_measures(measures, tone).cuts


def _overlaid(clip: list[np.ndarray], split: int, full: float) -> list[np.ndarray]:
    """What both sides show. During a loss, a pan goes further than the survey looks."""
    greys = (clip[n][..., 0].astype(np.float32) * (255 / full) for n in (split - 1, split))
    slopes = [unit_slopes(np.nan_to_num(grey, posinf=0, neginf=0)) for grey in greys]
    if not all(slope.any() for slope in slopes):
        return clip
    shift = -np.rint(
        np.multiply(correlation_peak(slopes[0], slopes[1])[1:], slopes[0].shape)
    ).astype(int)
    before, after = (
        tuple(slice(max(s, 0), min(s, 0) or None) for s in sign * shift) for sign in (1, -1)
    )
    cropped = [frame[before if n < split else after] for n, frame in enumerate(clip)]
    return cropped if cropped[0].size else clip
