"""What goes to editors and archives: edit lists, the MD5 manifest, and the record."""

import json
import shutil
import subprocess
from fractions import Fraction

import opentimelineio as otio
import pytest
from clips import inline, restore
from pages import HOSTILE

from restore import InputError, __version__
from restore.media import Film
from restore.media.presentation import Presentation
from restore.media.text.edl import edl_text, read_cut_list
from restore.plan.storage import load_plan
from restore.reel import Reel

EDIT = """TITLE:   Reel 2, café
FCM: NON-DROP FRAME

001  A001C003 V     C        10:00:00:00 10:00:02:00 01:00:00:00 01:00:02:00
* FROM CLIP NAME: street 01:00:00:05
002  SOUND    A2    C        00:00:00:00 00:00:03:00 01:00:01:00 01:00:04:00
003  B 7      AA/V  C        11:00:00:00 11:00:02:00 01:00:02:00 01:00:03:10
M2   B7       048.0          11:00:00:00
004  B7       V     C        11:00:02:00 11:00:02:00 01:00:03:10 01:00:03:10
004  BL       V     D    012 00:00:00:00 00:00:01:14 01:00:03:10 01:00:05:00
"""


def film_of(numbers, **shown):
    shape = {"height": 1, "width": 1, "channels": 1, "dtype": "uint8", "bits": 8, "colour": "grey"}
    shown = Presentation(**shown)
    return Film(kind="sequence", path="/a\nb", numbers=tuple(numbers), presentation=shown, **shape)


def cuts_in(folder, text, film, encoding="utf-8"):
    (folder / "cuts.txt").write_bytes(text.encode(encoding))
    return read_cut_list(str(folder / "cuts.txt"), film)


@pytest.mark.parametrize(
    ("text", "film", "cuts"),
    [
        (EDIT, film_of(range(1, 121)), [48, 82]),
        (EDIT, film_of(range(1, 201)), [48, 82, 120]),  # from the hour, and then a gap
        (EDIT, film_of(range(125)), [50, 85]),  # as long as the list at 25 a second
        (EDIT, film_of(range(80), rate="16"), [32, 58]),
        (EDIT, film_of(range(40), rate="24", timecode="01:00:01:00"), [24]),  # a part of it
        (EDIT, film_of([*range(10), *range(20, 120)]), [38, 72]),
        (EDIT.replace("01:00:0", "00:59:5"), film_of(range(120)), [48, 82]),
        (
            "FCM: DROP FRAME\n1 AX V C 00:00:00:00 00:00:01:00 00:01:00:02 00:01:01:02",
            film_of(range(1830), rate="30000/1001", timecode="00:00:00;00"),
            [1800],
        ),
    ],
    ids=lambda _: "",
)
def test_an_edit_list_gives_its_cuts(tmp_path, text, film, cuts):
    assert cuts_in(tmp_path, text, film) == cuts
    assert cuts_in(tmp_path, text.lower().replace("\n", "\r\n"), film, "utf-16") == cuts


@pytest.mark.parametrize(
    ("text", "film", "cause"),
    [
        (EDIT, film_of(range(60)), "line 10: 01:00:03:10 is past the film's 60 frames"),
        (EDIT, film_of(range(60), rate="8"), "line 7: counts 11 frames or more"),
        (EDIT[:-20], film_of(range(120)), "line 10: .* is not a CMX 3600 event"),
        (EDIT.splitlines()[5], film_of(range(120)), "no picture events"),
    ],
    ids=lambda _: "",
)
def test_an_edit_list_that_does_not_fit_is_refused(tmp_path, text, film, cause):
    with pytest.raises(InputError, match=f"cuts.txt: .*{cause}"):
        cuts_in(tmp_path, text, film)


@pytest.mark.parametrize(("rate", "timecode"), [("", ""), ("30000/1001", "09:59:50;00")])
def test_a_written_list_is_read_here_and_by_opentimelineio(tmp_path, rate, timecode):
    film = film_of(range(5, 4005), rate=rate, timecode=timecode)
    text = edl_text(film, [7, 2500], range(4000), None)
    assert cuts_in(tmp_path, text, film) == [7, 2500]
    theirs = otio.adapters.read_from_string(text, "cmx_3600", rate=float(Fraction(rate or 24)))
    assert [clip.duration().value for clip in theirs.find_clips()] == [7, 2493, 1500]


def test_cuts_go_out_and_come_back(reviewed, tmp_path):
    reel, edit = shutil.copytree(reviewed / "out.reel", tmp_path / "a.reel"), tmp_path / "a.edl"
    inline("export", reel, edit, "--what", "cuts")
    assert edit.read_text().count("01:00:00:06") == 4
    edit.write_text(edit.read_text().replace("01:00:00:06", "01:00:00:04"))
    inline("flow", reel, "--cuts", edit)
    assert load_plan(Reel(reel)).timeline.shot_starts == [4]
    with pytest.raises(InputError, match="has changed since it was written"):
        inline("export", reel, edit, "--what", "cuts")


def test_md5sum_accepts_the_manifest_and_the_record_says_what_was_done(reviewed, tmp_path):
    reel, notes = shutil.copytree(reviewed / "out.reel", tmp_path / "a.reel"), tmp_path / "a.csv"
    notes.write_text("104,repair,82,42,17,17")
    restore("correct", reel, notes)
    restore("detect", reel, "--strength", "gentle", "--frames", "107-111")
    restore("remove", reel)
    line = "export", reel, tmp_path / "odd\\\n name", "--manifest", tmp_path / "clean.md5"
    restore(*line, "-n", 2)
    check = subprocess.run(["md5sum", "-c", "clean.md5"], cwd=tmp_path, capture_output=True)
    assert (check.returncode, check.stdout.count(b": OK")) == (0, 11)
    record = json.loads((tmp_path / "clean.json").read_text())
    assert (record["version"], record["source"]["path"]) == (__version__, str(reviewed / HOSTILE))
    shots = [
        (s["first"], s["last"], s["settings"][0]["detect"]["strength"]) for s in record["shots"]
    ]
    assert shots == [(101, 106, "standard"), (107, 111, "gentle")]
    assert [(each["frame"], each["left"]) for each in record["corrections"]] == [(104, 82)]

    (tmp_path / "mine.json").write_text("mine")
    for name, cause in [("mine.md5", "not from this reel"), ("sums.txt", "ends in .md5")]:
        with pytest.raises(InputError, match=cause):
            inline("export", reel, tmp_path / "other", "--manifest", tmp_path / name)
    assert not (tmp_path / "other").exists()
