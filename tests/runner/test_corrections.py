"""Overruling the programs: corrections, painted masks, and the lists and pictures to review."""

import csv
import shutil

import imageio.v3 as iio
import numpy as np
import pytest
from clips import blot, error, info, inodes, load, pan, refusal, restore, save, states

from restore import InputError
from restore.media import open_source
from restore.media.text.corrections import read_corrections
from restore.media.text.plain import as_cell

HEADING = "frame,action,left,top,width,height\n"
CLEAN = pan(12, step=(0, 0))
STUCK = [(n, 70, 100, 4) for n in range(3, 9)]  # in too many frames to be taken for dirt
DIRTY = blot(CLEAN, (1, 30, 40, 6), (1, 60, 20, 4), (10, 50, 50, 5), *STUCK)


@pytest.fixture
def reel(done, tmp_path):
    return shutil.copytree(done / "out.reel", tmp_path / "film.reel")


def exported(reel):
    restore("export", reel, reel.with_name("out"))
    return load(reel.with_name("out"))


def written(folder, text):
    (folder / "notes.csv").write_text(text)
    return folder / "notes.csv"


def test_corrections_apply_outlast_a_rerun_and_are_withdrawn(done, reel, tmp_path):
    before, files = load(done / "out"), inodes(reel)
    notes = written(tmp_path, HEADING + "2,reject,28,18,25,25\n6,repair,92,62,17,17\n")
    restore("correct", reel, notes)
    after = exported(reel)
    assert np.array_equal(after[1, 18:43, 28:53], DIRTY[1, 18:43, 28:53])
    assert np.array_equal(after[1, 50:], before[1, 50:])
    assert error(before, CLEAN)[5, 67:74, 97:104].mean() > 50
    assert error(after, CLEAN)[5, 62:79, 92:109].mean() < 12
    assert np.array_equal(np.delete(after, [1, 5], 0), np.delete(before, [1, 5], 0))
    redone = [path for path, was in files.items() if inodes(reel)[path] != was]
    assert {f"{p.parent.name}{int(p.stem)}" for p in redone} == {
        "detect0", "detect1", "remove0", "remove1",
    }  # fmt: skip

    restore("detect", reel, "--defaults", "--strength", "strong")
    restore("remove", reel)
    assert np.array_equal(exported(reel)[1, 18:43, 28:53], DIRTY[1, 18:43, 28:53])
    assert restore("correct", reel).stdout.splitlines()[2].endswith(",6,repair,92,62,17,17")

    restore("run", done / "in", "-o", tmp_path / "out", "--reel", reel, "--defaults")
    restore("correct", reel, notes, "--withdraw")
    assert np.array_equal(exported(reel), before)


def test_a_lamp_beside_marked_dirt_is_kept(tmp_path):
    lit = CLEAN.copy()
    lit[:, 40:44, 60:64] = 255
    dirty = blot(lit, (5, 42, 76, 3))
    restore("run", save(tmp_path / "in", dirty), "-o", tmp_path / "out", "--polarity", "bright")
    restore("correct", tmp_path / "out.reel", written(tmp_path, "6,repair,54,34,30,16"))
    assert error(exported(tmp_path / "out.reel"), lit).max() < 20


def test_a_file_for_another_reel_changes_nothing(reel, tmp_path):
    rows = "reel," + HEADING + ",2,reject,28,18,25,25\nreel-0123,6,repair,92,62,17,17\n"
    assert "line 3: is for another reel" in refusal("correct", reel, written(tmp_path, rows))
    assert info(reel)["corrections"] == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no corrections"),
        ("frame,action,left,top\n", "needs one column 'width'"),
        (HEADING + "2,reject,1,1,5\n", "line 2: has no height"),
        (HEADING + "2,erase,1,1,5,5\n", "choose from reject, repair, withdraw"),
        (HEADING + "#REF!,reject,1,1,5,5\n", "line 2: frame is '#REF!'"),
        (HEADING + "13,reject,1,1,5,5\n", "no frame 13"),
        (HEADING + "2,reject,-1,1,5,5\n", "left is '-1'"),
        (HEADING + "2,repair,131,1,5,5\n", "outside the 131x97 frame"),
    ],
)
def test_a_malformed_file_is_refused_with_the_cause(done, tmp_path, text, cause):
    with pytest.raises(InputError, match=f"notes.csv: .*{cause}"):
        read_corrections(written(tmp_path, text), open_source(str(done / "in")), "abc")


@pytest.mark.parametrize(
    "text",
    [
        "2 Reject 1 3 5 7",
        "Reel one\r\n\r\nAction;Frame;X;Y;W;H;Note\r\nreject; 2 ;1;3;5;7;a bird\r\n;;;;\r\n",
        '# seen twice\n"reel-abc"\t2\treject\t1.0\t3\t5\t7\n',
    ],
)
def test_a_typed_file_is_read(done, tmp_path, text):
    (row,) = read_corrections(written(tmp_path, text), open_source(str(done / "in")), "abc")
    assert (row.frame, *row.correction) == (1, "reject", 1, 3, 5, 7)


def test_painted_masks_add_and_protect_until_they_are_forgotten(done, reel, tmp_path):
    infrared = np.full((6, 97, 131), 60000, np.uint16)  # clear film is bright
    infrared[:, 63:78, 93:108] = 9000
    shield = np.zeros((1, 97, 131), np.uint8)
    shield[0, :45] = 1
    added, spared = save(tmp_path / "ir", infrared, first=4), save(tmp_path / "keep", shield, 2)
    restore("detect", reel, "--add-masks", added, "--protect-masks", spared, "--grid", "1x2x1")
    shutil.rmtree(added)
    assert states(reel) == ["done", "done", "stale"]
    restore("remove", reel)
    out = exported(reel)
    assert error(out, CLEAN)[3:9, 63:78, 93:108].mean() < 12
    assert np.array_equal(out[1, :45], DIRTY[1, :45])
    assert error(out, CLEAN)[1, 45:].max() < 20
    restore("run", done / "in", "-o", tmp_path / "out", "--reel", reel, "--defaults")
    assert np.array_equal(load(tmp_path / "out"), load(done / "out"))


def test_masks_of_another_size_are_refused(reel, tmp_path):
    masks = save(tmp_path / "masks", np.zeros((1, 50, 60), np.uint8))
    assert "0001.png: is 60x50" in refusal("detect", reel, "--add-masks", masks)


def test_the_list_of_repairs_keeps_a_formula_as_text(tmp_path):
    (tmp_path / "in").mkdir()
    for n, frame in enumerate(DIRTY[:3], 1):
        iio.imwrite(tmp_path / "in" / f"=1+1_{n}.png", frame)
    restore("run", tmp_path / "in", "-o", tmp_path / "out")
    restore("export", tmp_path / "out.reel", tmp_path / "list.csv", "--what", "repairs")
    top, _ = csv.DictReader((tmp_path / "list.csv").read_text().splitlines())
    assert (top["frame"], top["polarity"], top["file"]) == ("2", "dark", "'=1+1_2.png")
    assert int(top["left"]) + int(top["width"]) // 2 == pytest.approx(40, abs=1)
    assert 100 < int(top["area"]) < 250
    assert 0.5 < float(top["confidence"]) <= 1
    assert as_cell("a;@b") == "a;'@b"


def test_compare_shows_before_beside_after(done, reel, tmp_path):
    restore("export", reel, tmp_path / "pairs", "--what", "compare")
    pairs = load(tmp_path / "pairs")[..., 0]
    assert np.array_equal(pairs[..., :131] != pairs[..., 131:], load(done / "out") != DIRTY)
    assert pairs[1, 30, 40] < pairs[1, 30, 131 + 40] - 50
    restore("export", reel, tmp_path / "pairs.mp4", "--what", "compare")
    video = open_source(str(tmp_path / "pairs.mp4"))
    assert (len(video), video.width) == (12, 262)
