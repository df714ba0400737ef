"""The half-quadratic scheme under both flow and inpainting.

Fields are flat float32 arrays holding an image with a border one pixel wide; `stride` is the
length of a bordered row. Flat loops are long, which is what vectorises on small images.
"""

import numpy as np

from restore.numerics.jit import f32, inner, leaf

AUBERT, RUDIN_OSHER, PERONA_MALIK, GEMAN_REYNOLDS = range(4)  # the order of settings.PENALTIES
LEAST_SLOPE = 0.5  # bounds Rudin-Osher's weight at 1, the greatest of the other three
CONVERGED = 1e-3  # mean squared update at which the fixed point stops
EAST, SOUTH, SOUTH_EAST, SOUTH_WEST = range(4)


@inner
def bordered(image: np.ndarray) -> np.ndarray:
    """A 2-D image as a field."""
    height, width = image.shape
    field = np.empty((height + 2) * (width + 2), np.float32)
    for y in range(height):
        source, target = image[y], field[(y + 1) * (width + 2) + 1 :]
        for x in range(width):
            target[x] = source[x]
    mirror(field, width + 2)
    return field


@leaf
def mirror(field: np.ndarray, stride: int) -> None:
    """Make the border repeat the edge: the Neumann condition."""
    for row in range(stride, field.size - stride, stride):
        field[row] = field[row + 1]
        field[row + stride - 1] = field[row + stride - 2]
    last = field.size - stride
    for x in range(stride):
        field[x] = field[stride + x]
        field[last + x] = field[last - stride + x]


@leaf
def diffusivity(squared_slope: float, penalty: int) -> float:
    """The weight b = φ'(s) / 2s."""
    one = f32(1)
    if penalty == AUBERT:
        return one / np.sqrt(one + squared_slope)
    if penalty == RUDIN_OSHER:
        return f32(0.5) / max(np.sqrt(squared_slope), f32(LEAST_SLOPE))
    b = one / (one + squared_slope)
    return b if penalty == PERONA_MALIK else b * b


@inner
def link_weights(
    u: np.ndarray, stride: int, penalty: int, edge: float, smoothness: float, nine: bool
) -> np.ndarray:
    """The stencil of smoothness × div(b∇u): each pixel's links east, south and, if `nine`, aslant.

    `edge` is the slope that counts as s = 1. No link crosses the border.
    """
    mirror(u, stride)
    size = u.size
    count = size - 2 * stride
    b = np.empty(size, np.float32)
    north, west, east, south, out = u, u[stride - 1 :], u[stride + 1 :], u[2 * stride :], b[stride:]
    unit = f32(0.25) / f32(edge * edge)
    for i in range(count):
        dx, dy = east[i] - west[i], south[i] - north[i]
        out[i] = diffusivity((dx * dx + dy * dy) * unit, penalty)
    mirror(b, stride)

    links = np.zeros((4 if nine else 2, size), np.float32)
    for direction in range(len(links)):
        step = (1, stride, stride + 1, stride - 1)[direction]
        share = (0.5 if direction <= SOUTH else 0.25) if nine else 1.0
        half = f32(0.5 * share * smoothness)
        link, here, there = links[direction, stride:], b[stride:], b[stride + step :]
        for i in range(count - (0 if direction == EAST else stride)):
            link[i] = half * (here[i] + there[i])
        for row in range(0, count, stride):
            link[row] = link[row + stride - 1] = 0
            if direction == SOUTH_WEST:
                link[row + 1] = 0
            elif direction != SOUTH:
                link[row + stride - 2] = 0
    return links


@leaf
def pull(links: np.ndarray, u: np.ndarray, stride: int, start: int, out: np.ndarray) -> None:
    """Σ link × neighbour, for the `out.size` pixels from `start` on."""
    east, west = links[EAST, start:], links[EAST, start - 1 :]
    south, north = links[SOUTH, start:], links[SOUTH, start - stride :]
    e, w, s, n = u[start + 1 :], u[start - 1 :], u[start + stride :], u[start - stride :]
    for i in range(out.size):
        out[i] = (east[i] * e[i] + west[i] * w[i]) + (south[i] * s[i] + north[i] * n[i])
    for direction in range(SOUTH_EAST, len(links)):
        step = stride + 1 if direction == SOUTH_EAST else stride - 1
        south, north = links[direction, start:], links[direction, start - step :]
        s, n = u[start + step :], u[start - step :]
        for i in range(out.size):
            out[i] += south[i] * s[i] + north[i] * n[i]


@inner
def link_total(links: np.ndarray, stride: int) -> np.ndarray:
    """Σ link at each pixel: the stencil's centre."""
    size = links.shape[1]
    total = np.zeros(size, np.float32)
    pull(links, np.ones(size, np.float32), stride, stride + 1, total[stride + 1 : -stride - 1])
    return total


@leaf
def momentum(sweep: int, last: float, radius: float) -> float:
    """Chebyshev's factor for Jacobi sweeps whose slowest error shrinks by `radius` a sweep.

    It converges like over-relaxation, yet no pixel waits for another of the same sweep, so the
    loop vectorises and the result does not depend on the tiles.
    """
    if sweep == 0:
        return f32(1)
    return f32(1 / (1 - radius * radius * (0.5 if sweep == 1 else 0.25 * last)))
