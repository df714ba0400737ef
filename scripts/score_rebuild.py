#!/usr/bin/env python3
"""Take frames out of clean clips, rebuild them, and compare them with the originals.

Each figure is the gain in PSNR, in dB, over the mean of the frames on either side of the gap,
weighted by nearness. Columns are gaps of 1, 2 and 3 frames. The last is a frame lost at the end of
a shot, and its gain is over repeating the frame before.
"""

import argparse
from pathlib import Path

import numpy as np
from scoring import clips_in, errors_reported, print_row

from restore.records import Tone
from restore.simulate import as_film
from restore.steps.rebuild.interpolate import draw

GAPS = (1, 2, 3)
LEAST_ERROR = 1 / 12  # squared grey levels, that of rounding; keeps a still clip's gain finite


def gain(clip: np.ndarray, lost: int, sound: list[int], plain: np.ndarray) -> float:
    """Of frame `lost`, rebuilt from the frames `sound`, over the picture `plain`."""
    tone = Tone(0, 255, 255, "rgb" if clip.shape[3] >= 3 else "grey")
    rebuilt = draw(list(clip[sound]), [n - lost for n in sound], tone)
    errors = [np.mean((each - clip[lost].astype(float)) ** 2) for each in (plain, rebuilt)]
    return float(10 * np.log10(max(errors[0], LEAST_ERROR) / max(errors[1], LEAST_ERROR)))


def gains(clip: np.ndarray, first: int, turn: int) -> list[float]:
    """A row of the table, for gaps that begin at `first`. A gap's frames are scored in turn."""
    row = []
    for length in GAPS:
        before, lost, after = first - 1, first + turn % length, first + length
        share = (lost - before) / (after - before)
        mean = (1 - share) * clip[before] + share * clip[after]
        row.append(gain(clip, lost, [before - 1, before, after, after + 1], mean))
    return [*row, gain(clip, first, [first - 2, first - 1], clip[first - 1])]


def print_table(clean: Path, places: int, film: bool) -> None:
    clips = clips_in(clean, least=max(GAPS) + 4)
    print_row("clip", [*(f"{length} lost" for length in GAPS), "shot's end"])
    rows = []
    for name, clip in clips:
        firsts = np.unique(np.linspace(2, len(clip) - max(GAPS) - 2, places).astype(int))
        if film:
            clip = as_film(clip, np.random.default_rng(1))
        rows.append(np.mean([gains(clip, int(n), turn) for turn, n in enumerate(firsts)], axis=0))
        print_row(name, rows[-1])
    print_row("mean", np.mean(rows, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean", type=Path, metavar="CLEAN_FOLDER", help="one subfolder a clip")
    parser.add_argument("--places", type=int, default=3, metavar="N", help="gaps to try in a clip")
    parser.add_argument("--film", action="store_true", help="add grain, flicker and weave first")
    options = parser.parse_args()
    if options.places < 1:
        parser.error("--places must be at least 1")
    with errors_reported():
        print_table(options.clean, options.places, options.film)


if __name__ == "__main__":
    main()
