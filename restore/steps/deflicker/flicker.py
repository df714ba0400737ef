"""Flicker: measure each frame's exposure against the one before, and even it out.

In each channel, a frame is taken to be the scene times a smooth gain, plus an offset. Frames are
compared along the flow, so what moves or enters the picture is not flicker.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from restore.levels import as_levels, as_samples
from restore.numerics.jit import kernel, leaf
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
    level, parts = gain_field.mean_level(frame), highlights.sampled(gain_field.planes(frame))
    spread = highlights.spread(gain_field.in_levels(frame, parts))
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
    jitter = np.mean(roughness(path, times) ** 2, axis=0) + 1e-10
    drift, age = np.cumsum(doubt + DRIFT**2, axis=0), times - times.mean()
    return jitter * _solved(drift, TREND * age, jitter, path.copy())


@kernel
def _solved(
    drift: np.ndarray, trend: np.ndarray, jitter: np.ndarray, path: np.ndarray
) -> np.ndarray:
    """Divide a path by its covariance, in place, by elimination for all its terms at once.

    Two frames share the earlier one's `drift`, the product of their `trend`, and 1.
    """
    count, colours, terms = path.shape
    upper, shares = np.empty((count, count, terms)), np.empty(terms)
    for i in range(count):
        for j in range(i, count):
            for t in range(terms):
                upper[i, j, t] = drift[i, t] + trend[i] * trend[j] + 1 + (i == j) * jitter[t]
    for k in range(count):
        for i in range(k + 1, count):
            for t in range(terms):
                shares[t] = upper[k, i, t] / upper[k, k, t]
            for j in range(i, count):
                _take_off(upper[i, j], shares, upper[k, j])
            for c in range(colours):
                _take_off(path[i, c], shares, path[k, c])
    for k in range(count - 1, -1, -1):
        for c in range(colours):
            for j in range(k + 1, count):
                _take_off(path[k, c], upper[k, j], path[j, c])
            for t in range(terms):
                path[k, c, t] /= upper[k, k, t]
    return path


@leaf
def _take_off(values: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for t in range(len(values)):
        values[t] -= a[t] * b[t]
