"""What each method solves, on which levels, and the fixed-point form that the result is kept in."""

import math

import numpy as np

from restore.flow.relax import Energy
from restore.flow.solve import Solution, coarse_to_fine
from restore.numerics.picture import Picture, Scene
from restore.numerics.pyramid import Level, binomial, depth, pyramid
from restore.records import Motion
from restore.settings import PENALTIES, FlowSettings

ROUNDS = 10  # MaxIt
AUTOMATIC_PIXELS = 100_000  # the film method stops at the first level this small
DETAIL_BLUR = 2  # binomial passes that part a level's detail from its lighting
DETAIL_FLOOR = 4.0  # grey levels; fainter detail is mostly grain, and is not amplified
LIGHTING_SHARE = 0.1  # of the plain level kept beside its detail, to guide flow in smooth areas


def estimate(scene: Scene, settings: FlowSettings) -> Motion:
    """Flow to each of the scene's others, whole on every rank."""
    tile = scene.frame.tile
    finest = finest_level(tile.frame.shape, settings)
    ours = _levels(scene.frame, finest, settings.method)
    solutions = [
        coarse_to_fine(ours, _levels(other, finest, settings.method), _plan(settings, ours, k))
        for k, other in enumerate(scene.others)
    ]
    return _fixed_point(solutions, ours[0], finest)


def finest_level(shape: tuple[int, int], settings: FlowSettings) -> int:
    level = settings.level
    if level is None:
        excess = math.prod(shape) / AUTOMATIC_PIXELS if settings.method == "film" else 1
        level = max(math.ceil(math.log(excess, 4)), 0)
    return min(level, depth(shape))


def _plan(settings: FlowSettings, levels: list[Level], other: int) -> list[tuple[Energy, int]]:
    """The energy and the most rounds for each level, finest first."""
    film = settings.method == "film"
    energy = Energy(
        penalty=PENALTIES.index(settings.penalty),
        nine=settings.nine_point,
        smoothness=25.0 if film else 30.0,
        edge=0.01 if film else 0.03,
        least_residual=1.0,
        outlier=1e6,
        hold=0.001,
        gradient_share=settings.gradient_share,
        change_share=settings.change_share,
        sweeps=8,
        cubic=True,
        median=True,
    )
    if settings.penalty in ("perona-malik", "geman-reynolds"):
        # These let go of a slope entirely, so they must bend later to hold a field together.
        energy = energy._replace(edge=10 * energy.edge, smoothness=energy.smoothness / 2)
    return [(energy, settings.iterations or ROUNDS)] * len(levels)


def _levels(picture: Picture, finest: int, method: str) -> list[Level]:
    def make() -> list[Level]:
        levels = pyramid(picture.luma, picture.tile)[finest:]
        levels = [Level(block.astype(np.float32, copy=False), tile) for block, tile in levels]
        return [_detail(level) for level in levels] if method == "film" else levels

    return picture.derived(("flow", finest, method), make)


def _detail(level: Level) -> Level:
    """A level with its local brightness and contrast divided out, which flicker cannot change."""
    tile, width = level.tile, 2 * DETAIL_BLUR
    plain = tile.halo(level.block, width)
    detail = plain - binomial(plain, DETAIL_BLUR)
    contrast = np.sqrt(binomial(detail * detail, DETAIL_BLUR) + DETAIL_FLOOR**2)
    even = detail * (2 * DETAIL_FLOOR) / contrast + LIGHTING_SHARE * plain
    return Level(np.ascontiguousarray(tile.box.of(even, tile.halo_box(width))), tile)


def _fixed_point(solutions: list[Solution], finest: Level, level: int) -> Motion:
    """Store as int16, in the finest power-of-two unit that holds the longest vector."""
    if not solutions:
        return Motion(np.empty((0, 2, *finest.tile.frame.shape), np.int16), 1.0, level, 0.0, [])
    longest = max(1.0, *(solution.longest for solution in solutions))
    unit = 2.0 ** (math.ceil(math.log2(longest)) - 14)
    counts = np.stack([np.rint(each.flow / unit).astype(np.int16) for each in solutions])
    first = solutions[0]
    fields = finest.tile.whole(counts)
    return Motion(fields, unit * 2**level, level, first.density, list(first.updates))
