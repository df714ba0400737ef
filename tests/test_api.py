import gc

import numpy as np
import pytest
from clips import blot, error, pan

import restore
from restore.numerics.picture import Picture

METHODS = ["film", "classic"]


@pytest.mark.parametrize("method", METHODS)
def test_the_three_programs_make_up_run_and_change_only_the_mask(method):
    clean = pan()
    dirty = blot(clean, (3, 40, 60, 6))
    flow = restore.estimate_flow(dirty, method=method)
    masks = restore.detect_dirt(dirty, flow)
    repaired = restore.remove_dirt(dirty, flow, masks)
    assert np.array_equal(repaired, restore.run(dirty, method=method))
    assert np.array_equal(repaired[~masks], dirty[~masks])
    assert masks[dirty != clean].mean() > 0.9
    assert error(repaired, clean)[dirty != clean].mean() < (4 if method == "film" else 20)


def test_classic_is_the_published_rule():
    clip = np.full((3, 40, 40), 100, np.uint8)
    clip[1, 5:8, 5:8] = 150  # exactly K
    clip[1, 5:8, 25:28] = 149
    clip[1, 20:22, 5:30] = 255  # too thin for the opening
    clip[1:, 30:34, 30:34] = 255  # in a neighbour too
    masks = restore.detect_dirt(
        clip, restore.estimate_flow(np.full_like(clip, 100), method="classic")
    )
    assert np.argwhere(masks[1]).tolist() == [[y, x] for y in (5, 6, 7) for x in (5, 6, 7)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1, 30, 40), (2, 30, 40), (3, 30, 40), (5, 8, 8), (3, 1, 1)])
def test_short_and_tiny_clips_come_back_whole(method, shape):
    clip = pan(shape[0], (30, 40), step=(0, 0))[:, : shape[1], : shape[2]]
    assert np.array_equal(restore.run(clip, method=method), clip)


def test_low_bits_and_alpha_are_kept():
    clean = pan(colour=True)
    dirty = blot(clean, (3, 40, 60, 6))
    low = np.random.default_rng(1).integers(0, 256, (*dirty.shape[:3], 4), np.uint16)
    deep = low.copy()
    deep[..., :3] += dirty.astype(np.uint16) << 8
    out = restore.run(deep)
    changed = (out != deep).any(3)
    assert out.dtype == np.uint16
    assert np.array_equal(out[..., 3], deep[..., 3])
    assert 100 < changed.sum() == changed[3, 28:53, 48:73].sum()
    assert len(np.unique(out[changed][:, :3] & 255)) > 100
    assert error(out[..., :3] >> 8, clean).max() < 25


def test_a_hole_with_no_neighbour_is_filled_from_its_edge():
    clip = np.broadcast_to(np.arange(60, 180, 2, np.uint8), (1, 50, 60))
    dirty = blot(clip, (0, 25, 30, 5))
    repaired = restore.remove_dirt(dirty, restore.estimate_flow(dirty), dirty != clip)
    assert error(repaired, clip).max() <= 4


@pytest.mark.parametrize(
    ("frames", "settings", "cause"),
    [
        (np.zeros((4, 4), np.uint8), {}, "shape"),
        (np.zeros((0, 4, 4), np.uint8), {}, "shape"),
        (np.zeros((3, 4, 4), np.int64), {}, "int64"),
        (np.zeros((3, 4, 4), np.uint8), {"penalty": "tv"}, "choose from aubert"),
        (np.zeros((3, 4, 4), np.uint8), {"threshold": float("nan")}, "from 1 to 255"),
        (np.zeros((3, 4, 4), np.uint8), {"cuts": [3]}, "from 0 to 2"),
    ],
)
def test_bad_input_is_refused(frames, settings, cause):
    with pytest.raises(restore.InputError, match=cause):
        restore.run(frames, **settings)


def test_an_unknown_setting_is_a_type_error():
    with pytest.raises(TypeError, match="threshold"):
        restore.run(pan(3), treshold=9)


def test_frames_are_freed_without_the_collector():
    """A cycle of references would hold whole frames until the collector happens to run."""
    clip, steps = blot(pan(5), (2, 40, 60, 5)), {"deflicker": True, "steady": True}
    restore.run(clip, scratches=True, **steps)
    gc.collect()
    gc.disable()
    try:
        restore.run(pan(12), scratches=True, **steps)
        assert sum(type(each) is Picture for each in gc.get_objects()) <= 5
    finally:
        gc.enable()


def test_copies_of_a_frame_each_get_the_mask_that_is_given():
    clip = blot(pan(6), (2, 40, 60, 6))[[0, 1, 2, 2, 3, 4, 5]]
    flow, masks = restore.estimate_flow(clip), np.zeros(clip.shape, bool)
    masks[3, 30:50, 50:70] = True
    assert flow.repeats == [3]
    assert (restore.remove_dirt(clip, flow, masks) != clip).any((1, 2)).nonzero()[0].tolist() == [3]
