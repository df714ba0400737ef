"""Repeats, cuts and jumps, from the measures of a film's frames."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from restore.records import Measures

MOST_REPEATS = 6  # a longer run of equal frames is a still scene, not a frame shown again
SHORT_PERIOD = 4  # frames; so few copies are believed even next to a still scene
COPY_NOISE = 3.0  # grey levels; what a codec may leave between two copies, over most of the frame
COPY_FLAW = 20.0  # grey levels rms; and in its worst cell. More is dirt or motion
COPY_RATIO = 0.55  # copies differ by less than this share of what distinct frames near them do
LEAST_CHANGE = 0.5  # grey levels; frames that differ less have neither grain nor motion
CUT_LIKENESS = 0.47  # frames across a cut are less alike than this,
CUT_DROP = 0.2  # and this much less alike than the frames on one side of it
STRANGE = 0.15  # a frame that overlaps another less shows something else,
STRANGE_RATIO = 0.4  # if that is also less than this share of what the frames beside them do
LONGEST_INSERT = 2  # distinct frames; the cuts round a longer one are found as any others are
LEAST_JUMP = 0.055  # of the frame's side; the flow follows a shorter one unaided
JUMP_OVERLAP = 0.25  # unrelated pictures do not reach this at any shift


def find_repeats(measures: Sequence[Measures]) -> tuple[int, ...]:
    """Short runs of frames that barely change, among frames that change all over."""
    broad = np.array([m.broad_change for m in measures])
    local = np.array([m.local_change for m in measures])
    found: set[int] = set()
    for first in np.flatnonzero((broad <= COPY_NOISE) & (local <= COPY_FLAW))[1:].tolist():
        for stop in range(first + 1, min(first + MOST_REPEATS, len(broad)) + 1):
            sides = [broad[n] for n in (first - 1, stop) if 0 < n < len(broad)]
            if not sides or broad[stop - 1] > COPY_NOISE or local[stop - 1] > COPY_FLAW:
                break
            worst = broad[first:stop].max()
            if min(sides) > LEAST_CHANGE and worst < COPY_RATIO * min(sides):
                period = max(stop - first + 1, 3)
                nearby = broad[max(first - 3 * period, 1) : stop + 3 * period]
                if _is_cadence(COPY_RATIO * nearby > worst, period):
                    found.update(range(first, stop))
    return tuple(sorted(found))


def _is_cadence(changes: np.ndarray, period: int) -> bool:
    """Whether nearby frames change often enough. Two flashes in a still scene do not."""
    stills = np.diff(np.flatnonzero(np.concatenate([[True], changes, [True]]))) - 1
    regular = period <= SHORT_PERIOD or stills.max() <= MOST_REPEATS
    return bool(regular and changes.mean() >= 1 / (period + 2))


def find_jumps(measures: Sequence[Measures], repeats: set[int]) -> dict[int, tuple[float, float]]:
    """Frames whose picture has leapt from where it was, as at a splice. A fast pan has not."""
    changes = [n for n in range(1, len(measures)) if n not in repeats]
    shifts = np.array([(measures[n].down, measures[n].across) for n in changes]).reshape(-1, 2)
    jumps = {}
    for place in np.flatnonzero(np.abs(shifts).max(axis=1) > LEAST_JUMP).tolist():
        nearby = np.delete(shifts[(first := max(place - 2, 0)) : place + 3], place - first, axis=0)
        sudden = np.abs(nearby - shifts[place]).max(axis=1) > LEAST_JUMP
        if sudden.all() and (each := measures[changes[place]]).overlap > JUMP_OVERLAP:
            jumps[changes[place]] = each.down, each.across
    return jumps


def find_cuts(measures: Sequence[Measures], repeats: set[int], jumps: set[int]) -> tuple[int, ...]:
    """Where the picture changes for good, and both ends of a short insert of another scene."""
    changes = [n for n in range(1, len(measures)) if n not in repeats]

    cuts, strange = set(), []
    for place, index in enumerate(changes):
        each = measures[index]
        if each.likeness < CUT_LIKENESS and index not in jumps:
            near = changes[max(place - 1, 0) : place] + changes[place + 1 : place + 2]
            beside, across = [measures[n] for n in near], each.lasting_likeness
            if across < CUT_LIKENESS and any(m.likeness > across + CUT_DROP for m in beside):
                cuts.add(index)
            if any(each.overlap < min(STRANGE, STRANGE_RATIO * m.overlap) for m in beside):
                strange.append(place)
    for start, stop in pairwise(strange):
        if stop - start <= LONGEST_INSERT:
            cuts |= {changes[start], changes[stop]}
    return tuple(sorted(cuts))
