#!/usr/bin/env python3
"""Give clean clips 8% of flicker, and even it out with `deflicker` and with FFmpeg's filter.

The flicker is a gain all over, a smooth field, a tint and an offset. Its variation is the rms
change from frame to frame of the error in the means of 8×8 blocks of the frame, in grey levels.
`fade` is the share removed when the clip also fades to black, and `clean` the variation that the
step adds to a clip without flicker.
"""

import argparse
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scoring import clips_in, errors_reported, print_row

import restore
from restore.errors import InputError
from restore.simulate.flicker import flicker, variation
from restore.simulate.sampling import quantise

COLUMNS = "before", "after", "FFmpeg", "removed %", "fade %", "clean"


def measure(clip: np.ndarray, rng: np.random.Generator) -> list[float]:
    fade = quantise(clip * np.linspace(1, 0, len(clip), dtype=np.float32)[:, None, None, None])
    film, fading = flicker(clip, rng), flicker(fade, rng, offset=0)
    before, after = variation(film, clip), variation(with_step(film, "deflicker"), clip)
    return [
        before,
        after,
        variation(through_ffmpeg(film, "deflicker"), clip),
        100 * (1 - after / before),
        100 * (1 - variation(with_step(fading, "deflicker"), fade) / variation(fading, fade)),
        variation(with_step(clip, "deflicker"), clip),
    ]


def with_step(clip: np.ndarray, step: str) -> np.ndarray:
    return restore.run(clip, **{step: True})  # type: ignore[arg-type]


def through_ffmpeg(clip: np.ndarray, name: str) -> np.ndarray:
    """A uint8 (T, H, W, C) clip after one of FFmpeg's filters, with its defaults."""
    if not shutil.which("ffmpeg"):
        raise InputError("ffmpeg is not on the PATH")
    height, width, channels = clip.shape[1:]
    raw = ["-f", "rawvideo", "-pix_fmt", ("gray", "ya8", "rgb24", "rgba")[channels - 1]]
    command = ["ffmpeg", "-v", "error", *raw, "-s", f"{width}x{height}", "-i", "-"]
    command += ["-vf", name, *raw, "-"]
    done = subprocess.run(command, input=clip.tobytes(), capture_output=True, check=False)
    if done.returncode or len(done.stdout) != clip.size:
        raise InputError(f"FFmpeg's {name} failed: {done.stderr.decode().strip()}")
    return np.frombuffer(done.stdout, np.uint8).reshape(clip.shape)


def main(
    description: str | None,
    columns: Sequence[str],
    figures: Callable[[np.ndarray, np.random.Generator], list[float]],
) -> None:
    """Print a row of figures for each clip of the folder on the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("clean", type=Path, metavar="CLEAN_FOLDER", help="one subfolder a clip")
    parser.add_argument("--seed", type=int, default=1, help="of the simulated damage")
    options = parser.parse_args()
    with errors_reported():
        clips = clips_in(options.clean, least=3)
        print_row("clip", columns)
        for name, clip in clips:
            rng = np.random.default_rng([abs(options.seed), *name.encode()])
            print_row(name, figures(clip, rng))


if __name__ == "__main__":
    main(__doc__, COLUMNS, measure)
