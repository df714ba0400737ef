"""The detector's fast kernels, each against a short NumPy or SciPy twin."""

import numba
import numpy as np
import pytest
from scipy import ndimage

from restore.detect import contrast, features, film, findings, prefilter
from restore.detect.pyramid import PyramidLevel
from restore.detect.warping import WHOLE, empty_matches, window_flow
from restore.numerics.exposure import Exposure
from restore.numerics.windows import SIDE, STEP, no_cells

SHAPE, GAIN, BIAS = (70, 90), 1.125, -9


def level(fields, zoom=1.0):
    """Seven unrelated frames of three colours, and a flow in quarters of a pixel."""
    rng = np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(0, 200, (7, 3, *SHAPE)), (0, 0, 1, 1))
    frame, *others = (110 + noise).clip(0, 255).astype(np.uint8)
    gains, biases = (np.full((6, 3), value, np.float32) for value in (GAIN, BIAS))
    exposure = Exposure(
        gains, biases, np.zeros((3, 2, 4, 4), np.float32), np.zeros(256, np.float32)
    )
    offsets = np.array([-1, 1, -2, 2, -3, 3])
    return PyramidLevel(
        frame, tuple(others), (0, 0), SHAPE, fields, 4.0, 0.25, offsets, exposure, zoom
    )


def test_a_windows_flow_is_interpolated():
    field = np.random.default_rng(5).integers(-99, 99, (2, 9, 11), np.int16)

    @numba.njit
    def flow(field):
        matches = empty_matches()
        window_flow(field, 4.0, 0.25, -4, 20, matches)
        return matches.shift, matches.flow

    shift, rest = flow(field)
    places = (np.indices((SIDE, SIDE)).reshape(2, -1) + np.array([[-4], [20]])) / 4
    twin = [ndimage.map_coordinates(f / 4, places, order=1, mode="nearest") for f in field[::-1]]
    # It is rounded to a count at the nodes, then across, and then down.
    np.testing.assert_allclose(shift[:, None] + rest / WHOLE, twin, atol=1.5 / WHOLE)


@pytest.mark.parametrize("corner", [(20, 24), (-4, 64)])
@pytest.mark.parametrize("spread", [1, 4, 12])  # matches that lie side by side, and scattered
def test_a_window_less_a_warped_frame(corner, spread):
    fields = np.random.default_rng(1).integers(9, 9 + spread, (6, 2, 18, 23), np.int16)
    refs = level(fields)
    planes = features.features(refs, refs._replace(zoom=4.0), np.array([corner]))[0]
    places = np.indices((SIDE, SIDE)) + np.reshape(corner, (2, 1, 1))

    def sampled(image, where):
        return ndimage.map_coordinates(image.astype(float), where, order=1, mode="nearest")

    matches = places + [sampled(field / 4, places / 4) for field in fields[1, ::-1]]
    both = np.stack([places, matches])
    seen = ((both > -1) & (both < np.reshape(SHAPE, (2, 1, 1)))).all((0, 1))
    luma, red, blue = (
        seen * (sampled(ours, places) - np.minimum(GAIN * sampled(theirs, matches) + BIAS, 255))
        for ours, theirs in zip(refs.frame, refs.others[1], strict=True)
    )
    codes = planes[features.WARPED + 3 :][:3] - 128.0
    for found, twin in zip(codes, [luma, red - luma, blue - luma], strict=True):
        error = np.abs(found - (8 * twin / np.sqrt(np.abs(twin) + 8)).clip(-128, 127))
        assert error.mean() < 0.4
        assert error.max() < 4
    assert np.array_equal(planes[features.SEEN + 1] > 0, seen)


@pytest.mark.parametrize("corner", [(16, 32), (0, 0), (64, 64)])
@pytest.mark.parametrize("zoom", [1.0, 0.5])
def test_the_prefilter_marks_what_lies_outside_both_matches(corner, zoom):
    fields = np.empty((6, 2, 18, 23), np.int16)
    fields[0::2], fields[1::2] = -8, 12
    refs, how = level(fields, zoom), prefilter.Sensitivity(20.0, 0.0, 0.5, 0.0)

    @numba.njit
    def marks(refs, how, top, left):
        block = prefilter.empty_block(refs)
        prefilter.mark(refs, how, top, left, block)
        return block.marks[prefilter.SINGLE]

    def lines(planes, shift):
        y, x = corner[0] + np.arange(-1, 9) + shift, corner[1] + np.arange(32) + shift
        return planes[:, y.clip(0, SHAPE[0] - 1)][..., x.clip(0, SHAPE[1] - 1)].astype(int)

    ours, theirs = (
        lines(refs.frame, 0),
        np.array([lines(refs.others[0], -2), lines(refs.others[1], 3)]),
    )
    theirs = (GAIN * theirs + BIAS + 0.5).clip(0, 255) // 1
    low, high = theirs.min(0), theirs.max(0)
    twin = np.maximum(ours - high, low - ours) > 20
    if zoom < 1:
        low, high = ndimage.minimum_filter(low, (1, 3, 3)), ndimage.maximum_filter(high, (1, 3, 3))
        twin &= np.maximum(ours - high, low - ours) > 10
    assert twin.any()
    assert np.array_equal(marks(refs, how, *corner), twin.any(0)[1:-1] @ (1 << np.arange(32)))


def test_spikes_lie_outside_both_matches_and_the_pixels_beside_those():
    fields = np.random.default_rng(2).integers(0, 5, (6, 2, 18, 23), np.int16)
    refs, how = level(fields), prefilter.Sensitivity(20.0, 0.0, 0.2, 0.0, busiest=255.0)
    pixels = np.indices(SHAPE).reshape(2, -1)

    @numba.njit
    def contrasts(refs, how, y, x):
        marks = contrast.empty_marks(len(y), 3)
        marks.kinds[:], marks.blocks[:], marks.biases[:] = 1, 0, BIAS
        for i in range(len(y)):
            marks.y[i], marks.x[i] = y[i], x[i]
        contrast.examine(refs, how, marks, len(y))
        return marks.contrasts[: len(y)]

    def at(image, places, order):
        return ndimage.map_coordinates(image / 1, places, order=order, mode="nearest")

    def both(how_wide, order):
        for other, field in zip(refs.others[:2], fields, strict=False):
            places = pixels + [at(each / 4, pixels / 4, 1) for each in field[::-1]]
            yield np.minimum(GAIN * at(how_wide(other[0], 3), places, order) + BIAS, 255)

    ours, (a, b) = refs.frame[0].ravel(), both(lambda plane, _: plane, 1)
    excess = np.maximum(ours - np.maximum(a, b), np.minimum(a, b) - ours)
    above = ours - np.maximum(*both(ndimage.maximum_filter, 0))
    below = np.minimum(*both(ndimage.minimum_filter, 0)) - ours
    twin = np.where((excess > 20) & (np.where(ours > a, above, below) > 4), excess // 1 + 1, 0)
    assert np.count_nonzero(twin) > 200
    assert np.mean(contrasts(refs, how, *pixels) != twin) < 0.002  # it leaves out clipped pixels


def test_the_opening_keeps_the_corners_of_squares():
    spikes = np.random.default_rng(3).random((20, 31)) < 0.7
    y, x = film._opened(*np.int32(np.nonzero(spikes)), spikes.shape)
    twin = spikes[:-1, :-1] & spikes[1:, :-1] & spikes[:-1, 1:] & spikes[1:, 1:]
    assert np.array_equal([y, x], np.nonzero(twin))


def test_overlapping_windows_are_blended_by_their_tapers():
    rng, corners = np.random.default_rng(0), np.array([(-4, -8), (12, 8), (12, 12), (44, 64)])
    odds = rng.integers(-300, 100, (len(corners), SIDE, SIDE), np.int16)
    cells, along = rng.random(no_cells(SHAPE).shape) < 0.8, np.arange(SIDE)
    taper = np.minimum(np.minimum(along + 1, SIDE - along), 10)
    weight, rows, sums = np.outer(taper, taper), [], np.zeros((4, 160, 160), int)
    for (top, left), own in zip(corners, odds, strict=True):
        y, x = np.meshgrid(top + along, left + along, indexing="ij")
        possible = (own > findings.LEAST) & (y >= 0) & (y < SHAPE[0]) & (x >= 0) & (x < SHAPE[1])
        measure = rng.integers(-128, 510, own.shape)
        sums[:, y, x] += weight * [own, own * 0 + 1, possible * measure, possible]
        rows.append(np.column_stack([measure[possible]] * findings.MEASURES + [weight[possible]]))
    total, weights, measures, shares = sums[:, : SHAPE[0], : SHAPE[1]]
    flagged = cells.repeat(STEP, 0).repeat(STEP, 1)[: SHAPE[0], : SHAPE[1]]
    kept = np.nonzero(flagged & (total > -20 * weights))

    keys, means = findings.blended(corners, odds.reshape(len(odds), -1), cells, -20, SHAPE)
    table = np.concatenate(rows).astype(np.int16)
    y, x, blended, merged = findings.merged(table, np.sort(keys), means, SHAPE[1])
    assert np.array_equal([y, x], kept)
    assert np.array_equal(blended * findings.ODDS_UNIT, total[kept] // weights[kept])
    assert (merged == (measures[kept] // shares[kept])[:, None]).all()
