#!/usr/bin/env python3
"""Draw docs/review.png: live review of data/sample, as Chromium shows it."""

import io
import subprocess
import tempfile
from pathlib import Path

from chromium import browser, restore, served, wait
from PIL import Image
from selenium.webdriver import ActionChains

ROOT = Path(__file__).resolve().parent.parent
FRAME = 5
ROWS = 4  # of crops that are in sight


def main() -> None:
    with tempfile.TemporaryDirectory() as work, browser(1360, 760) as page:
        subprocess.run(restore("run", ROOT / "data/sample", "-o", f"{work}/sample/"), check=True)
        with served(Path(work, "sample.reel")) as address:
            page.get(f"{address}#{FRAME}")
            wait(page, "REEL.ready && !REEL.unread && queues.repairs.regions.length")
            ActionChains(page).send_keys("rp").perform()
            wait(page, f"document.querySelectorAll('.ticks').length >= {ROWS}")
            picture = Image.open(io.BytesIO(page.get_screenshot_as_png())).convert("RGB")
    # A palette halves the file.
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(ROOT / "docs/review.png", optimize=True)


if __name__ == "__main__":
    main()
