import numba
import numpy as np
import pytest
from clips import pan, texture, to_bytes
from scipy import ndimage
from skimage import data

import restore
from restore.flow.relax import _step
from restore.numerics.solver import pull
from restore.settings import PENALTIES
from restore.simulate import move_still
from restore.simulate.scores import angular_error


def miss(clip, truth, **settings):
    flow = restore.estimate_flow(clip, level=0, **settings).forward(0)
    return np.hypot(*(flow - truth).T).T[12:-12, 12:-12]


@pytest.mark.parametrize("method", ["film", "classic"])
@pytest.mark.parametrize("stencil", [5, 9])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_pan_is_followed(method, stencil, penalty):
    clip = pan(2, (120, 140), step=(3, -7), grain=1)
    assert miss(clip, (-7, 3), method=method, stencil=stencil, penalty=penalty).mean() < 0.1


@pytest.mark.parametrize("method", ["film", "classic"])
def test_a_zoom_is_within_a_degree(method):
    still = texture((150, 150), contrast=40)
    offsets = np.indices(still.shape) - 74.5
    zoomed = ndimage.map_coordinates(still, 74.5 + offsets / 1.02)
    flow = restore.estimate_flow(to_bytes([still, zoomed]), level=0, method=method).forward(0)
    assert angular_error(flow, 0.02 * np.dstack(offsets[::-1])).mean() < 1


def test_a_smooth_sky_follows_a_zoom():
    clip, truth = move_still(data.camera()[::2, ::2, None], 2, (240, 240), zoom=1.02, pan=(0, 0))
    flow = restore.estimate_flow(to_bytes(clip), level=0).forward(0)
    assert np.mean(angular_error(flow, truth)) < 1


def test_classic_leaves_the_picture_that_a_zoom_takes_out_of_view():
    clip = to_bytes(move_still(data.gravel()[..., None], 3, (200, 200), zoom=1.03, pan=(0, 0))[0])
    assert not restore.detect_dirt(clip, restore.estimate_flow(clip, method="classic")).any()


def test_the_edge_of_a_moving_object_is_kept():
    clip = np.stack([texture((120, 120), contrast=40)] * 2)
    clip[0, 40:80, 40:80] = clip[1, 40:80, 43:83] = texture((40, 40), seed=1, contrast=40)
    truth = np.zeros((120, 120, 2))
    truth[40:80, 40:80, 0] = 3
    assert (miss(to_bytes(clip), truth) < 0.5).mean() > 0.93


def test_flicker_is_not_motion():
    clip = pan(2, (120, 140), step=(1, 2))
    clip[1] = to_bytes(clip[1] * 1.3 - 10)
    assert miss(clip, (2, 1)).mean() < 0.15


def test_the_fixed_point_stops_once_it_settles_or_at_maxit():
    clip = pan(2, (120, 140), step=(1, 2))
    (settled, _), (capped, _) = (
        restore.estimate_flow(clip, method="classic", iterations=n)._motions for n in (50, 1)
    )
    assert len(settled.updates) < 50
    assert settled.updates[-1] <= 1e-3 < min(settled.updates[:-1], default=1)
    assert len(capped.updates) == 1


def test_density_is_the_share_that_passes_both_thresholds():
    clip = pan(2, (60, 70), step=(0, 0), grain=9)
    densities = [
        restore.estimate_flow(clip, gradient_share=s, change_share=s)._motions[0].density
        for s in (0, 0.1, 0.5)
    ]
    assert 1 == densities[0] > densities[1] > densities[2]


def test_the_sweeps_vectorise():
    field, pair = np.zeros(99, np.float32), np.zeros((2, 99), np.float32)
    calls = {
        pull: (pair, field, 5, 6, field[:9]),
        _step: (pair, 9, 0, *[field] * 5, 1.0, field, field),
    }
    for function, arguments in calls.items():
        compiled = numba.njit(error_model="numpy")(function.py_func)
        compiled(*(np.float32(a) if isinstance(a, float) else a for a in arguments))
        assert "fmul <" in compiled.inspect_llvm(compiled.signatures[0])
