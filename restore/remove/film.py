"""The film method's repair: a fill from the other frames, its seam closed, its grain restored."""

from collections.abc import Sequence

import numpy as np

from restore.numerics.align import FLOW_REACH, SLACK
from restore.numerics.cell_patch import (
    RING,
    CellPatch,
    among,
    cells_round,
    count_of,
    nothing,
    robust_level,
    smoothed,
)
from restore.numerics.cells import AREA, CELL, ENDS, READ, cell, set_cell
from restore.numerics.jit import f32, inner, kernel, routine
from restore.numerics.picture import FrameWindow
from restore.numerics.vectors import sqrt, total, where
from restore.parallel.tile import Box
from restore.records import NEAR_FRAMES, Motion
from restore.remove.blend import Sources, blend, cells_of, sampled
from restore.remove.grain import missing_grain
from restore.remove.holes import FirstFill, Holes, masked_in_cell, put_cells
from restore.remove.inpaint import Inpainting
from restore.remove.seam import close_seam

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
    read = region.grown(RING + CELL + (FLOW_REACH << max(level, motion.level)))
    return RING + (SLACK << level) + motion.longest_within(read) + CELL + READ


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
    for region in range(len(holes.spans)):
        runs = holes.runs[holes.spans[region, 0] : holes.spans[region, 1]]
        patch = cells_round(runs, holes.origin, shape)
        size, cells = len(patch.whole), cells_of(patch, holes.origin)
        ours, clean = np.empty((colours, size, AREA), np.float32), np.empty(size, np.uint16)
        still = np.zeros((2, size, ENDS), np.float32)
        sampled(sources.frame, cells, still, 1 / sources.grey_level, ours)
        for n in range(size):
            y, x = patch.corners[0, n] - top, patch.corners[1, n] - left
            clean[n] = patch.whole[n] & ~masked_in_cell(holes, y, x)

        picture, kept, rough, apart, dragged = blend(sources, patch, cells, ours, clean)
        grain = missing_grain(patch, ours, picture, clean, kept, rough, key)
        trust = _trust(ours, picture, clean) if len(sources.offsets) else f32(0)
        doubt = _doubt(patch, ours, picture, clean, apart)
        if count_of(clean) or trust:
            _join(patch, ours, picture, grain, clean, trust, how, convergence)
        put_cells(patch, holes, runs, (ours, grain, doubt), f32(sources.grey_level), dragged, first)


@inner
def _doubt(
    patch: CellPatch, ours: np.ndarray, fill: np.ndarray, clean: np.ndarray, apart: np.ndarray
) -> np.ndarray:
    """(1, cells, AREA): how far apart the nearest frames are, and in the ring from this one."""
    (colours, size, _), changes, squares = ours.shape, nothing(), np.empty_like(apart)
    for c in range(colours):
        for n in range(size):
            gaps = (cell(ours, c * size + n) - cell(fill, c * size + n)) * (1 / colours)
            set_cell(apart, n, cell(apart, n) + where(among(clean, n), gaps * 1.4, 0))
            changes += where(among(patch.hole, n), abs(gaps), 0)
    for n in range(size):
        mean = smoothed(apart, patch, n)
        set_cell(squares, n, mean * mean)
    for n in range(size):
        set_cell(apart, n, smoothed(squares, patch, n))
    faintness = max(FAINT / (total(changes) / patch.area + 1), 1)
    for n in range(patch.holes):
        set_cell(squares, n, sqrt(smoothed(apart, patch, n) * 0.5 + 1) * faintness)
    return squares.reshape(1, size, AREA)


@routine
def _trust(ours: np.ndarray, fill: np.ndarray, clean: np.ndarray) -> float:
    """How much of the fill's detail the frame confirms round the hole, from 0 to 1."""
    shared = own = LEAST_DOUBT * len(ours)
    count = max(count_of(clean), 1)
    for c in range(len(ours)):
        sums = products = squares = nothing()
        for n in range(len(clean)):
            sums += where(among(clean, n), cell(fill[c], n), 0)
        mean = total(sums) / count
        for n in range(len(clean)):
            detail = where(among(clean, n), cell(fill[c], n) - mean, 0)
            products += detail * (cell(ours[c], n) - mean)
            squares += detail * detail
        shared, own = shared + total(products) / count, own + total(squares) / count
    return f32(min(max(1.3 * shared / own - 0.1, 0.0), 1.0))


@inner
def _join(
    patch: CellPatch, ours: np.ndarray, fill: np.ndarray, grain: np.ndarray, clean: np.ndarray,
    trust: float, how: Inpainting, convergence: np.ndarray,
) -> None:  # fmt: skip
    """Put the fill into `ours`, with the correction that makes it meet the frame, and scale
    `grain` to what it lacks.

    With no trust the fill counts for nothing, and the correction is the picture itself.
    """
    (colours, size, _), correction, strays = ours.shape, np.empty_like(ours), nothing()
    for c in range(colours):
        gaps = correction[c]
        for n in range(size):
            set_cell(gaps, n, cell(ours, c * size + n) - cell(fill, c * size + n) * trust)
        middle = robust_level(gaps, clean, EDGE)
        for n in range(size):
            set_cell(gaps, n, where(among(clean, n), cell(gaps, n), middle))
            strays += min(abs(cell(gaps, n) - middle), 3 * EDGE)
    usual = total(strays) / f32(max(count_of(clean), 1) * colours)
    depth = 2 * patch.area / max(patch.perimeter, 1)
    # A trusted fill needs only its seam closed, and the ring's grain must not be drawn into it.
    reach_ = 1 + trust * min(0.3 * depth, SEAM) + (1 - trust) * depth
    close_seam(correction, patch, 1e-4 + 2 * trust**4 / reach_**2, EDGE, reach_, how, convergence)
    for n in range(colours * size):
        set_cell(correction, n, cell(correction, n) + cell(fill, n) * trust)
    _keep_the_clean(patch, ours, correction, grain, trust, usual)


@inner
def _keep_the_clean(
    patch: CellPatch, ours: np.ndarray, new: np.ndarray, grain: np.ndarray, trust: float,
    usual: float,
) -> None:  # fmt: skip
    """A mask takes in a margin. Where the frame is already as the fill, its own grain is better."""
    (colours, size, _), limit = ours.shape, f32(1) / (f32(NEARLY_CLEAN) * usual + f32(1))
    strays = np.zeros((size, AREA), np.float32)
    for c in range(colours):
        for n in range(patch.holes):
            gaps = (cell(ours, c * size + n) - cell(new, c * size + n)) * (1 / colours)
            set_cell(strays, n, cell(strays, n) + where(among(patch.hole, n), gaps, 0))
    for n in range(patch.holes):
        near = smoothed(strays, patch, n)
        stray = abs(near) * 1.5
        for c in range(colours):
            stray = max(stray, abs(cell(ours, c * size + n) - cell(new, c * size + n)) * 0.6)
        own = min(max((1 - stray * limit) * 2, 0), 1) * trust
        for c in range(colours):
            i, k = c * size + n, c * patch.holes + n
            set_cell(ours, i, cell(new, i) + own * (cell(ours, i) - cell(new, i) - near * 0.5))
            set_cell(grain, k, cell(grain, k) * sqrt(1 - own * own) * trust)
