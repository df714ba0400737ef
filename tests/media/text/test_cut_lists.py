import pytest
from clips import info, inodes, pan, restore, save

from restore import InputError
from restore.media.text.plain import read_cuts

NUMBERS = range(1, 2001)


@pytest.mark.parametrize(
    "text",
    [
        "12\n340\n",
        "12, 340",
        "shot\tFirst frame\tlength\n1\t12\t328\n2\t340\t9\n",
        "Reel 2 cuts\r\nframe;note\r\n\r\n0012;café\r\n340;;\r\n;;\r\n",
        '"340","the 2nd shot"\n12.0 # checked\n12\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_lists_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "cuts").write_bytes(text.encode(encoding))
    assert read_cuts(tmp_path / "cuts", NUMBERS) == [11, 339]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("12\n1,234\n", "line 2: '1,234' may be one number or several"),
        ("12\n9000\n", "line 2: the film has no frame 9000"),
        ("1,12\n2,34\n", "several numbers"),
        ("00:00:12:03\n", "not a frame number"),
        ("12\nthirty\n", "line 2"),
        ("frame,note\n#N/A,street\n30,door\n", "line 2"),
        ("-12\n30\n", "line 1"),
        ("shot a 12\nshot b 30\n", "no line begins"),
    ],
)
def test_doubtful_lists_are_refused(tmp_path, text, cause):
    (tmp_path / "cuts").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_cuts(tmp_path / "cuts", NUMBERS)


def test_a_list_is_kept_and_recomputes_only_the_frames_near_its_cuts(tmp_path):
    reel = tmp_path / "out.reel"
    restore("run", save(tmp_path / "in", pan(12), first=50), "-o", tmp_path / "out")
    before = inodes(reel / "flow")
    (tmp_path / "cuts").write_text("60\n")
    restore("flow", reel, "--cuts", tmp_path / "cuts")
    restore("flow", reel)
    assert info(reel)["cuts"] == [60]
    changed = [
        path.name for path, identity in inodes(reel / "flow").items() if identity != before[path]
    ]
    assert sorted(changed) == ["000001.h5", "000002.h5"]  # three frames each way: 57 to 61
    restore("flow", reel, "--defaults")
    assert info(reel)["cuts"] == []
