"""The first fill's kernels, each against a short NumPy or SciPy twin."""

import numba
import numpy as np
import pytest
from scipy import ndimage

from restore import runs as rows
from restore.numerics.align import ring_places
from restore.numerics.cell_patch import cells_round, robust_level, smoothed
from restore.numerics.cells import set_cell
from restore.remove.grain import roughness
from restore.remove.inpaint import Inpainting
from restore.remove.seam import close_seam

SHAPE = 30, 37
IMAGE = np.random.default_rng(0).uniform(0, 255, (32, 40)).astype(np.float32)
Y, X = np.indices(SHAPE)
HOLES = {
    "disc": np.hypot(Y - 14, X - 17) < 7,
    "hair": abs(Y - 0.6 * X - 3) < 1,  # from edge to edge
    "corner": (Y > 25) & (X > 30),
}
CROSS = ndimage.generate_binary_structure(2, 1)
patch_of = numba.njit(lambda runs: cells_round(runs, (0, 0), SHAPE))
each_hole = pytest.mark.parametrize("hole", HOLES.values(), ids=HOLES)


def places(patch):
    """The rows and columns of (cells, 16) pixels."""
    return tuple(patch.corners[..., None] + np.reshape(np.divmod(np.arange(16), 4), (2, 1, 16)))


def as_image(patch, values):
    image = np.zeros(IMAGE.shape, values.dtype)
    image[places(patch)] = values
    return image[: SHAPE[0], : SHAPE[1]]


def as_mask(patch, pixels):
    return as_image(patch, pixels[:, None] >> np.arange(16) & 1 > 0)


@each_hole
def test_a_patch_is_its_region_and_an_octagon_round_it(hole):
    patch, rim = patch_of(rows.from_image(hole)), ndimage.binary_dilation(hole, CROSS)
    whole = ndimage.binary_dilation(ndimage.binary_dilation(rim, np.ones((3, 3))), CROSS)
    for pixels, twin in (patch.hole, hole), (patch.rim, rim), (patch.whole, whole):
        assert np.array_equal(as_mask(patch, pixels), twin)
        assert np.bitwise_count(pixels).sum() == twin.sum()
    assert (patch.area, patch.perimeter) == (hole.sum(), rim.sum() - hole.sum())
    assert np.array_equal(np.flatnonzero(patch.hole), np.arange(patch.holes))


@numba.njit
def all_smoothed(values, patch):
    out = np.empty_like(values)
    for n in range(len(values)):
        set_cell(out, n, smoothed(values, patch, n))
    return out


@each_hole
def test_a_pixel_stands_in_for_the_neighbours_that_its_patch_lacks(hole):
    patch = patch_of(rows.from_image(hole))
    image, whole = IMAGE[: SHAPE[0], : SHAPE[1]], as_mask(patch, patch.whole)
    total, count = (
        ndimage.convolve(each, CROSS, mode="constant") for each in (image * whole, whole * 1)
    )
    found = as_image(patch, all_smoothed(IMAGE[places(patch)], patch))
    np.testing.assert_allclose(found[whole], ((total + (5 - count) * image) / 5)[whole], atol=1e-3)


@numba.njit
def measures(values, patch):
    level = robust_level(values, patch.whole, 6.0)
    return roughness(values, patch, False), roughness(values, patch, True), level


def test_roughness_and_the_robust_level():
    patch, hole = patch_of(rows.from_image(HOLES["disc"])), HOLES["disc"]
    image = np.where(hole, IMAGE[: SHAPE[0], : SHAPE[1]], np.nan)
    bends = (
        np.roll(image, k, axis) + np.roll(image, -k, axis) - 2 * image
        for k, axis in ((1, 1), (2, 0))
    )
    twin = [np.nanmean(np.sqrt(abs(each))) ** 2 for each in bends]
    np.testing.assert_allclose(measures(IMAGE[places(patch)], patch)[:2], twin, rtol=1e-4)
    mostly_level = np.where(IMAGE > 240, 160, 100).astype(np.float32)
    assert measures(mostly_level[places(patch)], patch)[2] == pytest.approx(100, abs=0.1)


def test_a_rings_points_are_spread_evenly():
    ring = np.random.default_rng(0).integers(0, 1 << 16, 30, np.uint16)
    pixels = np.flatnonzero(ring[:, None] >> np.arange(16) & 1)
    found = numba.njit(lambda ring: ring_places(ring, 0))(ring)
    assert np.array_equal(found, pixels[(2 * np.arange(64) + 1) * len(pixels) // 128])


solved = numba.njit(lambda u, patch, how, sums: close_seam(u, patch, 0.05, 40.0, 7.0, how, sums))


@each_hole
@pytest.mark.parametrize("nine", [False, True])
def test_the_seam_is_closed_by_the_fixed_point(hole, nine):
    patch, image = patch_of(rows.from_image(hole)), IMAGE[: SHAPE[0], : SHAPE[1]]
    u, sums = IMAGE[places(patch)][None].copy(), np.zeros((2, 200), np.int64)
    solved(u, patch, Inpainting(0, nine, 200, False), sums)
    u = as_image(patch, u[0])
    assert np.array_equal(
        u[as_mask(patch, patch.whole) & ~hole], image[as_mask(patch, patch.whole) & ~hole]
    )
    down, across = (g[1:-1, 1:-1] for g in np.gradient(np.pad(u, 1, mode="edge")))
    b = 1 / np.sqrt(1 + (down**2 + across**2) / 40**2)
    wide_u, wide_b = (np.pad(each, 1, constant_values=np.nan) for each in (u, b))
    force = 0.05 * (image - u)
    for dy, dx in np.ndindex(3, 3):
        there, axial = np.s_[dy : dy + SHAPE[0], dx : dx + SHAPE[1]], 1 in (dy, dx)
        share = (0.5 if axial else 0.25) if nine else axial
        force += share * np.nan_to_num((b + wide_b[there]) / 2 * (wide_u[there] - u))
    assert np.abs(force[hole]).max() < 0.2
    assert np.abs(u - image)[hole].mean() > 30
    assert not sums[:, -1].any()  # it has converged
