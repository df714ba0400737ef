"""Copies, inserts, flashes and jumps."""

import numpy as np
import pytest
from clips import blot, error, pan, to_bytes

import restore

SHAPE = 150, 200
CLIP = pan(7, SHAPE)


def with_frame(frame, clip=CLIP):
    return np.concatenate([clip[:3], [to_bytes(frame)], clip[4:]])


@pytest.mark.parametrize(("shot", "shown"), [(16, 60), (12, 60), (10, 60), (18, 24)])
def test_dirt_goes_from_every_copy_of_a_frame(shot, shown):
    order = np.arange(len(CLIP) * shown // shot) * shot // shown
    dirty = blot(CLIP, (3, 70, 90, 5))[order]
    flow = restore.estimate_flow(dirty)
    assert flow.repeats == (np.flatnonzero(np.diff(order) == 0) + 1).tolist()
    assert flow.cuts == []
    assert error(restore.run(dirty), CLIP[order]).max() < 30


def test_a_still_scene_between_two_flashes_has_no_copies():
    clip = pan(24, (64, 80), step=(0, 0), grain=1)
    clip[[8, 15]] = to_bytes(1.6 * clip[[8, 15]])
    assert restore.estimate_flow(clip).repeats == []


@pytest.mark.parametrize("copies", [1, 2, 5])
def test_an_insert_is_a_shot_of_its_own(copies):
    clip = with_frame(pan(1, SHAPE, seed=9)[0]).repeat(copies, axis=0)
    assert restore.estimate_flow(clip).cuts == [3 * copies, 4 * copies]
    assert np.array_equal(restore.run(clip), clip)


@pytest.mark.parametrize("copies", [1, 5])
@pytest.mark.parametrize(
    "frame",
    [1.7 * CLIP[3] + 20, 245 + (CLIP[3] - 128.0) / 200, blot(CLIP, (3, 75, 95, 75))[3]],
    ids=["flash", "white", "blotch"],
)
def test_a_flash_or_a_huge_blotch_is_not(frame, copies):
    assert restore.estimate_flow(with_frame(frame).repeat(copies, axis=0)).cuts == []


@pytest.mark.parametrize("jump", [-30, 12, 22, 30])
def test_a_frame_that_jumps_stays_in_its_shot_and_is_cleaned(jump):
    slipped = np.roll(CLIP[3], jump, axis=0)
    slipped[jump - 2 : jump + 2] = 10  # the frame line
    clean = with_frame(slipped)
    dirty = blot(clean, (3, 75, 100, 5))
    flow = restore.estimate_flow(dirty)
    assert flow.cuts == []
    for index, expected in ((2, (2, 1 + jump)), (3, (2, 1 - jump))):
        assert np.quantile(np.abs(flow.forward(index)[45:105] - expected), 0.95) < 1
    assert error(restore.run(dirty), clean)[3, 65:85, 90:110].max() < 30
