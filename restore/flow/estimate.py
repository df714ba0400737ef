"""What each method solves, on which levels, and the fixed-point form that the result is kept in."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from restore.flow.relax import Energy
from restore.flow.solve import Solution, chained, coarse_to_fine, solve_back
from restore.numerics.exposure import median_gain
from restore.numerics.jit import f32, kernel
from restore.numerics.picture import FrameWindow, Picture
from restore.numerics.pyramid import Level, binomial, depth, level_tiles, pyramid
from restore.numerics.warp import warp
from restore.records import NEAR_FRAMES, Motion, ReferenceFrames
from restore.settings import PENALTIES, FlowSettings

ROUNDS = 10  # MaxIt
QUICK_ROUNDS = (2, 2, 5)  # the film method's, on its finest level, the next, and the rest
AUTOMATIC_PIXELS = 100_000  # the film method stops at the first level this small
DETAIL_BLUR = 1  # binomial passes that part a level's detail from its lighting
DETAIL_FLOOR = 4.0  # grey levels; fainter detail is mostly grain, and is not amplified
DARK = 8.0  # grey levels; keeps a black frame's exposure from being zero


class Model(NamedTuple):
    energy: Energy
    lighting: float | None  # share of a plain level kept beside its detail; None for plain alone


# Tuned on known flow, and on how well clean frames are predicted from flow found on dirty ones.
CLASSIC = Model(
    Energy(smoothness=30.0, edge=0.05, least_residual=1.0, outlier=1e9, in_vectors=False), None
)
FILM = Model(Energy(smoothness=20.0, edge=0.03, least_residual=0.5, outlier=7.0), 0.1)
# For -l 0. Far stiffer where the flow is smooth, as strong at its edges, and slower to relax.
FINE = Model(FILM.energy._replace(smoothness=600.0, edge=0.001, sweeps=48), 0.5)
QUICK = FlowSettings()


def estimate(frames: FrameWindow, settings: FlowSettings) -> Motion:
    """Flow from a frame to each of its reference frames, whole on every rank."""
    shape, offsets = frames.frame.tile.frame.shape, frames.references.offsets
    finest = finest_level(shape, settings)
    if not offsets:
        rows, columns = (-(-side >> finest) for side in shape)
        return Motion(np.empty((0, 2, rows, columns), np.int16), 1.0, finest, 0.0, [])
    flows: dict[int, Solution] = {}
    for offset in sorted(offsets, key=abs):
        if abs(offset) == 1 or settings.method == "classic":
            # Build both pyramids, and run the fixed point on each level, coarse to fine.
            flows[offset] = _solve_pair(frames, 0, offset, settings)
        else:
            # Reach a further frame through the one before it.
            nearer = offset - offset // abs(offset)
            flows[offset] = chained(flows[nearer], _solve_pair(frames, nearer, offset, settings))
    return _quantised([flows[offset] for offset in offsets], finest)


def _solve_pair(frames: FrameWindow, start: int, end: int, settings: FlowSettings) -> Solution:
    """Between the frames at two offsets. A pair serves several frames, so it is kept."""
    references, finest = frames.references, finest_level(frames.frame.tile.frame.shape, settings)
    model = CLASSIC if settings.method == "classic" else FINE if settings.level == 0 else FILM
    pictures = {0: frames.frame, **dict(zip(references.offsets, frames.others, strict=True))}
    indices = {0: references.frame, **dict(zip(references.offsets, references.others, strict=True))}

    jump = _jump(references, indices[start], indices[end])

    def solve() -> Solution:
        ours = _levels(pictures[start], finest, model)
        theirs = _levels(pictures[end], finest, model, pictures[start] if model is FINE else None)
        schedule = _schedule(model, settings, len(ours))
        if end < start and _is_quick(settings):
            there = _solve_pair(frames, end, start, settings)
            return solve_back(there, ours[0], theirs[0], schedule[0][0]).whole()
        return coarse_to_fine(ours, theirs, schedule, jump).whole()

    return pictures[start].derived((indices[end], settings, jump), solve)


def _jump(references: ReferenceFrames, start: int, end: int) -> tuple[float, float]:
    """How far the picture jumps from one frame to another, down and across, in frames."""
    low, high, sign = (start, end, 1) if start < end else (end, start, -1)
    between = [jump for jump in references.jumps if low < jump[0] <= high]
    return sign * sum(jump[1] for jump in between), sign * sum(jump[2] for jump in between)


def _is_quick(settings: FlowSettings) -> bool:
    return settings.method == "film" and settings.level is None and not settings.iterations


def finest_level(shape: tuple[int, int], settings: FlowSettings) -> int:
    level = settings.level
    if level is None:
        excess = math.prod(shape) / AUTOMATIC_PIXELS if settings.method == "film" else 1
        level = max(math.ceil(math.log(excess, 4)), 0)
    return min(level, depth(shape))


@lru_cache(8)
def _schedule(model: Model, settings: FlowSettings, count: int) -> list[tuple[Energy, int]]:
    """The energy and the most rounds for each of `count` levels, finest first."""
    energy = model.energy._replace(
        penalty=PENALTIES.index(settings.penalty),
        nine=settings.nine_point,
        gradient_share=settings.gradient_share,
        change_share=settings.change_share,
    )
    if settings.penalty in ("perona-malik", "geman-reynolds"):
        # These stop penalising steep slopes, so a smooth field needs a higher threshold.
        energy = energy._replace(edge=5 * energy.edge)
    quick = _is_quick(settings)
    schedule = []
    for level in range(count):
        rounds = QUICK_ROUNDS[min(level, 2)] if quick else settings.iterations or ROUNDS
        # Coarse levels must let large residuals count, or fast motion is never caught.
        schedule.append((energy._replace(outlier=energy.outlier * (1 if level < 2 else 2)), rounds))
    return schedule


def _levels(
    picture: Picture, finest: int, model: Model, like: Picture | None = None
) -> list[Level]:
    """The pyramid in a standard exposure, or in the one that matches `like`.

    A frame's mean also changes with what comes into view. Where lighting counts for much, that
    would set a smooth sky in motion.
    """

    def make() -> list[Level]:
        if model.lighting is not None and finest >= picture.working.level:
            # Every rank has the working level, and its small pyramid costs less than its halos.
            _, luma, level, tile, *_ = picture.working
            tiles = level_tiles(tile)[finest - level :]
            levels = pyramid(luma, tile.unsplit)[finest - level :]
        else:
            tiles, levels = [], pyramid(picture.luma, picture.tile)[finest:]
        levels = [Level(each.block.astype(np.float32, copy=False), each.tile) for each in levels]
        if model.lighting is None:
            return levels
        top = _levels(like, finest, CLASSIC)[-1] if like else levels[-1]
        exposure = (float(top.tile.whole(top.block).mean()) + DARK) / (128 + DARK)
        exposure *= _gain(picture, like) if like else 1
        levels = [_detail(level, model.lighting / exposure) for level in levels]
        return list(map(Level.cut, levels, tiles)) if tiles else levels

    return make() if like else picture.derived(("flow", finest, model.lighting), make)


def _gain(picture: Picture, other: Picture) -> float:
    """How much brighter a picture is than another, where they show the same things."""
    level = finest_level(picture.tile.frame.shape, QUICK)
    ours, theirs = (_levels(each, level, FILM) for each in (picture, other))
    flow = coarse_to_fine(ours, theirs, _schedule(FILM, QUICK, len(ours))).whole().flow
    plain = (_levels(each, 0, CLASSIC)[level] for each in (picture, other))
    here, there = (binomial(each.tile.whole(each.block), 2) for each in plain)
    there = warp(there[None], (0, 0), flow, 0, (0, len(here), 0, here.shape[1]))[0]
    return median_gain(here, there, dark=1)


def _detail(level: Level, lighting: float) -> Level:
    """A level with its local brightness and contrast divided out, which flicker cannot change."""
    tile, width = level.tile, 2 * DETAIL_BLUR
    plain = tile.halo(level.block, width)
    detail = plain - binomial(plain, DETAIL_BLUR)
    contrast = np.sqrt(binomial(detail * detail, DETAIL_BLUR) + DETAIL_FLOOR**2)
    even = detail * (2 * DETAIL_FLOOR) / contrast + lighting * plain
    return Level(np.ascontiguousarray(tile.box.of(even, tile.halo_box(width))), tile)


def _quantised(solutions: list[Solution], level: int) -> Motion:
    """Store as int16, in a power-of-two unit that holds the longest vector.

    The near fields leave one bit spare, so that the far ones seldom cost them any precision.
    """
    lengths = [solution.longest for solution in solutions]
    longest = max(1.0, *lengths[:NEAR_FRAMES], 0.501 * max(lengths))
    unit = 2.0 ** (math.ceil(math.log2(longest)) - 14)
    first = solutions[0]
    counts = np.empty((len(solutions), *first.flow.shape), np.int16)
    for solution, field in zip(solutions, counts, strict=True):
        _round(solution.flow.ravel(), f32(1 / unit), field.ravel())
    return Motion(counts, unit * 2**level, level, first.density, list(first.updates))


@kernel
def _round(values: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = np.int32(np.rint(values[i] * scale))
