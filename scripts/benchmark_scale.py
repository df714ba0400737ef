#!/usr/bin/env python3
"""Measure what a frame costs as the film and the ranks grow, and project that to a cluster.

The frames are tiny, so that the bookkeeping is most of the work. Set TMPDIR to choose the file
system. Needs Linux.
"""

import argparse
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measured_run import Run, measure, medians, saved, ten_bit_colour
from scipy import ndimage

from restore.reel.reel import chunk_length
from restore.simulate import blot

SIDE, SHOT, SHOTS = 32, 100, 3  # pixels; frames; how many before the film turns back
BRIEF = 64  # frames of a run that is nearly all start-up, and has a chunk for each of 16 ranks
FEATURE = 144_000  # frames
HEADING = "| Frames | Ranks | ms | CPU, ms | Undivided, ms | Metadata calls | Reads and writes |"


def tiny_frames() -> Iterator[np.ndarray]:
    """Grainy pans, with a speck in one frame of ten."""
    rng = np.random.default_rng(0)
    for _ in range(SHOTS):
        wide = 128 + 150 * ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE + SHOT)), 2)
        shot = np.stack([wide[:, n : n + SIDE] for n in range(SHOT)])
        shot = (shot + rng.normal(0, 2, shot.shape)).clip(0, 255).astype(np.uint8)
        yield from map(ten_bit_colour, blot(shot, *((n, 16, 16, 3) for n in range(5, SHOT, 10))))


def a_frame(run: Run, brief: Run) -> Run:
    """What one more frame adds to each figure."""
    return Run._make((a - b) / (run.frames - brief.frames) for a, b in zip(run, brief, strict=True))


def row(run: Run, brief: Run, ranks: int) -> str:
    each = a_frame(run, brief)
    times = " | ".join(f"{1000 * n:.2f}" for n in (each.wall, each.cpu, each.undivided_cpu))
    calls = f"{each.metadata_calls:.1f} | {each.data_calls:.1f}"
    return f"| {run.frames:,.0f} | {ranks} | {times} | {calls} | {run.peak_mb:.0f} |"


def projection(long: Run, brief: Run, seconds: float, megabytes: float) -> Iterator[str]:
    """Amdahl's law, with whole chunks, were the file system fast enough."""
    each, length = a_frame(long, brief), chunk_length(FEATURE)
    serial = brief.undivided_cpu + FEATURE * each.undivided_cpu
    yield f"\n{FEATURE:,} frames of {megabytes} MB at {seconds} s each; {serial:.0f} s undivided"
    yield "| Ranks | Minutes | Efficiency | Metadata calls/s | GB/s, copied | GB/s, linked |"
    yield "|--:" * 6 + "|"
    for ranks in (16, 64, 256, 1024):
        divided = math.ceil(FEATURE / length / ranks) * length * seconds
        efficiency = (serial + FEATURE * seconds) / (serial + divided) / ranks
        rate = FEATURE / divided
        # Either is read twice and exported; a copy is written to the reel too.
        copied, linked = (passes * rate * megabytes / 1000 for passes in (4, 3))
        yield (
            f"| {ranks:,} | {(serial + divided) / 60:.1f} | {efficiency:.0%} "
            f"| {rate * each.metadata_calls:,.0f} | {copied:.1f} | {linked:.1f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, nargs="+", default=[13_000, 130_000])
    parser.add_argument(
        "--ranks", type=int, nargs="*", default=[2, 16], help="on the fewest frames"
    )
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument(
        "--project", type=float, nargs=2, action="append", default=[], metavar=("SECONDS", "MB"),
        help="for real frames that each take one core so long, and have this size; repeatable",
    )  # fmt: skip
    args = parser.parse_args()
    if min(args.frames) <= BRIEF or args.turns < 1:
        parser.error(f"give more than {BRIEF} frames, and at least one turn")
    jobs = [(n, 1) for n in args.frames] + [(min(args.frames), ranks) for ranks in args.ranks]
    turns = {job: list[Run]() for job in [*((BRIEF, ranks) for _, ranks in jobs), *jobs]}
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        distinct = saved(tiny_frames(), scratch / "distinct")
        measure(distinct, BRIEF, scratch)  # so that no turn compiles
        for _ in range(args.turns):
            for (count, ranks), runs in turns.items():
                runs.append(measure(distinct, count, scratch, f"{ranks}x1x1"))
    found = {job: medians(runs) for job, runs in turns.items()}
    print(f"For each frame, without start-up:\n{HEADING} Peak MB |\n{'|--:' * 8}|")
    for count, ranks in jobs:
        print(row(found[count, ranks], found[BRIEF, ranks], ranks))
    long, brief = found[max(args.frames), 1], found[BRIEF, 1]
    print(
        f"Start-up: {brief.undivided_cpu:.1f} s of CPU, {brief.metadata_calls:,.0f} metadata calls"
    )
    for seconds, megabytes in args.project:
        print(*projection(long, brief, seconds, megabytes), sep="\n")


if __name__ == "__main__":
    main()
