"""Whether a line is a scratch or part of the picture."""

import numpy as np

from restore.scratches.bands import WIDEST, Bands
from restore.scratches.extent import Extent
from restore.scratches.lines import Line
from restore.scratches.witnesses import WANDER, Testimony

FAINTEST = 3.0  # grey levels
LEAST_SUPPORT = 0.4  # a band, on average
MOST_LEAN = 0.04  # columns to a row
MOST_CLUTTER = 0.5
SAME, GONE = 0.45, 0.65  # misfits of a line that is in another frame, and of one that is not
FLOW_DOUBT = (0.3, 0.15)  # pixels, and share of the motion, by which the flow may be out
# The share of the frame's height that a line must cross to be a scratch, if it:
ERRATIC = 0.25  # shakes against the picture, or stays put while that moves
DRIFTING = 0.45  # slides steadily against the picture, as a near post would
FLEETING = 0.4  # is missing from the frames on one side
STEADY = 0.8  # does nothing that the picture does not


def looks_like_a_scratch(line: Line, extent: Extent, bands: Bands) -> bool:
    along = extent.along
    centres = line.centres[along]
    return bool(
        len(along) >= ERRATIC * len(bands.rows)
        and extent.support[along].mean() >= LEAST_SUPPORT
        and extent.expected[along].mean() >= FAINTEST
        and np.ptp(centres) <= MOST_LEAN * len(along) * bands.depth + 1
        and line.reach < centres.mean() < bands.steps.shape[1] - 1 - line.reach
    )


def acts_like_a_scratch(extent: Extent, said: Testimony, steps: np.ndarray, scale: float) -> bool:
    """`steps` are the other frames' distances in time."""
    length = extent.support[extent.along].clip(min=0).sum() / len(extent.support)
    length = (length + len(extent.along) / len(extent.support)) / 2
    return said.clutter <= MOST_CLUTTER and length >= _length_needed(said, steps, scale)


def _length_needed(said: Testimony, steps: np.ndarray, scale: float) -> float:
    seen = said.misfits < SAME
    doubts = FLOW_DOUBT[0] * scale + FLOW_DOUBT[1] * np.abs(said.moves)
    slips = said.shifts - said.moves
    near = seen & (np.abs(said.shifts) <= WANDER * scale * np.abs(steps))
    loose = near & (np.abs(slips) > doubts)
    if loose.any() and 2 * near.sum() > seen.sum():
        pace = (slips * steps)[near].sum() / np.square(steps[near]).sum()
        shakes = near & (np.abs(slips - pace * steps) > doubts + 0.1 * np.abs(slips))
        stays = np.abs(said.shifts[near]).sum() < 0.4 * np.abs(said.moves[near]).sum()
        return ERRATIC if near.sum() > 1 and (shakes.sum() > 1 or stays) else DRIFTING
    gone = said.misfits > GONE
    if gone.sum() > 1 and any(gone[side].all() and side.any() for side in (steps < 0, steps > 0)):
        return FLEETING if np.abs(said.moves / steps).max() < WANDER * scale else STEADY
    carried = seen & (np.abs(said.moves) > 3 * doubts)
    return np.inf if carried.sum() > 1 else STEADY
