"""Weave goes; pans, subjects, sharpness, mattes and steady footage stay."""

from functools import partial

import numpy as np
import pytest
from clips import alone, blot, error, pan, texture, to_bytes

from restore.simulate.flicker import flicker
from restore.simulate.weave import offsets, unsteadiness, weave
from restore.steps.smoothing import intended
from restore.steps.steady.weave import REACH, WeaveRecord, gate_weave

SHAPE = 96, 128


steadied = partial(alone, "steady")


def shot(count=16, step=(0, 0), **how):
    return pan(count, SHAPE, step, **how)[..., None]


def weaving(clip, seed=0, **how):
    return weave(clip, np.random.default_rng(seed), **how)


def smoothed(path):
    """Each frame from its own window, as on export."""
    times = np.arange(len(path), dtype=float)
    windows = ((slice(max(n - REACH, 0), n + REACH + 1), min(n, REACH)) for n in range(len(path)))
    return np.array([intended(path[w], times[w], n, REACH, (0.01, 2.4))[n] for w, n in windows])


def test_offsets_are_measured_truly():
    clip = shot(2)
    assert np.allclose(offsets(np.roll(clip, (1, -3), (1, 2)), clip), [-3, 1], atol=0.05)


def test_a_still_shot_comes_to_rest_though_its_weave_lingers():
    clip = shot(20)
    film = weaving(clip, memory=0.5)
    assert unsteadiness(film, clip) > 1.5
    assert unsteadiness(steadied(film), clip) < 0.15


def test_a_subject_dirt_and_flicker_are_ignored():
    still = shot()
    clip, coat = still.copy(), to_bytes(texture((70, 36), 3, contrast=45))[..., None]
    for n, frame in enumerate(clip):
        left = 45 + round(14 * np.sin(n / 2)) + 3 * (n % 2)
        frame[16:86, left : left + 36] = coat
    film = flicker(weaving(clip), np.random.default_rng(1))
    result = steadied(blot(film, (3, 40, 20, 10), (8, 60, 108, 12)))
    assert unsteadiness(result[:, :, :30], still[:, :, :30]) < 0.2


def test_parts_that_take_turns_to_lead_move_nothing():
    rng, is_root = np.random.default_rng(0), 255 * np.eye(2, dtype=np.uint8).repeat(20, axis=1)

    def weave_found(turns):
        records = [
            WeaveRecord(1, rng.normal(0, 1, (1, 3)), is_root[[n]], np.zeros((2, 4))) for n in turns
        ]
        return gate_weave(records, range(len(turns)), 6, SHAPE)

    assert weave_found([0, 0] * 6).any()
    assert not weave_found([0, 1] * 6).any()


def test_a_pan_keeps_its_speed():
    clip = shot(20, (0, 3))
    lead = offsets(steadied(weaving(clip)), clip)
    assert np.abs(np.diff(lead, axis=0)).max() < 0.2


@pytest.mark.parametrize("step", [(0, 0), (1, 2)])
def test_steady_footage_is_left_alone(step):
    clip = shot(8, step)
    assert error(steadied(clip), clip).mean() < 0.05


def test_no_softening_and_no_dark_edges():
    film = weaving(shot(8, grain=4), strength=2.5)
    result = steadied(film)
    before, after = (np.diff(each[:, 12:-12, 12:-12, 0] * 1.0).std() for each in (film, result))
    assert 0.97 < after / before < 1.03
    assert result.min() > film.min() - 10


def test_a_matte_stays_where_it_is():
    clip = shot(10)
    result = steadied(np.pad(weaving(clip), ((0, 0), (0, 0), (12, 12), (0, 0))))
    assert not result[:, :, :12].any() and not result[:, :, -12:].any()
    assert result[:, :, 12:-12].min() > 20
    assert unsteadiness(result[:, :, 12:-12], clip) < 0.3


def test_a_title_on_black_is_moved_whole():
    clip = np.pad(shot(12)[:, :40, :80], ((0, 0), (28, 28), (24, 24), (0, 0)))
    result = steadied(weaving(clip))
    assert result.std(axis=0).max() < 15


def test_nothing_is_smoothed_across_a_cut():
    clips = shot(10), shot(10, seed=4)
    result = steadied(weaving(np.concatenate(clips)), cuts=[10])
    assert max(map(unsteadiness, np.split(result, 2), clips)) < 0.3


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_other_depths_agree_with_bytes_and_keep_their_alpha(dtype):
    film = weaving(shot(6))
    full, gamma = (65535, 1) if dtype == np.uint16 else (1, 2.2)
    deep = ((np.concatenate([film, film[::-1]], axis=3) / 255) ** gamma * full).astype(dtype)
    result = steadied(deep)
    assert result.dtype == dtype and np.array_equal(result[..., 1], deep[..., 1])
    assert error(255 * (result[..., :1] / full) ** (1 / gamma), steadied(film)).mean() < 0.6


@pytest.mark.parametrize("shape", [(1, 40, 40), (2, 40, 40), (5, 1, 1), (5, 3, 50), (5, 60, 60)])
def test_clips_with_nothing_to_follow_are_left_alone(shape):
    clip = np.full(shape, 90, np.uint8)
    assert np.array_equal(steadied(clip), clip)


def test_a_long_path_keeps_its_pan_and_loses_a_jump():
    meant = 4.0 * (np.arange(110).clip(40, 75) - 40)
    path = meant + np.random.default_rng(0).normal(0, 1.5, len(meant))
    path[[20, 60]] += 20
    misses = smoothed(path) - meant
    assert misses.std() < 0.5 and np.abs(misses).max() < 2


def test_a_hand_held_camera_is_not_weave():
    path = np.cumsum(np.cumsum(np.random.default_rng(0).normal(0, 1, 30)))
    assert np.abs(smoothed(path) - path).max() < 0.3
