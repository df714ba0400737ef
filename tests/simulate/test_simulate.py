"""The damage generator makes what it says, and the scores agree with sums done by hand."""

import math
import subprocess
import sys
from itertools import pairwise

import imageio.v3 as iio
import numpy as np
import pytest
from clips import ROOT
from scipy import ndimage

from restore.simulate import actors, as_film, move_still, scores, soil, street, throw
from restore.simulate.cases import cases
from restore.simulate.drawing import Stroke, silhouette

SCORE = ROOT / "scripts" / "score.py"


def seeded(seed=0):
    return np.random.default_rng(seed)


def grey(frames, height, width, channels=1):
    return np.full((frames, height, width, channels), 128, np.uint8)


def photograph(size=160):
    noise = ndimage.gaussian_filter(seeded().standard_normal((size, size)), 3)
    return (128 + 30 * noise / noise.std()).clip(0, 255).astype(np.uint8)


def centroids(clip):
    return np.array([ndimage.center_of_mass(frame[..., 0] - 128.0) for frame in clip])


@pytest.mark.parametrize("shape", [(1, 8, 8, 1), (3, 37, 53, 3)])
@pytest.mark.parametrize(
    "generate",
    [
        as_film,
        throw,
        lambda clip, rng: soil(clip, rng, density=20)[0],
        lambda clip, rng: soil(clip, rng, density=20, scale=2, variety=True)[0],
        lambda clip, rng: street(list(clip), rng, len(clip), clip.shape[1:3]),
    ],
)
def test_generators_follow_the_seed_and_leave_their_input(generate, shape):
    clip = grey(*shape)
    made = generate(clip, seeded(1))
    assert (made.shape, made.dtype) == (shape, np.uint8)
    assert np.array_equal(made, generate(clip, seeded(1)))
    assert not np.array_equal(made, generate(clip, seeded(2)))
    assert (clip == 128).all()


def test_film_with_every_effect_off_is_the_clip():
    clip = photograph()[None, ..., None]
    assert np.array_equal(as_film(clip, seeded(), grain=0, flicker=0, weave=0), clip)


@pytest.mark.parametrize(("size", "correlation"), [(0, 0), (0.5, 0.26), (1, 0.78)])
def test_grain_has_the_strength_and_size_asked_for(size, correlation):
    noise = as_film(grey(2, 100, 100, 3), seeded(), grain=6, grain_size=size, flicker=0) - 128.0
    assert noise.std(axis=(0, 1, 2)) == pytest.approx([6, 6, 6], rel=0.04)
    assert (noise[:, 1:] * noise[:, :-1]).mean() / 36 == pytest.approx(correlation, abs=0.04)


def test_flicker_and_weave_have_the_spread_asked_for():
    clip = grey(200, 24, 24)
    flickering = as_film(clip, seeded(), grain=0, flicker=0.05)
    assert flickering.mean(axis=(1, 2, 3)).std() / 128 == pytest.approx(0.05, rel=0.15)
    clip[:, 9:15, 9:15] = 200
    weaving = as_film(clip, seeded(), grain=0, flicker=0, weave=1.5)
    assert centroids(weaving).std() == pytest.approx(1.5, rel=0.15)


@pytest.mark.parametrize("variety", [False, True])
def test_labels_cover_every_changed_pixel_and_little_else(variety):
    film = grey(10, 120, 160, 3)
    dirty, labels = soil(film, seeded(), variety=variety)
    changed = (dirty != film).any(axis=3)
    assert labels.dtype == np.uint16
    assert not changed[labels == 0].any()
    assert changed[labels > 0].mean() > 0.9


def test_dirt_has_the_expected_number_and_sizes():
    _, labels = soil(grey(40, 240, 240), seeded())
    areas = np.concatenate([np.bincount(frame.ravel())[1:] for frame in labels])
    assert len(areas) / 40 == pytest.approx(10, rel=0.15)
    assert np.percentile(areas, [25, 50, 75]) == pytest.approx([36, 62, 118], rel=0.2)
    _, large = soil(grey(40, 240, 240), seeded(), scale=3, density=0.3)
    assert large.max(axis=(1, 2)).mean() == pytest.approx(3, rel=0.25)
    assert np.median(np.count_nonzero(large == 1, axis=(1, 2))) > 4 * np.median(areas)


def test_variety_adds_specks_stains_and_single_layers():
    dirty, labels = soil(grey(40, 200, 200, 3), seeded(), variety=True)
    blotches = [
        np.abs(frame[label == number] - 128.0)
        for frame, label in zip(dirty, labels, strict=True)
        for number in np.unique(label)[1:]
    ]
    assert sum(len(b) <= 9 and b.min() > 90 for b in blotches) > 20
    assert sum(len(b) > 30 and b.max() < 40 for b in blotches) > 10
    assert sum(np.count_nonzero(b.max(axis=0)) == 1 for b in blotches) > 10
    assert np.count_nonzero(labels[:, 0].any(axis=1)) > 10


@pytest.mark.parametrize("zoom", [1.0, 1.03])
def test_true_flow_carries_each_frame_to_the_next(zoom):
    clip, flow = move_still(photograph(), 4, (61, 81), zoom=zoom, pan=(2.3, -1.4))
    assert flow[30, 40] == pytest.approx([2.3, -1.4])
    assert flow[30, 50, 0] == pytest.approx(2.3 + 10 * (zoom - 1))
    y, x = np.indices((61, 81))
    frames = clip[..., 0].astype(float)
    for frame, following in pairwise(frames):
        fetched = ndimage.map_coordinates(following, [y + flow[..., 1], x + flow[..., 0]])
        assert np.abs(fetched - frame)[8:-8, 8:-8].mean() < 0.4  # rounding alone gives 0.3


def test_a_stroke_covers_its_area():
    cover = silhouette([Stroke(10.3 + 12j, 34.3 + 30j, 3, 3)], (50, 50))
    assert cover.sum() == pytest.approx(30 * 6 + math.pi * 9, rel=0.01)


@pytest.mark.parametrize("shutter", [0, 0.5])
def test_a_ball_has_its_size_and_speed_with_or_without_blur(shutter):
    clip = throw(
        grey(2, 200, 200), seeded(), count=1, size=8, speed=20, tone=228, shutter=shutter, birds=0
    )
    assert (clip[0] - 128.0).sum() / 100 == pytest.approx(math.pi * 16, rel=0.05)
    assert np.linalg.norm(np.diff(centroids(clip), axis=0)) == pytest.approx(20, rel=0.1)
    assert (clip.max() == 228) == (shutter == 0)


def test_a_walker_has_its_height_and_repeats_its_stride():
    white = [actors.Cloth(np.ones(1, np.float32))] * 5
    walker = actors.walker(seeded(), lambda time: 60 + 70j, 100, 8, 1, white)
    poses = np.zeros((9, 140, 120, 1), np.float32)
    for time, canvas in enumerate(poses):
        actors.film_actor(canvas, walker, time, 0, 1)
    assert (poses > 0.5).any(axis=(2, 3)).sum(axis=1).max() == pytest.approx(100, abs=5)
    assert np.abs(poses[8] - poses[0]).max() < 0.01
    assert np.abs(poses[2] - poses[0]).sum() > 200


def test_streets_have_motion_that_looks_like_dirt():
    clips = [street([photograph()], seeded(seed), 5, (96, 128)) for seed in range(4)]
    steps = np.diff(np.array(clips, float), axis=1)
    spikes = (steps[:, 1:] * steps[:, :-1] < 0) & (np.abs(steps[:, 1:]) > 24)
    assert 0.002 < spikes.mean() < 0.2


def test_repair_scores():
    truth = grey(2, 10, 10, 3)
    dirty, labels = truth.copy(), np.zeros((2, 10, 10), np.uint16)
    dirty[:, 0, 0, 1], labels[:, 0, 0] = 128 - 112, 1  # 100² in each frame
    dirty[0, 5, 5], labels[0, 5, 5] = 128 + 22, 2  # 10², too faint to count as a blotch
    restored = truth.copy()
    restored[1, 0, 0] = 128 + 52  # 40² left, more than a tenth
    restored[0, 9, 9] = 128 - 24  # 12² of new damage
    assert scores.gain_db(truth, dirty, restored) == pytest.approx(10 * math.log10(20100 / 1744))
    assert scores.gain_db(truth, dirty, truth) == 40
    assert scores.removed_pct(truth, dirty, restored, labels) == 50
    assert scores.harm_ppm(truth, restored) == 5000
    assert scores.touched_pct(truth, restored) == 1
    assert math.isnan(scores.gain_db(truth, truth, truth))
    assert math.isnan(scores.removed_pct(truth, truth, truth, 0 * labels))


def test_flow_errors():
    flow, truth = np.array([[[1, 0], [3, 4], [1, 0]]]), np.array([[[0, 0], [3, 4], [0, 1]]])
    assert scores.endpoint_error(flow, truth)[0] == pytest.approx([1, 0, math.sqrt(2)])
    assert scores.angular_error(flow, truth)[0] == pytest.approx([45, 0, 60])


def test_cases_cut_repeat_and_do_not_depend_on_one_another():
    clips = {"light": grey(6, 40, 60, 3), "dark": grey(6, 50, 56) // 2}
    made = dict(cases(clips, 1))
    assert len(made) == 8
    assert list(made["hard-cuts"].truth.mean(axis=(1, 2, 3)) > 96) == 2 * (5 * [True] + 5 * [False])
    labels = made["hard-repeats"].labels
    assert [n for n in range(1, 8) if np.array_equal(labels[n], labels[n - 1])] == [1, 5]
    [(_, alone)] = cases(clips, 1, only="*grain")
    assert np.array_equal(alone.dirty, made["hard-grain"].dirty)


def test_score_script_gives_nothing_for_a_copy_and_reports_a_failure(tmp_path):
    (tmp_path / "flat").mkdir()
    for number, frame in enumerate(grey(3, 60, 80)):
        iio.imwrite(tmp_path / "flat" / f"{number}.png", frame[..., 0])

    def score(command):
        line = [sys.executable, SCORE, tmp_path, "--only", "flat", "--run", command]
        return subprocess.run(line, capture_output=True, text=True, check=False)

    assert score("cp -r {in} {out}").stdout.split()[-5:] == ["mean", *4 * ["0.00"]]
    failed = score("false {in} {out}")
    assert failed.returncode == 1
    assert "exited with 1" in failed.stderr
