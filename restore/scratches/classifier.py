"""Whether a line is a scratch or part of the picture.

The less its motion sets a line apart from the picture, the longer and plainer it has to be.
"""

import numpy as np

from restore.scratches.bands import Bands, Trace
from restore.scratches.extent import Extent
from restore.scratches.line_tracking import WANDER, LineTrack
from restore.scratches.lines import Line

FAINTEST = 3.0  # grey levels
LEAST_SUPPORT = 0.25  # a band, on average
DIM_SUPPORT, DIM_CONTRAST = 0.55, 20.0  # a line that is under both is hard to match
MOST_LEAN = 0.04  # columns to a row
MOST_CLUTTER = 0.5
BORDER = 0.025  # of the width; a line this near the side that never moves is the gate's edge
SAME, GONE = 0.45, 0.65  # misfits of a line that is in another frame, and of one that is not
STILL = 0.12  # pixels; the least shift that can be told from none
FAINT_DOUBT = 0.2  # pixels more, for a line as faint as a seam: there is little to gain
CARRIED = 4.0  # doubts; over less, a scratch may wander along with the picture by chance
# The share of the frame's height that a line must cross to be a scratch, if it:
ERRATIC = 0.25  # shakes against the picture
STAYING = 0.3  # stays put while the picture moves
DRIFTING = 0.42  # slides steadily against the picture, as a near post would
FLEETING = 0.42  # is missing from the frames on one side
# A line that does nothing that the picture does not must be straight and even:
UNIFORM_SUPPORT = 0.6
STRONG_SUPPORT = 0.85  # with this and the contrast below, it may lean
UNIFORM_CLUTTER = 0.2
UNIFORM_LEAN = 0.012  # columns to a row
UNIFORM_CONTRAST = 25.0  # grey levels, if it ends within the frame; seams and grooves are fainter
CROSSING = 10.0  # grey levels from band to band: an edge in the picture
OPAQUE, CLEAR = 0.1, 0.25  # share of such edges that shows through a post, and through a scratch


def is_upright(trace: Trace, bands: Bands) -> bool:
    """A prefilter, which spares the fitting of most lines in the picture."""
    count = len(trace.columns)
    low, high = np.interp([0.2, 0.8], np.arange(count) / (count - 1), np.sort(trace.columns))
    return bool(high - low <= 0.6 * MOST_LEAN * count * bands.depth + 1)


def looks_like_a_scratch(line: Line, extent: Extent, bands: Bands) -> bool:
    return bool(
        extent.length >= ERRATIC
        and extent.support[extent.along].mean() >= LEAST_SUPPORT
        and extent.contrast >= FAINTEST
        and _lean(line, extent, bands) <= MOST_LEAN
        and _margin(line, extent, bands) > line.width / 2 + 1
    )


def acts_like_a_scratch(line: Line, extent: Extent, track: LineTrack, bands: Bands) -> bool:
    seen, moving = track.misfits < SAME, np.abs(track.moves)
    fixed = seen.sum() > 1 and np.median(np.abs(track.shifts[seen])) < STILL
    at_the_border = _margin(line, extent, bands) < BORDER * bands.steps.shape[1]
    if track.clutter > MOST_CLUTTER or (
        at_the_border and (fixed or track.clutter > UNIFORM_CLUTTER)
    ):
        return False
    # Flow is the less sure the more the picture moves, and a match the wider or fainter its line.
    doubts = bands.scale * (STILL + 0.2 * min(moving.max(initial=0), 1)) + 0.15 * moving
    doubts += FAINT_DOUBT * (extent.contrast < UNIFORM_CONTRAST)
    doubts += track.misfits * (1 + line.width / 2)
    needed = _length_needed(track, doubts, bands.scale)
    if extent.support[extent.along].mean() < DIM_SUPPORT:
        # Grain alone gives a dim line a match somewhere, or none; but not again in one place.
        trusted = extent.contrast >= DIM_CONTRAST or _stays(track, doubts)
        needed = max(needed, DRIFTING) if trusted else np.inf
    if extent.length * (1 - track.clutter / 2) >= needed:
        return True
    slips = np.abs(track.shifts - track.moves)
    carried = seen & (moving > CARRIED * doubts) & (slips < doubts)
    if carried.sum() >= max(2, seen.sum() / 2):
        return False
    in_picture = seen.sum() > 1 and _moves_with_picture(track, seen)
    return _is_uniform(line, extent, bands, track.clutter, bool(in_picture))


def _length_needed(track: LineTrack, doubts: np.ndarray, scale: float) -> float:
    offsets, seen, slips = track.offsets, track.misfits < SAME, track.shifts - track.moves
    near = seen & (np.abs(track.shifts) <= WANDER * scale * np.abs(offsets))
    loose = near & (np.abs(slips) > doubts)
    sure = track.clutter <= UNIFORM_CLUTTER and (track.misfits[loose] < SAME / 2).any()
    if (loose.sum() > 1 or sure) and 2 * near.sum() > seen.sum():
        pace = (slips * offsets)[near].sum() / np.square(offsets[near]).sum()
        if (near & (np.abs(slips - pace * offsets) > doubts + 0.1 * np.abs(slips))).sum() > 1:
            return ERRATIC
        return STAYING if _stays(track, doubts) else DRIFTING
    gone = track.misfits > GONE
    one_side = any(side.any() and gone[side].all() for side in (offsets < 0, offsets > 0))
    if gone.sum() > 1 and one_side and np.abs(track.moves / offsets).max() < WANDER * scale:
        return FLEETING
    return np.inf


def _moves_with_picture(track: LineTrack, seen: np.ndarray) -> bool:
    """Only a still or panning picture counts: in a shaky one, a scratch drags the flow along."""
    offsets, shifts, moves = track.offsets[seen], track.shifts[seen], track.moves[seen]
    jolts = shifts - offsets * (shifts * offsets).sum() / np.square(offsets).sum()
    slack = STILL / 2 + 0.1 * np.abs(moves).max()
    return bool(np.abs(shifts - moves).max() < slack and np.abs(jolts).max() < slack)


def _stays(track: LineTrack, doubts: np.ndarray) -> bool:
    loose = (track.misfits < SAME) & (np.abs(track.shifts - track.moves) > doubts)
    return bool((loose & (np.abs(track.shifts) < 0.4 * np.abs(track.moves))).sum() > 1)


def _is_uniform(line: Line, extent: Extent, bands: Bands, clutter: float, in_picture: bool) -> bool:
    """Upright and even: from edge to edge of the frame, or with the picture showing through."""
    along, support = extent.along, extent.support[extent.along].mean()
    strong = support >= STRONG_SUPPORT and extent.contrast >= UNIFORM_CONTRAST
    if clutter > UNIFORM_CLUTTER * (1 + strong / 2):
        return False
    if not strong and (support < UNIFORM_SUPPORT or _lean(line, extent, bands) > UNIFORM_LEAN):
        return False
    middle = np.rint(line.centres[along]).astype(int).clip(0, bands.levels.shape[1] - 1)
    beside, within = np.diff(line.grounds[along]), np.diff(bands.levels[along, middle])
    edges = np.abs(beside) > CROSSING
    through = np.median(within[edges] / beside[edges]) if edges.sum() >= 4 else np.nan
    if len(along) == len(bands.rows):
        return not (in_picture and through < OPAQUE)
    return bool(
        through >= CLEAR
        and extent.length >= DRIFTING
        and extent.contrast >= UNIFORM_CONTRAST
        and np.ptp(line.centres[along]) <= bands.scale
    )


def _lean(line: Line, extent: Extent, bands: Bands) -> float:
    return float(np.ptp(line.centres[extent.along]) - 1) / (len(extent.along) * bands.depth)


def _margin(line: Line, extent: Extent, bands: Bands) -> float:
    """Pixels to the nearer side of the frame."""
    middle = float(line.centres[extent.along].mean())
    return min(middle, bands.steps.shape[1] - 1 - middle)
