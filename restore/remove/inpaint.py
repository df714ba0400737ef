"""The edge-preserving fixed point on the inside of a hole.

One rank solves a whole hole, so its sweeps can go pixel by pixel through the patch's own list.
"""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import at, f32, inner
from restore.numerics.patch import Patch, slope
from restore.numerics.solver import CONVERGED, diffusivity

SQUARES, SAMPLES = range(2)  # rows of `convergence`


class Inpainting(NamedTuple):
    """The terms of fidelity × Σ (u − target)² + Σ φ(|∇u|), and how hard to work on it."""

    penalty: int
    nine: bool
    rounds: int
    blur: bool  # smooth with the 3×3 binomial kernel each round, as published


@inner
def inpaint(
    u: np.ndarray,
    patch: Patch,
    beside: np.ndarray,
    fidelity: float,
    edge: float,
    depth: float,
    how: Inpainting,
    convergence: np.ndarray,
) -> None:
    """Minimise in place over the patch's region, with `u` as it comes for the target.

    `u` is (colours, pixels); past the region it holds the boundary values. `edge` is the slope that
    counts as s = 1, and `depth` how many pixels the boundary's influence has to travel. Each
    round's squared update, and the samples that it covers, are added to `convergence` (2, rounds).
    """
    colours, hole = len(u), patch.ends[0]
    target, start = u.copy(), u.copy()
    around = _stencil(patch) if how.nine or how.blur else beside
    count, order = 8 if how.nine else 4, _wavefronts(patch)
    b, links = np.empty(patch.ends[2], np.float32), np.empty((hole, count + 1), np.float32)
    sweeps, omega = min(int(depth) + 2, 60), f32(2 / (1 + 2.2 / (depth + 1.5)))
    for round_ in range(how.rounds):
        for i in range(b.size):
            steepest = f32(0)
            for c in range(colours):
                steepest = max(steepest, slope(u[c], beside, i))
            b[i] = diffusivity((steepest / f32(edge)) ** 2, how.penalty)
        for i in range(hole):
            centre = f32(fidelity)
            for k in range(count):
                share = f32(0.5 if not how.nine else 0.25 if k < 4 else 0.125)
                links[i, k] = share * (b[i] + b[around[k, i]]) * f32(around[k, i] != i)
                centre += links[i, k]
            links[i, count] = omega / centre
        update = 0.0
        for c in range(colours):
            _sweep(u[c], target[c], order, around, links, f32(fidelity), omega, sweeps)
            if how.blur:
                _blur(u[c], around, hole)
            for i in range(hole):
                update += (u[c, i] - start[c, i]) ** 2
                start[c, i] = u[c, i]
        convergence[SQUARES, round_] += int(update * 1024)  # integers add up alike in any order
        convergence[SAMPLES, round_] += 1024 * hole * colours
        if update <= CONVERGED * hole * colours:
            break


@inner
def _stencil(patch: Patch) -> np.ndarray:
    """(8, hole pixels) neighbours, the axial ones first; the pixel itself at the frame's edge."""
    around = np.empty((8, patch.ends[0]), np.uint32)
    for i in range(patch.ends[0]):
        for k in range(8):
            row = patch.y[i] - patch.top + (-1, 1, 0, 0, -1, -1, 1, 1)[k]
            place = patch.places[row, patch.x[i] - patch.left + (0, 0, -1, 1, -1, 1, -1, 1)[k]]
            around[k, i] = i if place < 0 else place
    return around


@inner
def _wavefronts(patch: Patch) -> np.ndarray:
    """An order of the hole's pixels that gives what raster order does, but in which a pixel seldom
    has to wait for the one before.
    """
    starts = np.zeros(2 * patch.places.shape[0] + patch.places.shape[1], np.uint32)
    fronts, order = np.empty(patch.ends[0], np.uint32), np.empty(patch.ends[0], np.uint32)
    for i in range(len(order)):
        fronts[i] = 2 * (patch.y[i] - patch.top) + patch.x[i] - patch.left
    for front in fronts:
        starts[front + 1] += 1
    for front in range(1, len(starts)):
        starts[front] += starts[front - 1]
    for i in range(len(order)):
        order[starts[fronts[i]]] = i
        starts[fronts[i]] += 1
    return order


@inner
def _sweep(
    u: np.ndarray, target: np.ndarray, order: np.ndarray, around: np.ndarray, links: np.ndarray,
    fidelity: float, omega: float, sweeps: int,
) -> None:  # fmt: skip
    """Solve each pixel's equation for its centre value, over-relaxed, to and fro by turns."""
    hole, count = links.shape[0], links.shape[1] - 1
    for sweep in range(sweeps):
        for n in range(hole):
            i = order[at(hole - 1 - n if sweep % 2 else n)]
            total = (
                fidelity * target[i] + links[i, 0] * u[around[0, i]] + links[i, 1] * u[around[1, i]]
            )
            for k in range(4, count):
                total += links[i, k] * u[around[k, i]]
            total += links[i, 2] * u[around[2, i]] + links[i, 3] * u[around[3, i]]
            u[i] = total * links[i, count] + (f32(1) - omega) * u[i]


@inner
def _blur(u: np.ndarray, around: np.ndarray, hole: int) -> None:
    before = u.copy()
    for i in range(hole):
        total = f32(4) * before[i]
        for k in range(8):
            total += f32(2 if k < 4 else 1) * before[around[k, i]]
        u[i] = total / f32(16)
