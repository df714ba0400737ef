"""`simulate` keeps a truth that is true, and `evaluate` agrees with sums done another way."""

import json
import shutil

import av
import h5py
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from clips import inline, load, pan, refusal, save, texture, to_bytes
from scipy import ndimage

from restore import detect_dirt, estimate_flow
from restore.errors import InputError
from restore.evaluate.checks import mean_updates
from restore.evaluate.flow import errors_by_density
from restore.evaluate.truth import Truth
from restore.media import open_source, read_flo, read_frames
from restore.simulate import move_still, scores

CLIP = pan(3, (48, 64), colour=True)


def refused(*arguments):
    with pytest.raises(InputError) as caught:
        inline(*arguments)
    return str(caught.value)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def frames(source):
    film = open_source(str(source))
    return np.stack([frame.pixels for frame in read_frames(film, range(len(film)))])


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    path = tmp_path_factory.mktemp("still") / "photo.png"
    iio.imwrite(path, to_bytes(texture((90, 120))))
    return path


@pytest.fixture(scope="module")
def trial(still):
    """A folder with the simulation `made`, and its classic restoration `clean`."""
    home = still.parent
    camera = "--zoom", 1.02, "--pan", -1, 0.5, "--length", 5
    inline("simulate", still, home / "made", *camera, "--weave", 0.5, "--amount", 2)
    inline("run", home / "made/dirty", "-o", home / "clean", "--method", "classic")
    return home


def test_the_same_seed_gives_the_same_bytes(still, tmp_path):
    options = "--grain", 3, "--weave", 1, "--flicker", 0.02, "--scratches", 2, "--length", 3
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        inline("simulate", still, tmp_path / name, "--seed", seed, *options)
    a, b, c = (contents(tmp_path / name) for name in "abc")
    assert a == b
    assert all(a[name] != c[name] for name in a)
    dirty, truth, masks = (load(tmp_path / "a" / name) for name in ("dirty", "truth", "masks"))
    assert np.array_equal(dirty[masks == 0], truth[masks == 0])
    assert masks.all(axis=1).any(axis=1).all()  # a scratch runs down every frame


def test_the_flow_stays_true_under_weave(still, tmp_path):
    inline("simulate", still, tmp_path, "--zoom", 1.1, "--pan", 2, -1, "--weave", 3, "--length", 4)
    truth, (y, x) = load(tmp_path / "truth").astype(float), np.indices((90, 120))
    flows = [read_flo(path) for path in sorted((tmp_path / "flow").iterdir())]
    assert len(flows) == 3
    assert np.ptp([flow[45, 60] for flow in flows], axis=0).min() > 1
    for frame, following, flow in zip(truth, truth[1:], flows, strict=False):
        fetched = ndimage.map_coordinates(following, [y + flow[..., 1], x + flow[..., 0]])
        assert np.abs(fetched - frame)[20:-20, 20:-20].mean() < 0.35  # two roundings give 0.33


@pytest.mark.parametrize(
    "clip",
    [
        CLIP.astype(np.uint16) * 257,
        CLIP.astype(np.uint16) * 4 + 1,
        np.concatenate([CLIP, CLIP[..., :1]], axis=3),
        ((CLIP / 255) ** 2.2).astype(np.float32),
    ],
    ids=["16-bit", "10-in-16", "alpha", "float"],
)
def test_every_depth_is_kept_and_gets_the_same_dirt(clip, tmp_path):
    (tmp_path / "deep").mkdir()
    for number, frame in enumerate(clip):
        tifffile.imwrite(tmp_path / "deep" / f"{number}.tif", frame, photometric="rgb")
    inline("simulate", tmp_path / "deep", tmp_path / "a")
    inline("simulate", save(tmp_path / "bytes", CLIP), tmp_path / "b")
    dirty, sound = frames(tmp_path / "a/dirty"), load(tmp_path / "a/masks") == 0
    assert np.array_equal(frames(tmp_path / "a/truth"), clip)
    assert np.array_equal(dirty[sound], clip[sound])
    assert np.array_equal(dirty[..., 3:], clip[..., 3:])
    levels = Truth(tmp_path / "a").scale.levels(dirty)
    assert np.abs(levels - load(tmp_path / "b/dirty")).max() < 1.5
    assert np.abs(levels - CLIP).max() > 50


def test_a_video_and_a_dataset_become_frames(tmp_path):
    with av.open(tmp_path / "clip.mkv", "w") as file:
        stream = file.add_stream("ffv1", rate=24, width=64, height=48, pix_fmt="yuv422p10le")
        for frame in CLIP:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        file.mux(stream.encode())
    with h5py.File(tmp_path / "clip.h5", "w") as file:
        file["frames"] = CLIP
    for source in ("clip.mkv", "clip.h5:/frames"):
        inline("simulate", f"{tmp_path}/{source}", tmp_path / source[5:7])
        truth = Truth(tmp_path / source[5:7])
        assert np.abs(truth.scale.levels(frames(truth.clean.path)) - CLIP).mean() < 2
        assert not truth.has_flow


def test_nothing_is_replaced_without_force_and_the_source_never(still, tmp_path):
    made = tmp_path / "made"
    inline("simulate", still, made, "--length", 4)
    (made / "dirty" / "notes.txt").write_text("mine")
    (tmp_path / "link.png").symlink_to(made / "masks" / "000001.png")
    before = contents(made)
    assert "--force" in refused("simulate", still, made)
    for source in (made / "truth", made / "dirty" / "000002.png", tmp_path / "link.png"):
        assert "holds the source" in refused("simulate", source, made, "--force")
    short = save(tmp_path / "short", CLIP[:2])
    assert "own folder" in refused("simulate", short, short)
    broken = save(tmp_path / "broken", CLIP)
    (broken / "0003.png").write_bytes(b"no picture")
    assert "0003.png" in refused("simulate", broken, made, "--force")
    assert contents(made) == before
    inline("simulate", short, made, "--force")
    assert {path.name for path in contents(made)} == {
        *("0001.png", "0002.png", "notes.txt", "simulation.json")
    }


@pytest.mark.parametrize(
    "option",
    ["--seed -1", "--amount nan", "--zoom 0", "--zoom 2", "--length 0", "--pan 1 inf"],
)
def test_bad_options_are_named(option, still, tmp_path):
    assert option.split()[0] in refused("simulate", still, tmp_path / "out", *option.split())
    assert not (tmp_path / "out").exists()


def test_only_a_still_can_be_zoomed(tmp_path):
    assert "3 frames" in refusal("simulate", save(tmp_path / "in", CLIP), tmp_path, "--zoom", 1.01)


def test_the_figures_agree_with_the_files_and_the_reel_is_unchanged(trial, capsys):
    before = contents(trial / "clean.reel")
    inline("evaluate", trial / "clean.reel", trial / "made", "--json", "-o", trial / "out")
    assert contents(trial / "clean.reel") == before
    figures = strict_json(capsys.readouterr().out)
    assert figures == strict_json((trial / "out/evaluation.json").read_text())
    assert "K = 150" in (trial / "out/evaluation.txt").read_text()
    assert [iio.imread(path).std() > 10 for path in trial.glob("out/*.png")] == 5 * [True]

    dirty, truth, masks = (load(trial / "made" / name) for name in ("dirty", "truth", "masks"))
    clean, damage = load(trial / "clean"), masks > 0
    for when, clip in (("before_db", dirty), ("after_db", clean)):
        psnr = 10 * np.log10(255**2 / np.mean((clip - truth.astype(float)) ** 2))
        assert figures["psnr"][when] == pytest.approx(psnr)
    gain = scores.gain_db(*(clip[..., None] for clip in (truth, dirty, clean)))
    assert figures["scores"]["gain_db"] == pytest.approx(gain)
    assert gain > 2

    flow = estimate_flow(dirty, method="classic")
    known = map(read_flo, sorted(trial.glob("made/flow/*")))
    error = np.mean([scores.angular_error(flow.forward(n), each) for n, each in enumerate(known)])
    assert figures["flow"]["angular_deg"] == pytest.approx(error)
    assert figures["flow"]["by_density"][4]["angular_deg"] < error / 2

    sweep = {each.pop("threshold"): each for each in figures["sweep"]}
    found = detect_dirt(dirty, flow, threshold=20)
    assert sweep[20]["precision_pct"] == pytest.approx(100 * damage[found].mean())
    assert sweep[20]["recall_pct"] == pytest.approx(100 * found[damage].mean())
    assert sweep[50] == figures["mask"]

    row = figures["row"]
    for name, clip in (("truth", truth), ("dirty", dirty), ("restored", clean)):
        assert row[name] == clip[row["frame"] - 1, row["row"], row["columns"]].tolist()
    assert row["dirty"] != row["restored"]
    assert all(each[0]["update"] > each[-1]["update"] for each in figures["convergence"].values())


def test_black_frames_with_no_damage_give_null_and_not_nan(tmp_path, capsys):
    black = save(tmp_path / "black", np.zeros((3, 16, 16), np.uint8))
    inline("simulate", black, tmp_path / "made", "--amount", 0)
    inline("run", tmp_path / "made/dirty", "-o", tmp_path / "clean")
    inline("evaluate", tmp_path / "clean.reel", tmp_path / "made", "-o", tmp_path / "out")
    assert "no error" in capsys.readouterr().out
    figures = strict_json((tmp_path / "out/evaluation.json").read_text())
    assert figures["flow"] is figures["row"] is figures["psnr"]["after_db"] is None
    assert figures["scores"]["gain_db"] is figures["mask"]["precision_pct"] is None


def test_a_foreign_or_stale_reel_and_a_spoilt_truth_are_refused(trial, still, tmp_path):
    reel, made = (shutil.copytree(trial / name, tmp_path / name) for name in ("clean.reel", "made"))
    for length, cause in ((5, "frame 1 differs"), (4, "not 4 frames")):
        inline("simulate", still, tmp_path / "other", "--length", length, "--force")
        assert cause in refused("evaluate", reel, tmp_path / "other")
    assert f"give {made}" in refused("evaluate", reel, made / "truth")
    for folder in (reel, made / "dirty"):
        assert "only read" in refused("evaluate", reel, made, "-o", folder)
    (tmp_path / "flow.png").write_text("mine")
    assert "flow.png: exists" in refused("evaluate", reel, made, "-o", tmp_path)
    inline("detect", reel, "-K", 30)
    assert "stale" in refused("evaluate", reel, made)
    (made / "masks/000003.png").unlink()
    assert "masks: has 4 frames" in refused("evaluate", reel, made)
    (made / "simulation.json").write_text("[]")
    assert "damaged" in refused("evaluate", reel, made)


def test_density_keeps_the_vectors_that_the_reverse_flow_confirms():
    truth = np.ones((60, 90, 2), np.float32)
    flow = truth.copy()
    flow[:, 72:, 0] += 2
    truth[:10] = 1e10
    endpoint = errors_by_density(texture((60, 90)), flow, -np.ones_like(flow), truth)[:, 1]
    assert endpoint[-1] == pytest.approx(0.4)
    assert not endpoint[:6].any()


def test_wild_vectors_are_dropped_first_and_a_zoom_keeps_its_margins():
    _, truth = move_still(texture((90, 120)), 1, (90, 120), zoom=1.02)
    flow = truth + np.random.default_rng(0).normal(0, 0.01, truth.shape)
    flow[35:55, 50:70] += 8
    angular = errors_by_density(texture((90, 120)), flow, -truth, truth)[:, 0]
    assert angular[-1] > 2
    assert angular[:-2].max() < 0.6
    assert angular[0] < 0.9 * angular[-3]  # the same error is a smaller angle on a longer vector


def test_a_smooth_wrong_flow_over_a_grainy_sky_is_not_trusted():
    picture, truth = texture((90, 120)), np.ones((90, 120, 2))
    picture[:30] = np.random.default_rng(0).normal(128, 4, (30, 120))
    flow = truth - np.clip(1 - np.arange(90) / 30, 0, 1)[:, None, None] / 5
    endpoint = errors_by_density(picture, flow, -flow, truth)[:, 1]
    assert endpoint[4] < endpoint[-1] / 10


def test_a_frame_that_has_converged_adds_nothing_to_later_rounds():
    rounds = mean_updates([[4.0, 1.0], [2.0], []])
    assert [(each["frames"], each["update"]) for each in rounds] == [(2, 3.0), (1, 0.5)]
