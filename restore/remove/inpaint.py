"""The edge-preserving fixed point on the inside of a hole."""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import f32, inner
from restore.numerics.solver import CONVERGED, link_total, link_weights, mirror, momentum, pull


class Inpainting(NamedTuple):
    """The terms of fidelity × Σ (u − target)² + Σ φ(|∇u|), and how hard to work on it."""

    penalty: int
    nine: bool
    rounds: int
    blur: bool  # smooth with the 3×3 binomial kernel each round, as published


@inner
def inpaint(
    u: np.ndarray,
    target: np.ndarray,
    hole: np.ndarray,
    stride: int,
    fidelity: float,
    edge: float,
    sweeps: int,
    how: Inpainting,
    progress: np.ndarray,
) -> None:
    """Minimise in place where the field `hole` is 1; the other pixels are boundary values.

    Adds each round's squared update, and the pixels that it covers, to `progress` (2, rounds).
    """
    first, count = stride + 1, u.size - 2 * stride - 2
    pixels = 0
    for i in range(u.size):
        pixels += hole[i] > 0
    sums, start = np.empty(count, np.float32), np.empty_like(u)
    other = np.empty_like(u)
    radius = 1 - 2 / sweeps**2
    for round_ in range(how.rounds):
        links = link_weights(u, stride, how.penalty, edge, 1.0, how.nine)
        inverse = link_total(links, stride)
        for i in range(u.size):
            inverse[i] = f32(1) / (inverse[i] + f32(fidelity))
            start[i] = other[i] = u[i]
        now, old, omega = u, other, f32(1)
        free, goal, centre = hole[first:], target[first:], inverse[first:]
        for sweep in range(sweeps):  # an even number, so that the last lands in u
            omega = momentum(sweep, omega, radius)
            pull(links, now, stride, first, sums)
            out = old[first:]
            for i in range(count):
                solved = (sums[i] + f32(fidelity) * goal[i]) * centre[i]
                out[i] += free[i] * omega * (solved - out[i])
            now, old = old, now
        if how.blur:
            _blur(u, hole, stride, other)
        update = 0.0
        for i in range(u.size):
            update += (u[i] - start[i]) ** 2
        progress[0, round_] += round(update * 1024)
        progress[1, round_] += 1024 * pixels
        if update <= CONVERGED * pixels:
            break


@inner
def _blur(u: np.ndarray, hole: np.ndarray, stride: int, across: np.ndarray) -> None:
    mirror(u, stride)
    for i in range(1, u.size - 1):
        across[i] = u[i - 1] + f32(2) * u[i] + u[i + 1]
    for i in range(stride + 1, u.size - stride - 1):
        if hole[i]:
            u[i] = (across[i - stride] + f32(2) * across[i] + across[i + stride]) * f32(1 / 16)
