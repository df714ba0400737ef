"""Log, linear, negative and overscanned film is recognised, and cleaned like plain video."""

import numpy as np
import pytest
from clips import blot, error, inline, load, pan, restore, save, texture, to_bytes

import restore as api
from restore.errors import InputError
from restore.media.colour import Encoding
from restore.media.stills import dpx
from restore.media.stills.codecs import Still
from restore.reel import Reel
from restore.runner.clip import Clip
from restore.runner.info import describe
from restore.simulate.scans import encode, margins, overscan
from restore.stages import FLOW

SHAPE = 120, 160
SPOTS = (2, 40, 60, 4), (3, 90, 120, 3)


def graded(seed=0, count=6, colour=False, grain=3.0):
    """A pan over smooth picture that runs from shadows to highlights."""
    height, width = SHAPE[0] + count, SHAPE[1] + 2 * count
    wide = texture((height, width), seed, 6)[..., None] + np.linspace(-115, 115, width)[:, None]
    if colour:
        wide = wide + np.dstack([texture((height, width), k, 8) - 128 for k in (1, 2, 3)])
    clip = np.stack([wide[n : n + SHAPE[0], 2 * n : 2 * n + SHAPE[1]] for n in range(count)])
    return to_bytes(clip + np.random.default_rng(seed).normal(0, grain, clip.shape))


def scanned(clip, encoding, full=65535):
    return np.rint(full * encode(clip, encoding)).astype(np.uint16)


def overscanned(clip):
    rng = np.random.default_rng(0)
    return to_bytes(np.stack([overscan(np.atleast_3d(frame), rng) for frame in clip]))


def scan_of(clip, **settings):
    return Clip(clip, [FLOW], settings).plan.timeline.scan


def encoding_of(clip):
    return (curve := scan_of(clip).curve) and curve.encoding


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("encoding", ["log", "linear", "negative"])
def test_an_untagged_scan_is_recognised_and_cleaned_as_video_is(encoding, colour):
    clean = graded(colour=colour)
    dirty = blot(blot(clean, SPOTS[0], tone=200), SPOTS[1], tone=120)
    given = scanned(dirty, encoding)
    assert encoding_of(given) == encoding
    out = api.run(given)
    codes = scanned(np.arange(256)[:, None].repeat(clean.shape[3], 1), encoding).astype(int)
    changed = (out != given).any(axis=3)
    seen = np.abs(out[changed][:, None] - codes).argmin(axis=1)
    assert changed[(dirty != clean).any(axis=3)].all()
    assert changed.mean() < 0.004
    assert error(seen, clean[changed]).mean() < 6


@pytest.mark.parametrize("grain", [0, 3])
@pytest.mark.parametrize(("black", "white"), [(0, 1), (0, 0.3), (0.12, 0.67), (0.3, 0.65)])
def test_dark_flat_and_faded_video_is_video(black, white, grain):
    shares = black + (white - black) * graded(colour=True, grain=grain) / 255
    assert encoding_of(np.rint(65535 * shares).astype(np.uint16)) is None


def test_an_orange_mask_is_a_negative_and_an_amber_tint_is_not():
    masked = encode(graded(colour=True), "negative") ** (1 / 2.2)
    assert encoding_of(to_bytes(255 * masked)) == "negative"
    assert encoding_of(to_bytes((50 + 0.75 * graded()) * [1, 0.7, 0.5])) is None


def test_a_thin_log_scans_white_follows_its_highlights():
    codes = 95 + 450 * (graded() / 255)
    curve = scan_of(np.rint(64 * codes).astype(np.uint16), encoding="log").curve
    assert curve.whites[0] / 64 == pytest.approx(codes.max(), abs=35)


def test_polarity_speaks_of_the_stored_samples():
    given = scanned(blot(graded(), SPOTS[0], tone=230), "negative")  # dark on the negative
    flow = api.estimate_flow(given)
    assert api.detect_dirt(given, flow, polarity="dark")[SPOTS[0][:3]]
    assert not api.detect_dirt(given, flow, polarity="bright")[SPOTS[0][:3]]


@pytest.mark.parametrize(("transfer", "expected"), [(1, "log"), (0, "log"), (6, "video")])
def test_a_dpx_header_decides_where_the_pixels_cannot(tmp_path, transfer, expected):
    clip = np.rint(120 + 2.5 * graded(count=3, colour=True)).astype(np.uint16)
    header = dpx.new_header(clip.shape[1:], 10)
    header[801] = transfer
    (tmp_path / "in").mkdir()
    for n, frame in enumerate(clip):
        dpx.write(tmp_path / f"in/{n}.dpx", Still(frame, Encoding("rgb", 10), dpx.enclose(header)))
    inline("ingest", tmp_path / "in", tmp_path / "reel")
    assert describe(Reel(tmp_path / "reel"))["encoding"] == expected


def test_classic_takes_the_samples_and_the_frame_as_they_are():
    given = scanned(overscanned(blot(graded(count=3), (1, 40, 120, 5))), "log")
    assert None not in scan_of(given)
    plain = api.run(given, method="classic", encoding="video", picture_area="off")
    assert np.array_equal(api.run(given, method="classic"), plain)


ABOVE, BESIDE = margins(SHAPE)
AREA = ABOVE, ABOVE + SHAPE[0], BESIDE, BESIDE + SHAPE[1]
INSIDE = np.s_[:, AREA[0] : AREA[1], AREA[2] : AREA[3]]
FILM = overscanned(pan(6, SHAPE))
LAYOUTS = {
    "print": (FILM, AREA),
    "mirrored negative": (scanned(FILM[:, :, ::-1], "negative"), AREA),
    "sideways": (FILM.swapaxes(1, 2), AREA[2:] + AREA[:2]),
    "perforations only": (FILM[:, :, :-BESIDE], AREA),
    "track only": (FILM[:, :, BESIDE:], (*AREA[:2], 0, SHAPE[1])),
    "frame lines only": (FILM[:, :, BESIDE:-BESIDE], (*AREA[:2], 0, SHAPE[1])),
}


@pytest.mark.parametrize(("film", "area"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_picture_area_is_found(film, area):
    assert scan_of(film).area[:4] == area


def test_mattes_posts_and_titles_are_picture():
    boxed = np.pad(pan(6, SHAPE), ((0, 0), (14, 14), (20, 20)), constant_values=16)
    post = pan(6, SHAPE, step=(0, 0))
    post[:, :, 20:28] = 8
    title = np.full((6, *SHAPE), 12, np.uint8)
    title[:, 40:80] = np.where(texture((40, SHAPE[1])) > 135, 240, 12)
    title[:, :, :15] = title[:, :, -15:] = 12
    assert [scan_of(clip).area for clip in (boxed, post, title)] == [None] * 3


def test_an_overscan_gives_what_its_picture_alone_gives_on_any_grid(tmp_path):
    order = [0, 1, 2, 3, 3, 4, 5]  # a repeat, though the sound track moves on
    dirty = blot(pan(6, SHAPE), *SPOTS, (4, 1, 80, 4))[order]
    given = overscanned(dirty)[..., 0]
    given[2, 50:56, 2:8] = 200  # dirt in the margin
    expected = given.copy()
    expected[INSIDE] = api.run(dirty, protect=["110,80,20,20"], deflicker=True, steady=True)
    box = f"{110 + BESIDE},{80 + ABOVE},20,20"
    line = "run", save(tmp_path / "in", given), "-o", tmp_path / "out", "--protect", box
    said = restore(*line, "--deflicker", "--steady", "--grid", "1x2x2").stderr
    assert np.array_equal(load(tmp_path / "out"), expected)
    assert f"picture area {BESIDE},{ABOVE},160,120" in said
    assert describe(Reel(tmp_path / "out.reel"))["repeats"] == [5]


def test_corrections_flow_and_the_report_are_in_the_whole_frames_terms(tmp_path):
    given = overscanned(blot(pan(6, SHAPE), *SPOTS))[..., 0]
    line, reel = (
        ("run", save(tmp_path / "in", given), "-o", tmp_path / "out"),
        tmp_path / "out.reel",
    )
    inline(*line, "-s")
    (tmp_path / "fixes.csv").write_text(
        f"frame,action,left,top,width,height\n3,reject,0,0,110,80\n2,repair,0,30,{BESIDE + 6},5\n"
    )
    inline("correct", reel, tmp_path / "fixes.csv")
    inline(*line)
    changed = load(tmp_path / "out") != given
    assert changed[3, 90 + ABOVE, 120 + BESIDE]
    assert changed[1, 30:35, BESIDE : BESIDE + 6].any()
    assert not changed[2].any()
    assert changed.sum() == changed[INSIDE].sum()
    inline("report", reel)
    flow = api.estimate_flow(given).forward(1)
    np.testing.assert_allclose(np.median(flow[INSIDE[1:]], axis=(0, 1)), (2, 1), atol=0.1)
    assert not flow[:, :BESIDE].any()


def test_options_overrule_and_are_remembered(tmp_path):
    reel = tmp_path / "reel"
    inline("ingest", save(tmp_path / "in", FILM[:4, ..., 0]), reel)
    inline("flow", reel, "--picture-area", "30,20,100,50%", "--encoding", "negative")
    inline("flow", reel)
    facts = describe(Reel(reel))
    assert facts["picture_area"] == {"left": 30, "top": 20, "width": 100, "height": 70}
    assert facts["encoding"] == "negative"
    inline("ingest", tmp_path / "in", reel, "--picture-area", "off")
    facts = describe(Reel(reel))
    assert (facts["picture_area"], facts["stages"]["flow"]["state"]) == (None, "stale")
    inline("flow", reel, "--defaults")
    assert describe(Reel(reel))["picture_area"]["left"] == BESIDE
    for options, cause in (
        (["--picture-area", "500,0,50,50"], "at least 16"),
        (["--picture-area", "all"], "LEFT,TOP"),
        (["--encoding", "log", "--frames", "2-3"], "ingest .* --encoding log"),
    ):
        with pytest.raises(InputError, match=cause):
            inline("flow", reel, *options)
