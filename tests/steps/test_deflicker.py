"""Flicker goes; fades, cuts, highlights, mattes and steady footage stay."""

from functools import partial

import numpy as np
import pytest
from clips import alone, blot, error, pan, to_bytes

from restore.simulate.flicker import flicker, variation

SHAPE = 72, 96
corrected = partial(alone, "deflicker")


def shot(count=16, colour=False, **how):
    clip = pan(count, SHAPE, (0, 1), colour=colour, **how)
    return clip if colour else clip[..., None]


def flickering(clip, seed=0, **how):
    return flicker(clip, np.random.default_rng(seed), **how)


def left(result, film, clip):
    return variation(result, clip) / variation(film, clip)


@pytest.mark.parametrize("colour", [False, True])
def test_flicker_loses_most_of_its_variation(colour):
    clip = shot(colour=colour)
    film = flickering(clip)
    assert left(corrected(film), film, clip) < 0.12


def test_dirt_does_not_disturb_the_measurement():
    clip = shot()
    film = flickering(clip)
    dirty = blot(film, (4, 30, 30, 14), (9, 40, 70, 12), (10, 15, 20, 6))
    sound = np.all(dirty == film, axis=0)
    assert np.percentile(error(corrected(dirty), corrected(film))[:, sound], 99) <= 2


@pytest.mark.parametrize("strength", [0, 0.08])
def test_a_fade_to_black_is_kept(strength):
    gains = np.interp(np.arange(24), [6, 21], [1, 0])
    clip = to_bytes(shot(24) * gains[:, None, None, None])
    result = corrected(flickering(clip, strength=strength, offset=0))
    means = result.mean(axis=(1, 2, 3))
    assert np.abs(means - clip.mean(axis=(1, 2, 3))).max() < 1 + 80 * strength
    assert np.all(np.diff(means[8:22]) < 0)
    assert not result[21:].any()


def test_a_passing_subject_is_not_flicker():
    clip = shot()
    for n, frame in enumerate(clip):
        frame[10:60, 5 * n : 5 * n + 24] //= 4
    assert error(corrected(clip), clip).mean() < 0.2


def test_nothing_is_smoothed_across_a_cut():
    first, second = flickering(shot(8)), flickering(shot(8, seed=5) // 2, seed=1)
    alone = np.concatenate([corrected(first), corrected(second)])
    assert error(corrected(np.concatenate([first, second]), cuts=[8]), alone).mean() < 0.5


def test_clipped_whites_do_not_turn_grey():
    clip = pan(16, SHAPE, (0, 0))[..., None]
    clip[:, 10:34, 20:60] = 250
    whites = corrected(flickering(clip))[:, 14:30, 24:56].mean(axis=(1, 2, 3))
    assert np.abs(np.diff(whites)).max() < 4


def test_a_matte_stays_as_it_is():
    film = np.pad(flickering(shot(8)), ((0, 0), (9, 9), (0, 0), (0, 0)), constant_values=16)
    result = corrected(film)
    bars = np.r_[:9, -9:0]
    assert np.array_equal(result[:, bars], film[:, bars])
    assert error(result, film).mean() > 2


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_other_depths_agree_with_bytes_and_keep_their_alpha(dtype):
    film = flickering(shot(8))
    full, gamma = (65535, 1) if dtype == np.uint16 else (1, 2.2)
    deep = ((np.concatenate([film, film[::-1]], axis=3) / 255) ** gamma * full).astype(dtype)
    result = corrected(deep)
    assert result.dtype == dtype and np.array_equal(result[..., 1], deep[..., 1])
    assert error(255 * (result[..., :1] / full) ** (1 / gamma), corrected(film)).mean() < 0.6


@pytest.mark.parametrize("shape", [(1, 40, 40), (2, 40, 40), (5, 1, 1), (5, 3, 50)])
def test_tiny_clips_that_do_not_flicker_are_left_alone(shape):
    clip = np.full(shape, 90, np.uint8)
    assert np.array_equal(corrected(clip), clip)


def test_a_repeated_frame_stays_a_repeat():
    result = corrected(flickering(shot(8))[[0, 1, 2, 2, 3, 4, 5, 5, 6, 7]])
    assert np.array_equal(result[[2, 6]], result[[3, 7]])
