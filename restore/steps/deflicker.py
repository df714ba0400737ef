"""Flicker: measure each frame's exposure against the one before, and even it out.

In each channel, a frame is taken to be the scene times a smooth gain, plus an offset (van Roosmalen's
model). Frames are compared along the flow, so what moves or enters the picture is not flicker.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from restore.levels import as_levels, as_samples
from restore.numerics.picture import Scene, encoded, perceived
from restore.records import Tone
from restore.steps import exposure, pairs
from restore.steps.smoothing import intended, linked, roughness, summed

REACH = 16
LIMITS = 0.001, 0.2  # of the flicker's standard deviation, as a share of the level
MOST_GAIN = 2.5
DRIFT = 0.002
TOE = 16.0
TREND = 0.002


@dataclass(frozen=True)
class Record:
    back: int  # how many frames back the other lies; 0 if the two could not be compared
    change: np.ndarray  # (colours, terms) since then; see `exposure`
    doubt: np.ndarray  # (terms,) the variance of each
    moves: np.ndarray  # (2, rows, columns) coarse flow to the other, in half frames
    level: np.ndarray  # (colours,) the mean level
    borders: np.ndarray  # pixels of black at the top, bottom, left and right


def measure(scene: Scene) -> Record:
    """How the exposure has changed since the frame before."""
    borders = pairs.borders(scene.frame) << scene.frame.working.level
    level = exposure.mean_level(scene.frame)
    for back, other, flow in pairs.earlier(scene):
        if (found := exposure.compare(scene.frame, other, flow)) is not None:
            return Record(back, *found, level, borders)
    nothing = np.zeros((len(level), exposure.TERMS))
    return Record(0, nothing, nothing[0], np.zeros((2, *exposure.GRID)), level, borders)


def apply(
    pixels: np.ndarray, tone: Tone, records: Sequence[Record], times: Sequence[int], place: int
) -> np.ndarray:
    """The frame at the exposure that its shot means it to have. A matte stays as it is."""
    terms = flicker(records, times, place)
    if not terms.any():
        return pixels
    linear = pixels.dtype.kind == "f"
    levels = as_levels(perceived(pixels), tone)
    inside = pairs.within(pairs.matte([each.borders for each in records]), pixels.shape)
    for n, each in enumerate(terms):
        plane = levels[(*inside, n)]
        gain = np.exp(-exposure.field(each, pixels.shape[:2])[inside])
        gain = gain.clip(1 / MOST_GAIN, MOST_GAIN)
        fog = float(np.clip(each[exposure.FOG], -0.5, 0.5))
        offset = fog * float(records[place].level[n])
        plane -= offset * (plane / max(TOE, 2 * offset)).clip(0, 1) if offset < 0 else offset
        plane *= gain / (1 - fog)
    evened = as_samples(levels, pixels if not linear else perceived(pixels), tone)
    return encoded(evened, pixels.dtype, tone.full) if linear else evened


def flicker(records: Sequence[Record], times: Sequence[int], place: int) -> np.ndarray:
    """How far a frame's (colours, terms) lie from what is intended."""
    backs = [each.back for each in records]
    known = linked(backs, place)
    changes = np.array([each.change for each in records])
    if len(known) < 3:
        return 0 * changes[0]
    when, here = np.array(times, float)[known], known.index(place)
    doubt = np.array([records[n].doubt for n in known])
    path = summed(changes, backs)[known]
    uneven = _unsteady(path, when, doubt)
    # The field stays with the frame, but was measured between places that the flow had joined.
    for n, each in zip(known[1:], uneven[[known.index(n - backs[n]) for n in known[1:]]], strict=True):
        changes[n] += exposure.carried(each, records[n].moves)
    path = summed(changes, backs)[known]
    terms = _unsteady(path, when, doubt)[here]

    # A fade is a straight line in the level, not in its logarithm; flicker is a share of the level.
    mean = path[:, :, exposure.GAIN].mean(axis=1)
    level = np.exp(mean - mean[here])
    scale = ndimage.median_filter(level, 3, mode="nearest")
    scale = np.maximum(ndimage.uniform_filter1d(scale, 3, mode="nearest"), 0.1 * scale.max())
    meant = max(intended(level, when, LIMITS, scale)[here], 1 / MOST_GAIN)
    tint = path[:, :, exposure.GAIN] - mean[:, None]
    terms[:, exposure.GAIN] = _unsteady(tint[..., None], when, doubt[:, :1])[here, :, 0] - np.log(meant)
    return terms


def _unsteady(path: np.ndarray, times: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """The part of (frames, colours, terms) that is flicker, and not slow drift."""
    jitter = np.mean(roughness(path, times) ** 2, axis=0) + 1e-10
    drift = np.cumsum(doubt + DRIFT**2, axis=0).T
    order = np.arange(len(times))
    age = times - times.mean()
    slow = drift[:, np.minimum.outer(order, order)] + TREND**2 * np.outer(age, age) + 1
    system = slow + jitter[:, None, None] * np.eye(len(times))
    return np.moveaxis(jitter[:, None, None] * np.linalg.solve(system, np.moveaxis(path, 2, 0)), 0, 2)
