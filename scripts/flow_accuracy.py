#!/usr/bin/env python3
"""Measure the flow against known truth.

FOLDER holds one subfolder for each pair: two frames, in name order, and `truth.flo`.
"""

import argparse
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np

import restore
from restore.evaluate.flow import DENSITIES, PUBLISHED_DENSITY, errors_by_density
from restore.media import read_flo
from restore.settings import METHODS


def measure(folder: Path, method: Any) -> tuple[float, float, float]:
    """Endpoint and angular error of all vectors, and angular error at the published density."""
    frames = np.stack([iio.imread(path) for path in sorted(folder.glob("*.png"))[:2]])
    flow, back = (
        restore.estimate_flow(pair, level=0, method=method).forward(0)
        for pair in (frames, frames[::-1])
    )
    grey = np.atleast_3d(frames[0]).mean(axis=2)
    errors = errors_by_density(grey, flow, back, read_flo(folder / "truth.flo"))
    return errors[-1, 1], errors[-1, 0], errors[DENSITIES.index(PUBLISHED_DENSITY), 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--method", default="film", choices=METHODS)
    args = parser.parse_args()
    if not (pairs := sorted(path.parent for path in args.folder.glob("*/truth.flo"))):
        parser.error(f"{args.folder}: no subfolder has a truth.flo")
    print(f"{'pair':14}{'endpoint px':>13}{'angular deg':>13}   reliable {PUBLISHED_DENSITY}%")
    for pair in pairs:
        endpoint, angle, best = measure(pair, args.method)
        print(f"{pair.name:14}{endpoint:13.3f}{angle:13.2f}{best:15.2f}")


if __name__ == "__main__":
    main()
