"""Scratches are found and lifted off the picture, and upright things in the picture are not."""

import numpy as np
import pytest
from clips import blot, error, load, pan, restore, save

import restore as api
from restore import runs as rows
from restore.levels import as_levels, as_samples
from restore.numerics.picture import FrameWindow, Picture
from restore.numerics.regions import mask_of
from restore.parallel.tile import Tile
from restore.records import Mask, Motion, ReferenceFrames, Tone
from restore.scratches import find_scratches, repair_scratches
from restore.simulate.scores import visible_error
from restore.simulate.scratches import Scratch, add_scratches

SHAPE = 144, 160
STILL, MOVING = (0, 0), (1, 2)
SCRATCH_KINDS = {
    "hairline": Scratch(70.3, width=1, strength=0.7),
    "opaque": Scratch(70, width=5, strength=1, bright=True, jitter=1),
    "added": Scratch(70, width=3, strength=0.4, blend="add", soft=True),
    "burnt out": Scratch(70, width=3, strength=1, blend="multiply", bright=True),
    "partial": Scratch(70, span=(0.3, 0.85), jitter=1),
    "crooked": Scratch(70, slant=3, wave=0.8, uneven=0.3, bright=True),
    "motionless": Scratch(70, width=3, drift=0, jitter=0),
    "near the edge": Scratch(7, drift=0.5, jitter=0.6),
}


def scratched(clean, *grooves):
    clean = clean.reshape(*clean.shape[:3], -1)
    return clean, *add_scratches(clean, np.random.default_rng(1), *grooves)


def removed(clean, damaged, restored):
    return 1 - visible_error(restored, clean).sum() / visible_error(damaged, clean).sum()


def mended_alone(pixels, tone):
    """One frame through the search and the repair, with no dirt and no other frames."""
    picture = Picture(pixels, Tile.alone(pixels.shape[:2]), tone)
    frames = FrameWindow(picture, (), ReferenceFrames(0, (), (), tone))
    motion = Motion(np.empty((0, 2, *pixels.shape[:2]), np.int16), 1.0, 0, 0.0, [])
    scratches, *_ = find_scratches(frames, motion, mask_of(rows.no_runs(), np.empty(0, np.float32)))
    everything = rows.from_box(*picture.tile.frame)
    mask = Mask(everything, np.ones(len(everything)), 1, rows.area(everything), scratches)
    return repair_scratches(frames, motion, mask).reshape(pixels.shape)


@pytest.mark.parametrize(
    ("kind", "step"),
    [*((kind, STILL) for kind in SCRATCH_KINDS), ("partial", MOVING), ("added", MOVING)],
)
def test_nine_tenths_of_the_visible_error_go(kind, step):
    clean, damaged, marks = scratched(pan(3, SHAPE, step), SCRATCH_KINDS[kind])
    restored = api.run(damaged, scratches=True)
    assert removed(clean, damaged, restored) > 0.9
    away = np.abs(np.arange(SHAPE[1]) - np.nonzero(marks)[2].mean()) > 12
    assert np.array_equal(restored[:, :, away], damaged[:, :, away])


def test_two_scratches_side_by_side():
    grooves = Scratch(70, width=3), Scratch(75, bright=True)
    clean, damaged, _ = scratched(pan(4, SHAPE), *grooves)
    assert removed(clean, damaged, api.run(damaged, scratches=True)) > 0.9


def test_detail_under_a_translucent_scratch_is_kept():
    clean = pan(4, SHAPE, STILL)
    clean[:, 20:130:20, 69:72] += 50  # marks that nothing beside the scratch gives away
    clean, damaged, _ = scratched(clean, Scratch(70, width=5, strength=0.45, drift=0.2))
    errors = error(api.run(damaged, scratches=True), clean)
    assert errors[:, 20:130:20, 69:72].mean() < 10


@pytest.mark.parametrize(
    ("step", "span"), [(STILL, slice(30, 120)), (STILL, slice(None)), (MOVING, slice(None))]
)
def test_a_post_is_left_alone(step, span):
    clip = pan(5, SHAPE, step)
    for number, frame in enumerate(clip):
        frame[span, 60 + number * step[1] :][:, :3] = 30
    assert np.array_equal(api.run(clip, scratches=True), clip)


def test_a_blotch_on_a_scratch_goes_too():
    clean, damaged, _ = scratched(pan(5, SHAPE), Scratch(70))
    restored = api.run(blot(damaged, (2, 60, 72, 9)), scratches=True)
    assert error(restored, clean)[2, 51:70, 63:82].mean() < 8


def test_protected_areas_and_the_default_keep_the_scratch():
    _, damaged, _ = scratched(pan(4, SHAPE, STILL), SCRATCH_KINDS["motionless"])
    assert np.array_equal(api.run(damaged), damaged)
    changed = api.run(damaged, scratches=True, protect=["0,0,160,50"]) != damaged
    assert not changed[:, :50].any() and changed[:, 50:, 70].all()


@pytest.mark.parametrize(("count", "method"), [(1, "film"), (2, "film"), (3, "classic")])
def test_short_shots_and_the_classic_method(count, method):
    clean, damaged, _ = scratched(pan(count, SHAPE), Scratch(70))
    assert removed(clean, damaged, api.run(damaged, scratches=True, method=method)) > 0.9


@pytest.mark.parametrize("shape", [(1, 1), (5, 90), (16, 16), (90, 17)])
def test_tiny_and_blank_frames(shape):
    blank = np.zeros((3, *shape), np.uint8)
    assert not api.run(blank, scratches=True).any()


@pytest.mark.parametrize(
    ("dtype", "tone"),
    [
        (np.uint16, Tone(0, 1023, 1023, "rgb")),
        (np.float32, Tone(0, 1, 1, "rgb")),
        (np.uint8, Tone(0, 255, 255, "yuv", (2, 2))),
    ],
)
def test_every_encoding(dtype, tone):
    clean, damaged, _ = scratched(pan(1, (145, 161), colour=True), Scratch(70.5, width=3))
    gamma = 2.2 if dtype == np.float32 else 1
    truth, given = (
        as_samples(255 * (each[0] / 255) ** gamma, np.empty(each[0].shape, dtype), tone)
        for each in (clean, damaged)
    )
    mended = mended_alone(given, tone)
    before, after = (error(as_levels(f, tone), as_levels(truth, tone)) for f in (given, mended))
    assert np.square(after).sum() < 0.03 * np.square(before).sum()
    if tone.colour == "yuv":
        assert np.array_equal(mended[:-1:2, :-1:2, 1:], mended[1::2, 1::2, 1:])


def test_the_grid_makes_no_difference(tmp_path):
    grooves = Scratch(80, slant=3), Scratch(30, bright=True)  # the first crosses the tiles' seams
    clean, damaged, _ = scratched(pan(3, SHAPE, colour=True), *grooves)
    source, output = save(tmp_path / "in", damaged), tmp_path / "out"
    restore("run", source, "-o", output, "--scratches", "--grid", "1x2x2", ranks=4)
    assert np.array_equal(load(output), api.run(damaged, scratches=True))
    assert removed(clean, damaged, load(output)) > 0.9
