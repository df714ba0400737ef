"""Where the first fill is in doubt, a network mixes a better one from finely aligned donors.

The frame itself is among them, so the picture under half-transparent dirt is kept.
"""

from typing import NamedTuple

import numpy as np

from restore import runs as rows
from restore.levels import unviewed, viewed
from restore.numerics.jit import f32, kernel
from restore.numerics.matching import PIXELS, SEARCH, slots
from restore.numerics.network import BATCH, network
from restore.numerics.picture import FrameWindow
from restore.numerics.windows import SIDE, centred_in, cover, no_cells, taper
from restore.records import Mask, Motion
from restore.remove.donors import (
    FIRST,
    OWN,
    PICTURES,
    WindowSources,
    aligned,
    features,
    places_in_mask,
)

DOUBTFUL = 17.0  # grey levels by which a fill's sources differ from one another, or from the frame
FIRST_WEIGHT = 4.0  # of the first fill, beside up to 100 for a window, so that windows fade in
# The network's planes after the pictures' log-weights: how much of the frame's own colour to add,
# which half-transparent dirt has dulled, and what to add to the luma.
SATURATION, LIFT, OUTPUTS = PICTURES, PICTURES + 1, PICTURES + 2
SATURATION_UNIT, LIFT_UNIT = 0.25, 8.0
# Shares of the grain's variance that are left in the first fill, and in one interpolated donor.
FIRST_GRAIN, DONOR_GRAIN = 0.35, 0.7


class FirstFill(NamedTuple):
    """For each pixel of a mask, on the scale of `Picture.samples`."""

    picture: np.ndarray  # (pixels, colours)
    grain: np.ndarray  # that goes with it
    doubt: np.ndarray  # grey levels
    dragged: np.ndarray  # whether its blotch has misled the flow, so that the camera's is better


def refined(frames: FrameWindow, motion: Motion, mask: Mask, first: FirstFill) -> np.ndarray:
    """The mask's new samples, (pixels, colours), whole on every rank."""
    tile, tone = frames.frame.tile, frames.references.tone
    corners = doubtful_windows(frames, mask, first)
    if not len(corners):
        return first.picture + first.grain
    source, mine = footage(frames, motion), np.flatnonzero(centred_in(corners, tile))
    parts = [(mine[:0], mine[:0], np.empty((0, tone.colours + 2), np.float32))]
    for start in range(0, len(mine), BATCH):
        some = mine[start : start + BATCH]
        pictures, places, planes = donors(frames, source, mask, first, corners[some])
        window, pixel = np.nonzero(places >= 0)
        parts.append(
            (some[window], places[window, pixel], _mixed(pictures, places, network("fill")(planes)))
        )
    gathered = [part for ranks in tile.comm.allgather(parts) for part in ranks]
    window, places, mixes = map(np.concatenate, zip(*gathered, strict=True))
    order = np.argsort(window, kind="stable")  # so that any grid adds in the same order
    # Levels, the share of the grain that they have, and the weight that both are multiplied by.
    sums = np.column_stack([np.bincount(places[order], each[order]) for each in mixes.T]).astype(
        np.float32
    )
    values, mixed = first.picture + first.grain, np.flatnonzero(sums[:, -1])
    before = np.full(
        (len(mixed), tone.colours + 2), [*[0] * tone.colours, FIRST_GRAIN, 1], np.float32
    )
    before[:, :-2] = viewed(first.picture[mixed], tone)
    sums = sums[mixed] + FIRST_WEIGHT * before
    means = sums[:, :-1] / sums[:, -1:]
    lacking = np.sqrt(np.maximum(1 - means[:, -1:], 0) / (1 - FIRST_GRAIN))
    values[mixed] = unviewed(means[:, :-1], tone) + lacking * first.grain[mixed]
    return values


def doubtful_windows(frames: FrameWindow, mask: Mask, first: FirstFill) -> np.ndarray:
    doubtful = np.flatnonzero(first.doubt > DOUBTFUL)
    doubtful = doubtful[np.argsort(-first.doubt[doubtful], kind="stable")]
    y, x = (axis[doubtful].astype(np.int32) for axis in rows.coordinates(mask.runs))
    return cover(y, x, no_cells(frames.frame.tile.frame.shape))


def footage(frames: FrameWindow, motion: Motion) -> WindowSources:
    tile, tone, chosen = frames.frame.tile, frames.references.tone, slots(frames.references.offsets)
    windows = tile.lasting_halos(motion.longest + SIDE + SEARCH)
    others = [frames.others[k] for k in chosen]
    gains = [frames.frame.working.gain_over(other.working) for other in others]
    return WindowSources(
        frames.frame.samples_within(windows),
        tuple(each.samples_within(windows) for each in others),
        windows[tile.comm.rank][::2], tile.frame.shape, motion.fields[chosen],
        float(1 << motion.level), motion.unit, motion.cameras[chosen], np.array(gains, np.float32),
        int(tone.colour == "rgb"), float(tone.black), (tone.white - tone.black) / 255,
    )  # fmt: skip


def donors(
    frames: FrameWindow, source: WindowSources, mask: Mask, first: FirstFill, corners: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The windows' pictures as a viewer sees them, their pixels' places, and the input planes."""
    places = places_in_mask(mask.runs, corners)
    samples, seen = aligned(source, corners, places, first.picture, first.dragged)
    pictures = np.ascontiguousarray(viewed(samples, frames.references.tone))
    return pictures, places, features(pictures, seen, places, source.gains)


@kernel
def _mixed(pictures: np.ndarray, places: np.ndarray, output: np.ndarray) -> np.ndarray:
    """(masked pixels, colours + 2), window after window; see `refined`."""
    count, _, _, colours = pictures.shape
    mixes, weights = (
        np.zeros(((places >= 0).sum(), colours + 2), np.float32),
        np.empty(PICTURES, np.float32),
    )
    outputs, row = output.reshape(count, OUTPUTS, PIXELS), -1
    for n in range(count):
        for i in range(PIXELS):
            if places[n, i] < 0:
                continue
            row, total, weight = row + 1, f32(0), f32(taper(i // SIDE) * taper(i % SIDE))
            for k in range(PICTURES):
                weights[k] = np.exp(outputs[n, k, i])
                total += weights[k]
            own = pictures[n, OWN, i]
            luma = (own[0] + f32(2) * own[colours // 2] + own[colours - 1]) / f32(4)
            for c in range(colours):
                level = (
                    f32(SATURATION_UNIT) * outputs[n, SATURATION, i] * (own[c] - luma)
                    + f32(LIFT_UNIT) * outputs[n, LIFT, i]
                )
                for k in range(PICTURES):
                    level += weights[k] / total * pictures[n, k, i, c]
                mixes[row, c] = weight * level
            for k in range(PICTURES):
                grain = f32(1 if k == OWN else FIRST_GRAIN if k == FIRST else DONOR_GRAIN)
                mixes[row, colours] += weight * grain * (weights[k] / total) ** 2
            mixes[row, colours + 1] = weight
    return mixes
