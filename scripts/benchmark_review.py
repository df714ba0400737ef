#!/usr/bin/env python3
"""Time live review in Chromium, on a reel of 2K 10-bit DPX as long as a feature.

Each time runs from the operator's action until the page has drawn its result. Beside it is the
processor time of the server and the browser, which other work on the machine disturbs less.
"""

import argparse
import math
import os
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from chromium import browser, served, wait
from long_reel import HEIGHT, SHOT, WIDTH, repeated, restored_shot
from selenium import webdriver

from restore.reel import Reel

SCREEN = 1920, 1080
ROUNDS = 5
PLAYED = 5  # seconds
DRAWN = "state.frame?.index === state.index && !loading && !edits.isBusy()"
# Runs an action, and answers with the milliseconds until a frame shows its result.
TIMED = """const [answer, start] = [arguments[0], performance.now()];
const press = (key) => dispatchEvent(new KeyboardEvent("keydown", {key}));
(async () => {
  const shown = state.frame;
  %s;
  do await pause(2); while (state.frame === shown || !(%s));
  requestAnimationFrame(() => setTimeout(() => answer(performance.now() - start)));
})();"""


class Seconds(NamedTuple):
    wall: float
    processor: float


def processor_time() -> float:
    """Of the processes under this one, but for review's worker, which has a lower priority."""
    fields = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields[int(path.parent.name)] = path.read_text().rpartition(")")[2].split()
    family = [os.getpid()]
    for parent in family:
        family += [pid for pid, each in fields.items() if int(each[1]) == parent]
    counted = [pid for pid in family[1:] if int(fields[pid][16]) <= os.nice(0)]
    return sum(int(fields[p][11]) + int(fields[p][12]) for p in counted) / os.sysconf("SC_CLK_TCK")


def timed(page: webdriver.Chrome, action: str) -> Seconds:
    time.sleep(0.5)  # as an operator looks before acting
    used = processor_time()
    wall = page.execute_async_script(TIMED % (action, DRAWN)) / 1000
    return Seconds(wall, processor_time() - used)


def opening(page: webdriver.Chrome, address: str) -> Seconds:
    page.get("about:blank")
    used, start = processor_time(), time.perf_counter()
    page.get(address)
    wait(page, DRAWN, 0.02)
    return Seconds(time.perf_counter() - start, processor_time() - used)


def actions(page: webdriver.Chrome, shots: list[int]) -> dict[str, list[Seconds]]:
    times = defaultdict(list)
    for _ in shots:
        times["Next doubtful repair"].append(timed(page, "press('n')"))
    for shot in shots:
        index, x, y = shot * SHOT + SHOT // 2, WIDTH // 2, HEIGHT // 2
        place = f"owner: {index}, last: {index}, left: {x}, top: {y}, width: 60, height: 40"
        stroke = f"{place}, brush: 21, path: 'M{x} {y} {x + 80} {y + 50} {x + 150} {y + 40}'"
        steps = {
            "Go to a frame": f"viewer.fit(); goTo({index})",
            "Reject": "change({chosen: state.frame.repairs[0]}); press('x')",
            "Box": f"corrections.add({{action: 'repair', {place}}})",
            "Brush that repairs": f"corrections.add({{action: 'repair', {stroke}}})",
            "Brush that protects": f"corrections.add({{action: 'protect', {stroke}}})",
            "Undo": "edits.undo()",
            "Redo": "edits.redo()",
            "Try a strength": "press('t')",
        }
        for name, action in steps.items():
            times[name].append(timed(page, action))
        timed(page, "press('Escape')")
        times["Go to a cut"].append(timed(page, "press('PageUp')"))
        for _ in range(4):
            timed(page, "edits.undo()")
        wait(page, "!REEL.pending")
    return times


def playing(page: webdriver.Chrome) -> str:
    page.execute_script("goTo(0); change({range: shotOf(0)})")
    wait(page, DRAWN)
    start = time.perf_counter()
    page.execute_script("change({playing: true})")
    wait(page, f"player.buffered().join() === '0,{SHOT - 1}'", 0.05)
    buffering = SHOT / (time.perf_counter() - start)
    page.execute_script("played = 0; listeners.push(({proxy}) => proxy && played++)")
    used = processor_time()
    time.sleep(PLAYED)
    count = page.execute_script("return played")
    return (
        f"A loop buffers at {buffering:.1f} frames/s, then plays at {count / PLAYED:.1f} of 24, "
        f"with {1000 * (processor_time() - used) / count:.0f} ms of processor time a frame."
    )


def measure(folder: Path, count: int, masks: bool) -> None:
    path, shots = folder / "feature.reel", math.ceil(count / SHOT)
    visited = [shots * (n + 1) // ROUNDS - 1 for n in range(ROUNDS)]
    if not path.exists():  # equally doubtful repairs are queued from the first shot on
        repeated(restored_shot(folder), path, shots, {*range(2 * ROUNDS), *visited}, masks)
    for note in path.glob("review/*"):
        note.unlink()
    with browser(*SCREEN) as page:
        start = time.perf_counter()
        with served(path) as address:
            opening(page, address)
            opened = time.perf_counter() - start
            wait(page, "REEL.ready && !REEL.unread", 1)
            read = time.perf_counter() - start
            times = {"Open the page": [opening(page, address) for _ in range(3)]}
            times |= actions(page, visited)
            played = playing(page)
    print(f"{len(Reel(path).film):,} frames, on a screen of {SCREEN[0]}×{SCREEN[1]}.\n")
    print("| Action | Median, s | Processor time, s |\n|---|--:|--:|")
    for name, seconds in times.items():
        wall, processor = map(statistics.median, zip(*seconds, strict=True))
        print(f"| {name} | {wall:.2f} | {processor:.2f} |")
    print(f"\n{played}")
    print(f"From the server's start: {opened:.1f} s to the page, {read:.1f} s to read the masks.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=130_000, help="more than 2,000")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the reel, to use again")
    parser.add_argument("--quick", action="store_true", help="only a few shots have masks")
    args = parser.parse_args()
    if args.frames <= 2000:
        parser.error(f"--frames is {args.frames}; give more than 2,000")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := args.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        measure(folder, args.frames, not args.quick)


if __name__ == "__main__":
    main()
