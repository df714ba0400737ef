#!/usr/bin/env python3
"""Time and weigh whole runs. The runs take turns, and each figure is the median of its turns.

FOLDER holds 8-bit PNG frames with dirt, best at 1080p; they are played back and forth, and enlarged
for the other sizes. The peer's command gets such a folder as {in} and an empty one as {out}, and
prints its frames a second last. Needs Linux.
"""

import argparse
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from measured_run import Run, back_and_forth, measure, medians, saved, ten_bit_colour
from scipy import ndimage

from restore.stages import PROGRAMS

SHAPES = {"grey": None, "4K grey": (2160, 3840), "2K DPX": (1556, 2048), "4K DPX": (2160, 4096)}
HEADING = (
    "| Run | Frames | flow, ms | detect, ms | remove, ms | Frames/s | Whole run, s "
    "| Whole run / compute | CPU, s | Peak MB |"
)


class Trial(NamedTuple):
    clip: str
    share: float = 1  # of --frames
    grid: str = "1x1x1"
    options: str = ""
    one_core: bool = False

    def __str__(self) -> str:
        parts = self.clip, self.grid, self.options, "on one core" * self.one_core
        return ", ".join(filter(None, parts))


Runs = dict[Trial, Run]
GREY, DPX = Trial("grey"), Trial("2K DPX")
LINKED = DPX._replace(options="--link")
SERIAL = GREY, Trial("4K grey", 1 / 2)
SPLITS = "2x1x1", "1x2x1"
WHOLE = [each._replace(one_core=one) for each in (DPX, LINKED) for one in (False, True)]
STEPPED = DPX._replace(options="--scratches --deflicker --steady")
LENGTHS = [(DPX._replace(share=1 / 4), DPX), (Trial("4K DPX", 1 / 8), Trial("4K DPX", 1 / 2))]


def core(runs: Runs) -> Iterator[str]:
    yield f"one core: {runs[GREY].frames / runs[GREY].compute:.1f} frames/s"


def ranks(runs: Runs) -> Iterator[str]:
    for trial in SERIAL:
        for grid in SPLITS:
            one, two = runs[trial], runs[trial._replace(grid=grid)]
            bits = "the same" if one.checksum == two.checksum else "DIFFERENT"
            gain = one.compute / two.compute
            yield f"{trial.clip}, {grid}: {gain:.2f} times one rank, with {bits} bits"


def whole(runs: Runs) -> Iterator[str]:
    for trial in WHOLE:
        run = runs[trial]
        yield (
            f"{trial}: {run.wall / run.compute:.2f} times its compute; reads "
            f"{run.read / run.source:.2f} and writes {run.written / run.source:.2f} of the source"
        )


def link(runs: Runs) -> Iterator[str]:
    for trial in DPX, LINKED:
        yield f"{trial}: the reel is {runs[trial].reel / runs[trial].source:.3f} of the source"


def steps(runs: Runs) -> Iterator[str]:
    yield f"{STEPPED}: {runs[STEPPED].wall / runs[DPX].wall:.2f} times as long as without"


def memory(runs: Runs) -> Iterator[str]:
    for pair in LENGTHS:
        peaks = (f"{runs[each].peak_mb:.0f} MB for {runs[each].frames} frames" for each in pair)
        yield f"{pair[0].clip}: {', '.join(peaks)}"


FIGURES: dict[Callable[[Runs], Iterator[str]], list[Trial]] = {
    core: [GREY],
    ranks: [each._replace(grid=grid) for each in SERIAL for grid in ("1x1x1", *SPLITS)],
    whole: WHOLE,
    link: [DPX, LINKED],
    steps: [DPX, STEPPED],
    memory: [each for pair in LENGTHS for each in pair],
}


def clip_frames(pngs: list[Path], clip: str) -> Iterator[np.ndarray]:
    for path in pngs:
        frame = np.atleast_3d(iio.imread(path)).mean(2).astype(np.uint8)
        if shape := SHAPES[clip]:
            frame = ndimage.zoom(frame, np.divide(shape, frame.shape), order=1)
        yield ten_bit_colour(frame) if clip.endswith("DPX") else frame


def peer_fps(command: str, pngs: list[Path], count: int, scratch: Path) -> float:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        copies = [Path(shutil.copy(path, folder)) for path in pngs]
        places = {
            "{in}": back_and_forth(copies, count, Path(folder, "in")),
            "{out}": Path(folder, "out"),
        }
        words = [str(places.get(word, word)) for word in shlex.split(command)]
        return float(subprocess.check_output(words, text=True).split()[-1])


def in_rotation(
    trials: list[Trial], pngs: list[Path], args: argparse.Namespace, scratch: Path
) -> tuple[Runs, float | None]:
    """The trials' medians, and the peer's frames a second."""
    names = {trial.clip for trial in trials}
    clips = {name: saved(clip_frames(pngs, name), scratch / name) for name in names}

    def run(trial: Trial, count: int) -> Run:
        options = trial.options.split()
        return measure(clips[trial.clip], count, scratch, trial.grid, options, trial.one_core)

    for trial in dict.fromkeys(each._replace(share=1, one_core=False) for each in trials):
        run(trial, 4)  # so that no turn compiles
    peers, turns = [], {trial: list[Run]() for trial in trials}
    for _ in range(args.turns):
        if args.peer:
            peers.append(peer_fps(args.peer, pngs, args.frames, scratch))
        for trial in trials:
            turns[trial].append(run(trial, max(round(trial.share * args.frames), 3)))
    return {trial: medians(turns[trial]) for trial in trials}, median(peers) if peers else None


def milliseconds(run: Run, program: str) -> float:
    return 1000 * float(getattr(run, program)) / run.frames


def table(runs: Runs) -> Iterator[str]:
    yield from (HEADING, "|---" + "|--:" * 9 + "|")
    for trial, run in runs.items():
        each = " | ".join(f"{milliseconds(run, program):.1f}" for program in map(str, PROGRAMS))
        yield (
            f"| {trial} | {run.frames} | {each} | {run.frames / run.compute:.1f} | {run.wall:.1f} "
            f"| {run.wall / run.compute:.2f} | {run.cpu:.1f} | {run.peak_mb:.0f} |"
        )


def plot(runs: Runs, peer: float | None, path: Path) -> None:
    from matplotlib.figure import Figure

    grids = {trial.grid: run for trial, run in runs.items() if trial.clip == GREY.clip}
    figure = Figure((7, 3), layout="constrained")
    axes, before = figure.subplots(), np.zeros(len(grids))
    for program in map(str, PROGRAMS):
        each = np.array([milliseconds(run, program) for run in grids.values()])
        axes.barh(list(grids), each, left=before, label=program)
        before += each
    if peer:
        axes.axvline(1000 / peer, color="black", linestyle="--", label="peer, one core")
    axes.set(xlabel="milliseconds a frame", ylabel="grid")
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    named = {figure.__name__: figure for figure in FIGURES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=named, default=list(named), help="figures")
    parser.add_argument("--peer", metavar="COMMAND", help="to compare with `core`")
    parser.add_argument("--frames", type=int, default=96)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help="of the grey runs")
    args = parser.parse_args()
    if len(pngs := sorted(args.folder.glob("*.png"))) < 3:
        parser.error(f"{args.folder} holds fewer than three PNG frames")
    if args.turns < 1:
        parser.error("--turns must be at least 1")
    names = dict.fromkeys(["core"] * bool(args.peer or args.plot) + args.only)
    figures = [named[name] for name in names]
    trials = list(dict.fromkeys(trial for figure in figures for trial in FIGURES[figure]))
    with tempfile.TemporaryDirectory() as scratch:
        runs, peer = in_rotation(trials, pngs, args, Path(scratch))
    print(*table(runs), "", sep="\n")
    if peer:
        lead = runs[GREY].frames / runs[GREY].compute / peer
        print(f"peer: {peer:.1f} frames/s; one core is {lead:.2f} times that")
    for figure in figures:
        print(*figure(runs), sep="\n")
    if args.plot:
        plot(runs, peer, args.plot)


if __name__ == "__main__":
    main()
