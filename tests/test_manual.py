"""The tutorial's commands, the contributor's step and the docstrings' examples, run as printed."""

import doctest
import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest
from clips import RESTORE, ROOT, TIME_OUT, command, inline, load, pan, save
from media_files import pixels_of

from restore import api, reader
from restore.parallel.launch import mpiexec

SAMPLE = ROOT / "data/sample"
# The package with another stages.py and one more step. A copy would have to be compiled afresh.
WITH_THE_STEP = """
import sys, restore, restore.steps
restore.__path__.insert(0, "package")
restore.steps.__path__.append("package/steps")
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial_leads_from_the_scan_to_a_master(tmp_path):
    (tmp_path / "data").symlink_to(SAMPLE.parent)
    for block in blocks("tutorial.md", "sh"):
        if block.startswith("restore review"):
            open_and_close(shlex.split(block)[1:], tmp_path)
        else:
            script = f'restore() {{ {shlex.join(RESTORE)} "$@"; }}\n{block}'
            subprocess.run(["bash", "-ec", script], cwd=tmp_path, check=True, timeout=TIME_OUT)
    scan, clean = load(SAMPLE), load(tmp_path / "clean")
    assert (clean != scan).any((1, 2)).all()
    assert np.array_equal(clean[2, 20:100, 100:180], scan[2, 20:100, 100:180])
    assert np.array_equal(np.squeeze(pixels_of(tmp_path / "master.mkv")), clean)
    assert len(json.loads((tmp_path / "clean.json").read_text())["corrections"]) == 1
    assert (tmp_path / "clean.report/index.html").is_file()


def open_and_close(arguments, folder):
    line = command(*arguments, "--no-browser")
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = urlsplit(server.stdout.readline().strip())
            with closing(HTTPConnection(address.netloc, timeout=TIME_OUT)) as connection:
                connection.request("GET", f"/?{address.query}")
                assert connection.getresponse().status == 200
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.kill()


def test_the_guides_step_runs_on_two_ranks_and_from_python(tmp_path):
    module, line = blocks("contributing.md", "python")
    (tmp_path / "package/steps").mkdir(parents=True)
    (tmp_path / "package/steps/blacks.py").write_text(module)
    stages = (ROOT / "restore/stages.py").read_text()
    (tmp_path / "package/stages.py").write_text(stages.replace(" STEADY\n", f" STEADY\n{line}"))
    clip = pan(7, step=(0, 0), grain=0)
    lifted = clip + np.array([0, 0, 9, 0, 0, 5, 0], np.uint8)[:, None, None]
    save(tmp_path / "in", lifted)
    np.save(tmp_path / "in.npy", lifted)

    def python(code, *arguments, launcher=()):
        line = [*launcher, sys.executable, "-c", WITH_THE_STEP + code, *arguments]
        subprocess.run(line, cwd=tmp_path, check=True, timeout=TIME_OUT)

    for grid in ("1x2x1", "2x1x1"):
        arguments = "run", "in", "-o", grid, "--blacks", "--grid", grid
        python("from restore.cli import main; main()", *arguments, launcher=[mpiexec(), "-n", "2"])
        assert np.array_equal(load(tmp_path / grid), clip)
    python("import numpy as np; np.save('out', restore.run(np.load('in.npy'), blacks=True))")
    assert np.array_equal(np.load(tmp_path / "out.npy"), clip)


@pytest.mark.parametrize("module", [api, reader], ids=["api", "reader"])
def test_the_docstrings_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if module is reader:
        inline("run", SAMPLE, "-o", "clean/")
    failed, tried = doctest.testmod(module)
    assert (failed, tried > 0) == (0, True)
