#!/usr/bin/env python3
"""Scratch clean clips, restore them with scratches on, and compare them with the originals.

removed_pct  of the visible error, the squared excess over 12 grey levels; new damage counts
film_pct     the same, after simulated grain, flicker and weave
touched_pct  pixels of the undamaged clip that looking for scratches adds to its masks
"""

import argparse
from pathlib import Path

import numpy as np
from scoring import clips_in, errors_reported, print_row

import restore
from restore.simulate import as_film
from restore.simulate.scores import visible_error
from restore.simulate.scratches import scratch

COLUMNS = ("removed_pct", "film_pct", "touched_pct")


def removed_pct(clip: np.ndarray, frames: int, draws: int, as_shot: bool) -> float:
    """Over `draws` excerpts, each with three scratches of its own."""
    before = after = 0
    for draw, first in enumerate(np.linspace(0, max(len(clip) - frames, 0), draws).astype(int)):
        rng = np.random.default_rng([draw, as_shot, *clip.shape[1:]])
        truth = clip[first : first + frames]
        truth = truth if as_shot else as_film(truth, rng)
        damaged, _ = scratch(truth, rng)
        before += int(visible_error(damaged, truth).sum())
        after += int(visible_error(restore.run(damaged, scratches=True), truth).sum())
    return 100 * (1 - after / before) if before else np.nan


def touched_pct(clip: np.ndarray) -> float:
    flow = restore.estimate_flow(clip)
    masks = [restore.detect_dirt(clip, flow, scratches=asked) for asked in (False, True)]
    return 100 * float(np.mean(masks[1] & ~masks[0]))


def print_table(clean: Path, frames: int, draws: int) -> None:
    clips = clips_in(clean)
    print_row("clip", COLUMNS)
    for name, clip in clips:
        removed = [removed_pct(clip, frames, draws, as_shot) for as_shot in (True, False)]
        print_row(name, [*removed, touched_pct(clip)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("clean", type=Path, metavar="CLEAN_FOLDER", help="one subfolder a clip")
    parser.add_argument("--frames", type=int, default=6, metavar="N", help="in an excerpt")
    parser.add_argument("--draws", type=int, default=3, metavar="N", help="excerpts of a clip")
    options = parser.parse_args()
    if min(options.frames, options.draws) < 1:
        parser.error("--frames and --draws must be at least 1")
    with errors_reported():
        print_table(options.clean, options.frames, options.draws)


if __name__ == "__main__":
    main()
