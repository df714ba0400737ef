"""The film method's repair: a fill from the other frames, its seam closed, its grain restored."""

from collections.abc import Sequence

import numpy as np

from restore.numerics.align import FLOW_REACH, SLACK
from restore.numerics.cells import READ
from restore.numerics.jit import at, f32, inner, kernel
from restore.numerics.patch import Patch, neighbours, pixels_of, robust_mean, smoothed, surround
from restore.numerics.picture import FrameWindow
from restore.parallel.tile import Box
from restore.records import NEAR_FRAMES, Motion
from restore.remove.blend import Sources, blend
from restore.remove.grain import missing_grain
from restore.remove.holes import FirstFill, Holes, is_masked, put
from restore.remove.inpaint import Inpainting, inpaint

RING = 3  # pixels round a blotch on which the other frames are matched
ROUNDS = 1  # the correction is smooth, and starts near its answer
EDGE = 6.0  # grey levels a pixel; a correction that is steeper than this is an edge
SEAM = 4.0  # pixels that a trusted fill's correction reaches in from the edge, at most
NEARLY_CLEAN = 2.0  # usual residuals; a masked pixel this near to its fill keeps some of itself
# Grey levels. A fill that changes less is doubted the more: the dirt is half transparent, or the
# other frames have it too.
FAINT = 30.0
LEAST_DOUBT = 100.0  # grey levels squared; detail fainter than this cannot show a fill to be wrong


def reach(frames: FrameWindow, motion: Motion, region: Box) -> int:
    """How far outside a region its fill may read."""
    level = frames.frame.working.level
    read = region.grown(RING + (FLOW_REACH << max(level, motion.level)))
    return RING + (SLACK << level) + motion.longest_within(read) + READ


def fill(
    frames: FrameWindow,
    motion: Motion,
    holes: Holes,
    windows: Sequence[Box],
    how: Inpainting,
    first: FirstFill,
    convergence: np.ndarray,
) -> None:
    frames, motion = frames.nearest(NEAR_FRAMES), motion.nearest(NEAR_FRAMES)
    frame, ours, tone = (
        frames.frame.samples_within(windows),
        frames.frame.working,
        frames.references.tone,
    )
    padding = NEAR_FRAMES - len(frames.others)
    others = (*(other.samples_within(windows) for other in frames.others), *[frame] * padding)
    lumas = (*(other.working.luma for other in frames.others), *[ours.luma] * padding)
    gains = np.array([ours.gain_over(other.working) for other in frames.others], np.float32)
    grey_level = (tone.white - tone.black) / 255
    sources = Sources(
        frame, others, holes.origin, grey_level, tone.white / grey_level, ours.luma, lumas, gains,
        np.array(frames.references.offsets, np.int64), *motion.seen_from(ours.level),
        motion.cameras / (1 << ours.level), ours.level,
    )  # fmt: skip
    shape, key = frames.frame.tile.frame.shape, frames.references.frame
    _fill(sources, holes, shape, key, how, first, convergence)


@kernel
def _fill(
    sources: Sources,
    holes: Holes,
    shape: tuple[int, int],
    key: int,
    how: Inpainting,
    first: FirstFill,
    convergence: np.ndarray,
) -> None:
    (top, left), colours = holes.origin, sources.frame.shape[2]
    unit = f32(1 / sources.grey_level)
    for region in range(len(holes.spans)):
        runs = holes.runs[holes.spans[region, 0] : holes.spans[region, 1]]
        ys, xs = pixels_of(runs)
        for i in range(ys.size):
            ys[i], xs[i] = ys[i] + top, xs[i] + left
        patch = surround(ys, xs, RING, shape)
        size, beside = patch.y.size, neighbours(patch)
        ours, clean, count = np.empty((colours, size), np.float32), np.empty(size, np.uint32), 0
        for c in range(colours):
            for i in range(size):
                ours[c, i] = sources.frame[at(patch.y[i] - top), at(patch.x[i] - left), c] * unit
        for i in range(patch.ends[0], size):
            clean[at(count)] = i
            count += not is_masked(holes, patch.y[at(i)] - top, patch.x[at(i)] - left)
        clean = clean[:count]

        picture, kept, rough, apart, dragged = blend(sources, patch, beside, ours, clean)
        grain = missing_grain(patch, beside, ours, picture, clean, kept, rough, key)
        trust = _trust(ours, picture, clean) if len(sources.offsets) else f32(0)
        doubt = _doubt(patch, beside, ours, picture, clean, apart)
        if count or trust:
            _join(patch, beside, ours, picture, grain, clean, trust, how, convergence)
        put(ours, sources.grey_level, runs, first.picture)
        put(grain, sources.grey_level, runs, first.grain)
        put(doubt, 1.0, runs, first.doubt)
        doubt[:] = dragged
        put(doubt, 1.0, runs, first.dragged)


@inner
def _doubt(
    patch: Patch, beside: np.ndarray, ours: np.ndarray, fill: np.ndarray, clean: np.ndarray,
    apart: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(1, pixels): how far the nearest frames are from each other, and round the hole from this."""
    colours, hole, change = len(ours), patch.ends[0], f32(0)
    for c in range(colours):
        for i in clean:
            apart[i] += f32(1.4) * (ours[c, i] - fill[c, i]) / f32(colours)
        for i in range(hole):
            change += abs(ours[c, i] - fill[c, i]) / f32(colours * hole)
    squares = smoothed(apart, beside)
    for i in range(squares.size):
        squares[i] *= squares[i]
    doubt = smoothed(smoothed(squares, beside), beside)
    for i in range(hole):
        doubt[i] = np.sqrt(doubt[i] / f32(2) + f32(1)) * max(f32(FAINT) / (change + f32(1)), f32(1))
    return doubt.reshape(1, doubt.size)


@inner
def _trust(ours: np.ndarray, fill: np.ndarray, clean: np.ndarray) -> float:
    """How much of the fill's detail the frame confirms round the hole, from 0 to 1."""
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
def _join(
    patch: Patch, beside: np.ndarray, ours: np.ndarray, fill: np.ndarray, grain: np.ndarray,
    clean: np.ndarray, trust: float, how: Inpainting, convergence: np.ndarray,
) -> None:  # fmt: skip
    """Put the fill into `ours`, with the correction that makes it meet the frame, and scale
    `grain` to what it lacks.

    With no trust the fill counts for nothing, and the correction is the picture itself.
    """
    (colours, size), hole = ours.shape, patch.ends[0]
    correction, gaps = np.empty((colours, size), np.float32), np.empty(clean.size, np.float32)
    usual = f32(0)
    for c in range(colours):
        for n in range(clean.size):
            gaps[n] = ours[c, clean[n]] - trust * fill[c, clean[n]]
        middle = robust_mean(gaps, EDGE)
        for i in range(size):
            correction[c, i] = middle
        for n in range(clean.size):
            correction[c, clean[n]] = gaps[n]
            usual += min(abs(gaps[n] - middle), f32(3 * EDGE)) / f32(gaps.size * colours)
    depth = 2 * hole / max(patch.ends[1] - hole, 1)
    # A trusted fill needs only its seam closed, and the ring's grain must not be drawn into it.
    reach_ = 1 + trust * min(0.3 * depth, SEAM) + (1 - trust) * depth
    inpaint(
        correction, patch, beside, 1e-4 + 2 * trust**4 / reach_**2, EDGE, reach_, how, convergence
    )

    # A mask takes in a margin. Where the frame is already as the fill, its own grain is better.
    strays = np.zeros(size, np.float32)
    for c in range(colours):
        for i in range(hole):
            strays[i] += (ours[c, i] - trust * fill[c, i] - correction[c, i]) / f32(colours)
    near, limit = smoothed(strays, beside), f32(1) / (f32(NEARLY_CLEAN) * usual + f32(1))
    for i in range(hole):
        stray = abs(near[i]) * f32(1.5)
        for c in range(colours):
            stray = max(stray, f32(0.6) * abs(ours[c, i] - trust * fill[c, i] - correction[c, i]))
        own = trust * min(max(f32(2) * (f32(1) - stray * limit), f32(0)), f32(1))
        for c in range(colours):
            new = trust * fill[c, i] + correction[c, i]
            kept = own * (ours[c, i] - new - f32(0.5) * near[i])
            ours[c, i] = new + kept
            grain[c, i] *= trust * np.sqrt(f32(1) - own * own)
