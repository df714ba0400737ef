"""A reel made with --link does all that a copy does, and notices what happens to its source."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from clips import blot, info, inodes, load, pan, refusal, restore, save
from media_files import video

from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.reel.compression import compress, expand
from restore.runner.views import Views
from restore.stages import FLOW

CLEAN = pan(10)
DIRTY = blot(CLEAN, (2, 40, 60, 6), (6, 60, 30, 5))


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linked")
    source = save(folder / "in", DIRTY)
    restore("run", source, "-o", folder / "out", "--link")
    restore("run", source, "-o", folder / "copied")
    return folder


@pytest.fixture
def work(done, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(done, tmp_path / "work"))
    restore("ingest", "in", "out.reel", "--link")


def test_the_results_are_those_of_a_copy(done):
    assert np.array_equal(load(done / "out"), load(done / "copied"))
    assert not np.array_equal(load(done / "out"), DIRTY)
    linked, copied = (Reel(done / name) for name in ("out.reel", "copied.reel"))
    flows = (Views(reel, load_plan(reel)).record(FLOW, 4).fields for reel in (linked, copied))
    assert np.array_equal(*flows)
    assert linked.file("frames", 0).stat().st_size < DIRTY[:4].nbytes / 10
    assert (info(linked.path)["linked"], info(copied.path)["linked"]) == (True, False)


def test_ranks_that_split_a_frame_give_the_same(done, tmp_path):
    restore("run", done / "in", "-o", tmp_path / "out", "--link", "--grid", "1x2x1", ranks=2)
    assert np.array_equal(load(tmp_path / "out"), load(done / "out"))


def test_reruns_corrections_review_and_the_original(work):
    restore("detect", "out.reel", "--protect", "0,50,100%,40", "--frames", "7-7")
    restore("remove", "out.reel")
    Path("list.csv").write_text("frame,action,left,top,width,height\n3,reject,40,20,40,40\n")
    restore("correct", "out.reel", "list.csv")
    restore("export", "out.reel", "out")
    assert np.array_equal(load("out")[[2, 6]], DIRTY[[2, 6]])
    restore("verify", "out.reel", "out")
    restore("report", "out.reel")
    assert Path("out.report/index.html").is_file()
    restore("export", "out.reel", "back", "--what", "original")
    assert np.array_equal(load("back"), DIRTY)


def test_a_moved_source_is_found_again_and_nothing_is_redone(work):
    before = inodes("out.reel/remove")
    shutil.copytree("in", "elsewhere", copy_function=shutil.copy)  # with new times
    shutil.rmtree("in")
    message = refusal("export", "out.reel", "again")
    assert "0001.png: is missing" in message
    assert "restore ingest NEW_PLACE out.reel --link" in message
    restore("ingest", "elsewhere", "out.reel", "--link")
    restore("export", "out.reel", "again")
    assert np.array_equal(load("again"), load("out"))
    assert inodes("out.reel/remove") == before


def test_a_changed_frame_is_refused_by_name_and_nothing_is_lost(work):
    changed = DIRTY[4].copy()
    changed[5, 5] ^= 1
    save("in", [changed], first=5)
    for line in ("verify out.reel", "export out.reel again", "run in -o out --strength strong"):
        assert "0005.png: frame 5 has changed" in refusal(*line.split())
    save("in", [DIRTY[4]], first=5)
    restore("run", "in", "-o", "out", "--defaults")
    assert np.array_equal(load("out"), load("copied"))


def test_a_missing_frame_is_named(work):
    os.rename("in/0005.png", "kept.png")
    for line in ("verify out.reel", "export out.reel again", "run in -o out"):
        assert "0005.png" in refusal(*line.split())
    os.rename("kept.png", "in/0005.png")
    restore("verify", "out.reel", "out")


def test_another_film_is_not_taken_for_the_moved_source(work):
    assert "frame 3 has changed" in refusal("ingest", save("other", CLEAN), "out.reel", "--link")
    restore("verify", "out.reel", "out")


def test_the_source_is_never_the_output(work):
    assert "source" in refusal("export", "out.reel", "in", "--force")
    assert np.array_equal(load("in"), DIRTY)


def test_a_lost_source_is_recovered_from_the_restored_frames(work):
    shutil.rmtree("in")
    restore("export", "out.reel", "back", "--what", "original", "--from", "out")
    assert np.array_equal(load("back"), DIRTY)
    save("out", CLEAN[:1] // 2)
    message = refusal("export", "out.reel", "other", "--what", "original", "--from", "out")
    assert "0001.png: differs from the source" in message
    assert "--link" in refusal("export", "copied.reel", "x", "--what", "original", "--from", "out")


def test_a_damaged_frame_is_copied_through(tmp_path):
    source, out = save(tmp_path / "in", DIRTY[:5]), tmp_path / "out"
    os.truncate(source / "0004.png", 300)
    restore("run", source, "-o", out, "--link", "--skip-damaged")
    assert (out / "0004.png").read_bytes() == (source / "0004.png").read_bytes()


def test_a_dataset_is_linked_and_a_video_says_why_it_is_not(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["frames"] = DIRTY[:4]
    restore("ingest", f"{tmp_path}/a.h5:/frames", tmp_path / "a.reel", "--link")
    assert Reel(tmp_path / "a.reel").linked
    assert np.array_equal(Reel(tmp_path / "a.reel").pixels(2)[..., 0], DIRTY[2])
    source = video(tmp_path / "b.mkv", DIRTY[:4], "gray")
    said = restore("ingest", source, tmp_path / "b.reel", "--link").stderr
    assert "despite --link, since a video cannot be read in any order" in said
    assert not Reel(tmp_path / "b.reel").linked


def test_any_flow_is_compressed_without_loss():
    fields = np.random.default_rng(0).integers(-32768, 32768, (3, 2, 17, 19), np.int16)
    np.testing.assert_array_equal(expand(compress(fields), fields.shape), fields, strict=True)
