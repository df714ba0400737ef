"""A reel gives Python its frames, masks and results, and is not written to."""

import shutil

import numpy as np
import pytest
from clips import blot, inline, load, pan, save

import restore

CLIP = blot(pan(6), (2, 40, 60, 6))


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("read")
    inline("run", save(folder / "in", CLIP, first=11), "-o", folder / "out", "--deflicker")
    inline("export", folder / "out.reel", folder / "masks", "--what", "mask")
    return folder


def test_it_gives_what_export_writes_and_changes_no_file(done):
    def files():
        return {path: path.stat().st_mtime_ns for path in (done / "out.reel").rglob("*")}

    before, reel = files(), restore.ReelReader(done / "out.reel")
    assert (len(reel), reel.numbers[0], reel.colour, reel.cuts) == (6, 11, "grey", [])
    for read, folder in (reel.source, "in"), (reel.result, "out"):
        assert np.array_equal([read(n)[..., 0] for n in range(6)], load(done / folder))
    assert np.array_equal([reel.mask(n) for n in range(-6, 0)], load(done / "masks") > 0)
    assert reel.mask(2)[40, 60]
    assert files() == before
    with pytest.raises(IndexError, match="has 6 frames"):
        reel.source(6)


def test_a_stale_result_is_refused_with_its_command(done, tmp_path):
    inline("detect", path := shutil.copytree(done / "out.reel", tmp_path / "a.reel"), "-K", 30)
    reel = restore.ReelReader(path)
    assert reel.mask(2)[40, 60]
    with pytest.raises(restore.InputError, match=r"remove is stale.*Run: restore remove"):
        reel.result(2)
