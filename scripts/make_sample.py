#!/usr/bin/env python3
"""Make data/sample: half a second of dirty old film, from a CC0 photograph in scikit-image."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data

from restore.simulate import as_film, move_still, soil
from restore.simulate.sampling import quantise

FOLDER = Path(__file__).resolve().parent.parent / "data" / "sample"
FRAMES, SHAPE = 12, (240, 320)  # small enough for the repository and for a quick demo
SEED = 1906

CROP = np.s_[20:420]  # rows of the photograph that centre the cameraman
REDUCTION = 0.72  # leaves a margin round the frame for the camera to move in
SOFTNESS = 0.8  # px of blur; an early lens, and it keeps the reduction from aliasing
ZOOM, PAN = 1.005, (-1.1, 0.25)  # per frame, the pan in px: a slow move
BLACK, WHITE = 22.0, 238.0  # grey levels; a duplicate print has neither true black nor white
VIGNETTE = 0.3  # share of the light lost in the corners


def old_print(clip: np.ndarray) -> np.ndarray:
    """A clip with dark corners and the narrow range of a worn print."""
    y, x = (np.linspace(-1, 1, length) for length in SHAPE)
    light = 1 - VIGNETTE * (x**2 + y[:, None] ** 2) / 2
    return quantise(BLACK + (WHITE - BLACK) / 255 * clip * light[..., None])


def main() -> None:
    rng = np.random.default_rng(SEED)
    photograph = data.camera()[CROP].astype(np.float32)
    still = ndimage.zoom(ndimage.gaussian_filter(photograph, SOFTNESS), REDUCTION)
    clip, _ = move_still(still, FRAMES, SHAPE, zoom=ZOOM, pan=PAN)
    film = as_film(old_print(clip), rng, grain=4.0, grain_size=0.6, flicker=0.025)
    dirty, _ = soil(film, rng, scale=0.8, density=1.5)
    FOLDER.mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(dirty, 1):
        iio.imwrite(FOLDER / f"{number:04d}.png", frame[..., 0], optimize=True)
    print(f"{FOLDER}: {FRAMES} frames")


if __name__ == "__main__":
    main()
