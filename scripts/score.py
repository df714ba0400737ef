#!/usr/bin/env python3
"""Score a dirt remover on clean clips that are soiled for the purpose.

    scripts/footage.py footage
    scripts/score.py footage/check --run 'restore run {in} -o {out}'

The command runs twice for each case, on the dirty and on the undamaged frames. {in} is a folder
of 8-bit PNG frames, and the command must leave as many in {out}.

    gain_db      fall in visible error, the squared excess over 12 grey levels
    removed_pct  blotches that lost nine tenths of their visible error
    harm_ppm     undamaged pixels changed by more than 24 levels, in whichever run has more
    touched_pct  undamaged pixels changed at all
"""

import argparse
import math
import shlex
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scoring import errors_reported, load_clip, print_row

from restore.errors import InputError, RestoreError
from restore.simulate import scores
from restore.simulate.cases import Case, cases, worn_cases

COLUMNS = ("gain_db", "removed_pct", "harm_ppm", "touched_pct")


def run_remover(command: str, clip: np.ndarray) -> np.ndarray:
    """What a shell command makes of a clip."""
    with tempfile.TemporaryDirectory() as scratch:
        source, output = Path(scratch, "in"), Path(scratch, "out")
        source.mkdir()
        for number, frame in enumerate(clip, 1):
            picture = frame[..., 0] if frame.shape[2] == 1 else frame
            iio.imwrite(source / f"{number:04d}.png", picture, compress_level=1)
        for field, folder in (("{in}", source), ("{out}", output)):
            command = command.replace(field, shlex.quote(str(folder)))
        done = subprocess.run(command, shell=True, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RestoreError(f"`{command}` exited with {done.returncode}\n{done.stderr}".strip())
        result = load_clip(output)
    if result.shape != clip.shape:
        raise RestoreError(f"`{command}` turned a clip of shape {clip.shape} into {result.shape}")
    return result


def measure(case: Case, command: str) -> tuple[float, ...]:
    """The figures of one case, in the order of COLUMNS."""
    repaired, undamaged = run_remover(command, case.dirty), run_remover(command, case.truth)
    return (
        scores.gain_db(case.truth, case.dirty, repaired),
        scores.removed_pct(case.truth, case.dirty, repaired, case.labels),
        max(
            scores.harm_ppm(case.truth, undamaged),
            scores.harm_among_dirt_ppm(case.dirty, repaired, case.labels),
        ),
        scores.touched_pct(case.truth, undamaged),
    )


def print_table(options: argparse.Namespace) -> None:
    folders = sorted({frame.parent for frame in options.clean.glob("*/*.png")})
    clips = {folder.name: load_clip(folder, options.step) for folder in folders}
    for video in sorted(options.clean.glob("*.mp4")):
        clips[video.stem] = iio.imread(video, plugin="pyav")[:: options.step]
    if not clips:
        raise InputError(f"{options.clean}: no MP4 files, and no subfolders of PNG frames")
    made = worn_cases if options.worn else partial(cases, variety=options.variety)
    rows: list[tuple[float, ...]] = []
    for name, case in made(clips, options.seed, only=options.only):
        if not rows:
            print_row("case", COLUMNS)
        rows.append(measure(case, options.run))
        print_row(name, rows[-1])
    if not rows:
        raise InputError(f"no case matches {options.only!r}")
    table = np.ma.masked_invalid(rows)
    print_row("worst", np.ma.concatenate([table.min(0)[:2], table.max(0)[2:]]).filled(math.nan))
    print_row("median", np.ma.median(table, axis=0).filled(math.nan))
    print_row("mean", table.mean(axis=0).filled(math.nan))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("clean", type=Path, metavar="CLEAN_FOLDER", help="clips: MP4 or subfolders")
    parser.add_argument("--run", required=True, metavar="COMMAND", help="with {in} and {out}")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="of the damage")
    parser.add_argument("--step", type=int, default=1, metavar="N", help="use every Nth frame")
    parser.add_argument("--only", default="*", metavar="GLOB", help="the cases to run")
    parser.add_argument("--variety", action="store_true", help="add stains, tears and other kinds")
    parser.add_argument("--worn", action="store_true", help="fine, faint and lasting dirt instead")
    options = parser.parse_args()
    if options.step < 1 or options.seed < 0:
        parser.error("--step must be at least 1, and --seed at least 0")
    if "{in}" not in options.run or "{out}" not in options.run:
        parser.error("--run must contain {in} and {out}")
    with errors_reported():
        print_table(options)


if __name__ == "__main__":
    main()
