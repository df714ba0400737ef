#!/usr/bin/env python3
"""Time and weigh the three programs, beside a peer in the same run.

FOLDER holds 8-bit PNG frames with dirt, best at 1080p; they are played back and forth. The peer's
command gets such a folder as {in} and an empty one as {out}, and prints its frames a second last.
Needs Linux.
"""

import argparse
import json
import math
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import ndimage

from restore.parallel.grid import Grid, usable_cores
from restore.parallel.launch import mpiexec

PROGRAMS = ("flow", "detect", "remove")
FEATURE = 144_000  # frames
SCANS = {"2K": (1080, 2048), "4K": (2160, 4096)}
HEADING = (
    "| Run | Frames | flow, ms | detect, ms | remove, ms | survey, ms | Frames/s "
    "| Whole run / compute | Peak MB | Results, MB a frame |\n"
)
# A rank that reports its peak resident kilobytes. getrusage would count those of its parent too.
RANK = """import os, sys
from restore.cli.main import leave, main
main(sys.argv[1:])
os.write(1, b" " + open("/proc/self/status", "rb").read().split(b"VmHWM:")[1].split()[0])
leave()"""


class Run(NamedTuple):
    frames: int
    pixels: int  # of one frame
    seconds: dict[str, float]  # compute, by program and for the survey
    wall: float
    peak_mb: float  # of the largest rank
    stored: dict[str, float]  # bytes a frame: frames, and results

    @property
    def compute(self) -> float:
        return sum(self.seconds[program] for program in PROGRAMS)

    @property
    def fps(self) -> float:
        return self.frames / self.compute


def back_and_forth(distinct: list[Path], count: int, folder: Path) -> Path:
    folder.mkdir()
    cycle = distinct + distinct[-2:0:-1]
    for n in range(count):
        os.link(cycle[n % len(cycle)], folder / f"{n + 1:06d}{distinct[0].suffix}")
    return folder


def as_tiffs(
    frames: list[np.ndarray], change: Callable[[np.ndarray], np.ndarray], folder: Path
) -> list[Path]:
    folder.mkdir()
    paths = [folder / f"{n}.tif" for n in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        tifffile.imwrite(path, change(frame))
    return paths


def resized(frame: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return ndimage.zoom(frame, np.divide(shape, frame.shape), order=1)


def ten_bit_colour(frame: np.ndarray) -> np.ndarray:
    """Toned, with some grain of its own in each layer."""
    grain = np.random.default_rng(int(frame.sum())).integers(0, 8, (*frame.shape, 3), np.uint16)
    return (frame[..., None] * np.array([3.98, 3.7, 3.3])).astype(np.uint16) + grain


def scanned(shape: tuple[int, int], frame: np.ndarray) -> np.ndarray:
    return ten_bit_colour(resized(frame, shape))


def measure(distinct: list[Path], count: int, grid: str, scratch: Path) -> Run:
    source, out, reel = (
        back_and_forth(distinct, count, scratch / "in"),
        scratch / "out",
        scratch / "out.reel",
    )
    ranks = math.prod(Grid.parse(grid))
    launcher = [mpiexec(), "-n", str(ranks)] * (ranks > 1)
    line = [*launcher, sys.executable, "-c", RANK, "run", source, "-o", out, "--grid", grid, "-q"]
    os.sync()
    start = time.perf_counter()
    peaks = subprocess.run(list(map(str, line)), capture_output=True, text=True, check=True).stdout
    wall = time.perf_counter() - start
    facts = json.loads(
        subprocess.check_output([sys.executable, "-m", "restore", "info", reel, "--json"])
    )
    stages = {**facts["stages"], "survey": facts["survey"]}
    sizes = {
        name: sum(p.stat().st_size for p in (reel / name).iterdir()) / count
        for name in ("frames", *PROGRAMS)
    }
    for folder in (source, out, reel):
        shutil.rmtree(folder)
    return Run(
        count,
        facts["height"] * facts["width"],
        {name: stage["compute_seconds"] for name, stage in stages.items()},
        wall,
        max(map(int, peaks.split())) / 1024,
        {"frames": sizes.pop("frames"), "results": sum(sizes.values())},
    )


def quickest(runs: Iterable[Run]) -> Run:
    """The run that whatever else uses the machine disturbed least."""
    return min(runs, key=lambda run: run.compute)


def show(name: str, run: Run) -> Run:
    each = " | ".join(f"{1000 * seconds / run.frames:.1f}" for seconds in run.seconds.values())
    rest = f"{run.fps:.1f} | {run.wall / run.compute:.2f} | {run.peak_mb:.0f}"
    print(
        f"| {name} | {run.frames} | {each} | {rest} | {run.stored['results'] / 1e6:.2f} |",
        flush=True,
    )
    return run


def peer_fps(command: str, pngs: list[Path], count: int, scratch: Path) -> float:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        copies = [Path(shutil.copy(path, folder)) for path in pngs]
        places = {
            "{in}": back_and_forth(copies, count, Path(folder, "in")),
            "{out}": Path(folder, "out"),
        }
        words = [str(places.get(word, word)) for word in shlex.split(command)]
        return float(subprocess.check_output(words, text=True).split()[-1])


def memory_bandwidth() -> float:
    """Bytes a second that one core reads and writes in a copy far larger than its caches."""
    source, target, best = np.ones(1 << 28, np.uint8), np.ones(1 << 28, np.uint8), math.inf
    for _ in range(3):
        start = time.perf_counter()
        np.copyto(target, source)
        best = min(best, time.perf_counter() - start)
    return 2 * source.nbytes / best


def sizing(name: str, run: Run) -> None:
    """A feature's cost, were ranks independent and the file system fast enough."""
    reel, traffic = (
        sum(run.stored.values()),
        6 * run.stored["frames"],
    )  # read four times, written twice
    for ranks in (16, 64, 256, 1024):
        seconds = FEATURE * run.wall / run.frames / ranks
        print(
            f"| {name} | {ranks} | {seconds / 3600:.2f} | {FEATURE * reel / 1e12:.1f} "
            f"| {6 * FEATURE // 24:,} | {FEATURE * traffic / seconds / 1e9:.0f} |"
        )


def plot(runs: dict[str, Run], peer: float | None, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 3), layout="constrained")
    axes, before = figure.subplots(), np.zeros(len(runs))
    for program in PROGRAMS:
        each = np.array([1000 * run.seconds[program] / run.frames for run in runs.values()])
        axes.barh(list(runs), each, left=before, label=program)
        before += each
    if peer:
        axes.axvline(1000 / peer, color="black", linestyle="--", label="peer, one core")
    axes.set(xlabel="milliseconds a frame", ylabel="grid")
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(path, dpi=110)


def speed(frames: list[np.ndarray], args: argparse.Namespace, scratch: Path) -> list[str]:
    grey = as_tiffs(frames, lambda frame: frame, scratch / "grey")
    counts = [n for n in (2, 4, 8, 16, 32, 64) if n <= usable_cores()]
    grids = ["1x1x1", *(f"{n}x1x1" for n in counts), *(f"1x{n}x1" for n in counts[:3])]
    os.environ["NUMBA_CACHE_DIR"] = str(scratch / "kernels")
    first = measure(grey, 3, "1x1x1", scratch).wall
    peer, tried = 0.0, {grid: list[Run]() for grid in grids}
    for _ in range(args.rounds):
        if args.peer:
            pngs = sorted(args.folder.glob("*.png"))
            peer = max(peer, peer_fps(args.peer, pngs, args.frames, scratch))
        for grid in grids:
            tried[grid].append(measure(grey, args.frames, grid, scratch))
    runs = {grid: show(grid, quickest(tried[grid])) for grid in grids}
    one = runs["1x1x1"]
    lines = (
        [f"peer: {peer:.1f} frames/s; one rank is {one.fps / peer:.2f} times that"] if peer else []
    )
    for grid, run in list(runs.items())[1:]:
        up = run.fps / one.fps
        lines.append(
            f"{grid}: speed-up {up:.2f}, efficiency {up / math.prod(Grid.parse(grid)):.0%}"
        )
    doubled = tuple(2 * side for side in frames[0].shape)
    others = {
        "twice the width and height": lambda f: resized(f, doubled),
        "10-bit RGB": ten_bit_colour,
    }
    for name, change in others.items():
        clip = as_tiffs(frames, change, scratch / name)
        measure(clip, 4, "1x1x1", scratch)
        turns = (measure(clip, args.frames // 3, "1x1x1", scratch) for _ in range(args.rounds))
        run = show(name, quickest(turns))
        lines.append(
            f"{name}: {one.fps * one.pixels / (run.fps * run.pixels):.2f} times the cost a pixel"
        )
    warm = measure(grey, 3, "1x1x1", scratch).wall
    lines.append(f"a whole run of 3 frames: {warm:.2f} s; the first ever, {first:.0f} s")
    lines.append(f"memory bandwidth of one core: {memory_bandwidth() / 1e9:.0f} GB/s")
    if args.plot:
        plot(runs, peer, args.plot)
    return lines


def scale(frames: list[np.ndarray], args: argparse.Namespace, scratch: Path) -> list[str]:
    clips = {
        name: as_tiffs(frames[:8], partial(scanned, shape), scratch / name)
        for name, shape in SCANS.items()
    }
    measure(clips["2K"], 4, "1x1x1", scratch)
    idle = measure(
        as_tiffs(frames, lambda f: ten_bit_colour(f[:64, :64]), scratch / "tiny"),
        16,
        "1x2x2",
        scratch,
    )
    short, long = (show("2K RGB", measure(clips["2K"], n, "1x1x1", scratch)) for n in (14, 140))
    alone = show("4K RGB", measure(clips["4K"], 28, "1x1x1", scratch))
    split = show("4K RGB, 1x2x2", measure(clips["4K"], 14, "1x2x2", scratch))
    print(
        "\n| Scan | Ranks | Hours | Reel, TB | Reel, files | File system, GB/s |\n"
        + "|---" * 6
        + "|"
    )
    sizing("2K", long)
    sizing("4K", alone)
    share = (split.peak_mb - idle.peak_mb) / (alone.peak_mb - idle.peak_mb)
    return [
        f"ten times the frames: {long.peak_mb / short.peak_mb:.2f} times the memory, "
        f"{short.fps / long.fps:.2f} times the time a frame",
        f"1x2x2 at 4K: {share:.2f} of one rank's memory above a tiny job's {idle.peak_mb:.0f} MB",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--peer", metavar="COMMAND")
    parser.add_argument("--frames", type=int, default=96)
    parser.add_argument("--rounds", type=int, default=5, help="turns of each; the quickest counts")
    parser.add_argument("--plot", type=Path, metavar="PICTURE")
    parser.add_argument("--scale", action="store_true", help="2K and 4K colour: memory and sizing")
    args = parser.parse_args()
    pngs = sorted(args.folder.glob("*.png"))
    if len(pngs) < 3:
        parser.error(f"{args.folder} holds fewer than three PNG frames")
    frames = [np.atleast_3d(iio.imread(path)).mean(2).astype(np.uint8) for path in pngs]
    print(HEADING + "|---" * 10 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        print("", *(scale if args.scale else speed)(frames, args, Path(scratch)), sep="\n")


if __name__ == "__main__":
    main()
