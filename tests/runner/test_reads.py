"""How often a run reads each frame, and the reading and writing beside its work."""

import gc
import threading
import weakref
from collections import Counter
from contextlib import ExitStack, nullcontext

import numpy as np
import pytest
from clips import blot, inline, load, pan, save

from restore.media import source
from restore.parallel.background import Background
from restore.reel.frames import FrameFile
from restore.runner import job
from restore.survey.scan import sampled

DIRTY = blot(pan(40, (64, 80), step=(0, 0)), (9, 30, 40, 5))


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("options", [(), ("--link",)])
def test_a_frame_is_read_once_for_the_survey_and_once_for_the_rest(
    tmp_path, monkeypatch, options, cores
):
    reads, decode, stored = [], source._read_frame, FrameFile.pixels

    def from_source(film, index):
        reads.append(index)
        return decode(film, index)

    def from_reel(file, place, box=None):
        reads.append(4 * int(file.path.stem) + place)
        return stored(file, place, box)

    monkeypatch.setattr(source, "_read_frame", from_source)
    monkeypatch.setattr(FrameFile, "pixels", from_reel)
    monkeypatch.setattr(job, "usable_cores", lambda: cores)
    inline("run", save(tmp_path / "in", DIRTY), "-o", tmp_path / "out", *options)
    # A few show the kind of scan, and two that the camera is too still to look for gate dirt.
    assert Counter(reads) == Counter([*range(40), *range(40), *sampled(40), 0, 21])
    monkeypatch.undo()
    inline("export", tmp_path / "out.reel", tmp_path / "again")
    assert np.array_equal(load(tmp_path / "out"), load(tmp_path / "again"))
    assert not np.array_equal(load(tmp_path / "out"), DIRTY)


def test_the_next_item_is_made_while_one_is_in_use():
    second = threading.Event()

    def items():
        yield 1
        second.set()
        yield 2

    with Background(spare_core=True) as background:
        ahead = background.ahead(items())
        assert next(ahead) == 1
        assert second.wait(30)
        assert list(ahead) == [2]


@pytest.mark.parametrize("count", [0, 4, 5])
@pytest.mark.parametrize("spare_core", [False, True])
def test_a_spare_core_takes_every_other_item(spare_core, count):
    with Background(spare_core) as background:
        done = background.mapped(lambda n: (-n, threading.current_thread()), iter(range(count)))
        found = [(n, minus, thread is threading.current_thread()) for n, (minus, thread) in done]
    assert found == [(n, -n, not (spare_core and n % 2)) for n in range(count)]


@pytest.mark.parametrize("spare_core", [False, True])
def test_work_goes_on_while_a_write_waits_and_its_failure_is_not_lost(spare_core):
    worked = threading.Event()

    def finish():
        assert worked.wait(30)
        raise OSError("full")

    background = Background(spare_core)
    background.write(lambda: finish)
    worked.set()
    with pytest.raises(OSError, match="full"), background:
        pass


@pytest.mark.parametrize("fails", [False, True])
def test_files_are_closed_after_their_writes_and_hear_of_a_failure(fails):
    events, worked = [], threading.Event()

    def finish():
        assert worked.wait(30)
        events.append("written")
        if fails:
            raise OSError("full")

    expected = pytest.raises(OSError, match="full") if fails else nullcontext()
    with expected, Background(spare_core=False) as background:
        with ExitStack() as files:
            files.push(lambda failure, *_: events.append(failure))
            background.finish(finish)
            background.close(files)
        assert events == []
        worked.set()
    assert events == ["written", OSError if fails else None]


def test_a_file_may_wait_for_the_helper_while_the_work_ends():
    closing, results = threading.Event(), []
    with Background(spare_core=True) as background, ExitStack() as files:
        background.beside(lambda: closing.wait(30))
        queued = background.beside(lambda: "put")
        files.callback(lambda: results.append(queued.result(30)))
        files.callback(lambda: threading.Timer(0.05, closing.set).start())
        background.close(files)
    assert results == ["put"]


@pytest.mark.parametrize("options", [(), ("--link", "--scratches", "--deflicker", "--steady")])
def test_no_frame_waits_for_the_garbage_collector(tmp_path, monkeypatch, options):
    """It seldom runs, so a frame in a cycle of references adds to a rank's peak memory."""
    frames, decode = [], source._read_frame

    def from_source(film, index):
        frame = decode(film, index)
        frames.append(weakref.ref(frame.pixels))
        return frame

    monkeypatch.setattr(source, "_read_frame", from_source)
    gc.disable()
    try:
        inline("run", save(tmp_path / "in", DIRTY[:12]), "-o", tmp_path / "out", *options)
        assert len(frames) >= 12
        assert not any(frame() is not None for frame in frames)
    finally:
        gc.enable()
