"""What a reel stores comes back exact, in any release, and never past a failed checksum."""

import shutil

import h5py
import numpy as np
import pytest
import xxhash
from clips import ROOT, load, restore, save, states

from restore.media import Frame, open_source
from restore.parallel.tile import Box
from restore.reel import DamagedFile, Reel
from restore.reel.arrays import PIECE, Stored, put_array
from restore.reel.files import check_all, opened, writing
from restore.reel.reel import FORMAT

FRAMES = np.random.default_rng(0).integers(0, 65536, (2, 1501, 1603, 1), np.uint16)


@pytest.fixture
def reel(tmp_path):
    made = Reel.create(tmp_path / "a.reel", open_source(str(save(tmp_path / "in", FRAMES[..., 0]))))
    made.put_frames(0, [Frame(FRAMES[0], b"one"), Frame(FRAMES[1], b"")], ["", ""])
    return made


@pytest.mark.parametrize("box", [(0, 1501, 0, 1603), (700, 1501, 0, 1603), (3, 1499, 801, 1602)])
def test_a_block_is_that_part_of_the_frame(reel, box):
    top, bottom, left, right = box
    assert np.array_equal(reel.pixels(1, Box(*box)), FRAMES[1, top:bottom, left:right])
    assert (reel.wrapper(0), reel.wrapper(1)) == (b"one", b"")


def test_the_checksums_are_as_the_manual_says(reel):
    with h5py.File(reel.file("frames", 0)) as file:
        sums = file["frames"].attrs["xxh3"]
    assert sums[1, 2] == xxhash.xxh3_64_intdigest(FRAMES[1].tobytes()[2 * 262144 : 3 * 262144])


def test_damage_spoils_only_the_reads_that_touch_it(reel):
    path = reel.file("frames", 0)
    with h5py.File(path, "r+") as file:
        file["frames"][1, -1, -1] ^= 1
    assert np.array_equal(reel.pixels(1, Box(0, 700, 0, 1603)), FRAMES[1, :700])
    for read in (lambda: reel.pixels(1), lambda: check_all(path)):
        with pytest.raises(DamagedFile, match="checksum"):
            read()


@pytest.mark.parametrize(
    "array",
    [np.empty((0, 3), np.int32), np.ones(PIECE // 2, np.float16), FRAMES[0, ::3, ::2].T],
    ids=["empty", "one piece", "strided"],
)
def test_an_array_comes_back_as_it_was_put(tmp_path, array):
    with writing(tmp_path / "a.h5") as file:
        put_array(file, "a", array)
    np.testing.assert_array_equal(
        Stored(opened(tmp_path / "a.h5"), "a").whole(), array, strict=True
    )


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_reel_of_each_released_format_opens_whole(tmp_path, version):
    """Each archive has a reel, and its exports as that release made them. Never remake one."""
    shutil.unpack_archive(ROOT / f"tests/reel/samples/format-{version}.zip", tmp_path)
    reel = tmp_path / "film.reel"
    if Reel(reel).linked:
        restore("ingest", tmp_path / "original", reel, "--link")
    assert set(states(reel)) == {"done"}
    restore("verify", reel)
    # Steadying resamples on export, so another processor may round differently.
    for what, slack in (("original", 0), ("mask", 0), ("restored", 1)):
        restore("export", reel, tmp_path / f"new-{what}", "--what", what)
        now, then = load(tmp_path / f"new-{what}"), load(tmp_path / what)
        assert then.any()
        np.testing.assert_allclose(now.astype(int), then, rtol=0, atol=slack)
