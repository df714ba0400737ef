"""How good a repair or a flow field is, given the truth.

Clips are uint8 (T, H, W, C). A pixel's error is that of its worst channel, and its visible error
is the square of whatever exceeds VISIBLE.
"""

import math

import numpy as np
from scipy import ndimage

VISIBLE = 12  # grey levels; smaller errors hide in ordinary grain, which is a quarter of this
HARMFUL = 24  # grey levels; a change this large to clean picture is plain to see
RIM = 8  # pixels round a piece of dirt that its repair may change
NOTICEABLE_BLOTCH = 1000  # squared grey levels of visible error; fainter blotches are not counted
REMOVED = 0.1  # a blotch is gone when less than this share of its visible error is left
BEST_RATIO = 1e4  # of visible error before to after; 40 dB, so that a perfect repair stays finite


def pixel_error(clip: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The largest absolute difference over the channels, (T, H, W)."""
    return (np.maximum(clip, truth) - np.minimum(clip, truth)).max(axis=-1)


def visible_error(clip: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The visible error of each pixel, int32 (T, H, W)."""
    return np.square(pixel_error(clip, truth).clip(min=VISIBLE) - VISIBLE, dtype=np.int32)


def gain_db(truth: np.ndarray, dirty: np.ndarray, restored: np.ndarray) -> float:
    """By how much the whole clip's visible error fell; new damage counts. NaN if there was none."""
    return fall_db(*(int(visible_error(clip, truth).sum()) for clip in (dirty, restored)))


def fall_db(before: float, after: float) -> float:
    """`gain_db`, from the sums of the visible error."""
    if not before:
        return math.nan
    return 10 * math.log10(min(before / after, BEST_RATIO) if after else BEST_RATIO)


def removed_pct(
    truth: np.ndarray, dirty: np.ndarray, restored: np.ndarray, labels: np.ndarray
) -> float:
    """The percentage of noticeable blotches that are gone; NaN if there were none."""
    gone = blotches_gone(truth, dirty, restored, labels)
    return 100 * float(gone.mean()) if gone.size else math.nan


def blotches_gone(
    truth: np.ndarray, dirty: np.ndarray, restored: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """For each noticeable blotch, whether it is gone."""
    soiled = labels > 0
    blotches = np.nonzero(soiled)[0] * (int(labels.max()) + 1) + labels[soiled]
    before, after = (
        np.bincount(blotches, visible_error(clip[soiled], truth[soiled]))
        for clip in (dirty, restored)
    )
    return (after < REMOVED * before)[before > NOTICEABLE_BLOTCH]


def harm_ppm(truth: np.ndarray, restored_truth: np.ndarray) -> float:
    """Pixels per million that restoring the undamaged clip changed by more than HARMFUL."""
    return 1e6 * float(np.mean(pixel_error(restored_truth, truth) > HARMFUL))


def harm_among_dirt_ppm(dirty: np.ndarray, restored: np.ndarray, labels: np.ndarray) -> float:
    """The same in the dirty clip, of the pixels that are further than RIM from any dirt."""
    far = ~ndimage.maximum_filter(labels > 0, (1, 2 * RIM + 1, 2 * RIM + 1))
    return harm_ppm(dirty[far], restored[far])


def touched_pct(truth: np.ndarray, restored_truth: np.ndarray) -> float:
    """The percentage of pixels that restoring the undamaged clip changed at all."""
    return 100 * float(np.mean(pixel_error(restored_truth, truth) > 0))


def endpoint_error(flow: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The distance in pixels between two (H, W, 2) flows, (H, W)."""
    return np.linalg.norm(np.subtract(flow, truth, dtype=np.float64), axis=-1)


def angular_error(flow: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Barron's error, (H, W): degrees between the vectors (u, v, 1) of two (H, W, 2) flows."""
    a, b = (np.insert(field.astype(np.float64), 2, 1, axis=-1) for field in (flow, truth))
    # The arc cosine of the usual formula loses half its digits at small angles.
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1)))
