"""Coarse-to-fine flow from one frame to another, over the tiles of a grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restore.flow.camera import with_camera_fallback
from restore.flow.relax import DIRECT_REACH, UPDATE_UNIT, Energy, flow_round
from restore.numerics.camera import Trend, camera_trend
from restore.numerics.jit import f32, i32, kernel
from restore.numerics.pyramid import LEAST_SPLIT, Level, doubled
from restore.numerics.solver import CONVERGED
from restore.parallel.tile import Tile

LEAST_TREND = 8  # pixels; a narrower level shows no zoom
LEAST_FALLBACK = 2000  # pixels; on a smaller level a huge blotch is too near everything
BACK_ROUNDS = 1  # the reversed flow is wrong only where something is covered or bared
UNEXPLAINED = 1.0  # times the outlier residual
WARP_REACH = 3  # pixels that bicubic interpolation reads past the longest vector


class Solution(NamedTuple):
    """A rank's block of the flow at one level, in that level's pixels."""

    flow: np.ndarray
    tile: Tile
    longest: float  # the greatest component anywhere in the level
    updates: tuple[float, ...] = ()  # mean squared update of each round
    density: float = 0.0
    trend: Trend = (0.0, 0.0, 0.0, 0.0)

    def whole(self) -> "Solution":
        return self._replace(flow=self.tile.whole(self.flow), tile=self.tile.unsplit)


def shifted(tile: Tile, shift: tuple[float, float]) -> Solution:
    """The same flow everywhere: these shares of the frame, down and across."""
    flow = np.empty((2, *tile.box.shape), np.float32)
    flow[1], flow[0] = pixels = np.multiply(shift, tile.frame.shape)
    return Solution(flow, tile, float(np.abs(pixels).max()))


def finer(coarse: Solution, tile: Tile) -> Solution:
    """The flow carried down to the next level, which is split as `tile`."""
    window = coarse.tile.halo_box(1)
    flow = doubled(coarse.tile.halo(coarse.flow, 1), (window.top, window.left), tile.box[:])
    return coarse._replace(flow=flow, tile=tile, longest=2 * coarse.longest)


def refine(start: Solution, frame: Level, other: Level, energy: Energy, rounds: int) -> Solution:
    """Run the fixed point on one level until it settles, or for `rounds` rounds."""
    tile, flow, longest = frame.tile, start.flow, start.longest
    width = energy.sweeps + DIRECT_REACH
    window = tile.halo_box(width)
    own, picture = tile.box.inside(window)[:], frame.halo(width)
    place = window.top, window.left
    pixels = math.prod(tile.frame.shape)
    peaks, margin, updates, dense = (math.inf, math.inf), -1, [], 0
    for _ in range(rounds):
        # A warp reaches as far as the motion does, so this halo follows the flow.
        if margin < (needed := width + WARP_REACH + math.ceil(longest)):
            margin = needed + WARP_REACH
            wide, corner = other.halo(margin), window.inside(tile.halo_box(margin))
        offset = corner.top, corner.left
        flow, sums = flow_round(
            picture, wide, offset, tile.halo(flow, width), own, place, start.trend, peaks, energy
        )
        update, passed, steepest, fastest, lengths = zip(*tile.comm.allgather(sums), strict=True)
        peaks, longest, dense = (max(steepest), max(fastest)), max(lengths), sum(passed)
        updates.append(sum(update) * UPDATE_UNIT / pixels)
        if updates[-1] <= CONVERGED:
            break
    return Solution(flow, tile, longest, tuple(updates), dense / pixels, start.trend)


def coarse_to_fine(
    frame: Sequence[Level],
    other: Sequence[Level],
    plan: Sequence[tuple[Energy, int]],
    start: tuple[float, float] = (0.0, 0.0),
) -> Solution:
    """Solve down two pyramids, given finest first, with each level's energy and rounds."""
    solution = shifted(frame[-1].tile, start)
    for level in reversed(range(len(frame))):
        if level < len(frame) - 1:
            solution = finer(solution, frame[level].tile)
        energy, rounds = plan[level]
        shape = solution.tile.frame.shape
        whole = min(shape) >= LEAST_TREND and math.prod(shape) < LEAST_SPLIT
        if whole and rounds and LEAST_FALLBACK < math.prod(shape) <= 4 * LEAST_FALLBACK:
            pair = frame[level].block, other[level].block
            flow = with_camera_fallback(
                solution.flow, solution.trend, *pair, UNEXPLAINED * energy.outlier
            )
            solution = solution._replace(flow=flow, longest=float(np.abs(flow).max()))
        if rounds:
            solution = refine(solution, frame[level], other[level], energy, rounds)
        if whole and level and rounds:
            solution = solution._replace(trend=camera_trend(solution.flow))
    return solution


def solve_back(there: Solution, frame: Level, other: Level, energy: Energy) -> Solution:
    """The flow from `frame` to `other`, starting from the whole flow that leads the other way."""
    back = -there.flow
    for _ in range(2):
        back = -_sampled_at(there.flow, back)
    block = np.ascontiguousarray(frame.tile.box.of(back, frame.tile.frame))
    a, b, c, d = there.trend
    start = there._replace(flow=block, tile=frame.tile, trend=(-a, -b, -c, -d))
    return refine(start, frame, other, energy, BACK_ROUNDS)


def chained(first: Solution, second: Solution) -> Solution:
    """Two whole flows, one after the other."""
    flow = _sampled_at(second.flow, first.flow)
    flow += first.flow
    return first._replace(flow=flow, longest=first.longest + second.longest)


@kernel
def _sampled_at(field: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The field at the pixel nearest to where `flow` leads."""
    _, height, width = field.shape
    out, places = np.empty_like(field), np.empty(width, np.uint32)
    across, down = field[0].ravel(), field[1].ravel()
    for y in range(height):
        u, v = flow[0, y], flow[1, y]
        for x in range(width):
            row = min(max(f32(y) + v[x] + f32(0.5), f32(0)), f32(height - 1))
            column = min(max(f32(i32(x)) + u[x] + f32(0.5), f32(0)), f32(width - 1))
            places[x] = i32(i32(row) * i32(width)) + i32(column)
        u, v = out[0, y], out[1, y]
        for x in range(width):
            u[x], v[x] = across[places[x]], down[places[x]]
    return out
