"""Flicker: measure each frame's exposure against the one before, and even it out.

In each channel, a frame is taken to be the scene times a smooth gain, plus an offset. Frames are
compared along the flow, so what moves or enters the picture is not flicker.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from restore.levels import as_levels, as_samples
from restore.numerics.picture import FrameWindow, encoded, perceived
from restore.records import Tone
from restore.steps import pairs
from restore.steps.deflicker import REACH, FlickerRecord, gain_field, highlights
from restore.steps.deflicker.correction import MOST_GAIN, correct_frame, corrected
from restore.steps.deflicker.gain_field import GAIN
from restore.steps.smoothing import intended, roughness, summed

LIMITS = 0.001, 0.25  # of the flicker's standard deviation, as a share of the level
DIMMEST = 0.1  # of the brightest frame; flicker is not taken to shrink further with a fade
UNSEEN = 0.002  # rms share of the level; less is not worth changing a frame for
# How light may really shift over the picture, at random and steadily: shares of the level a frame.
DRIFT, TREND = 0.002, 0.002


def measure(frames: FrameWindow) -> FlickerRecord:
    """How the exposure has changed since the frame before."""
    frame = frames.frame
    level, spread = gain_field.mean_level(frame), highlights.spread(gain_field.levels(frame))
    borders = pairs.borders(frame) << frame.working.level
    for back, other, flow in pairs.earlier(frames):
        if change := gain_field.compare(frame, other, flow):
            return FlickerRecord(back, *change, level, spread, borders)
    nothing = np.zeros((len(level), gain_field.TERMS))
    return FlickerRecord(
        0, nothing, nothing[0], np.zeros((2, *gain_field.GRID)), level, spread, borders
    )


def apply(
    pixels: np.ndarray,
    tone: Tone,
    records: Sequence[FlickerRecord],
    times: Sequence[int],
    place: int,
) -> np.ndarray:
    """The frame at its intended exposure. A matte stays as it is."""
    records, when, here = pairs.linked(records, times, place)
    if len(records) < 3:
        return pixels
    terms = flicker(records, when, here)
    if np.sum(terms[here] ** 2, axis=1).max() < UNSEEN**2:
        return pixels
    samples = perceived(pixels)
    as_stored = pixels.dtype.kind != "f" and tone.colour != "yuv"  # they need no conversion
    picture = samples[..., : tone.colours] if as_stored else as_levels(samples, tone)
    full = tone.full if as_stored else 255
    inside = pairs.within(pairs.matte([each.borders for each in records], soft=False), pixels.shape)
    means = np.array([each.level for each in records])
    spreads = np.stack([each.spread for each in records], axis=1).astype(np.float32)
    whites, lost = highlights.ceiling(spreads), {}
    for n, clipped in highlights.clipped_in(picture, full, whites):
        seen = np.moveaxis(np.insert(spreads[n], 0, whites[n], axis=3), 3, 0)
        seen = corrected(seen, terms[:, n], means[:, n]).clip(max=whites[n])
        ages = when - when[here]
        lost[n] = highlights.lost(clipped, np.moveaxis(seen[1:], 0, 3), seen[0], ages)
    picture = correct_frame(picture, full, terms[here], means[here], inside, lost)
    if as_stored:
        alpha = pixels[..., tone.colours :]
        return np.dstack([picture, alpha]) if alpha.size else picture
    samples = as_samples(picture, samples, tone)
    if pixels.dtype.kind == "f":
        samples = encoded(samples, pixels.dtype, tone.full)
        samples[..., tone.colours :] = pixels[..., tone.colours :]
    return samples


def flicker(records: Sequence[FlickerRecord], times: np.ndarray, here: int) -> np.ndarray:
    """How far linked frames lie from what is intended: (frames, colours, terms)."""
    backs = [each.back for each in records]
    changes = np.array([each.change for each in records])
    doubt = np.array([each.doubt for each in records])
    uneven = _unsteady(summed(changes, backs), times, doubt)
    # The field stays with the frame, but was measured between places that the flow had joined.
    for n in range(1, len(records)):
        changes[n] += gain_field.carried(uneven[n - backs[n]], records[n].moves)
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
