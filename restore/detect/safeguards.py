"""Rules that keep picture which the classifier would take for dirt."""

import numpy as np

from restore.detect.candidates import UNMOVED, Candidates
from restore.detect.fast_objects import BEST, PAIR, SPEED
from restore.numerics.jit import i64, kernel
from restore.numerics.matching import companded_size
from restore.numerics.picture import FrameWindow

COMPANDED = companded_size(np.arange(256))
EDGE = 6  # pixels of a level
LEAVING = 3.5  # further log-odds that are asked of what may be leaving the picture
BROAD, BROAD_AREA = 1.0, 100  # the same of so many working pixels, if the detector doubts them
BLURRED, SHARPER = 4.0, 1.5  # the same in a frame whose nearest two are so many times as sharp
CLOSE, CLOSER = 0.6, 0.72  # likenesses of a match in another frame, which dirt seldom has by chance
BALL_AREAS = 20, 120  # working pixels; other sizes match by chance too often
SLOWEST = 0.1  # of the search's reach; a slower match may be the same dirt, which lasts
ROUND = 0.15  # eccentricity
IN_FLIGHT = -1.5  # log-odds at most, which no strength repairs
LONGEST = 3  # frames that dirt may last
UNCHANGED = 0.5  # of a mark's contrast, the most that it changes by from frame to frame


def guarded(
    odds: np.ndarray, found: Candidates, frames: FrameWindow
) -> tuple[np.ndarray, np.ndarray]:
    """The log-odds that are reported, and those that a strength's threshold is applied to."""
    odds = np.where(_is_in_flight(found, frames), odds.clip(max=IN_FLIGHT), odds)
    merit = odds - LEAVING * _may_be_leaving(found, frames) - BLURRED * _is_blurred(frames)
    merit -= BROAD * (found.area > BROAD_AREA) * (found.odds < 0)
    never = _is_frame_line(found, frames.frame.tile.frame.shape) | _is_fixed(found, frames)
    return odds, np.where(never, -np.inf, merit)


def _at_a_shots_end(frames: FrameWindow) -> bool:
    first, second = frames.references.offsets[:2]
    return first * second > 0


def _is_in_flight(found: Candidates, frames: FrameWindow) -> np.ndarray:
    """A spot with two close matches on one fast path; at a shot's end, with one that is closer."""
    at_end = (found.tracks[:, BEST] > CLOSER) & _at_a_shots_end(frames)
    sized = (found.area > BALL_AREAS[0]) & (found.area < BALL_AREAS[1])
    on_path, fast = found.tracks[:, PAIR] > CLOSE, found.tracks[:, SPEED] >= SLOWEST
    return np.where(on_path, fast, at_end) & sized & (np.abs(found.slant) < ROUND)


def _may_be_leaving(found: Candidates, frames: FrameWindow) -> np.ndarray:
    """At a shot's end, a thing at the picture's edge may be picture that no other frame shows."""
    top, bottom, left, right = found.boxes.T
    height, width = (-(-side >> found.level) for side in frames.frame.tile.frame.shape)
    gap = np.minimum.reduce([top, left, height - bottom, width - right])
    return (gap <= EDGE) & _at_a_shots_end(frames)


def _is_fixed(found: Candidates, frames: FrameWindow) -> np.ndarray:
    """What stays in place for longer than dirt does may be a logo or a title."""
    working, most = frames.frame.working, UNCHANGED * np.abs(found.contrast)
    beside = (found.means[:, UNMOVED] < most) & (found.level == working.level)
    others = [other.working.luma for other in frames.others]
    given = found.runs, found.owners, most * beside, working.luma
    return 1 + np.less([_excess_change(*given, other) for other in others], 0).sum(0) > LONGEST


@kernel
def _excess_change(
    runs: np.ndarray, owners: np.ndarray, most: np.ndarray, ours: np.ndarray, theirs: np.ndarray
) -> np.ndarray:
    """Each region's summed companded changes between two lumas, each less its `most`, if any."""
    excess = np.zeros(len(most))
    for run, owner in enumerate(owners):
        y, start, stop = runs[run]
        for x in range(start, stop if most[owner] else 0):
            excess[owner] += COMPANDED[abs(i64(ours[y, x]) - i64(theirs[y, x]))] - most[owner]
    return excess


def _is_blurred(frames: FrameWindow) -> bool:
    """In a frame that a jolt has blurred, each side of a strong edge looks like a soft hair."""
    own, *others = (each.working.sharpness for each in (frames.frame, *frames.others[:2]))
    return min(others) > SHARPER * own


def _is_frame_line(found: Candidates, shape: tuple[int, int]) -> np.ndarray:
    """A sliver along the picture's edge is the frame line or a black border, weaving in and out."""
    top, bottom, left, right = found.boxes.T
    height, width = (-(-side >> found.level) for side in shape)
    flat = ((bottom <= EDGE) | (top >= height - EDGE)) & (right - left > 3 * (bottom - top))
    tall = ((right <= EDGE) | (left >= width - EDGE)) & (bottom - top > 3 * (right - left))
    return flat | tall
