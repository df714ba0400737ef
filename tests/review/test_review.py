"""Live review: the server as a process of its own, and its page in a real browser."""

import json
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import imageio.v3 as iio
import numpy as np
import pytest
from clips import ROOT, command, error, load, refusal, restore, save
from pages import CLEAN, DIRTY, HOSTILE, Page
from selenium.webdriver import Keys

from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.runner.info import describe
from restore.stages import DETECT

SAMPLE = ROOT / "data/sample"
BOX = {"frame": 104, "action": "repair", "left": 82, "top": 42, "width": 17, "height": 17}


class Server:
    def __init__(self, reel, process):
        self.reel, self.process = reel, process
        self.address = process.stdout.readline().strip()
        self.place = urlsplit(self.address)

    def ask(self, path, body=None, token=True, **headers):
        """The status, the body and the headers of the answer."""
        if isinstance(body, dict):
            body, headers = json.dumps(body), {"Content-Type": "application/json", **headers}
        query = ("&" if "?" in path else "?") + self.place.query if token else ""
        with closing(HTTPConnection(self.place.netloc, timeout=120)) as connection:
            connection.request("GET" if body is None else "POST", path + query, body, headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode("latin-1"), answer.headers

    def held(self):
        corrections = load_plan(Reel(self.reel)).corrections
        return {index + 101: [each.action for each in held] for index, held in corrections.items()}


@contextmanager
def serving(reel, *options):
    line = command("review", reel, "--no-browser", "--port", 0, *options)
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(reel, process)
        finally:
            process.kill()


def copied(reviewed, folder):
    return shutil.copytree(reviewed / "out.reel", folder / "film.reel")


def exported(reel):
    restore("export", reel, reel.with_name("out"))
    return load(reel.with_name("out"))


@pytest.fixture(scope="module")
def server(reviewed, tmp_path_factory):
    with serving(copied(reviewed, tmp_path_factory.mktemp("served"))) as started:
        yield started
        started.process.send_signal(signal.SIGINT)
        assert started.process.wait(60) == 0


@pytest.fixture
def page(browser, server):
    """The page on the after view. What a test has changed through it is undone."""
    opened = Page(browser, server.address)
    opened.press("3")
    yield opened
    while opened.ask("edits.done.length"):
        opened.chord("z", Keys.CONTROL)
    browser.get("about:blank")
    assert server.held() == {}
    assert browser.get_log("browser") == []


def test_the_token_or_its_cookie_opens_the_page(server):
    assert server.place.hostname == "127.0.0.1"
    status, text, headers = server.ask("/")
    assert (status, "<canvas" in text) == (200, True)
    cookie, *flags = headers["set-cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(flags)
    assert server.ask("/sources/0", token=False, Cookie=cookie)[0] == 200
    assert server.ask("/", Host="localhost:9000")[0] == 200  # through a tunnel
    for path in ("/", "/main.js", "/reel.js", "/sources/0", "/changes?since=0", "/?token=%C3%A9"):
        assert server.ask(path, token=False)[0] == 403
        assert server.ask(path, token=False, Cookie=cookie + "x")[0] == 403
    elsewhere = {"Cookie": cookie, "Sec-Fetch-Site": "same-site"}
    assert server.ask("/reel.js", token=False, **elsewhere)[0] == 403


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "cause"),
    [
        ("/", None, {"Host": "localhost.example"}, 403, "Host"),
        ("/corrections", BOX, {"Origin": "http://127.0.0.1:1"}, 403, "another site"),
        ("/corrections", BOX, {"Origin": "null"}, 403, "another site"),
        ("/corrections", "", {"Content-Length": "300000"}, 413, "256 KB"),
        ("/corrections", "", {"Transfer-Encoding": "chunked"}, 411, "state its length"),
        ("/", None, {"X-Padding": "x" * 40_000}, 431, "32 KB"),
        ("/corrections", json.dumps(BOX), {"Content-Type": "text/plain"}, 400, "JSON"),
        ("/corrections", "[1", {"Content-Type": "application/json"}, 400, "JSON"),
        ("/corrections", BOX | {"frame": 112}, {}, 400, "no frame 112"),
        ("/corrections", BOX | {"brush": 999, "path": "M1 1"}, {}, 400, "1 to 255"),
        ("/settings", {"index": 0, "last": 5, "strength": "all"}, {}, 400, "choose from gentle"),
        ("/history", {"change": 10**9, "step": "undo"}, {}, 400, "can be undone"),
        ("/sources/11", None, {}, 400, "from 0 to 10"),
        ("/sources/..%2Freel.h5", None, {}, 404, ""),
        ("/../server.py", None, {}, 404, ""),
        ("/proxies/0?left=0&top=0&width=9&height=9&rows=9999", None, {}, 400, "from 1 to 9"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_and_changes_nothing(server, path, body, headers, status, cause):
    answer = server.ask(path, body, **headers)
    assert (answer[0], cause in answer[1]) == (status, True)
    assert server.held() == {}


def test_a_port_in_use_is_refused(server):
    assert "already in use" in refusal("review", server.reel, "--port", server.place.port)


def test_pictures_are_served_through_a_lut(reviewed, tmp_path):
    (lut := tmp_path / "negative.cube").write_text("LUT_1D_SIZE 2\n1 1 1\n0 0 0\n")
    with serving(copied(reviewed, tmp_path), "--lut", lut) as server:
        picture = iio.imread(server.ask("/sources/2")[1].encode("latin-1"))
    assert np.array_equal(picture, 255 - DIRTY[2])


def test_reject_box_and_brushes_show_their_results_and_reach_export(page, server, reviewed):
    page.press("n")
    page.wait(lambda: page.ask("state.chosen"))
    page.press("f")
    assert page.number() == 103
    assert page.seen(40, 60).min() > 50
    page.press("x")
    assert page.seen(40, 60).max() == 5
    page.chord("z", Keys.CONTROL)
    assert (page.seen(40, 60).min() > 50, server.held()) == (True, {})
    page.chord("z", Keys.CONTROL, Keys.SHIFT)
    assert page.seen(40, 60).max() == 5

    page.press(Keys.ARROW_RIGHT, "m")
    assert page.seen(50, 90).min() == 250
    page.drag((42, 82), (58, 98))
    assert abs(page.seen(50, 90)[0] - CLEAN[3, 50, 90]) < 25

    page.go(109)  # a repeat, which shares the corrections of 108
    page.press("e")
    page.drag((55, 30), (65, 30))
    assert page.seen(60, 30).max() == 5
    assert server.held() == {103: ["reject"], 104: ["repair"], 108: ["protect"]}

    page.wait(lambda: page.find("#status").text == "All changes are kept")
    assert describe(Reel(server.reel))["stages"]["remove"]["state"] == "done"
    before, after = load(reviewed / "out"), exported(server.reel)
    assert np.array_equal(after[2], DIRTY[2])
    assert error(after, CLEAN)[3].max() < 25
    assert np.array_equal(after[7:9, 55:66, 28:33], DIRTY[7:9, 55:66, 28:33])
    assert error(after, CLEAN)[7:9, :, 33:].max() < 25  # the rest of the blotch is filled afresh
    after[7:9, 54:67, 24:37] = before[7:9, 54:67, 24:37]
    assert np.array_equal(after[7:9], before[7:9])


def test_a_stroke_holds_for_a_range_as_correct_would_have_it(page, server, reviewed, tmp_path):
    page.go(103)
    page.press("i", Keys.ARROW_RIGHT * 2, "o", Keys.ARROW_LEFT, "p", "h", "....")
    page.drag((50, 88), (50, 92))
    assert page.seen(50, 90).max() < 200
    assert server.held() == {number: ["repair"] for number in (103, 104, 105)}
    listed = tmp_path / "listed.csv"
    listed.write_text(restore("correct", server.reel).stdout)
    assert len(listed.read_text().splitlines()) == 2
    restore("correct", other := copied(reviewed, tmp_path), listed)
    assert np.array_equal(exported(other), exported(server.reel))


def test_tabs_see_each_others_changes_and_undo_only_their_own(page, server):
    page.go(104)
    page.press("e")
    page.drag((10, 10), (10, 20))
    boxes = [BOX, *(BOX | {"top": 70, "left": left} for left in range(0, 100, 20))]
    with ThreadPoolExecutor(len(boxes)) as tabs:
        answers = list(tabs.map(lambda box: server.ask("/corrections", box)[1], boxes))
    page.wait(lambda: page.find("#count").text == "7")
    page.chord("z", Keys.CONTROL)
    assert page.seen(50, 90).max() < 200
    assert server.held() == {104: ["repair"] * len(boxes)}
    for answer in answers:
        server.ask("/history", json.loads(answer) | {"step": "undo"})


def test_a_polarity_is_tried_applied_to_the_shot_and_taken_back(page, server, reviewed):
    def polarities():
        plan = load_plan(Reel(server.reel))
        return [plan.settings(DETECT, index).polarity for index in range(len(DIRTY))]

    page.go(104)
    page.find("[data-tab=shot]").click()
    page.find("#polarity [value=both]").click()
    page.settle()
    assert page.seen(50, 90).max() < 200
    assert set(polarities()) == {"dark"}
    page.find("#apply").click()
    page.settle()
    assert polarities() == ["both"] * 6 + ["dark"] * 5
    page.wait(lambda: page.ask("REEL.blotches[3]") == 1)
    assert error(exported(server.reel), CLEAN).max() < 25
    page.find("#take-back").click()
    page.settle()
    assert page.seen(50, 90).min() == 250
    assert np.array_equal(exported(server.reel), load(reviewed / "out"))


def test_what_has_been_looked_at_leaves_the_queue(page, server):
    def queued():
        regions = json.loads(server.ask("/queues/repairs?count=9")[1])["regions"]
        return [each["index"] + 101 for each in regions]

    server.ask("/unseen", {"kind": "repairs"})
    page.wait(lambda: sorted(queued()) == [103, 108])
    first, second = queued()
    page = Page(page.driver, server.address)
    page.press("n")
    page.wait(lambda: page.number() == first and queued() == [second])
    page = Page(page.driver, server.address)
    page.press("n")
    page.wait(lambda: page.find("#seen").text == "2 looked at")
    assert page.number() == second
    page.wait(lambda: page.find("#list .row figcaption").text == "before")


def test_one_key_finds_the_likeliest_dirt_that_was_left_and_another_repairs_it(browser, tmp_path):
    source = save(tmp_path / "in", load(SAMPLE)[:4])
    restore("run", source, "-o", f"{tmp_path}/out/", "--strength", "gentle")
    before = load(tmp_path / "out")
    with serving(tmp_path / "out.reel") as server:
        page = Page(browser, server.address)
        page.wait(lambda: page.ask("!REEL.unread && !REEL.unsearched"))
        queue = json.loads(server.ask("/queues/left?count=99")[1])["regions"]
        needs = [each["priority"] for each in queue]
        assert len(needs) > 1
        assert needs == sorted(needs, reverse=True)
        page.press("d")
        page.wait(lambda: page.find("#seen").text == "1 looked at" and page.ask("state.frame.left"))
        place = [queue[0][key] for key in ("index", "left", "top", "width", "height")]
        assert page.ask("[state.index, ...boxOf(state.chosen)]") == place
        assert page.ask("state.frame.left.filter(isChosen).length") == 1
        page.press("x")
        assert json.loads(server.ask("/queues/left?count=99")[1])["regions"] == queue[1:]
        browser.get("about:blank")
    assert browser.get_log("browser") == []
    index, left, top, width, height = place
    changed = exported(server.reel) != before
    assert changed[index, top : top + height, left : left + width].sum() > queue[0]["area"] / 2


def test_a_shot_loops_from_proxies_and_names_stay_text(page):
    page.press(Keys.PAGE_DOWN)
    assert page.number() == 107
    page.ask("void (played = [], listeners.push(({proxy}) => proxy && played.push(state.index)))")
    page.press("l")
    page.find("#play").click()
    page.wait(lambda: page.ask("played.length") >= 12)
    assert page.ask("played.slice(0, 12)") == [7, 8, 9, 10, 6] * 2 + [7, 8]
    assert page.ask("player.buffered()") == [[6, 10]]
    assert page.seen(60, 30).min() > 50
    page.press(" ")
    page.find("[data-tab=reel]").click()
    assert HOSTILE in page.find("#reel").text
    assert page.ask("document.images.length") == 0
    assert "token" not in page.driver.current_url


def test_beside_a_run_and_through_a_kill_nothing_is_lost(browser, reviewed, tmp_path):
    reel = copied(reviewed, tmp_path)
    for stage in ("flow", "detect", "remove"):
        (reel / stage / "000001.h5").unlink()
    line = "run", reviewed / HOSTILE, "-o", f"{tmp_path}/out/", "--reel", reel
    job = Reel(reel)
    with serving(reel) as server:
        page = Page(browser, server.address + "#108")
        page.press("3")
        assert page.find("#notice").text == "This frame is waiting for flow"
        assert page.seen(60, 30).max() == 5
        page.wait(lambda: page.find("#status").text == "7 of 11 frames restored")
        restore(*line)
        page.wait(lambda: page.ask("state.frame.repairs.length"))
        page.settle()
        assert page.seen(60, 30).min() > 50

        job.locks.claim(job.chunks())
        page.go(104)
        page.press("m")
        page.drag((42, 82), (58, 98))
        assert page.seen(50, 90).max() < 200
        page.wait(lambda: "wait for the job" in page.find("#status").text)
    job.locks.release()
    page.wait(lambda: "does not answer" in page.find("#notice").text)
    browser.get("about:blank")
    browser.get_log("browser")
    assert describe(Reel(reel))["stages"]["remove"]["state"] == "stale"
    assert error(exported(reel), CLEAN).max() < 25
    restore(*line, "--defaults", "--polarity", "dark", "--strength", "gentle")
    assert error(load(tmp_path / "out"), CLEAN)[3].max() < 25
