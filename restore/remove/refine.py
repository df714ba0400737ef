"""Where the first fill is in doubt, a network mixes a better one from finely aligned donors.

The frame itself is among them, so the picture under half-transparent dirt is kept.
"""

import numpy as np

from restore.levels import unviewed, viewed
from restore.numerics.convolution import GROUP
from restore.numerics.jit import at, f32, kernel
from restore.numerics.matching import halos_for_windows, slots
from restore.numerics.network import BATCH, network
from restore.numerics.picture import FrameWindow, viewing
from restore.numerics.windows import PIXELS, SIDE, STEP, cover, no_cells, own_windows, taper
from restore.records import Mask, Motion
from restore.remove.donors import FIRST, OWN, PICTURES, WindowSources, aligned, places_in_mask
from restore.remove.features import features
from restore.remove.holes import FirstFill

DOUBTFUL = 17.0  # grey levels by which a fill's sources differ from one another, or from the frame
# Squared doubt, summed over working pixels. A large frame has many windows with less, which would
# take a third of the second fill's time for a hundredth of the error.
WORTHWHILE = 3000.0
FIRST_WEIGHT = 4.0  # of the first fill, beside up to 100 for a window, so that windows fade in
# The network's planes after the pictures' log-weights: how much of the frame's own colour to add,
# which half-transparent dirt has dulled, and what to add to the luma.
SATURATION, LIFT, OUTPUTS = PICTURES, PICTURES + 1, PICTURES + 2
SATURATION_UNIT, LIFT_UNIT = 0.25, 8.0
QUANTUM = 2.0**-10  # the windows' terms are multiples of this, so their sum is exact in any order
# Shares of the grain's variance that are left in the first fill, and in one interpolated donor.
FIRST_GRAIN, DONOR_GRAIN = 0.35, 0.7


def refined(frames: FrameWindow, motion: Motion, mask: Mask, first: FirstFill) -> np.ndarray:
    """The mask's new samples, (pixels, colours), whole on every rank."""
    tile, tone = frames.frame.tile, frames.references.tone
    corners = doubtful_windows(frames, mask, first)
    if not len(corners):
        return first.picture + first.grain
    source, fill = footage(frames, motion), network("fill")
    places = places_in_mask(mask.runs, corners)
    mixed, numbers = _numbered(places, mask.pixels)
    # Levels, the share of the grain that they have, and the weight that both are multiplied by.
    sums, mine = (
        np.zeros((tone.colours + 2, len(mixed))),
        np.flatnonzero(own_windows(corners, tile)),
    )
    for start in range(0, len(mine), BATCH):
        some = mine[start : start + BATCH]
        pictures, planes = donors(source, first, corners[some], places[some])
        _mix(pictures, places[some], numbers, fill(planes), fill.values, np.exp(fill.values), sums)
    tile.comm.allreduce(sums)
    before = np.ones(sums.shape, np.float32)
    before[:-2], before[-2] = viewed(first.picture.take(mixed, 0), tone).T, FIRST_GRAIN
    totals = sums.astype(np.float32) + FIRST_WEIGHT * before
    means = totals[:-1] / totals[-1]
    lacking = np.sqrt(np.maximum(1 - means[-1], 0) / (1 - FIRST_GRAIN))[:, None]
    values = first.picture + first.grain
    values[mixed] = unviewed(means[:-1].T, tone) + lacking * first.grain.take(mixed, 0)
    return values


@kernel
def _numbered(places: np.ndarray, pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """The mask's pixels that lie in some window, and each one's number among those."""
    numbers, mixed, count = np.zeros(pixels + 1, np.int32), np.empty(pixels + 1, np.int64), 0
    for place in places.ravel():
        numbers[at(place + 1)] = 1
    for place in range(pixels):
        mixed[at(count)], numbers[place], count = place, count, count + numbers[place + 1]
    return mixed[:count], numbers


def doubtful_windows(frames: FrameWindow, mask: Mask, first: FirstFill) -> np.ndarray:
    y, x, doubt, squares = _doubtful(mask.runs, first.doubt.ravel())
    order, level = np.argsort(-doubt, kind="stable"), frames.frame.working.level
    cells, least = no_cells(frames.frame.tile.frame.shape), (level > 0) * WORTHWHILE * 4**level
    return cover(y[order], x[order], cells, squares[order], least)


@kernel
def _doubtful(runs: np.ndarray, doubt: np.ndarray) -> tuple[np.ndarray, ...]:
    """A doubtful pixel of each run in each cell; the most doubt there, and its summed square."""
    y, x = np.empty(len(doubt), np.int32), np.empty(len(doubt), np.int32)
    (most, squares), count, place = np.empty((2, len(doubt)), np.float32), 0, 0
    for run in range(len(runs)):
        cell = -1
        for column in range(runs[run, 1], runs[run, 2]):
            own, place = doubt[at(place)], place + 1
            if own > DOUBTFUL and column // STEP != cell:
                y[count], x[count], most[count] = runs[run, 0], column, own
                squares[count], cell, count = own * own, column // STEP, count + 1
            elif own > DOUBTFUL:
                most[count - 1] = max(most[count - 1], own)
                squares[count - 1] += own * own
    return y[:count], x[:count], most[:count], squares[:count]


def footage(frames: FrameWindow, motion: Motion) -> WindowSources:
    tile, tone, chosen = frames.frame.tile, frames.references.tone, slots(frames.references.offsets)
    windows = halos_for_windows(tile, motion.longest)
    others = [frames.others[k] for k in chosen]
    gains = [frames.frame.working.gain_over(other.working) for other in others]
    matrix, table = viewing(tone)
    return WindowSources(
        frames.frame.samples_within(windows),
        tuple(each.samples_within(windows) for each in others),
        windows[tile.comm.rank][::2], motion.fields[chosen],
        float(1 << motion.level), motion.unit, motion.cameras[chosen], np.array(gains, np.float32),
        int(tone.colour == "rgb"), float(tone.black), (tone.white - tone.black) / 255,
        matrix.astype(np.float32), table,
    )  # fmt: skip


def donors(
    source: WindowSources, first: FirstFill, corners: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The windows' pictures as a viewer sees them, and the network's input planes."""
    pictures, seen = aligned(source, corners, places, first.picture, first.dragged)
    return pictures, features(pictures, seen, places, source.gains)


@kernel
def _mix(
    pictures: np.ndarray, places: np.ndarray, numbers: np.ndarray, output: np.ndarray,
    values: np.ndarray, exponentials: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """Add windows to the `sums` of `refined`, at their pixels' `numbers`.

    `output` holds places in `values` and `exponentials`.
    """
    colours, weights = pictures.shape[2], np.empty(PICTURES, np.float32)
    for n in range(len(pictures)):
        for i in range(PIXELS):
            if places[n, i] < 0:
                continue
            y, x, place = i // SIDE, i % SIDE, at(numbers[places[n, i]])
            said, own = output[n, :, at(y + 1), at(x + 1)], pictures[n, OWN, :, i]
            total, grain, weight = f32(0), f32(0), f32(taper(y) * taper(x) / QUANTUM)
            for k in range(PICTURES):
                weights[k] = exponentials[said[k // GROUP, k % GROUP]]
                kept = f32(1 if k == OWN else FIRST_GRAIN if k == FIRST else DONOR_GRAIN)
                total, grain = total + weights[k], grain + kept * weights[k] * weights[k]
            share, luma = f32(1) / total, (own[0] + f32(2) * own[colours // 2] + own[-1]) / f32(4)
            saturation = (
                f32(SATURATION_UNIT) * values[said[SATURATION // GROUP, SATURATION % GROUP]]
            )
            lift = f32(LIFT_UNIT) * values[said[LIFT // GROUP, LIFT % GROUP]]
            for c in range(colours):
                level = f32(0)
                for k in range(PICTURES):
                    level += weights[k] * pictures[n, k, c, i]
                level = share * level + saturation * (own[c] - luma) + lift
                sums[c, place] += np.rint(weight * level) * QUANTUM
            sums[colours, place] += np.rint(weight * grain * share * share) * QUANTUM
            sums[colours + 1, place] += weight * QUANTUM
