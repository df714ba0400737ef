"""Kills, full disks, damage and rivals: a clear message, and never a wrong picture."""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from clips import ROOT, TIME_OUT, command, inodes, load, pan, refusal, restore, save, states

from restore.parallel.launch import mpiexec
from restore.records import Repair
from restore.reel import Reel
from restore.simulate import soil

DIRTY = soil(pan(60, (120, 160))[..., None], np.random.default_rng(0))[0][..., 0]
KILLS = 20


@pytest.fixture
def work(done, tmp_path, monkeypatch):
    """A finished reel and its source, in the current folder."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(done / "in", "in")
    shutil.copytree(done / "out.reel", "out.reel")
    return load(done / "out")


def start(*arguments, ranks=None):
    """With Ctrl-C heeded, which it is not when a shell has put pytest in the background."""
    theirs = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command(*arguments, ranks=ranks), stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, theirs)


def family(pid):
    """A process of ours and all that it has started."""
    listing = subprocess.run(
        ["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True
    ).stdout
    parents = [tuple(map(int, line.split())) for line in listing.splitlines()]
    found = [pid]
    for member in found:
        found += [child for child, parent in parents if parent == member]
    return found


def wait_for(job, condition):
    deadline = time.monotonic() + TIME_OUT
    while job.poll() is None and not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def count(folder, pattern="[0-9]*.h5"):
    return len(list(Path(folder).glob(pattern)))


@pytest.mark.skipif(not shutil.which("ps"), reason="finds the ranks with ps")
def test_killed_anywhere_it_redoes_nothing_and_ends_the_same(work):
    rng, kills = random.Random(5), 0
    watched = {
        name: f"out.reel/{name}" for name in ("frames", "survey", "flow", "detect", "remove")
    }
    watched["export"] = "out"
    while kills < KILLS:
        shutil.rmtree("out.reel")
        shutil.rmtree("out", ignore_errors=True)
        finished, ranks = {}, 0
        for stage in ["frames", "frames", "survey", "flow", "detect", "remove", "export", None]:
            ranks = rng.choice([n for n in (1, 2, 3) if n != ranks])
            job = start("run", "in", "-o", "out", ranks=ranks)
            if stage:
                goal = count(watched[stage], "[0-9]*") + rng.randint(1, 2)
                wait_for(job, lambda s=stage, goal=goal: count(watched[s], "[0-9]*") >= goal)
                time.sleep(rng.uniform(0, 0.01))
                for pid in reversed(family(job.pid)) if job.poll() is None else ():
                    subprocess.run(["kill", "-KILL", str(pid)], capture_output=True)
            messages = job.communicate(timeout=TIME_OUT)[1]
            assert "restore: error" not in messages
            kills += job.returncode != 0
            now = {
                path: n for path, n in inodes("out.reel").items() if path.parent.name != "exports"
            }
            assert finished.items() <= now.items()
            finished = now
        assert job.returncode == 0
        assert np.array_equal(load("out"), work)
        assert not list(Path("out").glob(".*")) + list(Path("out.reel").glob("[!e]*/.*"))


@pytest.mark.skipif(sys.platform != "linux", reason="limits a running process with prlimit")
def test_each_command_resumes_after_a_kill_and_after_a_full_disk():
    script = ROOT / "scripts/interrupt.py"
    line = [sys.executable, script, "--kills", "7", "--mpi", "0"]
    ended = subprocess.run(line, capture_output=True, text=True, timeout=TIME_OUT)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.count(": 1 kills;") == 7


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGUSR1])
def test_a_signal_stops_every_rank_and_says_how_to_resume(work, ranks, sent):
    before = inodes("out.reel/flow")
    job = start("flow", "out.reel", "-l", 0, "--stencil", 9, "-n", ranks)
    wait_for(job, lambda: inodes("out.reel/flow") != before)
    job.send_signal(sent)
    messages = job.communicate(timeout=30)[1]
    assert job.returncode == 1
    assert messages.count("the same command resumes") == 1
    assert states("out.reel")[0] == "stale"


@pytest.mark.parametrize("library", ["raise SystemError", "time.sleep(60)"])
def test_ctrl_c_is_heeded_when_a_library_turns_it_into_an_error_or_drops_it(work, library):
    script = (
        "import signal, time, restore.runner.tasks as t; from restore.cli import main\n"
        "def run(*_):\n"
        "    try: signal.raise_signal(signal.SIGINT)\n"
        "    except KeyboardInterrupt: pass\n"
        f"    {library}\n"
        "t.run = run; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "main(['run', 'in', '-o', 'out', '-q', '-n', '1'])"
    )
    ended = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=30
    )
    assert ended.returncode == 1
    assert ended.stderr.startswith("restore: interrupted.")


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failed_write_loses_nothing(work, ranks):
    """Every write past 30 kB fails, as on a full disk, once the ranks have started."""
    script = (
        "import resource, restore.runner.tasks as t; from restore.cli import main; run = t.run\n"
        f"t.run = lambda *a: resource.setrlimit({resource.RLIMIT_FSIZE}, (30_000, -1)) or run(*a)\n"
        "main(['run', 'in', '-o', 'out', '-q'])"
    )
    os.remove("out.reel/flow/000003.h5")
    os.remove("out.reel/flow/000012.h5")
    line = [mpiexec(), "-n", str(ranks), sys.executable, "-c", script]
    failed = subprocess.run(line, capture_output=True, text=True, timeout=TIME_OUT)
    assert failed.returncode == 1
    assert failed.stderr.count("cannot be written (File too large)") == 1
    assert "Traceback" not in failed.stderr
    restore("run", "in", "-o", "out")
    assert np.array_equal(load("out"), work)


def test_one_rank_raising_stops_a_grid_that_waits_for_it(work):
    script = (
        "import restore.detect.masks as d; from restore.cli import main; find = d.find\n"
        "d.find = lambda s, *a: 1 / 0 if s.frame.tile.comm.rank == 1 else find(s, *a)\n"
        "main(['detect', 'out.reel', '-K', '30', '--grid', '1x3x1'])"
    )
    line = [mpiexec(), "-n", "3", sys.executable, "-c", script]
    failed = subprocess.run(line, capture_output=True, text=True, timeout=TIME_OUT)
    assert failed.returncode == 1
    assert failed.stderr.count("restore: error: rank 1 failed (ZeroDivisionError") == 1


def flip(path):
    with h5py.File(path) as file:
        place = next(item for item in file.values() if item.size).id.get_offset()
    data = bytearray(Path(path).read_bytes())
    data[place + 3] ^= 4
    Path(path).write_bytes(data)


def truncate(path):
    os.truncate(path, os.path.getsize(path) // 2)


@pytest.mark.parametrize("damage", [flip, truncate])
@pytest.mark.parametrize("stage", ["frames", "remove"])
def test_a_damaged_chunk_is_named_and_then_mended(work, stage, damage):
    damage(f"out.reel/{stage}/000002.h5")
    assert f"{stage}/000002.h5: is damaged" in refusal("verify", "out.reel")
    message = refusal("export", "out.reel", "out", ranks=2)
    assert "damaged" in message
    if stage == "frames":
        assert "restore ingest" in message
        restore("ingest", "in", "out.reel")
    restore("run", "in", "-o", "out")
    assert np.array_equal(load("out"), work)


def test_no_flipped_bit_of_a_result_goes_unnoticed_and_changes_it(work):
    path, reel, rng = Path("out.reel/remove/000002.h5"), Reel("out.reel"), random.Random(1)

    def contents(results):
        return results.notes, [results.record(n, Repair).samples.tobytes() for n in results.notes]

    sound, expected, noticed = path.read_bytes(), contents(reel.results("remove", 2)), 0
    for _ in range(300):
        data = bytearray(sound)
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        path.unlink()
        path.write_bytes(data)
        results = reel.sound_results("remove", 2)
        noticed += results is None
        assert results is None or contents(results) == expected
        del results
    assert noticed > 100


def test_a_newer_format_is_refused(work):
    with h5py.File("out.reel/reel.h5", "r+") as file:
        file.attrs["format"] = 99
    assert "has format 99" in refusal("info", "out.reel")


def test_a_changed_source_is_refused_and_a_copied_one_is_not(work):
    os.utime("in/0009.png")
    restore("run", "in", "-o", "out")
    save("in", DIRTY[:1], first=9)
    assert "0009.png: is not the source" in refusal("run", "in", "-o", "out")
    os.remove("in/0060.png")
    assert "0060.png: is missing" in refusal("run", "in", "-o", "out")


def test_two_jobs_share_a_reel_only_on_separate_frames(work):
    rival = Reel("out.reel")
    rival.locks.claim(range(3))
    assert "another job" in refusal("detect", "out.reel", "--frames", "12-20")
    rival.locks.release()
    shutil.rmtree("out.reel/detect")
    jobs = [start("run", "in", "-o", "out", "--part", f"{n}/3", "-n", 1) for n in (1, 2, 3)]
    assert [job.communicate(timeout=TIME_OUT) and job.returncode for job in jobs] == [0] * 3
    assert np.array_equal(load("out"), work)


def test_copies_of_rank_0_are_refused_before_anything_is_written(work):
    lonely = {**os.environ, "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert "srun --mpi=pmi2" in refusal("run", "in", "-o", "new", env=lonely)
    assert not list(Path().glob("new*"))


def test_doctor():
    report = restore("doctor", ranks=3).stdout
    assert "MPICH" in report
    assert "ranks         3;" in report
    assert "kernel cache" in report
