"""The review page as a folder, in a real browser, and the files behind it."""

import json
import shutil

import imageio.v3 as iio
import numpy as np
import pytest
from clips import error, inline, load, restore, save
from pages import CLEAN, DIRTY, HOSTILE, Page
from selenium.webdriver import Keys

from restore.errors import InputError
from restore.media import Film
from restore.media.viewing import viewable
from restore.records import Mask, Tone
from restore.review import regions, selection, sheets
from restore.runs import from_box


@pytest.fixture
def visit(browser):
    yield lambda folder: Page(browser, (folder / "index.html").as_uri())
    browser.execute_script("localStorage.clear()")
    assert browser.get_log("browser") == []


@pytest.fixture(scope="module")
def finished(reviewed):
    restore("report", reviewed / "out.reel", "-n", 2)
    return reviewed


def report(reel, folder, *options):
    inline("report", reel, "-o", folder, *options)
    return folder


def data(folder):
    text = (folder / "reel.js").read_text()
    return json.loads(text[text.index("(") + 1 : text.rindex(")")])


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_reject_mark_save_correct_and_export(finished, visit, tmp_path):
    page = visit(finished / "out.report")
    page.driver.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    assert page.number() == 103  # which has the largest repair
    page.press("3")
    assert page.seen(40, 60).min() > 50
    page.find("#list .row button").click()
    page.settle()
    assert page.seen(40, 60).max() == 5
    page.press(Keys.ARROW_RIGHT, "m")
    assert page.number() == 104
    page.drag((42, 82), (58, 98))
    page.find("#save").click()
    saved = tmp_path / "corrections.csv"
    page.wait(lambda: saved.exists() and saved.stat().st_size)
    assert saved.read_text().splitlines()[2].endswith(",104,repair,82,42,17,17")

    reel = shutil.copytree(finished / "out.reel", tmp_path / "out.reel")
    inline("correct", reel, saved)
    inline("export", reel, f"{tmp_path}/after/")
    before, after = load(finished / "out"), load(tmp_path / "after")
    assert error(before, CLEAN)[2].max() < 25 < error(before, CLEAN)[3].max()
    assert np.array_equal(after[2], DIRTY[2])
    assert error(after, CLEAN)[3].max() < 25
    assert np.array_equal(np.delete(after, [2, 3], 0), np.delete(before, [2, 3], 0))

    # The next report shows them as held, and no longer as waiting to be saved.
    page = visit(report(reel, tmp_path / "again"))
    page.find("[data-tab=corrections]").click()
    assert not page.find("#save").is_enabled()
    page.find("#corrections .row button").click()
    assert [each["action"] for each in page.ask("corrections.pending()")] == ["withdraw"]


def test_views_and_a_hostile_name(finished, visit):
    page = visit(finished / "out.report")
    assert page.seen(40, 60).max() == 5  # left of the wipe
    page.drag((90, 65), (90, 20))
    page.settle()
    assert page.seen(40, 60).min() > 50
    page.press("4")
    red, _, blue = page.seen(40, 60)
    assert red > blue + 50
    page.press("5")
    assert page.seen(40, 60).min() > 100
    assert page.seen(80, 20).max() == 0
    fitted = page.ask("viewer.lens.scale")
    page.press("6", "++")
    assert page.ask("viewer.lens.scale") == pytest.approx(2 * fitted)
    arrows = page.ask("state.frame.flow.arrows")
    assert np.median(arrows, (0, 1)) == pytest.approx([2, 1], abs=0.2)

    page.find("[data-tab=reel]").click()
    assert all(part in page.find("#reel").text for part in (HOSTILE, "1 cut, 1 repeat", "dark"))
    assert page.ask("document.images.length") == 0


def test_a_reel_with_only_steps_and_a_missing_frame(visit, tmp_path):
    source, reel = save(tmp_path / "in", CLEAN[:6]), tmp_path / "steps.reel"
    (source / "0003.png").unlink()
    inline("ingest", source, reel)
    inline("rebuild", reel, 3)
    inline("filter", reel, "--filter", "negative")
    page = visit(report(reel, tmp_path / "page"))
    assert not page.find("#mark").is_displayed()
    assert page.seen(50, 20)[0] == CLEAN[0, 50, 20]
    assert page.seen(50, 110)[0] == 255 - CLEAN[0, 50, 110]
    assert "negative" in page.find("#reel").text
    page.press("3", Keys.ARROW_RIGHT, Keys.ARROW_RIGHT)
    assert page.number() == 3
    assert abs(255 - page.seen(50, 60)[0] - CLEAN[2, 50, 60]) < 12
    page.press(Keys.ARROW_RIGHT)
    assert page.number() == 4


def test_chosen_frames_with_no_repairs(finished, visit, tmp_path):
    page = visit(report(finished / "out.reel", tmp_path, "--frames", "105-106"))
    assert "Nothing was repaired" in page.find("#list").text
    page.press(Keys.ARROW_DOWN, "x", Keys.END)
    assert page.number() == 106
    page.find("#number").click()
    page.press("110", Keys.ENTER)
    assert "Frame 110 is not in this report" in page.find("#notice").text


def test_any_ranks_write_the_same_and_repeats_are_listed_once(finished, tmp_path):
    assert contents(report(finished / "out.reel", tmp_path)) == contents(finished / "out.report")
    facts = data(tmp_path)
    assert (facts["cuts"], facts["repeats"]) == ([6], [8])
    assert [each["index"] for each in facts["listed"]] == [2, 7]
    # The neighbours' crops follow the pan.
    side = facts["listed"][0]["window"][2]
    sheet = iio.imread(tmp_path / facts["listed"][0]["sheet"])
    _, after, *beside = sheet.reshape(sheets.CROP_SIDE, 4, -1)[:side, :, :side].swapaxes(0, 1)
    assert all(error(each, after).mean() < 3 for each in beside)


def test_only_an_earlier_report_is_overwritten(finished, tmp_path):
    reel, two = finished / "out.reel", "--frames=101-102"
    for name in ("index.html", "notes.txt"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=r"index\.html: is not part of an earlier report"):
        report(reel, tmp_path, two)
    assert set(contents(tmp_path).values()) == {b"mine"}
    report(reel, tmp_path, "--frames=103", "--force")
    report(reel, tmp_path, two)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert sorted(p.name for p in tmp_path.glob("frames/*.js")) == ["000101.js", "000102.js"]
    for place in (finished / HOSTILE, reel / "page", tmp_path / "notes.txt"):
        with pytest.raises(InputError, match=r"source's folder|inside the reel|is a file"):
            report(reel, place, two, "--force")


@pytest.mark.parametrize("allowed", [2, 400])
def test_a_stale_reel_is_refused_with_its_cure(finished, tmp_path, monkeypatch, allowed):
    monkeypatch.setattr(selection, "MOST_CHOSEN", allowed)
    reel = shutil.copytree(finished / "out.reel", tmp_path / "out.reel")
    inline("detect", reel, "--max-size", 50)
    with pytest.raises(InputError, match=r"remove is stale.*Run: restore remove \S+$"):
        report(reel, tmp_path / "page")
    assert not (tmp_path / "page").exists()


def test_a_long_film_gets_its_neediest_frames_as_jpeg(finished, tmp_path, monkeypatch):
    for name, value in {"MOST_CHOSEN": 2, "LOSSLESS_SAMPLES": 0, "PATCH_SAMPLES": 0}.items():
        monkeypatch.setattr(selection, name, value)
    facts = data(report(finished / "out.reel", tmp_path))
    assert facts["shown"] == [2, 7]
    assert len(facts["pixels"]) == len(DIRTY)
    assert {path.suffix for path in tmp_path.glob("frames/*")} == {".js", ".jpg"}


def test_choice_in_a_feature():
    needs = np.random.default_rng(0).random(144_000)
    needs[5000:9000] += 5  # one filthy shot
    needs[[70_000, 70_001]] = 50
    chosen = selection.choose(needs, repeats=[70_001], touched=[123], count=400)
    assert len(chosen) == 400
    assert {123, 70_000, 70_001} & set(chosen) == {123, 70_000}
    assert np.diff(chosen).max() < 3000
    spotless = selection.choose(np.zeros(144_000), repeats=[], touched=[], count=400)
    assert np.histogram(spotless, 10)[0].min() > 30


def test_scratches_are_told_from_dirt():
    line, speck = from_box(0, 40, 5, 7), from_box(50, 53, 20, 23)
    runs = np.concatenate([line, speck])
    mask = Mask(runs, np.ones(len(runs), np.float32), 2, 89, scratches=line, dirt=speck)
    assert [(r.blotch.area, r.is_scratch) for r in regions.regions(mask)] == [
        (80, True),
        (9, False),
    ]


@pytest.mark.parametrize(
    ("name", "dtype", "bits", "black", "white"),
    [
        ("1.dpx", "uint16", 10, 95, 685),
        ("1.tif", "uint16", 16, 0, 4095),
        ("1.exr", "float32", 32, 0, 1),
    ],
)
def test_deep_scans_fill_the_display(name, dtype, bits, black, white):
    film = Film(
        kind="sequence",
        path="",
        height=1,
        width=256,
        channels=1,
        dtype=dtype,
        bits=bits,
        colour="grey",
        numbers=(1,),
        names=(name,),
    )
    ramp = np.linspace(black, white, 256).astype(dtype).reshape(film.shape)
    shown = viewable(film, Tone(black, white, white, "grey"), ramp)[0, :, 0].astype(int)
    assert (shown[0], shown[-1]) == (0, 255)
    assert np.diff(shown).min() >= 0
    assert 120 < shown[128] < 190
