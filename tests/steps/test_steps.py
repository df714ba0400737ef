"""The whole-frame steps on a reel: their order, grids, resuming, cuts, repeats and lost frames."""

import shutil

import numpy as np
import pytest
from clips import (
    blot,
    error,
    info,
    inodes,
    load,
    pan,
    refusal,
    restore,
    save,
    states,
    to_bytes,
)

import restore as api

EVERY = ["--scratches", "--deflicker", "--steady", "--rebuild", "7", "--filter", "heat"]


def flickering(clip, seed=0):
    gains = np.random.default_rng(seed).uniform(0.9, 1.1, len(clip))
    return to_bytes(clip * gains[:, None, None])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Two shots, a repeat, a speck, flicker and a destroyed frame, with every step on."""
    folder = tmp_path_factory.mktemp("steps")
    clip = np.concatenate([pan(11, (150, 181)), pan(5, (150, 181), seed=5)])
    clip = flickering(blot(clip, (1, 75, 90, 6)))
    clip[3], clip[6] = clip[2], 255
    restore("run", save(folder / "in", clip), "-o", folder / "out", *EVERY, "-n", 1)
    return folder, clip


@pytest.fixture
def reel(whole, tmp_path):
    return shutil.copytree(whole[0] / "out.reel", tmp_path / "copy.reel")


def test_a_grid_of_time_and_rows_gives_the_same(whole):
    (folder, _), grid, ranks = whole, "2x2x1", 4
    restore("run", folder / "in", "-o", folder / grid, *EVERY, "--grid", grid, ranks=ranks)
    assert np.array_equal(load(folder / grid), load(folder / "out"))


def test_the_array_api_gives_the_same(whole):
    folder, clip = whole
    steps = {"deflicker": True, "steady": True, "rebuild": [6], "filter": ["heat"]}
    assert np.array_equal(api.run(clip, scratches=True, **steps), load(folder / "out"))


def test_a_destroyed_frame_is_no_cut_and_a_repeat_stays_one(whole):
    folder, _ = whole
    facts, out = info(folder / "out.reel"), load(folder / "out")
    assert (facts["cuts"], facts["repeats"], facts["rebuilt"]) == ([12], [4], [7])
    assert np.array_equal(out[2], out[3])
    assert abs(out[6].mean() - out[5].mean()) < 3


def test_the_source_is_kept_and_steps_turn_off(whole, reel, tmp_path):
    _, clip = whole
    restore("export", reel, tmp_path / "original", "--what", "original")
    assert np.array_equal(load(tmp_path / "original"), clip)
    assert "outside the masks" in refusal("verify", reel, whole[0] / "out")
    for step in ("filter", "steady", "deflicker", "rebuild"):
        restore(step, reel, "--off")
    restore("export", reel, tmp_path / "out")
    assert np.array_equal(load(tmp_path / "out"), api.run(clip, scratches=True))


def test_a_resume_redoes_only_what_is_lost(whole, reel, tmp_path):
    lost = [reel / step / "000001.h5" for step in ("steady", "filter")]
    for path in lost:
        path.unlink()
    kept = inodes(reel)
    assert "restore steady" in refusal("export", reel, tmp_path / "out")
    restore("steady", reel, "-n", 2)
    assert {path: now for path, now in inodes(reel).items() if path not in lost} == kept
    restore("export", reel, tmp_path / "out")
    assert np.array_equal(load(tmp_path / "out"), load(whole[0] / "out"))


def test_new_masks_make_only_the_drawn_steps_stale(reel):
    restore("detect", reel, "--strength", "gentle")
    assert states(reel) == ["done", "done", "stale", "done", "done", "stale", "stale"]


def test_parts_add_up_to_the_whole(whole, tmp_path):
    line = "run", whole[0] / "in", "-o", tmp_path / "out", *EVERY
    restore("ingest", whole[0] / "in", tmp_path / "out.reel")
    for part in ("2/2", "1/2"):
        restore(*line, "--part", part)
    assert not (tmp_path / "out").exists()
    restore(*line)
    assert np.array_equal(load(tmp_path / "out"), load(whole[0] / "out"))


def test_nothing_is_smoothed_across_a_cut():
    first, second = flickering(pan(7)), flickering(pan(7, seed=5, step=(-2, 0)) // 2, seed=1)
    steps = {"deflicker": True, "steady": True, "rebuild": [6]}
    out = api.run(np.concatenate([first, second]), cuts=[7], **steps)
    other = api.run(np.concatenate([first, second[::-1]]), cuts=[7], **steps)
    assert error(out[:7], other[:7]).max() <= 1


def test_a_pan_is_bridged_across_three_lost_frames():
    clip = pan(10, (64, 96), grain=0.5)
    lost = clip.copy()
    lost[4:7] = 0
    assert error(api.run(lost, rebuild="4-6"), clip)[4:7].mean((1, 2)).max() < 1.5


def test_a_step_runs_alone_on_some_frames(tmp_path):
    clip, reel = flickering(blot(pan(12), (5, 40, 60, 6))), tmp_path / "film.reel"
    restore("ingest", save(tmp_path / "in", clip), reel)
    restore("deflicker", reel, "--frames", "3-12")
    restore("export", reel, tmp_path / "out")
    out = load(tmp_path / "out")
    assert np.array_equal(out[:2], clip[:2])
    assert np.diff(out[2:].mean((1, 2))).std() < np.diff(clip[2:].mean((1, 2))).std() / 4
    assert out[5, 40, 60] < 50  # dirt removal was not asked for


def test_a_filtered_still_may_lie_beside_its_source_but_not_over_it(tmp_path):
    still = save(tmp_path, pan(1)) / "0001.png"
    assert "never overwritten" in refusal("filter", still, still, "--filter", "heat", "--force")
    restore("filter", still, tmp_path / "calm.png", "--filter", "heat")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0001.png", "calm.png"]
    assert np.array_equal(load(tmp_path)[1], api.run(pan(1), filter="heat")[0])


def test_missing_and_unreadable_frames_are_rebuilt_under_their_names(tmp_path):
    clip = pan(12, grain=0.5)
    source = save(tmp_path / "in", clip)
    for name in ("0004.png", "0005.png"):
        (source / name).unlink()
    (source / "0009.png").write_bytes(b"")
    line = "run", source, "-o", tmp_path / "out"
    assert "rebuilt whole" in refusal(*line, "--rebuild", "4,9")
    assert "0009.png" in refusal(*line, "--rebuild", "4-5")
    restore(*line, "--rebuild", "4-5,9")
    assert sorted(path.name for path in (tmp_path / "out").iterdir())[3] == "0004.png"
    assert error(load(tmp_path / "out"), clip)[:, 8:-8, 8:-8].mean((1, 2)).max() < 1.5
    assert info(tmp_path / "out.reel")["cuts"] == []


@pytest.mark.parametrize(
    ("frames", "cause"),
    [("3-6", "more than 3"), ("x", "such as 57"), ([99], "has frames 0-6"), ("5-3", "such as")],
)
def test_frames_that_cannot_be_rebuilt_are_refused(frames, cause):
    with pytest.raises(api.InputError, match=cause):
        api.run(pan(), rebuild=frames)
