"""The interpolations of sixteen pixels at a time, against SciPy's."""

import numba
import numpy as np
import pytest
from scipy import ndimage

from restore.numerics.gathering import LANES, bilinears, fields_at, soft_bicubics
from restore.numerics.vectors import counting, load, store

RNG = np.random.default_rng(0)
IMAGE = RNG.integers(0, 256, (9, 24), np.uint8)


@numba.njit
def along_a_row(image, floats, field, y, flow):
    out, x = np.empty((4, LANES), np.float32), counting(LANES) + 4
    dy, dx = load(flow, 0, LANES), load(flow, LANES, LANES)
    levels, wrong = soft_bicubics(floats, y, x, dy, dx)
    down, across = fields_at(field, 2.0, 0.5, x * 0 + y, x)
    for k, each in enumerate((bilinears(image, x * 0 + y, x, dy, dx)[0], levels, across, down)):
        store(out[k], 0, each)
    return out, wrong


@pytest.mark.parametrize("y", [0, 4, 8])
@pytest.mark.parametrize("spread", [0.05, 4])  # matches that lie side by side, and scattered
def test_a_row_is_interpolated(y, spread):
    flow = RNG.normal(0.4, spread, (2, LANES)).astype(np.float32)
    field, pixels = RNG.integers(-999, 999, (2, 4, 9), np.int16), [[y] * LANES, range(4, 20)]
    out, wrong = along_a_row(IMAGE, IMAGE.astype(np.float32), field, y, flow)
    places = pixels + flow
    linear = ndimage.map_coordinates(IMAGE / 1, places, order=1, mode="nearest")
    np.testing.assert_allclose(out[0], linear, atol=1e-3)
    inside = ((places >= 1) & (np.subtract(IMAGE.shape, 2) > places.T).T).all(0)
    assert wrong == ~inside @ (1 << np.arange(LANES))
    spline = ndimage.map_coordinates(IMAGE / 1, places, prefilter=False)
    np.testing.assert_allclose(out[1, inside], spline[inside], atol=1e-3)
    halved = np.divide(pixels, 2)
    twin = [ndimage.map_coordinates(each / 2, halved, order=1, mode="nearest") for each in field]
    np.testing.assert_allclose(out[2:], twin, atol=1e-3)
