"""The kernels of the optional steps agree with plain NumPy."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from clips import texture, to_bytes
from scipy import ndimage
from scipy.special import i0, logsumexp

from restore.numerics.gathering import warped_bytes
from restore.numerics.warp import warp
from restore.scratches.bands import band_tops, pooled
from restore.steps import pieces
from restore.steps.deflicker import flicker, gain_field, highlights
from restore.steps.deflicker.correction import correct_frame, corrected
from restore.steps.smoothing import _whitening
from restore.steps.steady import tracking
from restore.steps.steady.resample import FIRST_TAP, KAISER, TAPS, moved

PICTURE = to_bytes(np.dstack([texture((120, 150), seed) for seed in range(3)]))


def test_pooled_bands():
    bands, (tops, depth) = pooled(PICTURE[..., 0]), band_tops(len(PICTURE))
    rows = PICTURE[tops[:, None] + np.arange(depth), :, 0].astype(float)
    steps = np.sort(np.diff(rows, axis=2, prepend=rows[..., :1]), axis=1)
    expected = rows.mean(1), steps[:, depth // 4 : depth - depth // 4].mean(1), steps.var(1)
    np.testing.assert_allclose(bands[:3], expected, atol=1e-3)


def test_a_frame_is_evened_inside_its_matte():
    terms = np.random.default_rng(0).normal(0, 0.01, (3, gain_field.TERMS))
    means, inside = np.full(3, 130.0), np.s_[10:110, 7:150]
    planes = corrected(np.moveaxis(PICTURE, 2, 0).astype(np.float32), terms, means)
    expected = PICTURE.astype(float)
    expected[inside] = np.moveaxis(planes, 0, 2)[inside].clip(0, 255)
    assert np.abs(expected - PICTURE).mean() > 2
    assert np.abs(correct_frame(PICTURE, 255, terms, means, inside, {}) - expected).max() < 0.501
    # Of two lost highlights in green, one lies on the matte.
    lost = highlights.Lost(2 * (np.arange(121) > 50), np.int32([3, 40]), np.float32([9, -20]))
    expected[50, 40, 1] -= 20
    evened = correct_frame(PICTURE, 255, terms, means, inside, {1: lost})
    assert np.abs(evened - expected).max() < 0.501


def test_the_moments_of_cells():
    a, b = (np.moveaxis(PICTURE, 2, 0)[:, ::way].astype(np.float32, "C") for way in (1, -1))
    usable = (a < 150) & (b < 150)
    parts = np.array([usable, usable * a, usable * b, a, b, a * a, a * b, b * b], float)
    ours, theirs = (a - 1).astype(np.uint8), b - 1
    scale, whites = (np.float32(1), np.float32(1)), np.full((2, 3), 150, np.float32)
    found = gain_field._moments(ours, theirs, scale, whites, 6)
    np.testing.assert_allclose(found, parts.reshape(8, 3, 20, 6, 25, 6).mean((3, 5)), rtol=1e-5)


def test_lost_highlights_are_feathered():
    clipped, out = PICTURE[..., 0] > 140, np.zeros((120, 150))
    sums = np.stack([np.full((120, 16), each, np.float32) for each in (20, 2)])
    padded = np.pad(clipped, 3, "symmetric").view(np.uint8)
    between = highlights._between(150, 16)
    starts, columns, levels = highlights._feathered(clipped.sum(), padded, 3, sums, *between)
    out[np.repeat(np.arange(120), np.diff(starts)), columns] = levels
    expected = clipped * ndimage.uniform_filter(clipped.astype(float), 7) * 10
    np.testing.assert_allclose(out, expected, atol=0.01)


def test_a_patch_is_cut_through_a_cubic_spline():
    image, parts = PICTURE[..., 0].astype(np.float32), np.empty((1, 6, 64), np.float32)
    tracking._cut(image, np.array([[40.3, 21.8]]), 8, parts, 3)
    places = np.mgrid[-1:9, -1:9] + np.reshape([21.8, 40.3], (2, 1, 1))
    cut = ndimage.map_coordinates(image, places, prefilter=False)
    expected = np.array([cut, *np.gradient(cut)[::-1]])[:, 1:-1, 1:-1].reshape(3, -1)
    np.testing.assert_allclose(parts[0, 3:], expected - expected.mean(1)[:, None], atol=1e-3)


def slid(lines, shifts):
    """Each of (lines, length, colours) read so much further on, through a windowed sinc."""
    places = np.floor(shifts).astype(int)[:, None] + FIRST_TAP + np.arange(TAPS)
    distances = places - shifts[:, None]
    taps = np.sinc(distances) * i0(KAISER * np.sqrt(1 - (2 * distances / TAPS) ** 2))
    columns = (places[..., None] + np.arange(lines.shape[1])).clip(0, lines.shape[1] - 1)
    taken = lines[np.arange(len(lines))[:, None, None], columns]
    return np.einsum("lt,ltxc->lxc", taps / taps.sum(1, keepdims=True), taken)


@pytest.mark.parametrize(("right", "down", "roll"), [(1.3, -2.6, 0.0), (-0.4, 0.2, 0.01)])
def test_a_frame_is_moved_by_two_shears(right, down, roll):
    y, x = (np.arange(side) - (side - 1) / 2 for side in PICTURE.shape[:2])
    expected = slid(slid(PICTURE.swapaxes(0, 1), down + roll * x).swapaxes(0, 1), right - roll * y)
    difference = moved(PICTURE, right, down, roll, 255) - expected.clip(0, 255)
    assert np.abs(difference[5:-5, 5:-5]).max() < 0.501  # the edges are stretched


def test_bytes_are_warped_as_floats_are():
    planes = np.ascontiguousarray(np.moveaxis(PICTURE, 2, 0))
    field = np.random.default_rng(0).normal(0, 4, (2, 30, 38)).astype(np.float32)
    twin = warp(planes.astype(np.float32), (0, 0), field, 2, (0, 120, 0, 150))
    np.testing.assert_allclose(warped_bytes(planes, field, 2), twin, atol=0.2)


def test_pieces_are_fitted_by_least_squares():
    rng, times = np.random.default_rng(0), np.array([0, 1, 2, 4, 5, 6, 7.0])
    path, rough, whitening = rng.normal(0, 3, 7), rng.uniform(1, 2, 7), _whitening(7)[0]
    squares, gains, weights = pieces.fitted(path, times, rough, whitening)
    columns = np.array([(times - times[2]) ** k for k in range(3)] + [path - path[2]]) / rough
    *powers, seen = columns[:, 2:] @ whitening[1, :5, :5]
    for degree in range(3):
        terms, (left,), *_ = np.linalg.lstsq(np.transpose(powers[: degree + 1]), seen)
        assert squares[1, 2, 6] - gains[: degree + 1, 1, 2, 6].sum() == pytest.approx(left)
        np.testing.assert_allclose(weights[: degree + 1, : degree + 1, 1, 2, 6].sum(0), terms)


def test_all_ways_to_cut_a_path_are_summed():
    evidence = np.random.default_rng(0).normal(0, 3, (1, 5, 5))
    cuts = ([0, *some, 5] for count in range(5) for some in combinations(range(1, 5), count))
    twin = logsumexp([sum(evidence[0, a, b - 1] for a, b in pairwise(each)) for each in cuts])
    before, after = pieces.partitions(evidence)
    assert [before[0, -1], after[0, 0]] == pytest.approx([twin, twin])


def test_products_of_a_patchs_parts():
    parts = np.random.default_rng(0).normal(0, 9, (5, 6, 81)).astype(np.float32)
    np.testing.assert_allclose(tracking._products(parts), parts @ parts.swapaxes(1, 2), atol=0.02)


@pytest.mark.parametrize("colours", [1, 3])
def test_clipped_pixels_are_those_near_each_channels_white(colours):
    picture, whites = PICTURE[..., :colours], np.float32([150, 300, 110][:colours])
    expected = np.abs(picture - whites) <= highlights.MARGIN
    found = dict(highlights.clipped_in(picture, 255, whites))
    assert list(found) == [0, 2][:colours]
    assert all(np.array_equal(mask, expected[..., c]) for c, mask in found.items())


def test_the_wiener_filter_solves_its_equations():
    rng = np.random.default_rng(0)
    path, drift = rng.normal(size=(9, 3, 5)), rng.random((9, 5)).cumsum(0)
    trend, jitter, order = rng.normal(size=9), rng.random(5) + 0.1, np.arange(9)
    shared = drift.T[:, np.minimum.outer(order, order)] + np.outer(trend, trend) + 1
    covariance = shared + jitter[:, None, None] * np.eye(9)
    found = flicker._solved(drift, trend, jitter, path.copy())
    np.testing.assert_allclose(np.einsum("tij,jct->ict", covariance, found), path, atol=1e-9)
