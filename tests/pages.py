"""A real browser, the review page in it, and the film that it is tested on."""

import os
import shutil
from base64 import b64decode

import imageio.v3 as iio
import numpy as np
import pytest
from clips import blot, pan, restore, save
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1000,700"
)
SETTLED = "state.frame?.index === state.index && !loading && !edits.isBusy()"
HOSTILE = "=1+1 <img src=x onerror=alert(1)></script>"  # a folder, and a folder in it
SHOTS = np.concatenate([pan(6), pan(4, seed=5)])
SHOWINGS = [0, 1, 2, 3, 4, 5, 6, 7, 7, 8, 9]  # frame 107 starts a shot, and 109 is a repeat
CLEAN = SHOTS[SHOWINGS]
# Only dark dirt is sought, so the bright blotch on frame 104 is missed.
DIRTY = blot(blot(SHOTS, (2, 40, 60, 8), (7, 60, 30, 4)), (3, 50, 90, 5), tone=250)[SHOWINGS]


class Page:
    """What an operator can do and see."""

    def __init__(self, driver, address):
        self.driver = driver
        driver.get(address)
        self.settle()

    def ask(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def wait(self, condition):
        WebDriverWait(self.driver, 60, 0.05).until(lambda _: condition())

    def settle(self):
        self.wait(lambda: self.ask(SETTLED))
        self.driver.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        )

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()
        self.settle()

    def chord(self, key, *held):
        chain = ActionChains(self.driver)
        for modifier in held:
            chain.key_down(modifier)
        chain.send_keys(key)
        for modifier in held:
            chain.key_up(modifier)
        chain.perform()
        self.settle()

    def go(self, number):
        self.find("#number").click()
        self.press(str(number), Keys.ENTER)

    def number(self):
        return int(self.find("#number").get_property("value"))

    def spot(self, row, column):
        """Where a pixel of the film is in the window."""
        point = f"{{x: {column + 0.5}, y: {row + 0.5}}}"
        place = self.ask(f"through(viewer.lens).transformPoint({point}).toJSON()")
        return [int(self.find("#picture").rect[axis] + place[axis]) for axis in "xy"]

    def drag(self, start, end):
        chain = ActionChains(self.driver, duration=0)
        mouse = chain.w3c_actions.pointer_action
        mouse.move_to_location(*self.spot(*start)).pointer_down()
        mouse.move_to_location(*self.spot(*end)).pointer_up()
        chain.perform()
        self.settle()

    def seen(self, row, column):
        """The colour on the screen there."""
        x, y = self.spot(row, column)
        clip = {"x": x, "y": y, "width": 1, "height": 1, "scale": 1}
        shot = self.driver.execute_cdp_cmd("Page.captureScreenshot", {"clip": clip})
        return iio.imread(b64decode(shot["data"]))[0, 0, :3].astype(int)


def started_browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not (program and (driver := shutil.which("chromedriver"))):
        refuse = pytest.fail if os.environ.get("RESTORE_NEEDS_BROWSER") else pytest.skip
        refuse("needs Chromium and chromedriver; scripts/install-browser installs them")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def finished_film(folder):
    source = save(folder / HOSTILE, DIRTY, first=101)
    restore("run", source, "-o", f"{folder}/out/", "--polarity", "dark")
    return folder
