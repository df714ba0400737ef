"""The kernels of the search for scratches, each against a short NumPy or SciPy twin."""

import numpy as np
import pytest
from scipy import ndimage

from restore.scratches import bands, fitting, line_tracking
from restore.scratches.lines import Line, profile

RNG = np.random.default_rng(0)
COUNT, WIDTH = 20, 60
STEPS, OTHER = RNG.normal(0, 6, (2, COUNT, WIDTH)).astype(np.float32)
ALONG = np.arange(COUNT)
CENTRES = np.linspace(2.3, 40.8, COUNT)  # the first lie at the frame's edge
SHAPES = (1.5, 0.2), (4.0, 1.2)
TABLES = np.array([profile(np.arange(320) / 16, *shape) for shape in SHAPES], np.float32)


def test_the_smoother():
    values, weights = RNG.normal(50, 3, COUNT), RNG.uniform(0, 2, COUNT) * (ALONG > 4)
    slope, bend = (np.diff(np.eye(COUNT), order, axis=0) for order in (1, 2))
    matrix = np.diag(weights) + 30 * bend.T @ bend + 0.5 * slope.T @ slope
    twin = np.linalg.solve(matrix, weights * values)
    np.testing.assert_allclose(fitting.smoothed(values, weights, 30.0, 0.5), twin, atol=1e-6)


def test_a_course_passes_by_a_stray_place():
    seen = CENTRES + 9 * (ALONG == 7)
    course = fitting.course_through(seen, np.full(COUNT, 9.0), CENTRES + 0.3, 300.0, 0.0)
    np.testing.assert_allclose(course, CENTRES, atol=0.02)


def test_fits_and_their_surroundings():
    shifts, signs = np.array([-0.5, 0.25]), RNG.integers(-1, 2, COUNT).astype(float)
    x = np.rint(CENTRES).astype(int)[:, None] + np.arange(-6, 7)
    window = ALONG[:, None], x[:, 1:].clip(0)
    away = np.rint(16 * np.abs(x - CENTRES[:, None] - shifts[:, None, None])).astype(int)
    models = np.diff(TABLES[:, away].reshape(4, COUNT, -1))
    shared, power = (models * STEPS[window]).sum(2), np.square(models).sum(2)
    contrasts = np.where(shared * signs >= 0, shared / power, 0)
    misfits = np.square(STEPS[window] - contrasts[..., None] * models).mean(2)
    twin = contrasts, misfits, power, np.square(np.diff(models)).sum(2)
    found = [fitting.fits(STEPS, CENTRES, 6, table, shifts, signs) for table in TABLES]
    np.testing.assert_allclose(np.concatenate(found, axis=1), twin, atol=1e-3)
    each = [fitting.fits(STEPS, CENTRES, 6, table, np.zeros(1), signs)[1, 0] for table in TABLES]
    assert np.array_equal(fitting.shape_misfits(STEPS, CENTRES, 6, TABLES.T.copy(), signs), each)
    twin = OTHER[window].mean(1), STEPS[window][:, [1, -2]].mean(1)
    np.testing.assert_allclose(fitting.surroundings(STEPS, OTHER, CENTRES, 6), twin, atol=1e-5)


def test_a_line_is_subtracted():
    steps, contrasts = STEPS.copy(), RNG.normal(0, 20, COUNT)
    fitting.subtract(steps, ALONG[3:], CENTRES, contrasts, TABLES[1])
    model = np.diff(profile(np.arange(-1, WIDTH) - CENTRES[:, None], *SHAPES[1]))
    twin = STEPS - (ALONG >= 3)[:, None] * contrasts[:, None] * model
    np.testing.assert_allclose(steps, twin, atol=0.02 * np.abs(contrasts).max())


@pytest.mark.parametrize(("price", "is_straight"), [(9.0, True), (0.1, False)])
def test_a_course_is_straightened_if_that_costs_little(price, is_straight):
    bent = CENTRES + 0.4 * np.cos(ALONG)
    places = bent + np.arange(-12, 13)[:, None] / 6
    course = fitting.straightened(bent, 0, COUNT, (places - bent) ** 2, places, price)
    twin = np.polyval(np.polyfit(ALONG, bent, 1), ALONG) if is_straight else bent
    np.testing.assert_allclose(course, twin, atol=1e-9)


def test_the_expected_contrast_follows_the_ground_and_not_a_stray_band():
    grounds = RNG.uniform(60, 200, COUNT)
    contrasts = 0.3 * (255 - grounds)
    line = Line(CENTRES, 2, 0, contrasts + 90 * (ALONG == 4), np.ones(COUNT), grounds, 0, COUNT, 1)
    np.testing.assert_allclose(line.expected(0, COUNT), contrasts, atol=1)


def test_step_misfits():
    columns, lags = np.r_[0:9, 30:WIDTH], np.array([-70, -3, 0, 2, 61])
    theirs = OTHER.clip(-8, 8)[:, (columns + lags[:, None]).clip(0, WIDTH - 1)]
    twin = np.square(theirs - STEPS.clip(-8, 8)[:, None, columns]).sum((0, 2))
    found = [line_tracking._step_misfits(STEPS, OTHER, lag)[columns].sum() for lag in lags]
    np.testing.assert_allclose(found, twin, 1e-5)


def test_steps_are_pooled_along_a_course():
    weights = RNG.normal(1, 1, COUNT)
    places = np.broadcast_arrays(
        ALONG[:, None] - 2, CENTRES[:, None] + 0.5 + np.arange(-20, 21) / 4
    )
    twin = weights @ ndimage.map_coordinates(STEPS, places, order=1, mode="nearest")
    pooled = line_tracking._pooled(STEPS, ALONG - 2, CENTRES, weights, 20)
    np.testing.assert_allclose(pooled, twin / np.abs(weights).sum(), atol=1e-5)


def test_the_weighted_median():
    values, weights = STEPS.ravel(), RNG.uniform(0, 1, STEPS.size)
    twin = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    assert line_tracking._median(values, weights, np.argsort(values)) == twin


@pytest.mark.parametrize("count", [1, 2, 5, 16, 19, 39])
def test_the_sorting_network(count):
    values = RNG.integers(0, 2, (count, 5000))
    for low, high in bands._sorting(count):
        values[[low, high]] = np.sort(values[[low, high]], axis=0)
    assert (np.diff(values, axis=0) >= 0).all()


def test_ridges():
    profile, scatter, best = np.cumsum(STEPS, axis=1), OTHER**2, 0
    for core, reach in bands.RIDGES[:4]:
        middle = ndimage.uniform_filter1d(profile, core, axis=1)
        sides = np.pad(profile, ((0, 0), (reach, reach)), mode="edge")
        left, right = middle - sides[:, : -2 * reach], middle - sides[:, 2 * reach :]
        spread = ndimage.uniform_filter1d(scatter, 2 * reach + 1, axis=1)
        noise = np.sqrt(spread * reach / 7 + bands.QUIET**2 * reach)
        best = np.maximum(best, [np.minimum(left, right), -np.maximum(left, right)] / noise)
    np.testing.assert_allclose(bands._ridges(STEPS, scatter, 7, 2.0), best, atol=1e-4)


def test_the_best_paths():
    twin = STEPS.astype(float)
    for band in range(1, COUNT):
        above = ndimage.grey_dilation(twin[band - 1], structure=[-2, -1, 0, -1, -2], mode="nearest")
        twin[band] += above.clip(0)
    totals, parents = bands._best_paths(STEPS, 2, 1.0)
    np.testing.assert_allclose(totals, twin, atol=1e-3)
    y, x = np.nonzero(parents >= 0)
    offers = totals[y - 1, parents[y, x]] - abs(parents[y, x] - x)
    np.testing.assert_allclose(offers + STEPS[y, x], totals[y, x], atol=1e-3)


def test_peaks():
    twin = (ndimage.maximum_filter(STEPS, 5) == STEPS) & (STEPS > bands.LEAST_EVIDENCE)
    assert twin.any()
    assert np.array_equal(bands._peaks(STEPS), twin)
