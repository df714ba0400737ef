"""Brush strokes: the pixels that they cover, and their place in a corrections file."""

import numpy as np
import pytest
from pages import HOSTILE

from restore import InputError, runs
from restore.media import open_source
from restore.media.text.corrections import corrections_text, read_corrections
from restore.records import Area, Edits
from restore.strokes import Stroke, path_over

SHAPE = 97, 131
HEADING = "frame,action,left,top,width,height,last,brush,path\n"


@pytest.mark.parametrize("brush", [1, 4, 9])
def test_a_stroke_covers_what_lies_within_the_brush_of_its_path(brush):
    stroke = Stroke.along("repair", "M1 2 30 2 40 12 M130 96", brush, SHAPE)
    centres = [(x, 2) for x in range(1, 30)] + [(30 + k, 2 + k) for k in range(11)] + [(130, 96)]
    y, x = np.indices(SHAPE)
    expected = np.min([np.hypot(x - a, y - b) for a, b in centres], axis=0) <= brush / 2
    assert np.array_equal(runs.to_image(stroke.runs, SHAPE), expected)
    area = Area(4, 90, 20, 120, *SHAPE)
    inward = Edits(corrections=(stroke,)).inward(area).dirt
    assert np.array_equal(runs.to_image(inward, area.shape), expected[area.slices])


def test_any_shape_can_be_a_stroke():
    shape = runs.from_image(np.random.default_rng(0).random((20, 30)) < 0.4)
    assert np.array_equal(Stroke.along("repair", path_over(shape), 1, SHAPE).runs, shape)


def test_a_file_of_strokes_and_ranges_is_listed_as_it_was_read(reviewed, tmp_path):
    film, path = open_source(str(reviewed / HOSTILE)), tmp_path / "notes.csv"
    path.write_text(HEADING + "102,protect,,,,,105,5,M10 20 30 20\n103,protect,1,2,3,4\n")
    rows = read_corrections(path, film, "abc")
    assert [(row.frames, row.correction.box) for row in rows] == [
        (range(1, 5), (18, 23, 8, 33)),
        (range(2, 3), (2, 6, 1, 4)),
    ]
    path.write_text(corrections_text(rows, film, "abc"))
    assert read_corrections(path, film, "abc") == rows


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("105,repair,1,2,3,4,102", "a range runs forwards"),
        ("102,repair,1,2,3,4,,5,", "needs a brush and a path"),
        ("102,reject,,,,,,5,M1 1", "cannot reject"),
        ("102,repair,,,,,,5,M1 1 2", "the path is 'M1 1 2'"),
        ("102,repair,,,,,,5,M131 1", "leaves the 131x97 frame"),
        ("102,repair,,,,,,5,M0 0" + " 130 0 0 0" * 80, "limit of 20,000 pixels"),
        ("102,repair,,,,,,5,M0 0" + " 0 0" * 4000, "limit of 4,000 points"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_stroke_is_refused_with_the_cause(reviewed, tmp_path, line, cause):
    (tmp_path / "notes.csv").write_text(HEADING + line)
    with pytest.raises(InputError, match=f"notes.csv: line 2: .*{cause}"):
        read_corrections(tmp_path / "notes.csv", open_source(str(reviewed / HOSTILE)), "abc")
