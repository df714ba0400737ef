"""The default method on damage that is small, faint or lasting."""

import numpy as np
import pytest
from clips import error, pan, texture, to_bytes
from scipy import ndimage
from skimage import data

import restore
from restore.detect.fine_dust import _is_dusty
from restore.detect.outline import Pixels
from restore.detect.spikes import Seeds
from restore.numerics.windows import SIDE, no_cells
from restore.simulate import as_film, move_still, soil
from restore.simulate.dirt import soil_lasting
from restore.simulate.scores import gain_db, harm_among_dirt_ppm, removed_pct

SHAPE = 216, 288


def rng(seed=0):
    return np.random.default_rng(seed)


def scene(count=8, speed=1.5):
    return as_film(move_still(data.coffee(), count, SHAPE, zoom=1.003, pan=(speed, 0.5))[0], rng())


@pytest.mark.parametrize(
    ("kind", "least"),
    [
        ("fine", 17),
        ("abraded", 13),
        ("faint", 10),
        ("soft", 15),
        ("tinted", 15),
    ],
)
def test_each_kind_of_dirt_goes(kind, least):
    film = scene()
    dirty, labels = soil(film, rng(1), kind=kind)
    out = restore.run(dirty)
    assert gain_db(film, dirty, out) > least
    assert harm_among_dirt_ppm(dirty, out, labels) < 40


def test_soft_dirt_goes_within_a_shot():
    film = scene()
    dirty, labels = soil(film, rng(1), kind="soft")
    out = restore.run(dirty)
    assert gain_db(film[1:-1], dirty[1:-1], out[1:-1]) > 15
    assert harm_among_dirt_ppm(dirty, out, labels) < 40


def test_dirt_that_lasts_two_or_three_frames_of_a_pan_goes():
    film = scene(14, speed=4)
    dirty, _ = soil_lasting(film, rng(1))
    within = np.s_[3:-3]  # at a shot's end nothing tells it from picture that is leaving
    assert gain_db(film[within], dirty[within], restore.run(dirty)[within]) > 10


@pytest.mark.parametrize("way", [1, -1])
def test_dirt_that_lasts_into_a_shots_second_frame_goes_from_that(way):
    film = scene(8, speed=4)
    dirty, _ = soil(film, rng(1), density=0.5)
    for n in range(2):
        dirty[n] = soil(film[[n]], rng(2), density=0.5)[0][0]
    out = restore.run(dirty[::way])[::way]
    assert gain_db(film[[1]], dirty[[1]], out[[1]]) > 6


def test_dust_a_few_pixels_wide_goes_from_a_large_frame():
    clip = pan(5, (420, 1260), grain=0).repeat(2, 1).repeat(2, 2)[..., None]
    film = as_film(clip, rng(), grain=4, weave=0)
    dirty, labels = soil(film, rng(1), kind="fine")
    out = restore.run(dirty)
    assert gain_db(film, dirty, out) > 17
    assert removed_pct(film, dirty, out, labels) > 92


def test_a_few_specks_that_the_working_level_doubts_get_a_look_at_full_size():
    clip = ndimage.zoom(pan(7, (420, 630), grain=0).astype(np.float32), (1, 2, 2), order=1)
    clip = np.stack([np.roll(frame, 5 * n * n, 1) for n, frame in enumerate(clip)])
    film = as_film(to_bytes(clip)[..., None], rng(), grain=4)
    dirty, _ = soil(film, rng(1), kind="fine", density=0.1)
    assert gain_db(film, dirty, restore.run(dirty)) > 20


@pytest.mark.parametrize(("specks", "dusty"), [(5, False), (150, True), (600, True)])
def test_a_frame_is_dusty_however_many_other_spikes_its_picture_has(specks, dusty):
    y, x = SIDE * np.indices((20, 30)).reshape(2, -1)
    spikes = Seeds(y, x, np.arange(600, 0, -1), np.zeros(600, int))

    class Outliner:
        def look(self, y, x, known):
            self.found = Pixels(y, x, np.where(np.arange(len(y)) < specks, 9, -1), None)

        def pixels(self):
            return self.found

    assert _is_dusty(Outliner(), spikes, no_cells((2160, 3840))) == dusty


def test_the_picture_under_a_half_transparent_mark_is_kept():
    """Its detail is new in every frame, so no other frame could give it back."""
    clip = np.stack([texture(SHAPE, contrast=8) for _ in range(7)])
    clip[:, 80:140, 110:180] += np.stack(
        [texture((60, 70), n, contrast=25) - 128 for n in range(7)]
    )
    film, masks = to_bytes(clip + rng().normal(0, 2, clip.shape)), np.zeros(clip.shape, bool)
    masks[3, 98:122, 132:156] = True
    dirty = film.copy()
    dirty[3, 100:120, 134:154] = to_bytes(0.75 * film[3, 100:120, 134:154] + 0.25 * 250)
    out = restore.remove_dirt(dirty, restore.estimate_flow(dirty), masks)
    inside = np.s_[3, 101:119, 135:153]
    assert np.corrcoef(out[inside].ravel(), film[inside].ravel())[0, 1] > 0.8
    assert error(out, film)[inside].mean() < 0.6 * error(dirty, film)[inside].mean()


def test_dirt_under_the_least_contrast_stays():
    film = to_bytes(pan(7, SHAPE) / 4 + 100)
    dirty = film.copy()
    dirty[3, 50:57, 50:58] -= 45
    dirty[3, 50:57, 64:72] -= 100
    flow = restore.estimate_flow(dirty)
    found = (restore.detect_dirt(dirty, flow, threshold=k)[3, 53, [54, 68]] for k in (20, 70, 130))
    assert [each.tolist() for each in found] == [[True, True], [False, True], [False, False]]
