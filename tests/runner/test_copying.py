"""A scan is copied into its reel while the programs work on it, and the reel ends as a copy."""

import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from clips import blot, inline, pan, restore

from restore.cli import commands
from restore.errors import InputError
from restore.media import source
from restore.media.colour import Encoding
from restore.media.stills import dpx
from restore.media.stills.codecs import Still
from restore.reel import Reel
from restore.runner import copying, job, loop
from restore.survey.scan import sampled

SHAPE = 400, 440
DIRTY = blot(pan(10, SHAPE, step=(0, 0), colour=True), (2, 40, 60, 6), (6, 200, 30, 5))


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def assert_whole_without_its_source(done, scan="in"):
    assert files("out") == files(done / "out")
    assert not any(Path("out.reel/links").iterdir())
    shutil.rmtree(scan)
    inline("verify", "out.reel", "out")
    inline("export", "out.reel", "original", "--what", "original")
    assert files("original") == files(done / "in")


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """The result of a reel that was copied beforehand."""
    folder = tmp_path_factory.mktemp("copying")
    (folder / "in").mkdir()
    for n, frame in enumerate(DIRTY):
        dpx.write(folder / f"in/{n:04d}.dpx", Still(frame, Encoding("rgb", 8), b""))
    inline("ingest", folder / "in", folder / "out.reel")
    assert not (folder / "out.reel/links").exists()
    inline("run", folder / "in", "-o", folder / "out")
    assert files(folder / "out") != files(folder / "in")
    assert copying.is_copied_later(Reel(folder / "out.reel").film)
    return folder


@pytest.fixture
def work(done, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(commands, "_opened", source.open_source)  # it remembers them by name
    shutil.copytree(done / "in", "in")


@pytest.fixture
def stopped(work, monkeypatch):
    """A run that failed within its second chunk."""
    compute = loop._Worker._compute

    def failing(worker, index, *rest):
        compute(worker, index, *rest)
        if index == 5:
            raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(loop._Worker, "_compute", failing)
        inline("run", "in", "-o", "out")
    assert os.listdir("out.reel/frames") == ["000000.h5"]


@pytest.mark.parametrize("cores", [1, 2])
def test_the_copy_takes_no_read_of_its_own(done, work, monkeypatch, cores):
    reads, decode = [], source._read_frame
    monkeypatch.setattr(source, "_read_frame", lambda film, n: reads.append(n) or decode(film, n))
    monkeypatch.setattr(job, "usable_cores", lambda: cores)
    inline("run", "in", "-o", "out")
    assert Counter(reads) == Counter([*range(10), *range(10), *sampled(10), 0, 5])
    assert_whole_without_its_source(done)


def test_two_ranks_copy_their_own_chunks(done, work):
    restore("run", "in", "-o", "out", "--grid", "2x1x1", ranks=2)
    assert_whole_without_its_source(done)


@pytest.mark.parametrize("options", [(), ("--frames", "0-9")])
def test_a_stopped_run_resumes(done, stopped, options):
    os.utime("in/0009.dpx", (0, 0))
    inline("run", "in", "-o", "out", *options)
    assert_whole_without_its_source(done)


def test_chunks_that_need_no_work_are_copied_too(done, stopped):
    for program in ("flow", "detect", "remove"):
        inline(program, "out.reel")
    inline("run", "in", "-o", "out")
    assert_whole_without_its_source(done)


def test_a_source_that_moves_before_it_is_copied_is_found_again(done, stopped):
    os.rename("in", "moved")
    with pytest.raises(InputError, match=r"restore ingest NEW_PLACE out\.reel$"):
        inline("flow", "out.reel")
    inline("run", "moved", "-o", "out")
    assert_whole_without_its_source(done, "moved")


def test_a_frame_that_changes_after_the_survey_is_refused(stopped):
    dpx.write(Path("in/0008.dpx"), Still(np.flip(DIRTY[8], 0), Encoding("rgb", 8), b""))
    with pytest.raises(InputError, match=r"0008\.dpx: frame 8 has changed"):
        inline("run", "in", "-o", "out")
