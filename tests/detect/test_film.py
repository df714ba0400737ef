"""The default method on the situations that real film brings."""

import numpy as np
import pytest
from clips import blot, error, pan, texture, to_bytes
from scipy import ndimage
from skimage import data

import restore
from restore.simulate import as_film, move_still, soil
from restore.simulate.scores import gain_db, harm_ppm

SHAPE = 180, 240


def rng(seed=0):
    return np.random.default_rng(seed)


def scene(count=8, photograph=data.camera, **grade):
    clip = move_still(np.atleast_3d(photograph()), count, SHAPE, zoom=1.003, pan=(1.5, 0.5))[0]
    return as_film(clip, rng(), **grade)


def grainy(level, count=7, sigma=4.0, size=0.0):
    noise = ndimage.gaussian_filter(rng().standard_normal((count, *SHAPE)), (0, size, size))
    return to_bytes(level + sigma * noise / noise.std())


def test_ordinary_dirt_goes_and_a_clean_clip_is_left():
    film = scene(photograph=data.astronaut)
    dirty, _ = soil(film, rng(1))
    assert gain_db(film, dirty, restore.run(dirty)) > 15
    assert harm_ppm(film, restore.run(film)) < 20


def test_heavy_dirt_is_still_cleaned():
    film = scene()
    dirty, labels = soil(film, rng(1), scale=1.5, density=2.5)
    assert (labels > 0).mean() > 0.05
    assert gain_db(film, dirty, restore.run(dirty)) > 10


@pytest.mark.parametrize("seed", range(4))
def test_a_thrown_ball_survives_in_every_frame_while_dirt_goes(seed):
    clip = pan(10, SHAPE, seed=seed, grain=0).astype(float)
    y, x = np.indices(SHAPE)
    for frame, s in zip(clip, np.linspace(0, 1, 10), strict=True):
        distance = np.hypot(x - 24 - 190 * s, y - 160 + 340 * s * (1 - s))
        frame += np.clip(4 - distance, 0, 1) * (250 - frame)
    film = as_film(to_bytes(clip)[..., None], rng(seed))
    assert error(restore.run(blot(film, (4, 140, 120, 4), tone=250)), film).max() < 25


@pytest.mark.parametrize("stride", [6, 10])
def test_a_walker_keeps_every_limb(stride):
    clip = np.stack([texture(SHAPE, contrast=10) + 40] * 12)
    y, x = np.indices(SHAPE)
    for n, frame in enumerate(clip):
        hip, swing = 50 + 9 * n, 0.5 * np.sin(2 * np.pi * n / stride)
        figure = (np.hypot((x - hip) / 8, (y - 80) / 21) < 1) | (np.hypot(x - hip, y - 55) < 5)
        for top, length, angle in [(96, 34, swing), (96, 34, -swing), (66, 26, 1.4 * swing)]:
            along = (y - top) * np.cos(angle) + (x - hip) * np.sin(angle)
            aside = (x - hip) * np.cos(angle) - (y - top) * np.sin(angle)
            figure |= (along > 0) & (along < length) & (abs(aside) < 2.8)
        frame += ndimage.gaussian_filter(figure * 1.0, 0.6) * (30 - frame)
    film = as_film(to_bytes(clip)[..., None], rng())
    assert error(restore.run(film), film).max() < 25


@pytest.mark.parametrize("where", [0, 1, 3, 6])
def test_a_noise_free_title_card_with_one_speck_has_no_repeats(where):
    clip = np.full((7, *SHAPE), 20, np.uint8)
    clip[:, 60:120:9, 40:200] = 230
    dirty = blot(clip, (where, 30, 100, 3), tone=240)
    flow = restore.estimate_flow(dirty)
    assert flow.repeats == flow.cuts == []
    assert error(restore.run(dirty), clip).max() <= 1


def test_small_steady_lights_in_grain_come_back_bit_identical():
    night = np.full(SHAPE, 40.0)
    night[rng().integers(5, 175, 40), rng(1).integers(5, 235, 40)] = 1200
    clip = as_film(to_bytes([ndimage.gaussian_filter(night, 0.9)] * 9)[..., None], rng(), grain=5)
    assert np.array_equal(restore.run(clip), clip)


def test_a_flash_is_neither_a_cut_nor_dirt():
    clip = scene()
    clip[4] = to_bytes(clip[4] * 1.4)
    assert restore.estimate_flow(clip).cuts == []
    assert np.array_equal(restore.run(clip), clip)
    assert error(restore.run(blot(clip, (4, 20, 30, 5)))[4], clip[4]).max() < 25


def test_a_frame_out_of_focus_is_not_dirt():
    clip = scene(grain=0)
    clip[4] = ndimage.gaussian_filter(clip[4], (2, 1, 0))
    clip = as_film(clip, rng(), grain=1.5, weave=0)
    assert harm_ppm(clip, restore.run(clip)) < 20


@pytest.mark.parametrize("into", [0, 1])
def test_fades_and_dissolves_are_unharmed(into):
    mix = np.clip(np.linspace(-0.3, 1.3, 14), 0, 1)[:, None, None, None]
    other = into * scene(14, data.coins, grain=0)
    clip = as_film(to_bytes(scene(14, grain=0) * (1 - mix) + other * mix), rng(2))
    assert np.array_equal(restore.run(clip), clip)


def test_cuts_are_found_and_shot_ends_are_cleaned():
    film = np.concatenate([scene(4), scene(4, data.coins)])
    dirty = blot(film, (0, 20, 30, 4), (3, 25, 200, 4), (4, 90, 90, 4), (7, 60, 60, 4))
    assert restore.estimate_flow(dirty).cuts == [4]
    assert gain_db(film, dirty, restore.run(dirty)) > 15


def test_a_huge_blotch_is_no_cut():
    film = scene()
    dirty = blot(film, (4, 90, 70, 50), tone=255)
    assert restore.estimate_flow(dirty).cuts == []
    assert gain_db(film, dirty, restore.run(dirty)) > 18


def test_a_huge_blotch_that_has_dragged_the_flow_is_filled_by_the_cameras_motion():
    clip = pan(5, (240, 320), step=(1, 2))
    y, x = np.indices(clip.shape[1:])
    distance, dragged = np.hypot(y - 120, x - 110), clip.copy()
    dragged[2] = ndimage.map_coordinates(clip[2], [y + np.clip(30 - distance / 3, 0, 14), x])
    masks = np.zeros(clip.shape, bool)
    masks[2] = distance < 30
    dirty = blot(clip, (2, 120, 110, 28))
    misled, best = (
        error(restore.remove_dirt(dirty, restore.estimate_flow(seen), masks), clip)[masks].mean()
        for seen in (dragged, clip)
    )
    assert misled < 1.1 * best < 6


def test_repeats_are_found_and_share_their_repair():
    order = [0, 0, 1, 2, 3, 3, 4, 5, 5, 5, 6, 7]
    film = scene()
    dirty = to_bytes(blot(film, (3, 30, 40, 5))[order] + rng().normal(0, 0.7, film[order].shape))
    assert restore.estimate_flow(dirty).repeats == [1, 5, 8, 9]
    out = restore.run(dirty)
    assert error(out, film[order]).max() < 25
    assert np.array_equal(out[4, 27:34, 37:44], out[5, 27:34, 37:44])


@pytest.mark.parametrize(("sigma", "size"), [(3, 0), (4, 0.5), (8, 0.5), (5, 1.0)])
def test_a_repair_has_the_grain_of_its_surroundings(sigma, size):
    clip = grainy(140, 17, sigma, size)
    spots = [(n, 30 + 7 * n, 30 + 11 * n, 10) for n in range(1, 16, 2)]
    dirty = blot(clip, *spots)
    out = restore.run(dirty)
    inside = np.mean(
        [frame[hole].std() for frame, hole in zip(out[1::2], (dirty != clip)[1::2], strict=True)]
    )
    assert inside == pytest.approx(sigma, rel=0.15)


def test_a_stain_round_a_blotch_is_not_taken_for_grain():
    streaks = rng().normal(0, 3, (7, 1, SHAPE[1]))
    clip = to_bytes(grainy(120, sigma=0.7) + streaks + texture(SHAPE, contrast=4) - 128)
    distance, masks = np.hypot(*(np.indices(SHAPE) - 90)), np.zeros(clip.shape, bool)
    masks[3] = distance < 30
    dirty = blot(clip, (3, 90, 90, 29))
    dirty[3] = to_bytes(dirty[3] + (distance < 36) * (texture(SHAPE, 1, contrast=12) - 128))
    out = restore.remove_dirt(dirty, restore.estimate_flow(clip), masks)
    assert np.diff(out[3, 75:105, 75:105].astype(float), axis=0).std() < 1.5


def test_a_soft_blotch_leaves_no_ring():
    clip = grainy(160, sigma=3)
    distance = np.hypot(*(np.indices(SHAPE) - 90))
    dirty = clip.copy()
    dirty[3] = to_bytes(clip[3] * (1 - 0.9 * ndimage.gaussian_filter((distance < 9) * 1.0, 1.8)))
    out = restore.run(dirty)[3]
    rings = [out[(distance >= r) & (distance < r + 1)].mean() for r in range(5, 18)]
    assert np.abs(np.array(rings) - 160).max() < 2.5


LOG = np.log1p(np.arange(256) / 40) / np.log1p(255 / 40)


CODES = {
    "16-bit": (np.arange(256) * 257).astype(np.uint16),
    "10 in 16": (np.arange(256) * 4).astype(np.uint16),
    "log": np.rint((95 + 450 * LOG) * 64).astype(np.uint16),
    "linear float": ((np.arange(256) / 255) ** 2.2).astype(np.float32),
}


def cleaned_as(codes, dirty):
    return to_bytes(np.interp(restore.run(codes[dirty]), codes, np.arange(256)))


@pytest.mark.parametrize("name", ["16-bit", "10 in 16", "log", "linear float"])
def test_depth_and_encoding_make_little_difference(name):
    film = scene(12)
    dirty, _ = soil(film, rng(1))
    decoded = cleaned_as(CODES[name], dirty)
    assert gain_db(film, dirty, decoded) > gain_db(film, dirty, restore.run(dirty)) - 1.5


def test_log_is_cleaned_within_a_shot():
    film = scene(12)
    dirty, _ = soil(film, rng(1))
    assert gain_db(film[1:-1], dirty[1:-1], cleaned_as(CODES["log"], dirty)[1:-1]) > 30


@pytest.mark.parametrize("layer", range(3))
def test_dirt_in_one_colour_layer_is_found(layer):
    film = pan(7, SHAPE, colour=True)
    dirty = film.copy()
    dirty[..., layer] = blot(film[..., layer], (3, 60, 80, 5))
    assert error(restore.run(dirty), film).max() < 25


def test_one_setting_serves_a_large_frame():
    film = as_film(pan(5, (540, 961), grain=0).repeat(2, 1).repeat(2, 2)[..., None], rng())
    dirty = blot(film, (2, 500, 900, 30), (2, 100, 200, 2.5), (2, 1079, 1921, 12))
    assert error(restore.run(dirty), film).max() < 30


SPOTTED = blot(blot(pan(7, SHAPE), (3, 40, 40, 3), (3, 40, 120, 12)), (3, 165, 200, 4), tone=250)


@pytest.mark.parametrize("method", ["film", "classic"])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [True, True, True]),
        ({"polarity": "dark"}, [True, True, False]),
        ({"polarity": "bright"}, [False, False, True]),
        ({"max_size": 9}, [True, False, True]),
        ({"protect": ["0,85%,100%,15%", (0, 0, 41, 180)]}, [False, True, False]),
    ],
)
def test_controls(method, settings, expected):
    masks = restore.detect_dirt(SPOTTED, restore.estimate_flow(SPOTTED), method=method, **settings)
    assert masks[3, [40, 40, 165], [40, 120, 200]].tolist() == expected
    assert masks[3, 40, 41] == (settings.get("polarity") != "bright")


def test_each_strength_takes_in_the_one_before():
    dirty, _ = soil(scene(grain=6), rng(1), density=2, variety=True)
    flow = restore.estimate_flow(dirty)
    gentle, standard, strong = (
        restore.detect_dirt(dirty, flow, strength=s) for s in ("gentle", "standard", "strong")
    )
    assert (gentle <= standard).all()
    assert (standard <= strong).all()
    assert gentle.sum() < standard.sum() < strong.sum()
