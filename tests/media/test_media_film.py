"""The description of a film, frame names, colour conversion, timecode and .flo files."""

import os
import struct
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from clips import blot, inline, load, pan, save
from hypothesis import given, settings
from hypothesis import strategies as st

import restore
from restore.errors import InputError
from restore.media import Film, read_flo, to_display, write_flo
from restore.media.film import VideoTags
from restore.media.names import Pattern, after_gaps, find_sequence
from restore.media.text.corrections import read_corrections
from restore.media.text.plain import read_cuts
from restore.media.timecode import advance_timecode
from restore.media.timing import parse_rate
from restore.plan.missing import MissingFrames
from restore.settings import frame_span

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)
NUMBERS = st.sets(st.integers(0, 10**20), min_size=2, max_size=8).map(sorted)
WORDS = st.text("a2_.% é[\udcff", max_size=5)
GREY = Film(
    kind="sequence",
    path="/scans",
    height=1,
    width=3,
    channels=1,
    dtype="uint8",
    bits=8,
    colour="grey",
    numbers=(1,),
    names=("1.tif",),
)
TAGS = VideoTags(
    pixel_format="yuv444p", rate="25", time_base="1/1000", timestamps=(-7, 33, 90), last_duration=40
)


def test_importing_loads_no_format_library():
    heavy = "{'av', 'OpenImageIO', 'tifffile', 'imagecodecs', 'h5py', 'numba', 'mpi4py'}"
    code = f"import sys, restore.media; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@SEEDED
@given(NUMBERS, WORDS, WORDS, st.integers(0, 8), st.booleans())
def test_any_names_survive_json(numbers, prefix, suffix, digits, irregular):
    names = [Pattern(prefix, digits, suffix).name(number) for number in numbers]
    names[-1] += "x" * irregular
    film = replace(GREY, path=os.fsdecode(b"/\xe9"), numbers=tuple(numbers), names=tuple(names))
    assert Film.from_json(film.to_json().encode("ascii").decode()) == film


def test_video_tags_survive_json():
    tags = replace(TAGS, display_matrix=tuple(range(9)), file_metadata=(("title", "Été"),))
    film = replace(GREY, kind="video", names=(), numbers=(1, 2, 3), video=tags)
    assert Film.from_json(film.to_json()) == film


def test_a_million_frames_take_little_room():
    numbers = (*range(500_000), *range(500_010, 1_000_010))
    film = replace(GREY, numbers=numbers, names=tuple(f"r0_{n:06d}_2k.tif" for n in numbers))
    text = film.to_json()
    assert len(text) < 400
    assert Film.from_json(text) == film


@SEEDED
@given(NUMBERS, WORDS, WORDS, st.integers(0, 8))
def test_numbers_are_found_among_other_digits(numbers, prefix, suffix, digits):
    pattern = Pattern(f"{prefix}_", digits, f"_{suffix}.png")
    frames = {number: pattern.name(number) for number in numbers}
    assert find_sequence("scans", [*frames.values(), "poster.png"]) == frames
    text = f"{pattern.prefix.replace('%', '%%')}%0{digits}d{pattern.suffix.replace('%', '%%')}"
    assert Pattern.parse(text).select([*frames.values(), "other1.png"]) == frames


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a1.png", "a2.png", "b1.png"], "more than one sequence .a1.png and b1.png"),
        (["r1_1.png", "r1_2.png", "r2_1.png"], "more than one sequence .r1_1.png and r2_1.png"),
        (["r1_3.png", "r1_4.png", "r2_1.png", "r2_2.png"], "more than one sequence"),
        (["1.png", "1.tif"], "more than one sequence"),
        (["1.png", "01.png"], "01.png and 1.png are both frame 1"),
        (["a.png", "b.png"], "no frame numbers"),
    ],
)
def test_ambiguous_folders_are_refused(names, message):
    with pytest.raises(InputError, match=message):
        find_sequence("scans", names)


def test_display_stretches_code_values_to_eight_bits():
    film = replace(GREY, dtype="uint16", bits=10)
    picture = to_display(film, np.array([[[0], [512], [1023]]], np.uint16))
    assert picture.dtype == np.uint8
    assert picture.tolist() == [[[0] * 3, [128] * 3, [255] * 3]]


@pytest.mark.parametrize(
    ("matrix", "colour_range", "black_white_red"),
    [
        (1, 1, [(16, 128, 128), (235, 128, 128), (63, 102, 240)]),
        (2, 0, [(16, 128, 128), (235, 128, 128), (81, 90, 240)]),
        (6, 2, [(0, 128, 128), (255, 128, 128), (76, 85, 255)]),
    ],
)
def test_display_follows_the_matrix_and_range(matrix, colour_range, black_white_red):
    tags = replace(TAGS, matrix=matrix, colour_range=colour_range)
    film = replace(GREY, colour="yuv", channels=3, video=tags)
    picture = to_display(film, np.array([black_white_red], np.uint8))
    np.testing.assert_allclose(picture[0], [(0, 0, 0), (255, 255, 255), (255, 0, 0)], atol=1)


@pytest.mark.parametrize(
    ("start", "frames", "rate", "end"),
    [
        ("00:59:59:23", 2, "23.976", "01:00:00:01"),
        ("23:59:59:24", 1, "25", "00:00:00:00"),
        ("00:00:59;29", 1, "29.97", "00:01:00;02"),
        ("00:09:59;29", 1, "29.97", "00:10:00;00"),
        ("00:00:00;00", 107892, "30000/1001", "01:00:00;00"),
    ],
)
def test_timecode_advances(start, frames, rate, end):
    assert advance_timecode(start, frames, parse_rate(rate)) == end


def test_rates():
    assert parse_rate("23.976") == Fraction(24000, 1001)
    for text in ("0", "-1", "fast", "1/0", "1e9"):
        with pytest.raises(InputError, match="frame rate"):
            parse_rate(text)


def test_flo_has_the_middlebury_layout(tmp_path):
    path, flow = tmp_path / "a.flo", np.arange(12, dtype=np.float32).reshape(2, 3, 2)
    write_flo(path, flow)
    assert path.read_bytes() == struct.pack("<fii12f", 202021.25, 3, 2, *range(12))
    np.testing.assert_array_equal(read_flo(path), flow, strict=True)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match=r"a\.flo.*3x2"):
        read_flo(path)


@pytest.mark.parametrize(
    ("form", "numbers"),
    [
        ("f.%04d.png", range(-8, 0)),
        ("f_%04d_2k.tif", range(-3, 4)),
        ("f%d.png", range(-2, 3)),
        ("%06d.png", range(-11, -8)),
        ("scan-%04d.png", range(1, 4)),
        ("scan_-%04d.png", range(3)),
        ("2024-05-01 - %d.png", range(1, 4)),
    ],
)
def test_a_hyphen_is_a_minus_sign_where_a_person_would_read_one(form, numbers):
    frames = {number: form % number for number in numbers}
    assert find_sequence("scans", frames.values()) == frames
    assert Pattern.parse(form).select(frames.values()) == frames
    film = replace(GREY, numbers=tuple(frames), names=tuple(frames.values()))
    assert Film.from_json(film.to_json()) == film


def test_negative_frames_can_be_named_in_lists(tmp_path):
    film = replace(GREY, numbers=(-3, -1, 0), names=("f.-003.png", "f.-001.png", "f.0000.png"))
    assert film.filled([-2]).names[1] == "f.-002.png"
    assert frame_span("-3--1") == (-3, -1)
    (tmp_path / "cuts").write_text("-1\n0\n")
    assert read_cuts(str(tmp_path / "cuts"), film.numbers) == [1, 2]
    (tmp_path / "fixes").write_text("-1,repair,0,0,1,1\n")
    assert read_corrections(str(tmp_path / "fixes"), film, "")[0].frame == 1


@pytest.mark.parametrize(
    "frames",
    [
        {9: "s_115958_9.tif", 10: "s_115959_10.tif", 11: "s_115959_11.tif", 13: "s_120001_13.tif"},
        {7: "007 10.31.58.png", 8: "008 10.31.59.png", 9: "009 10.32.07.png"},
        {1: "r1.00_59_59_22.dpx", 2: "r1.00_59_59_23.dpx", 3: "r1.01_00_00_00.dpx"},
    ],
)
def test_a_time_in_the_names_does_not_split_the_sequence(frames):
    assert find_sequence("scans", frames.values()) == frames
    if 13 in frames:
        film = replace(GREY, numbers=tuple(frames), names=tuple(frames.values()))
        assert film.filled([12]).names[3] == "s_115959_12.tif"


def test_a_film_numbered_in_steps_is_restored_as_any_other(tmp_path):
    dirty = blot(pan(6), (2, 40, 60, 4))
    for n, frame in enumerate(dirty):
        save(tmp_path / "in", [frame], first=10 * n)
    inline("run", tmp_path / "in", "-o", tmp_path / "out", "--deflicker", "--steady")
    expected = restore.run(dirty, deflicker=True, steady=True)
    np.testing.assert_array_equal(load(tmp_path / "out"), expected)


def test_a_counter_that_goes_round_keeps_its_order():
    names = [f"IMG_{number:04d}.jpg" for number in (9998, 9999, 1, 2)]
    assert find_sequence("card", names) == dict(enumerate(names, 9998))


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((2, 4, 6, 8), []),
        ((10, 20, 40, 50), [2]),
        ((0, 42, 83, 125, 208), [4]),
        ((1, 2, 4, 6), [2, 3]),
        ((1, 3), [1]),
        ((10, 20, 25, 30, 40, 50, 80), [6]),
    ],
)
def test_a_regular_step_is_not_a_gap(numbers, expected):
    assert after_gaps(numbers) == expected


def test_a_frame_missing_from_a_film_in_steps_can_be_rebuilt():
    missing = MissingFrames((2, 4, 10, 12), (6, 8))
    missing.check("scans")
    assert (missing.absent, missing.stretches) == ([6, 8], [range(2, 2)])
    with pytest.raises(InputError, match="lacks frames 6-8"):
        MissingFrames((2, 4, 10, 12), (6,)).check("scans")


@pytest.mark.parametrize(
    ("pattern", "seventh"),
    [
        ("Wedding%20day.png", None),
        ("Wedding%20day.%04d.png", "Wedding%20day.0007.png"),
        ("100%_%d.png", "100%_7.png"),
        ("%03d 50%done.png", "007 50%done.png"),
        ("%%d%4d.png", "%d0007.png"),
    ],
)
def test_other_percent_signs_are_text(pattern, seventh):
    found = Pattern.parse(pattern)
    assert (found and found.name(7)) == seventh
