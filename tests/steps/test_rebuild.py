"""The picture that is drawn for a lost frame."""

import numpy as np
import pytest
from clips import error, pan, texture, to_bytes
from scipy import ndimage

from restore.numerics import picture
from restore.records import Tone
from restore.steps.rebuild.interpolate import _add, draw

GREY, RGB = Tone(0, 255, 255, "grey"), Tone(0, 255, 255, "rgb")
SHAPE = 64, 96


def rebuilt(clip, lost, sound, tone=GREY):
    return draw([np.atleast_3d(clip[n]) for n in sound], [n - lost for n in sound], tone)


def panning(count, step=(1, 3), **how):
    return pan(count, SHAPE, step, grain=0, **how).reshape(count, *SHAPE, -1)


@pytest.mark.parametrize(
    ("lost", "sound"), [(2, [0, 1, 3, 4]), (2, [0, 1, 5, 6]), (3, [1, 5]), (3, [1, 4, 5])]
)
def test_a_pan_is_followed_across_the_gap(lost, sound):
    clip = panning(7)
    assert error(rebuilt(clip, lost, sound), clip[lost]).mean() < 1  # two corners are unseen


def test_a_whip_pan_is_caught():
    clip = pan(3, (97, 131), (0, 14), grain=0)[..., None]
    assert error(rebuilt(clip, 1, [0, 2]), clip[1]).mean() < 2


def test_what_enters_the_frame_comes_from_the_side_that_has_it():
    clip = panning(3, (0, 5))
    assert error(rebuilt(clip, 1, [0, 2]), clip[1])[:, np.r_[:5, -5:0]].mean() < 2


def test_a_thing_that_moves_further_than_its_width_leaves_no_ghosts():
    clip = np.stack([to_bytes(texture((96, 128), contrast=10))] * 5)[..., None]
    for n, frame in enumerate(clip):
        frame[30:66, 30 + 8 * n : 44 + 8 * n, 0] = to_bytes(texture((36, 14), 1, 8) - 90)
    wrong = error(rebuilt(clip, 2, [0, 1, 3, 4]), clip[2])
    assert wrong[33:63, 49:57].mean() < 8
    assert wrong.mean() < 0.2 * error(clip[[1, 3]].mean(axis=0), clip[2]).mean()


def test_the_outer_frames_bend_the_path():
    clip = panning(11, (0, 1))[[0, 1, 3, 6, 10]]
    straight, bent = (error(rebuilt(clip, 2, s), clip[2]).mean() for s in ([1, 3], [0, 1, 3, 4]))
    assert bent < 0.6 * straight


def test_flicker_is_not_taken_for_motion():
    clip = to_bytes(panning(3) * np.array([0.8, 1, 1.2])[:, None, None, None])
    assert error(rebuilt(clip, 1, [0, 2]), clip[1])[4:-4, 4:-4].mean() < 1


@pytest.mark.parametrize(("lost", "sound", "last"), [(2, [0, 1], 1), (0, [2, 3], 2)])
def test_motion_carries_on_past_the_end_of_a_shot(lost, sound, last):
    clip = panning(4)
    frozen = error(clip[last], clip[lost]).mean()
    assert error(rebuilt(clip, lost, sound), clip[lost]).mean() < 0.4 * frozen


@pytest.mark.parametrize("sound", [[0], [0, 1], [0, 1, 3, 4]])
def test_a_still_is_kept_exactly(sound):
    clip = panning(5, (0, 0), colour=True)
    assert np.array_equal(rebuilt(clip, 2, sound, RGB), clip[2])


@pytest.mark.parametrize(("dtype", "full"), [("u2", 1023), ("u2", 65535), ("f2", 1), ("f4", 1)])
def test_depth_and_alpha_are_kept(dtype, full):
    clip = (panning(3, colour=True) * (full / 255)).astype(dtype)
    clip = np.concatenate([clip, clip[[0, 0, 0], ..., :1]], axis=3)
    frame = rebuilt(clip, 1, [0, 2], Tone(0, full, full, "rgb"))
    assert frame.dtype == dtype
    assert error(frame, clip[1]).mean() < full / 255
    assert np.array_equal(frame[..., 3], clip[1, ..., 3])


def test_chroma_stays_in_its_cells():
    clip = panning(3, colour=True)
    clip[..., 1:] = clip[:, ::2, ::2, 1:].repeat(2, 1).repeat(2, 2)
    frame = rebuilt(clip, 1, [0, 2], Tone(16, 235, 255, "yuv", (2, 2)))
    assert np.array_equal(frame[..., 1:], frame[::2, ::2, 1:].repeat(2, 0).repeat(2, 1))
    assert error(frame, clip[1])[..., 0].mean() < 1


def test_a_large_frame_takes_its_motion_from_the_working_size(monkeypatch):
    monkeypatch.setattr(picture, "WORKING_PIXELS", 5000)
    clip = pan(3, (97, 131), (2, 4), grain=0)[..., None]
    assert error(rebuilt(clip, 1, [0, 2]), clip[1]).mean() < 0.7


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 3), (30, 27)])
@pytest.mark.parametrize("sound", [[0, 1], [0, 1, 3, 4]])
def test_tiny_frames_of_unrelated_light_stay_in_range(shape, sound):
    clip = np.random.default_rng(0).random((5, *shape, 1), np.float32) ** 8 * 50
    frame = rebuilt(clip, 2, sound, Tone(0, 1, 1, "grey"))
    assert frame.shape == clip[2].shape
    assert frame.min() >= 0 and frame.max() <= 50


def test_the_kernel_agrees_with_scipy():
    rng = np.random.default_rng(0)
    spline, source = rng.random((12, 15, 3), np.float32), 3 * rng.random((3, 12, 15), np.float32)
    values, places = np.ones_like(spline), np.indices((12, 15)) + source[1::-1]
    _add(values, spline, source, 0)
    for c in range(3):
        fetched = ndimage.map_coordinates(spline[..., c], places, mode="nearest", prefilter=False)
        np.testing.assert_allclose(values[..., c], 1 + source[2] * fetched, atol=1e-5)
