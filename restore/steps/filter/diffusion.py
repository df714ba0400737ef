"""The heat equation and Perona-Malik: ∂u/∂t = div(g∇u), with no flux through the frame's border.

Each rank diffuses its own block, (colours, rows, columns). Sums over the frame are exact, so the
result does not depend on the split.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from restore.numerics.jit import kernel
from restore.numerics.solver import link_total, pull
from restore.parallel.tile import Tile
from restore.steps.filter.noise import noise_level

TOLERANCE = 1e-7  # of conjugate gradients' residual, as a share of the frame's norm
MOST_ROUNDS = 50
LEAST_K = 1e-3  # grey levels; keeps a flat frame from dividing by zero
# Tuned for PSNR on photographs with noise of 5 to 25 levels. Many small steps beat a few large.
NOISE_K = 0.22  # automatic k, in standard deviations of the frame's noise
PACES = {"explicit": (30, 0.25), "semi-implicit": (8, 1.0)}  # automatic steps and dt
POOLING = 1.8  # sigmas over which s² is averaged, so that a lone grain is not taken for an edge

# g as a function of s²/k².
DIFFUSIVITIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exponential": lambda ratio: np.exp(-np.minimum(ratio, 30)),  # denormal numbers are slow
    "rational": lambda ratio: 1 / (1 + ratio),
    "root": lambda ratio: 1 / np.sqrt(1 + ratio),
}


def heat(levels: np.ndarray, tile: Tile, *, steps: int, dt: float, scheme: str) -> np.ndarray:
    """Whole (rows, columns, colours) levels, on every rank, after `steps` steps with g = 1."""
    u = _block(levels, tile)
    links = np.full((2, *tile.box.grown(1).shape), dt, np.float32)
    for _ in range(steps):
        u = _step(u, links, scheme, tile)
    return np.moveaxis(tile.whole(u), 0, -1)


def perona_malik(
    levels: np.ndarray,
    tile: Tile,
    *,
    steps: int | None,
    dt: float | None,
    scheme: str,
    diffusivity: str,
    k: float | None,
    k_factor: float | None,
    sigma: float,
) -> np.ndarray:
    """Like `heat`, with g taken at each step from a copy that is smoothed over `sigma` pixels.

    The colours share one g, so that an edge stays in the same place in all of them.
    """
    steps, dt = PACES[scheme][0] if steps is None else steps, dt or PACES[scheme][1]
    u = _block(levels, tile)
    edge = k or (0.0 if k_factor else NOISE_K * noise_level(levels))
    for _ in range(steps):
        if k_factor:
            edge = k_factor * _mean_gradient(u, tile)
        squares = _smoothed(_squared_steps(_smoothed(u, sigma, tile)), POOLING * sigma, tile)
        links = dt * DIFFUSIVITIES[diffusivity](squares / max(edge, LEAST_K) ** 2)
        u = _step(u, links, scheme, tile)
    return np.moveaxis(tile.whole(u), 0, -1)


def _block(levels: np.ndarray, tile: Tile) -> np.ndarray:
    return np.ascontiguousarray(tile.box.of(np.moveaxis(levels, -1, 0), tile.frame))


def _bordered(block: np.ndarray, tile: Tile, width: int = 1) -> np.ndarray:
    """A block and its halo, with the frame mirrored at its border: the Neumann condition."""
    window, wanted = tile.halo_box(width), tile.box.grown(width)
    top, bottom, left, right = np.abs(np.subtract(window, wanted))
    return np.pad(tile.halo(block, width), ((0, 0), (top, bottom), (left, right)), "symmetric")


def _smoothed(u: np.ndarray, sigma: float, tile: Tile) -> np.ndarray:
    """A Gaussian blur of a block, with a border of one pixel."""
    reach = math.ceil(3 * sigma)
    blurred = ndimage.gaussian_filter(tile.halo(u, reach), sigma, radius=reach, axes=(1, 2))
    return _bordered(tile.box.of(blurred, tile.halo_box(reach)), tile)


def _squared_steps(bordered: np.ndarray) -> np.ndarray:
    """s² on each pixel's east and south edges, as the mean over the colours."""
    here, east, south = bordered[:, 1:-1, 1:-1], bordered[:, 1:-1, 2:], bordered[:, 2:, 1:-1]
    return np.stack([sum(np.square(there - here)) / len(here) for there in (east, south)])


def _mean_gradient(u: np.ndarray, tile: Tile) -> float:
    east, south = _squared_steps(_bordered(u, tile))
    modulus = np.sqrt(east + south)
    return _dot(modulus, np.ones_like(modulus), tile) / math.prod(tile.frame.shape)


def _step(u: np.ndarray, links: np.ndarray, scheme: str, tile: Tile) -> np.ndarray:
    """One step in time. `links` are dt × g on the east and south edges of the bordered block."""

    def change(block: np.ndarray) -> np.ndarray:
        return _divergence(links, _bordered(block, tile))

    if scheme == "explicit":
        return u + change(u)

    # Conjugate gradients on (I − dt div g∇) u' = u. Starting from u, every direction sums to zero,
    # so the mean is kept however early they stop.
    direction = residual = change(u)
    error, enough = _dot(residual, residual, tile), TOLERANCE**2 * _dot(u, u, tile)
    for _ in range(MOST_ROUNDS):
        if error <= enough:
            break
        image = direction - change(direction)
        length = error / _dot(direction, image, tile)
        u, residual = u + length * direction, residual - length * image
        last, error = error, _dot(residual, residual, tile)
        direction = residual + error / last * direction
    return u


def _dot(a: np.ndarray, b: np.ndarray, tile: Tile) -> float:
    parts = tile.comm.allgather(_products_by_exponent(a.ravel(), b.ravel()))
    return math.fsum(np.sum(parts, axis=0))


@kernel
def _products_by_exponent(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ a × b for each exponent. 2²⁹ float32 of one exponent add up in float64 without rounding."""
    sums = np.zeros(256, np.float64)
    for i in range(a.size):
        product = np.float32(a[i] * b[i])
        sums[product.view(np.int32) >> 23 & 255] += product
    return sums


@kernel
def _divergence(links: np.ndarray, bordered: np.ndarray) -> np.ndarray:
    """Σ link × (neighbour − u), inside the border."""
    colours, height, stride = bordered.shape
    flat, fields = links.reshape(2, height * stride), bordered.reshape(colours, height * stride)
    total = link_total(flat, stride)
    out = np.empty((colours, height - 2, stride - 2), np.float32)
    for c in range(colours):
        for y in range(height - 2):
            row, start = out[c, y], (y + 1) * stride + 1
            pull(flat, fields[c], stride, start, row)
            centre, u = total[start:], fields[c, start:]
            for x in range(row.size):
                row[x] -= centre[x] * u[x]
    return out
