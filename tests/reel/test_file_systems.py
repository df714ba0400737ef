"""Shared file systems: crashes, passing errors, refused locks and few file handles."""

import errno
import fcntl
import os
import resource
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, cycle
from pathlib import Path

import h5py
import llvmlite.binding
import numpy as np
import pytest
from clips import ROOT, TIME_OUT, inline, load, save

from restore.errors import InputError, RestoreError
from restore.media import Frame, open_source, read_frames, retry
from restore.media.stills import png
from restore.numerics.cache import cache_folder
from restore.parallel.launch import mpiexec
from restore.plan.storage import load_plan, save_plan
from restore.records import Correction
from restore.reel import Reel, files

FRAMES = np.random.default_rng(0).integers(1, 256, (8, 16, 16), np.uint8)
EXPORT = ("export", "film.reel", "out", "--what", "original")


def copied(source, path):
    """A reel with frames and no results, which needs no kernels."""
    film = open_source(str(source))
    reel, frames = Reel.create(path, film), read_frames(film, range(len(film)))
    for chunk in reel.chunks():
        reel.put_frames(chunk, frames, [""] * len(reel.indices(chunk)))
    return reel


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retry, "PAUSES", (0,) * len(retry.PAUSES))


@pytest.fixture
def reel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return copied(save("in", FRAMES), "film.reel")


def pixels(frames: list[Frame]):
    return np.stack([frame.pixels[..., 0] for frame in frames])


def test_frames_reach_the_disk_before_the_record_that_they_were_written(reel, monkeypatch):
    events, fsync, rename = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: events.append(os.fstat(fd).st_ino) or fsync(fd))
    monkeypatch.setattr(os, "replace", lambda a, b: events.append(Path(b).name) or rename(a, b))
    inline(*EXPORT, "--frames", "1-2")
    (record,) = Path("film.reel/exports").iterdir()
    first, second, folder = (os.stat(p).st_ino for p in ("out/0001.png", "out/0002.png", "out"))
    start, end = events.index(first), events.index(folder) + 1
    assert events[start:end] == [first, "0001.png", second, "0002.png", folder]
    assert record.name in events[:start] and record.name in events[end:]


def test_frames_that_a_crash_cut_short_are_written_again(reel):
    inline(*EXPORT)
    os.truncate("out/0002.png", 0)
    written = os.stat("out/0007.png")
    os.truncate("out/0007.png", 100)
    os.utime("out/0007.png", ns=(written.st_atime_ns, written.st_mtime_ns))
    inline(*EXPORT)
    assert np.array_equal(load("out"), FRAMES)
    save("out", FRAMES[:1] * 0, first=7)  # shorter too, but someone's work
    os.utime("out/0007.png", (0, written.st_mtime + 60))
    with pytest.raises(InputError, match="has changed"):
        inline(*EXPORT)


def test_export_goes_on_from_a_read_only_reel_but_not_from_a_full_one(reel, monkeypatch):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(files, "Sink", fail)
    code = errno.ENOSPC
    with pytest.raises(RestoreError, match="No space left"):
        inline(*EXPORT)
    assert not Path("out").exists()
    code = errno.EROFS
    inline(*EXPORT)
    assert np.array_equal(load("out"), FRAMES)


def test_more_ranks_do_not_stat_more_files(reel):
    script = (
        "import os, sys; from restore.cli import main; stat = os.stat\n"
        "log = os.open('stats', os.O_WRONLY | os.O_APPEND | os.O_CREAT)\n"
        "os.stat = lambda p, **k: os.write(log, f'{p}\\n'.encode()) and stat(p, **k)\n"
        "main(sys.argv[1:])"
    )

    def stats(ranks):
        Path("stats").unlink(missing_ok=True)
        line = [mpiexec(), "-n", str(ranks), sys.executable, "-c", script, *EXPORT, "-q"]
        subprocess.run(line, check=True, timeout=TIME_OUT)
        return Counter(p for p in Path("stats").read_text().splitlines() if p.endswith(".png"))

    inline(*EXPORT)
    three = stats(3)
    assert three[os.path.realpath("in/0005.png")] == 1
    assert three[os.path.realpath("out/0005.png")] == stats(1)[os.path.realpath("out/0005.png")]


@pytest.mark.parametrize("how", [{}, {"mode": "r+"}, {"locking": True}, {"locking": False}])
def test_a_dataset_that_this_process_has_open_is_read(tmp_path, how):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan"] = FRAMES
    with h5py.File(tmp_path / "a.h5", **how) as file:
        film = open_source(f"{tmp_path}/a.h5:/scan")
        assert np.array_equal(pixels(read_frames(film, range(8))), file["scan"])


@contextmanager
def spare_file_handles(count):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + count, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.fixture(scope="module")
def long_reel(tmp_path_factory):
    """A reel of 40 chunks, and its frames."""
    folder = tmp_path_factory.mktemp("long")
    with h5py.File(folder / "a.h5", "w") as file:
        file["scan"] = frames = np.random.default_rng(1).integers(1, 256, (317, 16, 16), np.uint8)
    return copied(f"{folder}/a.h5:/scan", folder / "film.reel").path, frames


def test_a_virtual_dataset_is_never_read_as_black(long_reel, tmp_path):
    path, frames = shutil.copytree(long_reel[0], tmp_path / "film.reel"), long_reel[1]
    with spare_file_handles(20):
        film = open_source(f"{path}/reel.h5:/frames")
        assert np.array_equal(pixels(read_frames(film, range(len(film)))), frames)
    os.truncate(path / "frames/000031.h5", 1000)
    with pytest.raises(InputError, match=r"000031\.h5, which cannot be read"):
        open_source(f"{path}/reel.h5:/frames")
    os.remove(path / "frames/000031.h5")
    with pytest.raises(InputError, match=r"000031\.h5, which is missing"):
        open_source(f"{path}/reel.h5:/frames")


def test_each_kind_of_processor_has_a_kernel_cache_of_its_own(monkeypatch):
    def folder():
        return cache_folder.__wrapped__("flow")

    own = folder()
    assert folder() == own
    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_name", lambda: "another")
    renamed = folder()
    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_features", llvmlite.binding.FeatureMap)
    assert len({own, renamed, folder()}) == 3


def test_the_manuals_recipe_gives_every_frame_or_an_error(long_reel, tmp_path, monkeypatch):
    manual = (ROOT / "docs/reel.md").read_text()
    recipe, names = manual.split("```python\n")[1].split("```")[0], {}
    monkeypatch.chdir(shutil.copytree(long_reel[0], tmp_path / "film.reel").parent)
    exec(recipe, names)
    assert np.array_equal(names["frame"], long_reel[1][120])
    with spare_file_handles(5):
        frames = [names["read_frame"]("film.reel", n) for n in range(len(long_reel[1]))]
    assert np.array_equal(frames, long_reel[1])
    os.remove("film.reel/frames/000015.h5")
    with pytest.raises(FileNotFoundError):
        exec(recipe, names)


def test_a_reel_opens_however_this_process_has_it_open_in_h5py(reel):
    with h5py.File("film.reel/reel.h5") as header:
        assert np.array_equal(header["frames"][0], FRAMES[0])
        again = Reel("film.reel")
        assert np.array_equal([again.pixels(n)[..., 0] for n in (0, 7)], FRAMES[[0, 7]])
        assert np.array_equal(header["frames"][7], FRAMES[7])  # a file that `again` opened first


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corrected")
    shutil.unpack_archive(ROOT / "tests/reel/samples/format-1.zip", folder)
    reel = Reel(folder / "film.reel")
    old = load_plan(reel)
    save_plan(reel, replace(old, corrections={2: (Correction("reject", 1, 2, 3, 4),)}), old)
    return reel.path


def test_a_failed_read_is_retried_and_then_reported_as_itself(corrected, monkeypatch):
    def failing(call):
        def wrapper(*arguments, **options):
            if next(calls) in doomed:
                raise OSError(code, os.strerror(code))
            return call(*arguments, **options)

        return wrapper

    def read():
        reel = Reel(corrected)
        return (
            load_plan(reel).corrections,
            reel.pixels(0).sum(),
            reel.sound_results("flow", 0).notes,
        )

    expected = read()
    assert all(expected)
    calls, doomed = count(), ()
    for name in ("open", "preadv", "stat", "fstat"):
        monkeypatch.setattr(os, name, failing(getattr(os, name)))
    assert read() == expected
    for first, code in zip(range(next(calls)), cycle([errno.ESTALE, errno.EIO])):
        calls, doomed = count(), (first, first + 1)
        assert read() == expected
        calls, doomed = count(), range(first, first + 1 + len(retry.PAUSES))
        with pytest.raises(RestoreError, match=f"cannot be read .{os.strerror(code)}") as caught:
            read()
        assert not isinstance(caught.value, InputError)


def test_a_file_that_was_replaced_is_not_read_on_from_its_successor(reel, monkeypatch):
    def stale(*_):
        monkeypatch.setattr(os, "preadv", sound)
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    held, sound = reel.frame_file(0), os.preadv
    reel.put_frames(0, [Frame(frame[..., None], b"longer") for frame in FRAMES[4:]], [""] * 4)
    monkeypatch.setattr(os, "preadv", stale)
    with pytest.raises(RestoreError, match=r"cannot be read .Stale"):
        held.pixels(0)


def test_a_source_is_read_again_after_a_failed_read(reel, monkeypatch):
    def flaky(read):
        def wrapper(*arguments):
            if next(calls) % 3 == 2:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return read(*arguments)

        return wrapper

    calls, films = count(), [open_source(name) for name in ("in", "film.reel/reel.h5:/frames")]
    monkeypatch.setattr(png, "read", flaky(png.read))
    monkeypatch.setattr(h5py.Dataset, "__getitem__", flaky(h5py.Dataset.__getitem__))
    for film in films:
        assert np.array_equal(pixels(read_frames(film, range(8))), FRAMES)


def test_damaged_corrections_are_not_to_be_deleted(corrected, tmp_path):
    os.truncate(shutil.copytree(corrected, tmp_path / "a.reel") / "corrections.h5", 100)
    with pytest.raises(InputError, match=r"corrections\.h5: is damaged .*; put back a copy"):
        load_plan(Reel(tmp_path / "a.reel"))


def test_skip_damaged_does_not_skip_a_frame_that_failed_to_be_read(reel, monkeypatch):
    def read(path):
        if path.name == "0007.png":
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return sound(path)

    sound = png.read
    monkeypatch.setattr(png, "read", read)
    with pytest.raises(RestoreError, match=r"0007\.png: cannot be read: Stale") as caught:
        inline("ingest", "in", "new.reel", "--skip-damaged")
    assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize("code", [524, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EIO])
def test_work_goes_on_without_locks_but_not_on_a_failing_disk(reel, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "lockf", refuse)
    if code == errno.EIO:
        with pytest.raises(RestoreError, match="cannot be locked"):
            reel.locks.claim(range(2))
    else:
        new = copied("in", "new.reel")
        new.locks.claim(range(2))
        assert np.array_equal(new.pixels(7)[..., 0], FRAMES[7])
