"""A review server with its page open in headless Chromium, for the other scripts."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
LOCK_TIMEOUT = 900  # seconds


def restore(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "restore", *map(str, arguments)]


@contextmanager
def browser(width: int, height: int) -> Iterator[webdriver.Chrome]:
    program, driver = (
        next(filter(None, map(shutil.which, BROWSERS)), None),
        shutil.which("chromedriver"),
    )
    if not (program and driver):
        raise SystemExit("needs Chromium and chromedriver; scripts/install-browser installs them")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        started.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        started.set_script_timeout(LOCK_TIMEOUT)
        yield started


@contextmanager
def served(reel: Path) -> Iterator[str]:
    """The page's address."""
    line = restore("review", reel, "--no-browser")
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def wait(page: webdriver.Chrome, condition: str, interval: float = 0.2) -> None:
    WebDriverWait(page, LOCK_TIMEOUT, interval).until(
        lambda _: page.execute_script(f"return {condition}")
    )
