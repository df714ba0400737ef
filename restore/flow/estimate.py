"""What each method solves, on which levels, and the fixed-point form that the result is kept in."""

import math
from typing import NamedTuple

import numpy as np

from restore.flow.relax import Energy
from restore.flow.solve import Solution, chained, coarse_to_fine, solve_back
from restore.numerics.picture import Picture, Scene
from restore.numerics.pyramid import Level, binomial, depth, pyramid
from restore.numerics.warp import warp
from restore.records import NEAR_FRAMES, Cast, Motion
from restore.settings import PENALTIES, FlowSettings

ROUNDS = 10  # MaxIt
QUICK_ROUNDS = (2, 2, 5)  # the film method's, on its finest level, the next, and the rest
AUTOMATIC_PIXELS = 100_000  # the film method stops at the first level this small
DETAIL_BLUR = 1  # binomial passes that part a level's detail from its lighting
DETAIL_FLOOR = 4.0  # grey levels; fainter detail is mostly grain, and is not amplified
DARK = 8.0  # grey levels; keeps a black frame's exposure from being zero


class Recipe(NamedTuple):
    energy: Energy
    lighting: float | None  # share of a plain level kept beside its detail; None for plain alone


# Tuned on known flow, and on how well clean frames are predicted from flow found on dirty ones.
CLASSIC = Recipe(Energy(smoothness=30.0, edge=0.05, least_residual=1.0, outlier=1e9), None)
FILM = Recipe(Energy(smoothness=20.0, edge=0.03, least_residual=0.5, outlier=7.0), 0.1)
# For -l 0. Far stiffer where the flow is smooth, as strong at its edges, and slower to relax.
FINE = Recipe(FILM.energy._replace(smoothness=600.0, edge=0.001, sweeps=48), 0.5)
QUICK = FlowSettings()


def estimate(scene: Scene, settings: FlowSettings) -> Motion:
    """Flow to each of the scene's others, whole on every rank."""
    shape, steps = scene.frame.tile.frame.shape, scene.cast.steps
    finest = finest_level(shape, settings)
    if not steps:
        rows, columns = (-(-side >> finest) for side in shape)
        return Motion(np.empty((0, 2, rows, columns), np.int16), 1.0, finest, 0.0, [])
    found: dict[int, Solution] = {}
    for step in sorted(steps, key=abs):
        if abs(step) == 1 or settings.method == "classic":
            found[step] = _solved(scene, 0, step, settings)
        else:
            between = step - step // abs(step)
            found[step] = chained(found[between], _solved(scene, between, step, settings))
    return _fixed_point([found[step] for step in steps], finest)


def _solved(scene: Scene, start: int, end: int, settings: FlowSettings) -> Solution:
    """Between two steps of the cast. A pair serves several frames, so it is kept."""
    cast, finest = scene.cast, finest_level(scene.frame.tile.frame.shape, settings)
    recipe = CLASSIC if settings.method == "classic" else FINE if settings.level == 0 else FILM
    pictures = {0: scene.frame, **dict(zip(cast.steps, scene.others, strict=True))}
    indices = {0: cast.frame, **dict(zip(cast.steps, cast.others, strict=True))}

    jump = _jump(cast, indices[start], indices[end])

    def solve() -> Solution:
        ours = _levels(pictures[start], finest, recipe)
        theirs = _levels(pictures[end], finest, recipe, pictures[start] if recipe is FINE else None)
        plan = _plan(recipe, settings, len(ours))
        if end < start and _is_thrifty(settings):
            there = _solved(scene, end, start, settings)
            return solve_back(there, ours[0], theirs[0], plan[0][0]).whole()
        return coarse_to_fine(ours, theirs, plan, jump).whole()

    return pictures[start].derived((indices[end], settings, jump), solve)


def _jump(cast: Cast, start: int, end: int) -> tuple[float, float]:
    """How far the picture jumps from one frame to another, down and across, in frames."""
    low, high, sign = (start, end, 1) if start < end else (end, start, -1)
    between = [jump for jump in cast.jumps if low < jump[0] <= high]
    return sign * sum(jump[1] for jump in between), sign * sum(jump[2] for jump in between)


def _is_thrifty(settings: FlowSettings) -> bool:
    return settings.method == "film" and settings.level is None and not settings.iterations


def finest_level(shape: tuple[int, int], settings: FlowSettings) -> int:
    level = settings.level
    if level is None:
        excess = math.prod(shape) / AUTOMATIC_PIXELS if settings.method == "film" else 1
        level = max(math.ceil(math.log(excess, 4)), 0)
    return min(level, depth(shape))


def _plan(recipe: Recipe, settings: FlowSettings, count: int) -> list[tuple[Energy, int]]:
    """The energy and the most rounds for each of `count` levels, finest first."""
    energy = recipe.energy._replace(
        penalty=PENALTIES.index(settings.penalty),
        nine=settings.nine_point,
        gradient_share=settings.gradient_share,
        change_share=settings.change_share,
    )
    if settings.penalty in ("perona-malik", "geman-reynolds"):
        # These let go of a slope entirely, so they must bend later to hold a field together.
        energy = energy._replace(edge=5 * energy.edge)
    thrifty = _is_thrifty(settings)
    plan = []
    for level in range(count):
        rounds = QUICK_ROUNDS[min(level, 2)] if thrifty else settings.iterations or ROUNDS
        # Coarse levels must let large residuals pull, or fast motion is never caught.
        plan.append((energy._replace(outlier=energy.outlier * (1 if level < 2 else 2)), rounds))
    return plan


def _levels(
    picture: Picture, finest: int, recipe: Recipe, like: Picture | None = None
) -> list[Level]:
    """The pyramid in a standard exposure, or in the one that matches `like`.

    A frame's mean also changes with what comes into view. Where lighting counts for much, that
    would set a smooth sky in motion.
    """

    def make() -> list[Level]:
        if recipe.lighting is not None and finest >= picture.working.level:
            _, luma, level, tile, *_ = picture.working
            block = np.ascontiguousarray(tile.box.of(luma, tile.frame))
            levels = pyramid(block, tile)[finest - level :]
        else:
            levels = pyramid(picture.luma, picture.tile)[finest:]
        levels = [Level(block.astype(np.float32, copy=False), tile) for block, tile in levels]
        if recipe.lighting is None:
            return levels
        top, tile = _levels(like, finest, CLASSIC)[-1] if like else levels[-1]
        exposure = (float(tile.whole(top).mean()) + DARK) / (128 + DARK)
        exposure *= _gain(picture, like) if like else 1
        return [_detail(level, recipe.lighting / exposure) for level in levels]

    return make() if like else picture.derived(("flow", finest, recipe.lighting), make)


def _gain(picture: Picture, other: Picture) -> float:
    """How much brighter a picture is than another, where they show the same things."""
    level = finest_level(picture.tile.frame.shape, QUICK)
    ours, theirs = (_levels(each, level, FILM) for each in (picture, other))
    flow = coarse_to_fine(ours, theirs, _plan(FILM, QUICK, len(ours))).whole().flow
    plain = (_levels(each, 0, CLASSIC)[level] for each in (picture, other))
    here, there = (binomial(tile.whole(block), 2) for block, tile in plain)
    there = warp(there[None], (0, 0), flow, 0, (0, len(here), 0, here.shape[1]))[0]
    return float(np.median((here + 1) / (there + 1)))


def _detail(level: Level, lighting: float) -> Level:
    """A level with its local brightness and contrast divided out, which flicker cannot change."""
    tile, width = level.tile, 2 * DETAIL_BLUR
    plain = tile.halo(level.block, width)
    detail = plain - binomial(plain, DETAIL_BLUR)
    contrast = np.sqrt(binomial(detail * detail, DETAIL_BLUR) + DETAIL_FLOOR**2)
    even = detail * (2 * DETAIL_FLOOR) / contrast + lighting * plain
    return Level(np.ascontiguousarray(tile.box.of(even, tile.halo_box(width))), tile)


def _fixed_point(solutions: list[Solution], level: int) -> Motion:
    """Store as int16, in a power-of-two unit that holds the longest vector.

    The near fields leave one bit spare, so that the far ones seldom cost them any precision.
    """
    lengths = [solution.longest for solution in solutions]
    longest = max(1.0, *lengths[:NEAR_FRAMES], 0.501 * max(lengths))
    unit = 2.0 ** (math.ceil(math.log2(longest)) - 14)
    counts = np.stack([np.rint(each.flow * (1 / unit)).astype(np.int16) for each in solutions])
    first = solutions[0]
    return Motion(counts, unit * 2**level, level, first.density, list(first.updates))
