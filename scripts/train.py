#!/usr/bin/env python3
"""Train the film method's three networks, and write them to restore/weights.

    pip install -e ".[train]"
    scripts/train.py FOOTAGE SCRATCH

FOOTAGE holds undamaged shots, as video files or subfolders of PNG frames. SCRATCH keeps the
checkpoints, so the same command carries on after a stop. The classifier is fitted to the detector
that is in restore/weights: train it again whenever that changes.
"""

import argparse
import os
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from types import ModuleType

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from training import classifier, detector, export, fill, probe
from training.loop import Trainer
from training.prints import PrintMaker
from training.sources import read_sources

from restore.numerics.network import WEIGHTS

TASKS = {"detector": detector, "fill": fill}
STEPS = {"detector": 45_000, "fill": 14_000, "classifier": 1900}  # the classifier's are prints
CALIBRATION = 150  # batches of windows, which set the range of each layer's integers


def train(task: ModuleType, name: str, maker: PrintMaker, options: argparse.Namespace) -> None:
    trainer, path = (
        Trainer(task, maker, options.scratch / f"{name}.pt"),
        WEIGHTS / f"{name}.npz",
    )
    if options.from_shipped and not trainer.step:
        trainer.start_from(path)
    trainer.train(options.steps or STEPS[name])
    endless = chain.from_iterable(iter(lambda: task.examples(maker), None))
    export.save_integer(
        trainer.average, list(task.INPUTS), list(islice(endless, CALIBRATION)), path
    )


def fit_classifier(maker: PrintMaker, options: argparse.Namespace) -> None:
    """The candidates are kept in SCRATCH, in a folder for the detector that found them."""
    folder = options.scratch / f"candidates-{probe.digest('detector')}"
    folder.mkdir(exist_ok=True)
    files = [folder / f"{n}.npy" for n in range(options.steps or STEPS["classifier"])]
    for file in files:
        if not file.exists():
            np.save(folder / "unfinished.npy", classifier.examples(maker))
            (folder / "unfinished.npy").replace(file)
    classifier.fit([np.load(file) for file in files], WEIGHTS / "classifier.npz")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("footage", type=Path, metavar="FOOTAGE")
    parser.add_argument("scratch", type=Path, metavar="SCRATCH")
    parser.add_argument("--only", choices=list(STEPS), help="train one network")
    parser.add_argument("--steps", type=int, metavar="N", help="instead of the usual number")
    parser.add_argument("--from-shipped", action="store_true", help="start from today's weights")
    options = parser.parse_args(arguments)
    sources = read_sources(options.footage) if options.footage.is_dir() else []
    if not sources:
        parser.error(f"{options.footage}: no videos, and no subfolders of PNG frames")
    options.scratch.mkdir(parents=True, exist_ok=True)
    # Not seeded: a run that carries on must not meet the same prints again.
    maker = PrintMaker(sources, np.random.default_rng())
    for name in [options.only] if options.only else STEPS:
        if name in TASKS:
            train(TASKS[name], name, maker, options)
        else:
            fit_classifier(maker, options)
        probe.record(name)


if __name__ == "__main__":
    main()
