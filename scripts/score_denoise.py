#!/usr/bin/env python3
"""Print the PSNR, in dB, of the denoising filters on scikit-image's photographs with added noise.

Each photograph is reduced from 512x512 to 256x256, by the mean of four pixels or by skipping three.
Noise is Gaussian; 25.5 grey levels is a variance of 0.01 on a scale of 0 to 1.
"""

import argparse

import numpy as np
import skimage

from restore.parallel.tile import Tile
from restore.records import Tone
from restore.steps.filter.chain import draw

FILTERS = {
    "published": "perona-malik:scheme=semi-implicit,steps=4,dt=0.75,k-factor=0.75",
    "explicit": "perona-malik",
    "semi-implicit": "perona-malik:scheme=semi-implicit",
    "wavelet": "wavelet",
}
CASES = [
    ("camera", "mean", 25.5),
    ("camera", "skip", 25.5),
    ("camera", "mean", 5),
    ("camera", "mean", 0),
    ("astronaut", "mean", 25.5),
    ("astronaut", "mean", 5),
    ("brick", "mean", 10),
    ("grass", "mean", 10),
    ("grass", "mean", 0),
]


def scores(name: str, reduction: str, noise: float, seed: int) -> list[float]:
    """The PSNR of the noisy picture, and of what each filter makes of it."""
    photograph = np.atleast_3d(getattr(skimage.data, name)())
    halved = np.rint(skimage.transform.downscale_local_mean(photograph, (2, 2, 1)))
    truth = halved if reduction == "mean" else photograph[::2, ::2].astype(float)
    noisy = np.rint(np.random.default_rng(seed).normal(truth, noise)).clip(0, 255).astype(np.uint8)
    tone, tile = (
        Tone(0, 255, 255, "grey" if truth.shape[2] == 1 else "rgb"),
        Tile.alone(truth.shape),
    )
    pictures = [noisy, *(draw(noisy, tone, [spec], tile) for spec in FILTERS.values())]
    with np.errstate(divide="ignore"):
        return [10 * np.log10(255**2 / np.mean((each - truth) ** 2)) for each in pictures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="of the noise")
    seed = parser.parse_args().seed
    print("picture, reduction, noise", *(name.rjust(13) for name in ("noisy", *FILTERS)))
    for case in CASES:
        cells = (f"{score:13.2f}" for score in scores(*case, seed))
        print(", ".join(map(str, case)).ljust(25), *cells, flush=True)


if __name__ == "__main__":
    main()
