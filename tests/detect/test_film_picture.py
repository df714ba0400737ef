"""Picture that looks like dirt stays, while the dirt beside it goes."""

import numpy as np
import pytest
from clips import blot, error, to_bytes
from scipy import ndimage
from skimage import data

import restore
from restore.simulate import as_film, move_still, soil, throw, weather
from restore.simulate.scores import gain_db, harm_among_dirt_ppm

SHAPE = 216, 288


def backdrop(count=8):
    still = (0.6 * data.astronaut()).astype(np.uint8)
    return move_still(still, count, SHAPE, zoom=1.002, pan=(1.0, 0.5))[0]


def lost_share(bare, painted, seed):
    """Of the pixels that `painted` adds, the share that a run on the soiled film changes."""
    film, before = (as_film(clip, np.random.default_rng(seed)) for clip in (painted, bare))
    dirty, labels = soil(film, np.random.default_rng(seed), density=0.4)
    out = restore.run(dirty)
    soiled = labels > 0
    assert error(out, film)[soiled].mean() < 0.3 * error(dirty, film)[soiled].mean()
    added = (error(film, before).max(3) > 25) & ~soiled
    assert added.sum() > 200
    return (error(out, film).max(3) > 12)[added].mean()


@pytest.mark.parametrize("paint", [weather.rain, weather.snow, weather.spray, weather.glints])
def test_weather_stays(paint):
    shares = []
    for seed in range(3):
        clip = backdrop().astype(np.float32)
        paint(clip, np.random.default_rng(seed))
        shares.append(lost_share(backdrop(), to_bytes(clip), seed))
    assert max(shares) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_flapping_wings_stay(seed):
    birds = throw(backdrop(), np.random.default_rng(seed), count=3, size=18, tone=235, birds=1)
    assert lost_share(backdrop(), birds, seed) < 0.05


@pytest.mark.parametrize("jump", [-25, 9, 18])
def test_a_frame_that_jumps_at_a_splice_loses_its_dirt_and_no_picture(jump):
    clip = backdrop(7)
    clip[3] = np.roll(clip[3], jump, axis=0)
    clip[3, jump - 2 : jump + 2] = 10  # the frame line
    film = as_film(clip, np.random.default_rng(0))
    dirty = blot(film, (3, 100, 140, 5), (3, 150, 60, 3), tone=245)
    out = restore.run(dirty)
    assert gain_db(film, dirty, out) > 15
    assert harm_among_dirt_ppm(dirty, out, (dirty != film).any(3)) == 0


def test_a_weaving_frame_line_is_not_dirt():
    clip = backdrop() + 60
    for frame, rows in zip(clip, [0, 1, 0, 4, 0, 1, 3, 0], strict=True):
        frame[:rows] = 8
    film = as_film(clip, np.random.default_rng(0), weave=0)
    assert np.array_equal(restore.run(film), film)


def test_a_fast_bright_thing_that_a_dark_hair_touches_stays():
    clip = backdrop(7)
    for n in range(7):
        clip = blot(clip, (n, 100, 40 + 30 * n, 6), tone=240)
    film = as_film(clip, np.random.default_rng(0), weave=0)
    dirty, x = film.copy(), np.arange(90, 170)
    hair = 3, 105 + (x - 130) ** 2 // 90 + np.arange(3)[:, None], x
    dirty[hair] = 5
    out = restore.run(dirty)
    assert error(out, film)[3, 96:103, 127:134].max() < 25
    assert error(out, film)[hair].mean() < 0.3 * error(dirty, film)[hair].mean()


def test_the_search_for_fine_dust_takes_no_broad_piece_of_picture():
    clip = move_still(data.coffee(), 5, (280, 420), zoom=1.003, pan=(4, 0.5))[0][..., 1]
    for n, frame in enumerate(clip):
        card = ndimage.rotate(data.astronaut()[..., 1], 6 * n, reshape=False, order=1)
        frame[60:220, 40 + 45 * n : 200 + 45 * n] = card[100:260, 150:310]
    clip = ndimage.zoom(clip, (1, 3, 3), order=1)[..., None]
    film = as_film(clip, np.random.default_rng(0), grain=4)
    dirty, labels = soil(film, np.random.default_rng(1), kind="fine", density=1.2)
    assert harm_among_dirt_ppm(dirty, restore.run(dirty), labels) < 80


def test_a_ball_thrown_across_a_dirty_print_stays_up_to_the_shots_ends():
    y, x = np.indices((360, 640))
    clip = move_still(data.coffee() // 2, 6, y.shape, zoom=1.002, pan=(1.0, 0.5))[0]
    balls = np.stack([np.hypot(x - 80 - 70 * n, y - 300 + 11 * n * (6 - n)) for n in range(6)])
    clip = to_bytes(clip + (4 - balls).clip(0, 1)[..., None] * (250.0 - clip))
    for seed in range(3):
        film = as_film(clip, np.random.default_rng(seed), weave=0)
        dirty, labels = soil(film, np.random.default_rng(seed))
        untouched = ~ndimage.maximum_filter(labels > 0, (1, 15, 15))
        assert error(restore.run(dirty), dirty)[(balls < 3) & untouched].max() < 25
