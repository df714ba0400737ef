"""The commands, as users type them."""

import os
import pty
import shlex
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from clips import blot, command, error, info, inodes, load, pan, refusal, restore, save, states

from restore import __version__
from restore.media import read_flo

CLEAN = pan(10)
DIRTY = blot(CLEAN, (2, 40, 60, 6), (7, 60, 30, 5))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    done = restore("run", save(folder / "in", DIRTY, first=101), "-o", f"{folder}/out/", "-n", 2)
    return folder, done


@pytest.fixture
def reel(finished, tmp_path):
    return shutil.copytree(finished[0] / "out.reel", tmp_path / "a film's.reel")


def test_run_cleans_and_sums_up(finished):
    folder, done = finished
    assert sorted(os.listdir(folder / "out")) == sorted(os.listdir(folder / "in"))
    assert error(load(folder / "out"), CLEAN).max() < 25
    assert "Repaired 2 blotches in 2 of 10 frames" in done.stderr
    assert "2x1x1" in done.stderr
    assert (done.stdout, "\r" in done.stderr) == ("", False)


def test_info(reel):
    facts = info(reel)
    assert [facts[key] for key in ("frames", "height", "width")] == [10, 97, 131]
    assert facts["cuts"] == facts["repeats"] == []
    for stage in facts["stages"].values():
        assert (stage["state"], stage["settings"]["method"]) == ("done", "film")
        assert stage["compute_seconds"] > 0
    assert "10 (101-110), 131x97, 8-bit grey" in restore("info", reel).stdout


def test_plain_h5py_reads_the_frames_of_a_moved_reel(reel):
    with h5py.File(reel / "reel.h5") as file:
        assert np.array_equal(file["frames"][:], DIRTY)


def test_a_second_run_computes_nothing(finished, reel, tmp_path):
    before = inodes(reel)
    restore("run", finished[0] / "in", "-o", tmp_path / "out", "--reel", reel)
    assert inodes(reel) == before
    assert np.array_equal(load(tmp_path / "out"), load(finished[0] / "out"))


def test_rerunning_detect_keeps_flow_and_makes_the_repair_stale(reel, tmp_path):
    flow = inodes(reel / "flow")
    restore("detect", reel, "-K", 30)
    assert inodes(reel / "flow") == flow
    assert states(reel) == ["done", "done", "stale"]
    message = refusal("export", reel, tmp_path / "out")
    assert "stale" in message
    assert not (tmp_path / "out").exists()
    restore(*shlex.split(message.split("Run: ")[1])[1:])
    restore("export", reel, tmp_path / "out")
    assert info(reel)["stages"]["detect"]["settings"]["threshold"] == 30


def test_frames_limits_a_rerun_and_the_reel_remembers_it(reel, tmp_path):
    untouched = inodes(reel / "detect")[reel / "detect" / "000002.h5"]
    restore("detect", reel, "-K", 250, "--frames", "103")
    restore("detect", reel)
    restore("remove", reel)
    restore("export", reel, tmp_path / "out")
    assert inodes(reel / "detect")[reel / "detect" / "000002.h5"] == untouched
    out = load(tmp_path / "out")
    assert np.array_equal(out[2], DIRTY[2])
    assert error(out[7], CLEAN[7]).max() < 25
    assert info(reel)["stages"]["detect"]["exceptions"][0]["first"] == 103
    restore("detect", reel, "--defaults")
    assert info(reel)["blotches"] == 2


def test_step_by_step(finished, tmp_path):
    reel = tmp_path / "reel"
    restore("ingest", finished[0] / "in", reel)
    assert states(reel) == ["missing"] * 3
    assert f"restore flow {reel}" in refusal("detect", reel, ranks=2)
    restore("flow", reel, "--frames", "102-106", "--method", "classic")
    assert states(reel)[0] == "partial"
    restore("flow", reel, "--method", "film")
    restore("detect", reel, "--grid", "1x2x1")
    restore("remove", reel, "--grid", "1x1x2")
    restore("export", reel, tmp_path / "out")
    assert np.array_equal(load(tmp_path / "out"), load(finished[0] / "out"))


def test_export_of_originals_masks_and_flow(finished, reel, tmp_path):
    for what in ("original", "mask", "flow"):
        restore("export", reel, tmp_path / what, "--what", what)
    assert np.array_equal(load(tmp_path / "original"), DIRTY)
    outside = load(tmp_path / "mask") == 0
    assert np.array_equal(load(finished[0] / "out")[outside], DIRTY[outside])
    files = sorted((tmp_path / "flow").iterdir())
    assert [file.name for file in files] == [f"{n:04d}.flo" for n in range(101, 110)]
    assert np.median(read_flo(files[4]), (0, 1)) == pytest.approx([2, 1], abs=0.05)


def test_s_saves_pictures(reel):
    restore("detect", reel, "-s", "--frames", 103)
    names = {path.name for path in (reel / "pictures").iterdir()}
    parts = "difference", "mask", "warped-000102", "warped-000104"
    assert names == {f"000103-detect-{part}.png" for part in parts}


def test_video_out_and_in(finished, reel, tmp_path):
    restore("export", reel, tmp_path / "dirty.mkv", "--what", "original", "--fps", 18)
    restore("run", tmp_path / "dirty.mkv", "-o", tmp_path / "out", "-n", 2)
    assert np.array_equal(load(tmp_path / "out"), load(finished[0] / "out"))


def test_one_frame(tmp_path):
    restore("run", save(tmp_path / "in", DIRTY[2:3, :8, :8]), "-o", tmp_path / "out", ranks=2)
    assert np.array_equal(load(tmp_path / "out"), DIRTY[2:3, :8, :8])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run nowhere -o out", "nowhere"),
        ("run empty -o out", "empty"),
        ("run junk.mkv -o out", "junk.mkv"),
        ("run in -o in", "source"),
        ("run in -o out --reel in", "source"),
        ("run in -o out --reel .", "inside the reel"),
        ("run in -o out --frames 9-12", "has frames 1-3"),
        ("run in -o out -K 0", "--threshold"),
        ("run in -o out --grid 2x2", "--grid"),
        ("run in -o out --grid 2x1x1 -n 1", "needs 2 ranks"),
        ("flow in", "not a reel"),
        ("polish in", "invalid choice"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, cause):
    save(tmp_path / "in", DIRTY[:3])
    (tmp_path / "empty").mkdir()
    (tmp_path / "junk.mkv").write_text("not a video")
    before = sorted(tmp_path.rglob("*"))
    assert cause in refusal(*arguments.split(), cwd=tmp_path)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_bad_frame_on_one_rank_stops_all_with_one_message(tmp_path):
    save(tmp_path / "in", DIRTY)
    for name in ("0006.png", "0010.png"):
        os.truncate(tmp_path / "in" / name, 200)
    assert ".png" in refusal("run", tmp_path / "in", "-o", tmp_path / "out", ranks=3)


@pytest.mark.skipif(
    not os.path.isdir("/proc/self/task"), reason="counts threads as Linux shows them"
)
def test_libraries_start_no_threads_of_their_own(reel):
    script = (
        "import os, sys; from restore.cli import main; main(sys.argv[1:])\n"
        "import numpy as np; np.eye(500) @ np.eye(500); print(len(os.listdir('/proc/self/task')))"
    )
    plain = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    line = [sys.executable, "-c", script, "info", reel]
    assert subprocess.check_output(line, env=plain, text=True, timeout=60).split()[-1] == "1"


def test_help_and_info_do_not_load_the_compiler(reel):
    assert restore("--version").stdout == f"film-restore {__version__}\n"
    for arguments in (["run", "--help"], ["info", reel]):
        done = restore(*arguments, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
        assert "numba" not in done.stderr
    assert "restore run scan/" in restore("--help").stdout


@pytest.mark.skipif(sys.platform != "linux", reason="reads a pseudo-terminal as Linux has them")
def test_a_terminal_gets_a_bar_with_time_left(reel):
    ours, theirs = pty.openpty()
    subprocess.run(
        command("detect", reel, "-K", 40, "-n", 2), stderr=theirs, timeout=120, check=True
    )
    shown = os.read(ours, 1 << 16).decode()
    assert "%|" in shown
    assert "left" in shown
