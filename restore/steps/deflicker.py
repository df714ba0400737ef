"""Flicker: measure each frame's exposure against the one before, and even it out.

In each channel, a frame is taken to be the scene times a smooth gain, plus an offset. Frames are
compared along the flow, so what moves or enters the picture is not flicker.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from restore.levels import as_levels, as_samples
from restore.numerics.picture import Scene, encoded, perceived
from restore.records import Tone
from restore.steps import exposure, highlights, pairs
from restore.steps.exposure import DARK, FOG, GAIN
from restore.steps.smoothing import intended, roughness, summed

REACH = 24
LIMITS = 0.001, 0.25  # of the flicker's standard deviation, as a share of the level
DIMMEST = 0.1  # of the brightest frame; flicker is not taken to shrink further with a fade
MOST_GAIN = 2.5  # either way; more would show nothing but grain
MOST_FOG = 0.5  # of the mean level
UNSEEN = 0.002  # rms share of the level; less is not worth changing a frame for
# How light may really shift over the picture, at random and steadily: shares of the level a frame.
DRIFT, TREND = 0.002, 0.002
TOE = 16.0  # levels over which a lift tapers off, so that black stays black


@dataclass(frozen=True)
class Record:
    back: int  # how many frames back the other lies; 0 if the two could not be compared
    change: np.ndarray  # since then; this and the next two are an `exposure.Change`
    doubt: np.ndarray
    moves: np.ndarray
    level: np.ndarray  # (colours,) the mean level
    spread: np.ndarray  # see `highlights`
    borders: np.ndarray  # `pairs.borders`, in full-size pixels


def measure(scene: Scene) -> Record:
    """How the exposure has changed since the frame before."""
    frame = scene.frame
    level, spread = exposure.mean_level(frame), highlights.spread(exposure.levels(frame))
    borders = pairs.borders(frame) << frame.working.level
    for back, other, flow in pairs.earlier(scene):
        if change := exposure.compare(frame, other, flow):
            return Record(back, *change, level, spread, borders)
    nothing = np.zeros((len(level), exposure.TERMS))
    return Record(0, nothing, nothing[0], np.zeros((2, *exposure.GRID)), level, spread, borders)


def apply(
    pixels: np.ndarray, tone: Tone, records: Sequence[Record], times: Sequence[int], place: int
) -> np.ndarray:
    """The frame at the exposure that its shot means it to have. A matte stays as it is."""
    records, when, here = pairs.linked(records, times, place)
    if len(records) < 3:
        return pixels
    terms = flicker(records, when, here)
    if np.sum(terms[here] ** 2, axis=1).max() < UNSEEN**2:
        return pixels
    samples = perceived(pixels)
    levels = as_levels(samples, tone)
    inside = pairs.within(pairs.matte([each.borders for each in records], soft=False), pixels.shape)
    means = np.array([each.level for each in records])
    spreads = np.stack([each.spread for each in records], axis=1).astype(np.float32)
    for n, white in enumerate(highlights.ceiling(spreads)):
        plane = levels[..., n]
        evened = _evened(plane[None], terms[[here], n], means[[here], n])[0]
        clipped = np.abs(plane - white) <= highlights.MARGIN
        if clipped.any():
            seen = np.moveaxis(np.insert(spreads[n], 0, white, axis=3), 3, 0)
            seen = _evened(seen, terms[:, n], means[:, n]).clip(max=white)
            evened += highlights.lost(
                clipped, np.moveaxis(seen[1:], 0, 3), seen[0], when - when[here]
            )
        plane[inside] = evened[inside]
    samples = as_samples(levels, samples, tone)
    if pixels.dtype.kind == "f":
        samples = encoded(samples, pixels.dtype, tone.full)
        samples[..., tone.colours :] = pixels[..., tone.colours :]
    return samples


def _evened(levels: np.ndarray, terms: np.ndarray, means: np.ndarray) -> np.ndarray:
    """One channel's (..., frames, rows, columns) without the flicker of (frames, terms)."""
    gain = np.exp(-exposure.field(terms, levels.shape[-2:])).clip(1 / MOST_GAIN, MOST_GAIN)
    fog = terms[:, FOG].clip(-MOST_FOG, MOST_FOG)
    lift = DARK - fog * means - DARK * (1 - fog) * np.exp(terms[:, GAIN])
    fog, lift = (each.astype(np.float32)[:, None, None] for each in (fog, lift))
    lift = np.minimum(lift, np.abs(levels) * (np.abs(lift) / TOE).clip(max=0.5))
    return (levels + lift) * (gain / (1 - fog))


def flicker(records: Sequence[Record], times: np.ndarray, here: int) -> np.ndarray:
    """How far linked frames lie from what is intended: (frames, colours, terms)."""
    backs = [each.back for each in records]
    changes = np.array([each.change for each in records])
    doubt = np.array([each.doubt for each in records])
    uneven = _unsteady(summed(changes, backs), times, doubt)
    # The field stays with the frame, but was measured between places that the flow had joined.
    for n in range(1, len(records)):
        changes[n] += exposure.carried(uneven[n - backs[n]], records[n].moves)
    path = summed(changes, backs)
    overall = path[..., GAIN].mean(axis=1)
    path[..., GAIN] -= overall[:, None]
    terms = _unsteady(path, times, doubt)

    # A fade is a straight line in the level, not in its logarithm; flicker is a share of the level.
    level = np.exp(overall - overall[here])
    scale = ndimage.median_filter(level, 3, mode="nearest")
    scale = ndimage.uniform_filter1d(scale, 3, mode="nearest").clip(DIMMEST * scale.max())
    meant = intended(level, times, here, REACH, LIMITS, scale)
    terms[..., GAIN] -= np.log((meant / level).clip(1 / MOST_GAIN, MOST_GAIN))[:, None]
    return terms


def _unsteady(path: np.ndarray, times: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """The part of (frames, colours, terms) that is flicker, and not slow drift: a Wiener filter."""
    jitter = np.mean(roughness(path, times) ** 2, axis=0)[:, None, None] + 1e-10
    drift = np.cumsum(doubt + DRIFT**2, axis=0).T
    order, age = np.arange(len(times)), times - times.mean()
    slow = drift[:, np.minimum.outer(order, order)] + TREND**2 * np.outer(age, age) + 1
    weights = np.linalg.solve(slow + jitter * np.eye(len(times)), np.moveaxis(path, 2, 0))
    return np.moveaxis(jitter * weights, 0, 2)
