#!/usr/bin/env python3
"""Measure the flow against known truth.

FOLDER holds one subfolder for each pair: two frames, in name order, and `truth.flo`.
"""

import argparse
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

import restore
from restore.media import read_flo
from restore.simulate.scores import angular_error, endpoint_error

RELIABLE_SHARE = 0.56  # the density of the published result
NEIGHBOURHOOD = 6.0  # pixels; the flow is smoothed over about this far


def reliability(frames: np.ndarray, flow: np.ndarray, back: np.ndarray) -> np.ndarray:
    """How far each vector can be trusted, judged without the truth: more is better.

    Error is expected where the flow disagrees with the reverse flow or is rough, and where the
    picture has no texture in some direction.
    """
    grey = np.atleast_3d(frames[0]).mean(2)
    target = np.indices(grey.shape) + np.moveaxis(flow[..., ::-1], 2, 0)
    returned = [ndimage.map_coordinates(back[..., k], target, order=1, cval=9) for k in (0, 1)]
    mismatch = ((flow + np.dstack(returned)) ** 2).sum(2)
    rough = (flow - ndimage.gaussian_filter(flow, NEIGHBOURHOOD / 2, axes=(0, 1))) ** 2
    gy, gx = np.gradient(grey)
    xx, xy, yy, doubt = (
        ndimage.gaussian_filter(field, NEIGHBOURHOOD)
        for field in (gx * gx, gx * gy, gy * gy, mismatch + rough.sum(2))
    )
    texture = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    # An error in pixels is a smaller angle on a longer vector.
    return np.sqrt(np.maximum(texture, 0) / (doubt + 1e-5)) * (1 + (flow**2).sum(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="film")
    args = parser.parse_args()
    print(f"{'pair':14}{'endpoint px':>13}{'angular deg':>13}{'reliable 56%':>14}")
    for truth_file in sorted(args.folder.glob("*/truth.flo")):
        frames = np.stack([iio.imread(p) for p in sorted(truth_file.parent.glob("*.png"))[:2]])
        flow, back = (
            restore.estimate_flow(pair, level=0, method=args.method).forward(0)
            for pair in (frames, frames[::-1])
        )
        truth = read_flo(truth_file)
        known = np.abs(truth).max(2) < 1e9
        angles = angular_error(flow, truth)[known]
        order = np.argsort(-reliability(frames, flow, back)[known])
        best = angles[order[: int(RELIABLE_SHARE * len(order))]].mean()
        endpoint = endpoint_error(flow, truth)[known].mean()
        print(f"{truth_file.parent.name:14}{endpoint:13.3f}{angles.mean():13.2f}{best:14.2f}")


if __name__ == "__main__":
    main()
