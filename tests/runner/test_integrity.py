"""Nothing of the user's is lost, and what is wrong is said."""

import os
import shutil
from collections import namedtuple

import av
import numpy as np
import pytest
from clips import blot, error, info, load, pan, refusal, restore, save
from media_files import video

from restore.errors import RestoreError
from restore.runner.space import require_space

CLEAN = pan(10)
DIRTY = blot(CLEAN, (2, 40, 60, 6), (6, 60, 30, 5))


@pytest.fixture
def work(done, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(done, tmp_path / "moved"))


def test_verify_finds_one_changed_pixel_outside_the_masks(work):
    assert "only inside the masks" in restore("verify", "out.reel", "out", "-n", 2).stderr
    frames = load("out")
    frames[4, 5, 5] ^= 1
    save("out", frames)
    assert "0005.png: frame 5 differs from the source at 1 pixels" in refusal(
        "verify", "out.reel", "out"
    )
    os.remove("out/0007.png")
    assert "the first being 7" in refusal("verify", "out.reel", "out")


def test_export_overwrites_only_its_own_files(work):
    before = os.stat("out/0001.png").st_mtime_ns
    restore("export", "out.reel", "out")
    assert os.stat("out/0001.png").st_mtime_ns == before
    restore("export", "out.reel", "out", "--what", "original")
    assert np.array_equal(load("out"), DIRTY)
    save("out", CLEAN[8:9], first=9)  # retouched by hand
    assert "0009.png: exists and has changed" in refusal("export", "out.reel", "out")
    assert "--force" in refusal("run", "in", "-o", "out", "--reel", "other.reel")
    assert np.array_equal(load("out")[[2, 8]], [DIRTY[2], CLEAN[8]])
    assert not os.path.exists("other.reel")
    restore("export", "out.reel", "out", "--force")
    assert error(load("out"), CLEAN).max() < 25


def test_free_space_is_added_up_for_one_file_system(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("usage", "free")(3e9))
    require_space([(tmp_path / "reel", 2 * 10**9)])
    with pytest.raises(RestoreError, match=r"out: .* 4.0 GB is needed and 3.0 GB is free"):
        require_space([(tmp_path / "reel", 2 * 10**9), (tmp_path / "new" / "out", 2 * 10**9)])


def test_a_gap_is_reported_and_is_a_cut(tmp_path):
    os.remove(save(tmp_path / "in", DIRTY) / "0005.png")
    assert "between frames 4-6" in restore("run", tmp_path / "in", "-o", tmp_path / "out").stderr
    assert info(tmp_path / "out.reel")["cuts"] == [6]


def test_damaged_frames_are_refused_or_copied_through(tmp_path):
    source, out = save(tmp_path / "in", DIRTY), tmp_path / "out"
    os.truncate(source / "0004.png", 300)
    save(source, DIRTY[7:8, :50], first=8)
    assert "0004.png" in refusal("run", source, "-o", out)
    assert "0004.png, 0008.png" in restore("run", source, "-o", out, "--skip-damaged").stderr
    assert info(tmp_path / "out.reel")["damaged"] == [4, 8]
    restore("verify", tmp_path / "out.reel", out)
    for name in ("0004.png", "0008.png"):
        assert (out / name).read_bytes() == (source / name).read_bytes()
        os.remove(out / name)
    assert error(load(out), np.delete(CLEAN, [3, 7], 0)).max() < 25


def test_interlaced_video_is_refused_tagged_or_not(tmp_path):
    fields = pan(16, (96, 128), step=(0, 5))
    combed = fields[::2].copy()
    combed[:, 1::2] = fields[1::2, 1::2]
    out = tmp_path / "out.mkv"
    assert "combed" in refusal("run", video(tmp_path / "a.mkv", combed, "gray"), "-o", out)
    tagged = video(tmp_path / "b.mkv", fields[:4], "gray", field_order=3)
    assert "tagged as interlaced" in refusal("run", tagged, "-o", out)
    restore("run", tagged, "-o", out, "--progressive")


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le"])
def test_subsampled_video_changes_only_inside_the_masks(tmp_path, pixel_format):
    clean = pan(6, (96, 128), colour=True)
    source = video(tmp_path / "in.mkv", blot(clean, (3, 41, 61, 5)), pixel_format)
    restore("run", source, "-o", tmp_path / "out.mkv")
    restore("verify", tmp_path / "out.mkv.reel", tmp_path / "out.mkv")
    with av.open(tmp_path / "out.mkv") as container:
        frames = list(container.decode(video=0))
    assert frames[3].format.name == pixel_format
    assert error(frames[3].to_ndarray(format="rgb24"), clean[3]).max() < 30
