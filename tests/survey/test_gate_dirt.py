"""A hair or a speck that stays for a shot is listed, and repaired only on request."""

import numpy as np
import pytest
from clips import blot, error, inline, load, pan, restore, save, to_bytes
from scipy import ndimage

import restore as api
from restore.cli.summary import reel_summary
from restore.reel import Reel
from restore.runner.clip import Clip
from restore.runner.info import describe
from restore.simulate import as_film
from restore.simulate.scans import margins, overscan
from restore.stages import DETECT

SHAPE, LENGTH = (120, 160), 9
ROWS, COLUMNS = np.indices(SHAPE)
HAIR = (ROWS < 40) & (np.abs(COLUMNS - 50 - 8 * np.sin(ROWS / 9)) < 1.5)
SPECK = np.hypot(ROWS - 80, COLUMNS - 110) < 3


def marked(clip):
    hair, speck = (ndimage.gaussian_filter(each * 0.9, 0.6) for each in (HAIR, SPECK))
    return to_bytes(clip + hair * (10.0 - clip) + speck * (250.0 - clip))


def found(clip):
    return Clip(clip, [DETECT], {"gate_dirt": True}).plan.surveyed.gate_dirt


def holds(mark, row, column):
    return (
        0 <= row - mark["top"] < mark["height"] < 50 and 0 <= column - mark["left"] < mark["width"]
    )


SLOW = pytest.mark.xfail(
    raises=AssertionError, strict=True, reason="its outline takes in the picture moving beside it"
)


@pytest.mark.parametrize(
    ("seed", "step"), [(0, (2, 4)), (2, (0, 7)), (7, (5, 9)), pytest.param(3, (1, 2), marks=SLOW)]
)
def test_no_frame_loses_a_fixed_mark_unasked(seed, step):
    film = marked(pan(LENGTH, SHAPE, step=step, seed=seed))
    assert np.array_equal(api.run(film)[:, HAIR | SPECK], film[:, HAIR | SPECK])


def test_marks_are_listed_for_their_shot_and_repaired_on_request(tmp_path):
    clean = np.concatenate([pan(3, SHAPE, seed=5), pan(LENGTH, SHAPE, step=(2, 4))])
    dirty = np.concatenate([clean[:3], marked(clean[3:])])
    line = "run", save(tmp_path / "in", dirty), "-o", tmp_path / "out"
    assert "in frames 4-12; --gate-dirt repairs" in restore(*line, "--grid", "2x1x1").stderr
    hair, speck = (facts := describe(Reel(tmp_path / "out.reel")))["gate_dirt"]
    assert holds(hair, 0, 50) and holds(hair, 38, 43) and holds(speck, 80, 110)
    assert "gate dirt at " in reel_summary(facts) and not hair["repaired"]
    assert np.array_equal(load(tmp_path / "out"), api.run(dirty))  # which does not look for them

    inline(*line, "--gate-dirt", "--protect", "100,70,20,20")
    out = load(tmp_path / "out")
    assert error(out, clean)[3:, HAIR].mean() < 6
    assert not (out != dirty)[:, ~ndimage.binary_dilation(HAIR, iterations=6)].any()
    assert np.array_equal(out[:3], dirty[:3])
    assert np.array_equal(out, api.run(dirty, gate_dirt=True, protect=["100,70,20,20"]))
    assert describe(Reel(tmp_path / "out.reel"))["gate_dirt"][0]["repaired"]


@pytest.mark.parametrize("foreground", [False, True])
def test_the_picture_of_a_locked_off_shot_is_not_listed(foreground):
    clip = marked(pan(LENGTH, SHAPE, step=(0, 0), grain=0))
    if foreground:
        clip[:, 45:, :95] = pan(LENGTH, (75, 95), step=(2, 4), seed=1)
    assert not found(as_film(clip[..., None], np.random.default_rng(0), grain=6, flicker=0.05))


def test_a_wire_that_the_camera_follows_and_passing_dust_are_not_listed():
    clip = blot(pan(LENGTH, SHAPE, step=(0, 5)), *((n, 90, 40, 3) for n in range(3)))
    clip[:, 30:32] = 20
    assert not found(clip)


def test_a_mark_is_placed_in_the_whole_of_a_large_overscanned_frame():
    rng, (above, beside) = np.random.default_rng(0), margins((960, 1280))
    large = marked(pan(8, SHAPE, step=(2, 4))).repeat(8, 1).repeat(8, 2)
    large[:, 500:510, 700:710] = 0
    (mark,) = [
        each
        for each in found(np.stack([to_bytes(overscan(frame[..., None], rng)) for frame in large]))
        if each.width < 30
    ]
    assert mark[2:6] == pytest.approx((696 + beside, 496 + above, 18, 18), abs=2)
