"""Results of an older revision stay as they are, are counted, and are redone on request."""

import shutil

import numpy as np
import pytest
from clips import ROOT, blot, inline, inodes, load, pan, save

import restore
from restore.errors import InputError
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.revisions import REVISIONS
from restore.runner.info import describe
from restore.runner.views import Views
from restore.stages import FLOW

CLIP = blot(pan(8), (2, 40, 60, 5), (5, 30, 90, 4))


def states(reel):
    return {name: stage["state"] for name, stage in describe(Reel(reel))["stages"].items()}


def older(reel):
    return describe(Reel(reel))["older_frames"]


@pytest.fixture
def released(tmp_path):
    shutil.unpack_archive(ROOT / "tests/reel/samples/format-1.zip", tmp_path)
    return tmp_path / "film.reel"


@pytest.fixture
def made(tmp_path):
    """A finished run's arguments, and its reel."""
    line = "run", save(tmp_path / "in", CLIP), "-o", tmp_path / "out"
    inline(*line)
    return line, tmp_path / "out.reel"


def test_the_flow_reaches_three_frames_each_way():
    flow = restore.estimate_flow(pan(7, step=(1, 2)))
    steps, motion = flow._plan.references(3).offsets, flow._motions[3]
    assert steps == (-1, 1, -2, 2, -3, 3)
    np.testing.assert_allclose(motion.cameras, np.outer(steps, (1, 2)), atol=0.2)


def test_a_released_reel_takes_new_masks_on_its_old_flow(released):
    count, before = len(Reel(released).film), inodes(released / "flow")
    assert older(released) == count
    inline("detect", released, "-K", 40)
    inline("remove", released)
    assert inodes(released / "flow") == before
    assert {states(released)[name] for name in ("flow", "detect", "remove")} == {"done"}
    assert describe(Reel(released))["stages"]["flow"]["revisions"] == [1]


def test_a_released_reel_is_recomputed_with_its_survey(released):
    with pytest.raises(InputError, match=r"did not look for gate dirt.* --recompute"):
        inline("detect", released, "--gate-dirt")
    with pytest.raises(InputError, match=r"restore ingest .* --recompute"):
        inline("flow", released, "--recompute", "--part", "1/2")
    assert describe(Reel(released))["survey"]["older"]
    for program in ("flow", "detect", "remove"):
        inline(program, released, "--recompute")
    facts = describe(Reel(released))
    assert (facts["older_frames"], facts["survey"]["older"]) == (0, False)
    assert facts["survey"]["revisions"] == [REVISIONS["survey"]]


def test_a_new_revision_waits_to_be_asked_for_and_keeps_corrections(made, monkeypatch, capsys):
    line, reel = made
    fixes = reel.parent / "fixes.csv"
    fixes.write_text("frame,action,left,top,width,height\n3,reject,45,25,30,30\n")
    inline("correct", reel, fixes)
    inline(*line)
    monkeypatch.setitem(REVISIONS, "detect", REVISIONS["detect"] + 1)
    before, exported = inodes(reel), (line[3] / "0006.png").stat().st_ino
    inline(*line)
    assert "older method: 8 frames" in "".join(capsys.readouterr())
    assert inodes(reel) == before

    inline(*line, "--recompute", "--frames", "5-8")
    assert older(reel) == 4
    assert (line[3] / "0006.png").stat().st_ino != exported
    inline(*line, "--recompute")
    assert older(reel) == 0
    assert inodes(reel / "flow").items() <= before.items()
    assert Reel(reel).results("detect", 0).notes[0]["revision"] == REVISIONS["detect"]
    assert np.array_equal(load(line[3])[2, 25:55, 45:75], CLIP[2, 25:55, 45:75])
    assert load(line[3])[5, 30, 90] > 50


def test_an_old_repair_is_never_laid_on_a_new_mask(made, monkeypatch):
    _, reel = made
    monkeypatch.setitem(REVISIONS, "detect", REVISIONS["detect"] + 1)
    Reel(reel).file("detect", 0).unlink()
    inline("detect", reel)
    assert (states(reel)["remove"], older(reel)) == ("stale", 4)


def test_classic_is_never_older(tmp_path, monkeypatch):
    inline("run", save(tmp_path / "in", CLIP), "-o", tmp_path / "out", "--method", "classic")
    for program in ("flow", "detect", "remove"):
        monkeypatch.setitem(REVISIONS, program, REVISIONS[program] + 1)
    reel = Reel(tmp_path / "out.reel")
    assert older(reel.path) == 0
    assert len(Views(reel, load_plan(reel)).record(FLOW, 3).fields) == 2
