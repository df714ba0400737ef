"""Each fast kernel against a short NumPy or SciPy twin."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from restore import runs as rows
from restore.detect.classic import opening
from restore.flow.solve import Solution, chained
from restore.numerics import matching
from restore.numerics.align import Ring, best_shift
from restore.numerics.cells import resample_cells
from restore.numerics.picture import Picture
from restore.numerics.points import LANES, point_costs
from restore.numerics.pyramid import binomial, depth, doubled, pyramid, reduced
from restore.numerics.regions import connect
from restore.numerics.solver import bordered, diffusivity, link_weights, pull
from restore.numerics.vectors import store
from restore.numerics.warp import bicubic, full_size, sample, warp
from restore.numerics.windows import SIDE, STEP, cover, no_cells
from restore.parallel.tile import Box, Tile
from restore.records import Tone

RNG = np.random.default_rng(0)
IMAGE = RNG.uniform(0, 255, (53, 61)).astype(np.float32)
BINOMIAL = np.outer([1, 2, 1], [1, 2, 1]) / 16
PHI = [
    lambda s: 2 * np.sqrt(1 + s * s) - 2,
    lambda s: s,
    lambda s: np.log(1 + s * s),
    lambda s: s * s / (1 + s * s),
]
masks = arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=12))
seeded = settings(derandomize=True, deadline=None, max_examples=60)


def compiled(function):
    import numba

    return numba.njit(function)


@compiled
def divergence(image, penalty, nine):
    u, stride = bordered(image), image.shape[1] + 2
    links = link_weights(u, stride, penalty, 20.0, 1.0, nine)
    out, total = np.zeros_like(u), np.zeros_like(u)
    pull(links, u, stride, stride + 1, out[stride + 1 : -stride - 1])
    pull(links, np.ones_like(u), stride, stride + 1, total[stride + 1 : -stride - 1])
    return (out - total * u).reshape(-1, stride)[1:-1, 1:-1]


@pytest.mark.parametrize("penalty", range(4))
def test_weights_are_the_penalties_slope_over_2s(penalty):
    for s in (0.7, 2.0, 9.0):
        slope = (PHI[penalty](s + 1e-5) - PHI[penalty](s - 1e-5)) / 2e-5
        assert diffusivity.py_func(s * s, penalty) == pytest.approx(slope / (2 * s), rel=1e-4)


@pytest.mark.parametrize(("nine", "axial", "diagonal"), [(False, 1, 0), (True, 0.5, 0.25)])
def test_divergence(nine, axial, diagonal):
    gy, gx = (g[1:-1, 1:-1] for g in np.gradient(np.pad(IMAGE, 1, mode="edge")))
    b = 1 / np.sqrt(1 + (gx**2 + gy**2) / 20**2)
    wide_u, wide_b = (np.pad(a, 1, constant_values=np.nan) for a in (IMAGE, b))
    expected = 0
    for dy, dx in np.ndindex(3, 3):
        there = np.s_[dy : dy + 53, dx : dx + 61]
        flux = np.nan_to_num((b + wide_b[there]) / 2 * (wide_u[there] - IMAGE))
        expected += (axial if 1 in (dy, dx) else diagonal) * flux
    np.testing.assert_allclose(divergence(IMAGE, 0, nine), expected, atol=1e-3)


def test_pyramid():
    levels = pyramid(IMAGE, Tile.alone(IMAGE.shape))
    assert [level.block.shape for level in levels] == [(53, 61), (27, 31), (14, 16)]
    smooth = ndimage.convolve(IMAGE, BINOMIAL, mode="nearest")
    np.testing.assert_allclose(binomial(IMAGE, 1), smooth, rtol=1e-5)
    np.testing.assert_allclose(levels[1].block, smooth[::2, ::2], rtol=1e-5)
    assert depth((8, 8)) == 0


def test_flow_is_doubled_and_interpolated():
    field = RNG.normal(size=(2, 9, 11)).astype(np.float32)
    places = np.indices((18, 21)) / 2
    expected = np.stack(
        [ndimage.map_coordinates(f, places, order=1, mode="nearest") for f in field]
    )
    np.testing.assert_allclose(doubled(field, (0, 0), (0, 18, 0, 21)), 2 * expected, atol=1e-5)
    np.testing.assert_allclose(full_size(field, 1, 18, 21), np.moveaxis(expected, 0, 2), atol=1e-5)


def test_warp():
    field = RNG.normal(0, 4, (2, *IMAGE.shape)).astype(np.float32)
    places = np.indices(IMAGE.shape) + field[::-1]
    expected = ndimage.map_coordinates(IMAGE, places, order=1, mode="nearest")
    np.testing.assert_allclose(
        warp(IMAGE[None], (0, 0), field, 0, (0, 53, 0, 61))[0], expected, atol=2e-3
    )


def test_sample():
    rng = np.random.default_rng(0)
    image, (y, x) = rng.integers(0, 256, (9, 13), np.uint8), rng.integers(0, 9, (2, 50), np.int32)
    (dy, dx), out = rng.normal(0, 3, (2, 50)).astype(np.float32), np.empty((3, 50), np.float32)
    numba.njit(lambda *arrays: sample(*arrays))(image, y, x, dy, dx, out)
    twin = ndimage.map_coordinates(image.astype(float), [y + dy, x + dx], order=1, mode="nearest")
    np.testing.assert_allclose(out[0], twin, atol=0.5)


def test_flows_are_chained_at_the_nearest_pixel():
    first, second = np.random.default_rng(0).normal(0, 3, (2, 2, 9, 13)).astype(np.float32)
    tile, places = Tile.alone((9, 13)), np.indices((9, 13)) + first[::-1]
    met = [ndimage.map_coordinates(field, places, order=0, mode="nearest") for field in second]
    assert np.array_equal(
        chained(Solution(first, tile, 0), Solution(second, tile, 0)).flow, first + met
    )


def test_bicubic():
    sample = compiled(lambda image, soft: bicubic(image, 20, 30, -1.3, 2.6, soft))
    spline = ndimage.map_coordinates(IMAGE, [[18.7], [32.6]], order=3, prefilter=False)
    assert sample(IMAGE[..., None], True)[0] == pytest.approx(spline[0], abs=1e-3)
    y, x = np.indices(IMAGE.shape, np.float32)
    colours = np.dstack([y * y, 3 * x, x + y]).astype(np.uint16)
    assert sample(colours, False) == pytest.approx([18.7**2, 3 * 32.6, 51.3], abs=1e-3)
    assert sample(colours[:19, :33].copy(), False)[2] == pytest.approx(50, abs=0.2)


@pytest.mark.parametrize("corner", [20, 41])  # the second searches the image's very last bytes
def test_best_shift(corner):
    image = IMAGE.astype(np.uint8)
    y, x = (RNG.integers(corner, corner + 9, 20).astype(np.int32) for _ in "yx")
    levels = image[y + 3, x - 2] + np.float32(1)
    search = compiled(
        lambda y, x, levels, image: best_shift(Ring(y, x, levels), image, 1.0, 0, 0, 19)
    )
    assert search(y, x, levels, image) == pytest.approx((1, 3, -2), abs=0.06)


def test_levels_are_0_to_255_whatever_the_depth():
    pixels = RNG.integers(0, 1024, (9, 40, 4)).astype(np.uint16)
    picture = Picture(pixels, Tile.alone((9, 40)), Tone(0.0, 1023.0, 1023.0, "rgb"))
    expected = np.moveaxis(pixels[..., :3], 2, 0) * (255 / 1023)
    assert np.abs(picture.planes - expected).max() < 0.501
    assert np.abs(picture.luma - np.average(expected, 0, [1, 2, 1])).max() < 1


@seeded
@given(masks)
def test_opening(mask):
    expected = ndimage.grey_opening(mask.astype(np.uint8), (3, 3), mode="nearest")
    assert np.array_equal(opening(mask), expected)


@seeded
@given(masks)
def test_regions(mask):
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    runs = rows.from_image(mask)
    order, starts, boxes = connect(runs)
    assert len(boxes) == count
    for k, (down, across) in enumerate(ndimage.find_objects(labels)):
        members = runs[order[starts[k] : starts[k + 1]]]
        assert np.array_equal(rows.to_image(members, mask.shape), labels == k + 1)
        assert tuple(boxes[k]) == (down.start, down.stop, across.start, across.stop)


@seeded
@given(masks)
def test_union_and_difference_of_runs(mask):
    other = mask[::-1, ::-1]
    ours, theirs = rows.from_image(mask), rows.from_image(other)
    assert np.array_equal(rows.union(np.vstack([ours, theirs]))[0], rows.from_image(mask | other))
    assert np.array_equal(rows.without(ours, theirs)[0], rows.from_image(mask & ~other))


def test_point_costs():
    rng = np.random.default_rng(3)
    image, levels = rng.integers(0, 256, (20, 50), np.uint8), rng.integers(0, 256, 9, np.uint8)
    offsets, sums = rng.integers(0, 400, 9), np.zeros(LANES, np.uint16)
    compiled(lambda s, i, o, v: store(s, 0, point_costs(i, 7, o, v, 90)))(
        sums, image, offsets, levels
    )
    seen = image.ravel()[7 + np.arange(LANES)[:, None] + offsets]
    assert np.array_equal(sums, np.abs(seen - levels.astype(int)).clip(0, 90).sum(1))


@pytest.mark.parametrize("colours", [1, 3])
def test_cells_are_resampled_as_their_pixels_would_be(colours):
    rng = np.random.default_rng(4)
    image, count = rng.integers(0, 1024, (30, 34, colours), np.uint16), 40
    corners, shifts = rng.integers(-3, 30, (2, count)), rng.normal(0, 3, (2, count))
    slopes = rng.choice([0, 0, 0.15, -0.4], (2, count, 2))  # some cells are sheared
    ends = (shifts[..., None] + slopes @ [[0, 0, 3, 3], [0, 3, 0, 3]]).astype(np.float32)
    out, starts = np.empty((colours, 4 * count * 4), np.float32), 4 * np.arange(count)
    seen = np.empty(out.shape[1], np.uint8)
    compiled(lambda *given: resample_cells(*given))(
        image, corners, ends, starts, 4 * count, out, seen
    )
    out, seen = out.T.reshape(4, count, 4, colours), seen.reshape(4, count, 4)
    pixel = compiled(lambda image, y, x, dy, dx: bicubic(image, y, x, dy, dx, False))
    for y, n, x in np.ndindex(out.shape[:3]):
        place, shift = corners[:, n] + (y, x), shifts[:, n] + slopes[:, n] @ (y, x)
        assert out[y, n, x] == pytest.approx(pixel(image, *place, *shift)[:colours], abs=0.02)
        both = np.array([place, place + shift])
        assert seen[y, n, x] == ((both > -1) & (both < (30, 34))).all()


@pytest.mark.parametrize("limited", [False, True])
def test_block_costs(limited):
    rng = np.random.default_rng(5)
    ours, area = rng.integers(0, 256, (32, 32), np.uint8), rng.integers(0, 256, (64, 64), np.uint8)
    usable = rng.integers(0, 2, (32, 32), np.uint8) if limited else np.empty((0, 0), np.uint8)
    how = matching.Search(rows=10, cap=40, own=1, beside=0, corner=0, stiffness=0)
    costs = compiled(lambda *given: matching.block_costs(*given))(ours, usable, area, how)
    gaps = np.abs(sliding_window_view(area.astype(int), (32, 32))[6:26, :32] - ours)
    gaps = (gaps.clip(max=40) * usable if limited else gaps) * (
        np.indices((32, 32)).sum(0) % 2 == 0
    )
    twin = gaps.reshape(20, 32, 4, 8, 4, 8).sum((3, 5)).transpose(1, 0, 3, 2)
    assert np.array_equal(costs, twin.reshape(32, 20, 16))


def test_each_block_finds_its_own_match():
    area = ndimage.gaussian_filter(np.random.default_rng(6).uniform(0, 255, (64, 64)), 0.7)
    area = area.astype(np.uint8)
    ours = np.hstack([area[16 - 9 :, 16 + 12 :][:32, :16], area[16 + 4 :, 32 - 5 :][:32, :16]])
    how = matching.Search(rows=16, cap=250, own=4, beside=1, corner=0, stiffness=1)
    match = compiled(
        lambda ours, area, flows, how: matching.best_shifts(
            matching.block_costs(ours, ours[:0], area, how), flows, how
        )
    )
    shifts = match(ours, area, np.zeros((2, 16), np.float32), how)
    np.testing.assert_allclose(shifts.T, 8 * [(-9, 12)] + 8 * [(4, -5)], atol=0.3)


@pytest.mark.parametrize("corner", [(3, 9), (-5, -40), (30, 31)])
def test_a_square_is_copied_with_its_edge_repeated(corner):
    image = np.random.default_rng(7).integers(0, 1024, (50, 80, 3), np.uint16)
    copy = compiled(lambda image, y, x: matching.copy_square(image, 1, y, x, 64, 0.5, -9.0))
    y, x = ((corner[k] + np.arange(64)).clip(0, image.shape[k] - 1) for k in (0, 1))
    assert np.array_equal(copy(image, *corner), (image[y][:, x, 1] / 2 - 8.5).clip(0, 255) // 1)


@seeded
@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=12)))
def test_every_seed_lies_in_the_core_of_a_window(mask):
    y, x = (7 * axis.astype(np.int32) for axis in np.nonzero(mask))
    corners = cover(y, x, no_cells((90, 90)))
    within = np.column_stack([y, x])[:, None] - corners
    assert ((within >= STEP) & (within < SIDE - STEP)).all(2).any(1).all()
    assert len(corners) <= len(y)
    assert not (corners % STEP).any()


def test_a_window_that_would_serve_too_little_is_left_out():
    (y, x), covered = np.int32([[10, 12, 60, 61], [10, 20, 60, 60]]), no_cells((90, 90))
    corners = cover(y, x, covered, np.array([3, 3, 4, 1]), 6)
    assert np.array_equal(corners, cover(y[:2], x[:2], no_cells((90, 90))))
    assert covered[y // STEP, x // STEP].tolist() == [True, True, False, False]


@pytest.mark.parametrize("box", [(0, 5, 0, 30), (5, 11, 7, 19), (20, 26, 22, 30)])
def test_a_box_of_a_level_is_reduced_from_a_window(box):
    image = np.random.default_rng(0).integers(0, 256, (101, 118), np.uint8)
    levels, box = pyramid(image, Tile.alone(image.shape)), Box(*box)
    window = Box(*(4 * side for side in box)).grown(3).meet(frame := levels[0].tile.frame)
    part = np.ascontiguousarray(window.of(image, frame))[..., None]
    found = reduced(part, window, [level.tile.frame for level in levels[:2]], box)
    assert np.array_equal(found[..., 0], box.of(levels[2].block, frame))
