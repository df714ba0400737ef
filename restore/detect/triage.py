"""A glance at each suspect, which spares most of them the cost of alignment.

The third network learns only to foretell the other two.
"""

import numpy as np

from restore.detect.evidence import Frames
from restore.detect.exposure import SPACING
from restore.detect.network import squash
from restore.numerics.jit import f32, inner, leaf
from restore.numerics.warp import clamp, flow_at

TRIAGE_FEATURES = 20
GLIMPSED = 8  # runs of a suspect, and as many points round it
AWAY = 3  # pixels from the suspect to those points


@inner
def triage_features(frames: Frames, runs: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(TRIAGE_FEATURES, suspects), from whole-pixel matches of a few points each."""
    features, sums = np.empty((TRIAGE_FEATURES, len(spans)), np.float32), np.empty(12, np.float32)
    colours, residuals = len(frames.planes), frames.exposure.residuals
    for n in range(len(spans)):
        first, stop, sign = spans[n, 0], spans[n, 1], spans[n, 2]
        area = 0
        for run in range(first, stop):
            area += runs[run, 2] - runs[run, 1]
        for k in range(sums.size):
            sums[k] = 0
        count, peak, tone = min(stop - first, GLIMPSED), f32(4), f32(0)
        for k in range(GLIMPSED):
            run = first + k * (stop - first) // GLIMPSED
            y, x = runs[run, 0], (runs[run, 1] + runs[run, 2] - 1) // 2
            if k == 0 or run != first + (k - 1) * (stop - first) // GLIMPSED:
                level, a, b, far = _glimpse(frames, y, x, sign, colours)
                sums[0] += min(a, b) / count
                sums[1] += abs(a - b) / count
                sums[2] += far / count
                if min(a, b) > peak or k == 0:
                    peak, tone = max(min(a, b), peak), level
            # Round it: up from the first runs, down from the last, and sideways from the rest.
            y += (-AWAY, 1 - AWAY, 0, 0, 0, 0, AWAY - 1, AWAY)[k]
            if 0 < k < GLIMPSED - 1:
                x = runs[run, 1] - AWAY if k % 2 else runs[run, 2] - 1 + AWAY
            y, x = min(max(y, 0), len(frames.luma) - 1), min(max(x, 0), frames.luma.shape[1] - 1)
            level, a, b, far = _glimpse(frames, y, x, sign, colours)
            sums[3] += min(abs(a), abs(b)) / GLIMPSED
            sums[4] += max(abs(a), abs(b)) / GLIMPSED
            sums[5] += level / GLIMPSED
            sums[6] += level * level / GLIMPSED
            sums[7] = max(sums[7], level + 255)
        cy, cx = runs[(first + stop) // 2, 0] // SPACING, runs[(first + stop) // 2, 1] // SPACING
        for k in range(25):
            row, column = (
                clamp(cy + k // 5 - 2, residuals.shape[1]),
                clamp(cx + k % 5 - 2, residuals.shape[2]),
            )
            sums[8] += min(abs(residuals[0, row, column] - residuals[1, row, column]), f32(40)) / 25
        grain = f32(2) * frames.exposure.noise[min(int(abs(sums[5])), 255)] + f32(2)
        spread = np.sqrt(max(sums[6] - sums[5] ** 2, f32(0)))
        values = (
            (f32(area), f32(4)), (f32(area), f32(40)), (f32(area / (stop - first)), f32(3)),
            (peak, f32(40)), (peak, f32(4) * grain), (sums[0], peak), (sums[1], peak / f32(2)),
            (sums[2], peak), (sums[3], peak / f32(4)), (sums[4], peak / f32(4)), (sums[3], grain),
            (tone - sums[5], peak), (tone - sums[7] + f32(255), peak / f32(2)),
            (spread, peak / f32(2)), (sums[8], peak / f32(4)), (sums[8], grain),
            (tone - f32(128 * sign), f32(128)), (grain, f32(10)),
        )  # fmt: skip
        for k in range(len(values)):
            features[k, n] = squash(values[k][0], values[k][1])
        features[-2, n], features[-1, n] = sign, frames.steps[0] * frames.steps[1] > 0
    return features


@leaf
def _glimpse(
    frames: Frames, y: int, x: int, sign: int, colours: int
) -> tuple[float, float, float, float]:
    """A pixel's signed luma, its excess over the nearest two matches, and over the last."""
    height, width = frames.luma.shape
    a = b = far = f32(0)
    for n in range(3):
        k = n if n < 2 else len(frames.steps) - 1
        dy, dx = flow_at(frames.fields[k], frames.level, y, x)
        row, column, most = clamp(y + round(dy), height), clamp(x + round(dx), width), f32(-255)
        for c in range(colours):
            theirs = frames.exposure.gains[k, c] * f32(frames.other_planes[k][c, row, column])
            gap = f32(frames.planes[c, y, x]) - theirs - frames.exposure.offsets[k, c]
            most = max(most, f32(sign) * gap)
        a, b, far = b, far, most
    return f32(sign) * f32(frames.luma[y, x]), a, b, far
