"""The edge-preserving fixed point of `inpaint`, for the film method's correction to its fill.

Its sweeps are Jacobi's with Chebyshev's factor, as the flow's are, so they take a cell at a time.
"""

import numpy as np

from restore.numerics.cell_patch import (
    ABOVE,
    BELOW,
    LEFT,
    RIGHT,
    CellPatch,
    above,
    among,
    below,
    left_of,
    nothing,
    right_of,
    squared_slope,
)
from restore.numerics.cells import AREA, cell, set_cell
from restore.numerics.jit import f32, inner, leaf, routine
from restore.numerics.solver import CONVERGED, diffusivity, momentum
from restore.numerics.vectors import Vector, total, where
from restore.remove.inpaint import SAMPLES, SQUARES, Inpainting

MOST_SWEEPS = 120
CENTRE, AXIAL, DIAGONAL, LINKS = 0, 1, 5, 9  # a cell's links, each over the sum of them all


@inner
def close_seam(
    u: np.ndarray, patch: CellPatch, fidelity: float, edge: float, depth: float, how: Inpainting,
    convergence: np.ndarray,
) -> None:  # fmt: skip
    """Minimise in place over the patch's region. `u` is (colours, cells, AREA); see `inpaint`."""
    colours, count, _ = u.shape
    target, spare = u.copy(), u.copy()
    b, start = np.empty((count, AREA), np.float32), np.empty((patch.holes, AREA), np.float32)
    links = np.empty((patch.holes, LINKS if how.nine else DIAGONAL, AREA), np.float32)
    sweeps = min(2 * int(depth) + 4, MOST_SWEEPS)
    radius = np.sqrt(1 - min(2.2 / (depth + 1.5), 1.0) ** 2)  # Jacobi's rate in a hole so deep
    for round_ in range(how.rounds):
        for n in range(count):
            steepest = nothing()
            for c in range(colours):
                steepest = max(steepest, squared_slope(u[c], patch, n))
            set_cell(b, n, steepest * (1 / edge**2))
        flat = b.ravel()
        for i in range(flat.size):
            flat[i] = diffusivity(flat[i], how.penalty)
        _link(b, patch, f32(fidelity), links)
        squares = nothing()
        for c in range(colours):
            for n in range(patch.holes):
                set_cell(start, n, cell(u[c], n))
            _relax(u[c], spare[c], target[c], patch, links, radius, sweeps)
            for n in range(patch.holes):
                squares += (cell(u[c], n) - cell(start, n)) * (cell(u[c], n) - cell(start, n))
        update = float(total(squares))
        convergence[SQUARES, round_] += int(update * 1024)  # integers add up alike in any order
        convergence[SAMPLES, round_] += 1024 * patch.area * colours
        if update <= CONVERGED * patch.area * colours:
            break


@leaf
def _sideways(values: np.ndarray, patch: CellPatch, n: int) -> tuple[Vector, Vector]:
    own, cells = cell(values, n), patch.beside[n]
    return left_of(own, cell(values, cells[LEFT])), right_of(own, cell(values, cells[RIGHT]))


@leaf
def _axial(values: np.ndarray, patch: CellPatch, n: int) -> tuple[Vector, ...]:
    """Above, below, left and right. Past the frame's edge they mean nothing, and have no link."""
    own, cells, (back, on) = cell(values, n), patch.beside[n], _sideways(values, patch, n)
    return above(own, cell(values, cells[ABOVE])), below(own, cell(values, cells[BELOW])), back, on


@leaf
def _diagonal(values: np.ndarray, patch: CellPatch, n: int) -> tuple[Vector, ...]:
    """The same for the left and the right above, and then below."""
    (back, on), cells = _sideways(values, patch, n), patch.beside[n]
    upper, lower = _sideways(values, patch, cells[ABOVE]), _sideways(values, patch, cells[BELOW])
    return above(back, upper[0]), above(on, upper[1]), below(back, lower[0]), below(on, lower[1])


@routine
def _link(b: np.ndarray, patch: CellPatch, fidelity: float, links: np.ndarray) -> None:
    """Outside the hole a pixel is held to its target alone."""
    nine = links.shape[1] == LINKS
    for n in range(len(links)):
        own, out, linked, centre = cell(b, n), links[n], patch.linked[n], nothing() + fidelity
        set_cell(out, CENTRE, centre)
        for k, other in enumerate(_axial(b, patch, n)):
            link = where(among(linked, k), (own + other) * (0.25 if nine else 0.5), 0)
            set_cell(out, AXIAL + k, link)
            centre += link
        if nine:
            for k, other in enumerate(_diagonal(b, patch, n)):
                both = among(linked, ABOVE + k // 2) & among(linked, LEFT + k % 2)
                link = where(both, (own + other) * 0.125, 0)
                set_cell(out, DIAGONAL + k, link)
                centre += link
        share = 1 / centre
        for k in range(len(out)):
            set_cell(out, k, where(among(patch.hole, n), cell(out, k) * share, f32(k == CENTRE)))


@routine
def _relax(
    u: np.ndarray, spare: np.ndarray, target: np.ndarray, patch: CellPatch, links: np.ndarray,
    radius: float, sweeps: int,
) -> None:  # fmt: skip
    """An even number of sweeps, so that the last lands in `u`."""
    now, old, omega = u, spare, f32(1)
    for sweep in range(sweeps):
        omega = momentum(sweep, omega, radius)
        for n in range(len(links)):
            own = links[n]
            mean = cell(own, CENTRE) * cell(target, n) + _pull(own, AXIAL, _axial(now, patch, n))
            if len(own) == LINKS:
                mean += _pull(own, DIAGONAL, _diagonal(now, patch, n))
            set_cell(old, n, cell(old, n) + (mean - cell(old, n)) * omega)
        now, old = old, now


@leaf
def _pull(links: np.ndarray, first: int, values: tuple[Vector, ...]) -> Vector:
    early = cell(links, first) * values[0] + cell(links, first + 1) * values[1]
    return early + cell(links, first + 2) * values[2] + cell(links, first + 3) * values[3]
