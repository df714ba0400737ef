"""One whole `restore run` on a film of any length, and what it cost. Needs Linux."""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import OpenImageIO as oiio
import tifffile
import xxhash

from restore.parallel.grid import Grid
from restore.parallel.launch import mpiexec
from restore.stages import PROGRAMS


class Run(NamedTuple):
    """Times are in seconds and sizes in bytes, for the whole job unless said otherwise."""

    frames: int
    wall: float
    compute: float  # of the three programs, as `restore info` gives it
    flow: float
    detect: float
    remove: float
    cpu: float
    undivided_cpu: float  # the first rank's, on what more ranks would not share
    peak_mb: float  # of the largest rank
    metadata_calls: float  # open, stat, rename, remove, list and sync
    data_calls: float  # read and write
    read: float
    written: float
    source: int
    reel: int
    checksum: int  # of the output


def medians(runs: Iterable[Run]) -> Run:
    """Of each figure. The runs must have given the same bits."""
    *figures, checksums = zip(*runs, strict=True)
    if len(set(checksums)) > 1:
        raise SystemExit("two turns of one run gave different bits")
    return Run._make([*map(median, figures), checksums[0]])


def saved(frames: Iterable[np.ndarray], folder: Path) -> list[Path]:
    """Grey as uncompressed TIFF, and colour as 10-bit DPX."""
    folder.mkdir()
    for n, frame in enumerate(frames):
        if frame.ndim == 2:
            tifffile.imwrite(folder / f"{n:06d}.tif", frame)
            continue
        spec = oiio.ImageSpec(frame.shape[1], frame.shape[0], 3, "uint16")
        spec.attribute("oiio:BitsPerSample", 10)
        file = oiio.ImageOutput.create("dpx")
        assert file
        file.open(str(folder / f"{n:06d}.dpx"), spec)
        file.write_image(frame << 6 | frame >> 4)
        file.close()
    return sorted(folder.iterdir())


def ten_bit_colour(frame: np.ndarray) -> np.ndarray:
    """Toned, with some grain of its own in each layer."""
    grain = np.random.default_rng(int(frame.sum())).integers(0, 8, (*frame.shape, 3), np.uint16)
    return (frame[..., None] * np.array([3.98, 3.7, 3.3])).astype(np.uint16) + grain


def back_and_forth(distinct: list[Path], count: int, folder: Path) -> Path:
    folder.mkdir()
    cycle = distinct + distinct[-2:0:-1]
    for n in range(count):
        os.link(cycle[n % len(cycle)], folder / f"{n + 1:06d}{distinct[0].suffix}")
    return folder


def measure(
    distinct: list[Path],
    count: int,
    scratch: Path,
    grid: str = "1x1x1",
    options: Sequence[str] = (),
    one_core: bool = False,
) -> Run:
    """With `one_core`, a rank has no spare core for its reading and writing."""
    source = back_and_forth(distinct, count, scratch / "in")
    out, reel = scratch / "out", scratch / "out.reel"
    ranks = math.prod(Grid.parse(grid))
    line = ["taskset", "-c", str(max(os.sched_getaffinity(0)))] * one_core
    line += [mpiexec(), "-n", str(ranks)] * (ranks > 1)
    line += [sys.executable, str(Path(__file__).with_name("measured_rank.py"))]
    line += ["run", str(source), "-o", str(out), "--grid", grid, "-q", *options]
    os.sync()
    start = time.perf_counter()
    printed = subprocess.check_output(line)
    wall = time.perf_counter() - start
    used = [json.loads(each) for each in printed.splitlines()]
    facts = subprocess.check_output([sys.executable, "-m", "restore", "info", reel, "--json"])
    seconds = {
        name: json.loads(facts)["stages"][name]["compute_seconds"] for name in map(str, PROGRAMS)
    }
    checksum = xxhash.xxh3_64()
    for path in sorted(out.iterdir()):
        checksum.update(path.read_bytes())
    summed = "cpu", "metadata_calls", "data_calls", "read", "written"
    run = Run(
        frames=count,
        wall=wall,
        compute=sum(seconds.values()),
        **seconds,
        **{name: sum(rank[name] for rank in used) for name in summed},
        **{name: max(rank[name] for rank in used) for name in ("undivided_cpu", "peak_mb")},
        source=_size(source),
        reel=_size(reel),
        checksum=checksum.intdigest(),
    )
    for folder in (source, out, reel):
        shutil.rmtree(folder)
    return run


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
