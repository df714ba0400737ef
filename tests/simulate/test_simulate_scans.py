"""`simulate` makes each kind of dirt and of scan, and the survey recognises what it made."""

import imageio.v3 as iio
import numpy as np
import pytest
from clips import inline, load, texture, to_bytes
from scipy import ndimage

from restore.evaluate.truth import Truth
from restore.reel import Reel
from restore.runner.info import describe
from restore.simulate.scans import margins

SHAPE = 120, 160


@pytest.fixture
def simulated(tmp_path):
    picture = texture(SHAPE, contrast=14) + np.linspace(-90, 90, SHAPE[1])
    iio.imwrite(tmp_path / "photo.png", to_bytes(picture))

    def make(name, *options):
        inline("simulate", tmp_path / "photo.png", tmp_path / name, "--grain", 3, *options)
        return Truth(tmp_path / name)

    return make


def surveyed(truth):
    inline("ingest", truth.path / "dirty", truth.path / "reel")
    return describe(Reel(truth.path / "reel"))


def test_each_kind_of_dirt(simulated):
    areas, counts, contrasts = {}, {}, {}
    for kind in ("plain", "fine", "faint", "abraded", "lasting"):
        path = simulated(kind, "--dirt", kind, "--length", 5).path
        dirty, truth, masks = (load(path / name) for name in ("dirty", "truth", "masks"))
        sizes = np.concatenate([np.bincount(ndimage.label(m)[0].ravel())[1:] for m in masks])
        areas[kind], counts[kind] = np.median(sizes), len(sizes)
        contrasts[kind] = np.quantile(np.abs(dirty.astype(int) - truth)[masks > 0], 0.9)
        stays = [np.array_equal(masks[n], masks[n + 1]) for n in range(4)]
        assert stays == ([True, False, True, True] if kind == "lasting" else [False] * 4)
    assert areas["fine"] < 40 < areas["plain"]  # pixels, with the blurred rim
    assert contrasts["faint"] < 0.6 * contrasts["plain"]
    assert counts["abraded"] > 3 * counts["plain"]


def test_a_gate_hair_is_listed_where_it_was_laid(simulated):
    truth = simulated("hair", "--gate-hairs", 1, "--amount", 0, "--pan", 5, 3, "--length", 9)
    masks = load(truth.path / "masks") > 0
    (y, x), (mark,) = np.nonzero(masks[0]), surveyed(truth)["gate_dirt"]
    assert (masks == masks[0]).all()
    box = [mark[name] for name in ("left", "top", "width", "height")]
    assert box == pytest.approx([x.min(), y.min(), np.ptp(x), np.ptp(y)], abs=5)


@pytest.mark.parametrize("encoding", ["log", "negative"])
def test_an_overscan_with_copies_in_another_encoding(simulated, encoding):
    camera = "--pan", 2, 1, "--length", 4
    plain = simulated("plain", *camera)
    scan = simulated("scan", *camera, "--encoding", encoding, "--overscan", "--copies", 3)
    above, beside = margins(SHAPE)
    window = np.s_[above:-above, beside:-beside]
    seen, meant = (np.array([*map(t.scale.levels, t.frames(t.dirty))]) for t in (scan, plain))
    error = np.abs(seen[:, *window] - meant.repeat(3, axis=0))
    assert error[meant.repeat(3, axis=0) > 12].max() < 1  # a curve is straight below that
    dirty, truth = (load(scan.path / name, ".tif") for name in ("dirty", "truth"))
    assert not (dirty != truth)[load(scan.path / "masks") == 0].any()
    assert not scan.flow(1).any() and np.array_equal(scan.flow(2)[window], plain.flow(0))
    facts = surveyed(scan)
    assert facts["encoding"] == encoding
    assert facts["repeats"] == [2, 3, 5, 6, 8, 9, 11, 12]
    assert list(facts["picture_area"].values()) == pytest.approx([beside, above, 160, 120], abs=3)
