#!/usr/bin/env python3
"""Take frames out of clean clips, rebuild them, and compare them with the originals.

Each figure is the gain in PSNR, in dB, over the mean of the frames on either side of the gap,
weighted by nearness. Columns are gaps of 1, 2 and 3 frames, in the clip as it is and after
simulated grain, flicker and weave.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from score import load_clip, print_row

from restore.errors import InputError
from restore.records import Tone
from restore.simulate import as_film
from restore.steps.rebuild import draw

GAPS = (1, 2, 3)
LEAST_ERROR = 1 / 12  # squared grey levels, that of rounding; keeps a still clip's gain finite


def gain(clip: np.ndarray, first: int, length: int) -> float:
    """The mean gain over the `length` frames from `first` on."""
    tone = Tone(0, 255, 255, "rgb" if clip.shape[3] >= 3 else "grey")
    sound = np.array([first - 2, first - 1, first + length, first + length + 1])
    gains = []
    for lost in range(first, first + length):
        share = (lost - first + 1) / (length + 1)
        mean = (1 - share) * clip[sound[1]] + share * clip[sound[2]]
        rebuilt = draw(list(clip[sound]), (sound - lost).tolist(), tone)
        errors = [np.mean((each - clip[lost].astype(float)) ** 2) for each in (mean, rebuilt)]
        gains.append(10 * np.log10(max(errors[0], LEAST_ERROR) / max(errors[1], LEAST_ERROR)))
    return float(np.mean(gains))


def print_table(clean: Path, places: int) -> None:
    folders = sorted({frame.parent for frame in clean.glob("*/*.png")})
    if not folders:
        raise InputError(f"{clean}: no subfolders of PNG frames")
    print_row("clip", [f"{kind} {length}" for kind in ("clean", "film") for length in GAPS])
    rows = []
    for folder in folders:
        clip = load_clip(folder)
        if (last := len(clip) - max(GAPS) - 2) < 2:
            raise InputError(f"{folder}: a clip needs at least {max(GAPS) + 4} frames")
        firsts = np.unique(np.linspace(2, last, places).astype(int))
        versions = clip, as_film(clip, np.random.default_rng(1))
        gains = [[gain(each, n, gap) for n in firsts] for each in versions for gap in GAPS]
        rows.append(np.mean(gains, axis=1))
        print_row(folder.name, rows[-1])
    print_row("mean", np.mean(rows, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean", type=Path, metavar="CLEAN_FOLDER", help="one subfolder a clip")
    parser.add_argument("--places", type=int, default=4, metavar="N", help="gaps to try in a clip")
    options = parser.parse_args()
    if options.places < 1:
        parser.error("--places must be at least 1")
    try:
        print_table(options.clean, options.places)
    except InputError as error:
        print(f"score_rebuild: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
