"""The motion of patches all over a picture, to a small fraction of a pixel."""

import numpy as np

from restore.numerics.camera import SURE, Patches
from restore.numerics.jit import f32, inner, kernel
from restore.numerics.picture import Picture
from restore.numerics.pyramid import binomial
from restore.numerics.vectors import full, load, total
from restore.records import Motion
from restore.steps import pairs

PATCHES = 14  # along the shorter side of the frame
SIDES = 8, 32  # working pixels; the least and the greatest side of a patch
LANES = 16
ROUNDS = 4  # of the fit, which starts close to its answer
GRAIN_AREA = 12.0  # pixels that share one sample of grain, once blurred
LIKENESS = 0.6  # the correlation below which a patch has not been found
# From two patches' levels and slopes: their misfit, their mean slopes, and half the slopes' misfit.
MIXES = np.array(
    [
        (1, 0, 0, -1, 0, 0),
        (0, 0.5, 0, 0, 0.5, 0),
        (0, 0, 0.5, 0, 0, 0.5),
        (0, 0.5, 0, 0, -0.5, 0),
        (0, 0, 0.5, 0, 0, -0.5),
    ]
)


def track(frame: Picture, other: Picture, flow: Motion) -> Patches:
    """Refine the flow on a grid of patches (Lucas and Kanade), whatever their exposure."""
    luma, level = frame.working.luma, frame.working.level
    side = int(np.clip(min(luma.shape) // PATCHES, *SIDES))
    shape, pitch = np.array(luma.shape[::-1]), max(side, min(luma.shape) // PATCHES)
    lines = [np.linspace(side // 2, n - 3 * side // 2, min(n // pitch, 3 * PATCHES)) for n in shape]
    corners = np.stack(np.meshgrid(*lines), -1).reshape(-1, 2).astype(int)
    places = corners + (side - shape) / 2
    if min(luma.shape) < 3 * side:
        return Patches(places, 0 * places, np.zeros((len(places), 2, 2)))

    within = np.linspace(0, side - 1, 5).astype(int)
    x, y = np.moveaxis((corners[..., None] + within) << level >> flow.level, 1, 0)
    shifts = np.median(flow.vectors[0][:, y[:, :, None], x[:, None]], axis=(2, 3)).T / 2**level
    parts = np.empty((len(corners), 6, side * side), np.float32)  # our three, then theirs
    _cut(_blurred(frame), corners.astype(float), side, parts, 0)
    for _ in range(ROUNDS):
        _cut(_blurred(other), (corners + shifts).astype(float), side, parts, 3)
        products = _products(parts)
        gains = np.ones((len(parts), 6))
        gains[:, 3:] = np.sqrt((products[:, 0, :1] + 1) / (products[:, 3, 3:4] + 1))
        mixed = MIXES @ (products * gains[:, None] * gains[..., None]) @ MIXES.T
        stiffness = mixed[:, 1:3, 1:3] + np.eye(2)
        shifts = shifts + np.linalg.solve(stiffness, mixed[:, 1:3, :1])[..., 0].clip(-1, 1)

    # Grain has slopes too, but only those of the picture are the same in both frames.
    detail, axes = np.linalg.eigh(stiffness - 1.5 * mixed[:, 3:, 3:])
    misfit = mixed[:, 0, 0].clip(0)
    noise = GRAIN_AREA * (misfit[:, None] / side**2 + 0.02)
    sureness = 1 / (noise / np.maximum(detail - 1, 1e-9) + SURE**2)
    found = misfit < 2 * (1 - LIKENESS) * products[:, 0, 0]
    for picture, (x, y) in (frame, corners.T), (other, (corners + shifts).T):
        found &= pairs.is_inside(picture, y + side / 2, x + side / 2, side / 2 + 2)
    trust = np.einsum("pik,pk,pjk->pij", axes, sureness * found[:, None], axes)
    return Patches(places, -shifts.astype(float), trust)


def _blurred(picture: Picture) -> np.ndarray:
    luma = picture.working.luma
    return picture.derived("blurred", lambda: np.ascontiguousarray(binomial(luma.astype(f32), 1)))


@kernel
def _cut(image: np.ndarray, corners: np.ndarray, side: int, parts: np.ndarray, first: int) -> None:
    """Three of each patch's `parts`: its levels and slopes across and down, less their means."""
    wide = side + 5
    lines, cut = np.empty(wide * wide, np.float32), np.empty(wide * wide, np.float32)
    sums = np.empty(wide, np.float32)
    for patch in range(len(corners)):
        x, y = np.floor(corners[patch, 0]), np.floor(corners[patch, 1])
        left = min(max(int(x) - 2, 0), image.shape[1] - wide)
        top = min(max(int(y) - 2, 0), image.shape[0] - wide)
        for row in range(wide):
            given, line = image[top + row, left:], cut[row * wide :]
            for n in range(wide):
                line[n] = given[n]
        _spline(cut, wide, f32(corners[patch, 1] - y), lines[: (side + 2) * wide])
        _spline(lines, 1, f32(corners[patch, 0] - x), cut[: (side + 2) * wide - 3])
        for part, step in enumerate((0, 1, wide)):
            out, sums[:] = parts[patch, first + part], 0
            ahead, behind = (f32(0.5), f32(0.5)) if step else (f32(1), f32(0))
            for row in range(side):
                middle = (row + 1) * wide + 1
                after, before, line = cut[middle + step :], cut[middle - step :], out[row * side :]
                for n in range(side):
                    line[n] = ahead * after[n] - behind * before[n]
                    sums[n] += line[n]
            mean = f32(sums.sum() / side**2)
            for n in range(len(out)):
                out[n] -= mean


@kernel
def _products(parts: np.ndarray) -> np.ndarray:
    """Of each patch's parts with one another, summed."""
    count, kinds, size = parts.shape
    out, whole = np.zeros((count, kinds, kinds)), size - size % LANES
    for patch, a in np.ndindex(count, kinds):
        own, zero = parts[patch], full(LANES, f32(0))
        p, q, r, s, t, u = zero, zero, zero, zero, zero, zero
        for i in range(0, whole, LANES):  # with all six at once, so that no sum waits for its last
            first = load(own, a * size + i, LANES)
            p, q = p + first * load(own, i, LANES), q + first * load(own, size + i, LANES)
            r += first * load(own, 2 * size + i, LANES)
            s += first * load(own, 3 * size + i, LANES)
            t += first * load(own, 4 * size + i, LANES)
            u += first * load(own, 5 * size + i, LANES)
        for b, sums in enumerate((p, q, r, s, t, u)):
            out[patch, a, b] = total(sums)
            for i in range(whole, size):
                out[patch, a, b] += own[a, i] * own[b, i]
    return out


@inner
def _spline(values: np.ndarray, step: int, t: float, out: np.ndarray) -> None:
    """A cubic B-spline blurs alike at every fraction, so it draws no match to whole pixels."""
    first, last = f32((1 - t) ** 3 / 6), f32(t**3 / 6)
    second, third = f32(1 - t - 2 * first + last), f32(t - 2 * last + first)
    b, c, d = values[step:], values[2 * step :], values[3 * step :]
    for n in range(len(out)):
        out[n] = first * values[n] + second * b[n] + third * c[n] + last * d[n]
