"""The film method's repair: a fill from the other frames, its seam closed, its grain restored."""

from collections.abc import Sequence

import numpy as np

from restore.numerics.jit import f32, inner, kernel
from restore.numerics.patch import Patch, neighbours, pixels_of, robust_mean, surround
from restore.numerics.picture import Scene
from restore.parallel.tile import Box
from restore.records import Motion
from restore.remove.blend import Sources, blend
from restore.remove.grain import missing_grain
from restore.remove.holes import Holes
from restore.remove.inpaint import Inpainting, inpaint

RING = 3  # working pixels round a blotch on which the other frames are matched
ROUNDS = 2  # the correction is smooth and starts near its answer
SLACK = 24  # working pixels that local alignment may add to the flow
EDGE = 6.0  # grey levels a pixel; a correction that is steeper than this is an edge
LEAST_DOUBT = 100.0  # grey levels squared; detail fainter than this cannot discredit a fill


def reach(scene: Scene, motion: Motion) -> int:
    return ((RING + SLACK) << scene.frame.working.level) + motion.longest + 3


def fill(
    scene: Scene,
    motion: Motion,
    holes: Holes,
    windows: Sequence[Box],
    how: Inpainting,
    values: np.ndarray,
    progress: np.ndarray,
) -> None:
    frame, ours, tone = scene.frame.samples_within(windows), scene.frame.working, scene.cast.tone
    padding = 4 - len(scene.others)
    others = (*(other.samples_within(windows) for other in scene.others), *[frame] * padding)
    lumas = (*(other.working.luma for other in scene.others), *[ours.luma] * padding)
    gains = np.array([ours.gain_over(other.working) for other in scene.others], np.float32)
    sources = Sources(
        frame, others, holes.origin, (tone.white - tone.black) / 255, ours.luma, lumas, gains,
        np.array(scene.cast.steps, np.int64), *motion.seen_from(ours.level), ours.level,
    )  # fmt: skip
    _fill(sources, holes, scene.frame.tile.frame.shape, scene.cast.frame, how, values, progress)


@kernel
def _fill(
    sources: Sources,
    holes: Holes,
    shape: tuple[int, int],
    key: int,
    how: Inpainting,
    values: np.ndarray,
    progress: np.ndarray,
) -> None:
    (top, left), colours = holes.origin, sources.frame.shape[2]
    for region in range(len(holes.spans)):
        runs = holes.runs[holes.spans[region, 0] : holes.spans[region, 1]]
        ys, xs = pixels_of(runs)
        for i in range(ys.size):
            ys[i], xs[i] = ys[i] + top, xs[i] + left
        patch = surround(ys, xs, RING + (RING - 1) * ((1 << sources.shrink) - 1), shape)
        size, beside = patch.y.size, neighbours(patch)
        ours, clean, count = np.empty((colours, size), np.float32), np.empty(size, np.int64), 0
        for i in range(size):
            y, x = patch.y[i] - top, patch.x[i] - left
            for c in range(colours):
                ours[c, i] = f32(sources.frame[y, x, c]) / f32(sources.grey_level)
            if not holes.masked[y, x]:
                clean[count], count = i, count + 1
        clean = clean[:count]

        picture, kept = blend(sources, patch, beside, ours, clean)
        grain = missing_grain(patch, beside, ours, picture, clean, kept, key)
        trust = _trust(ours, picture, clean) if len(sources.steps) else f32(0)
        for c in range(colours):
            for i in range(size):
                picture[c, i] *= trust
            _close_seam(patch, ours[c], picture[c], clean, trust, how, progress)
            i = 0
            for run in range(len(runs)):
                for place in range(runs[run, 3], runs[run, 3] + runs[run, 2] - runs[run, 1]):
                    value = picture[c, i] + trust * grain[c, i] if count or trust else ours[c, i]
                    values[place, c], i = value * sources.grey_level, i + 1


@inner
def _trust(ours: np.ndarray, fill: np.ndarray, clean: np.ndarray) -> float:
    """How much of the fill's detail the frame bears out round the hole, from 0 to 1."""
    shared = own = 0.0
    for c in range(len(ours)):
        a = b = ab = bb = 0.0
        for i in clean:
            a, b = a + ours[c, i], b + fill[c, i]
            ab, bb = ab + ours[c, i] * fill[c, i], bb + fill[c, i] * fill[c, i]
        count = max(clean.size, 1)
        shared += ab / count - a * b / count**2 + LEAST_DOUBT
        own += bb / count - b * b / count**2 + LEAST_DOUBT
    return f32(min(max(1.3 * shared / own - 0.1, 0.0), 1.0))


@inner
def _close_seam(
    patch: Patch, ours: np.ndarray, fill: np.ndarray, clean: np.ndarray, trust: float,
    how: Inpainting, progress: np.ndarray,
) -> None:  # fmt: skip
    """Add to the fill the correction that makes it meet the frame.

    With no trust the fill is zero, and the correction is the picture itself.
    """
    rows, stride = patch.places.shape
    gaps = np.empty(clean.size, np.float32)
    for n in range(clean.size):
        gaps[n] = ours[clean[n]] - fill[clean[n]]
    usual = robust_mean(gaps, EDGE)
    u, target = np.full(rows * stride, usual, np.float32), np.full(rows * stride, usual, np.float32)
    hole = np.zeros(rows * stride, np.float32)
    for i in range(patch.y.size):
        hole[(patch.y[i] - patch.top) * stride + patch.x[i] - patch.left] = 1
    for n in range(clean.size):
        place = (patch.y[clean[n]] - patch.top) * stride + patch.x[clean[n]] - patch.left
        u[place], hole[place] = gaps[n], 0
    thickness = 2 * patch.ends[0] / max(patch.ends[1] - patch.ends[0], 1)
    sweeps = 2 * min(int(thickness) + 2, 32)
    inpaint(
        u, target, hole, stride, 1e-4 + 0.3 * trust**4 / thickness**2, EDGE, sweeps, how, progress
    )
    for i in range(patch.ends[0]):
        fill[i] += u[(patch.y[i] - patch.top) * stride + patch.x[i] - patch.left]
