#!/usr/bin/env python3
"""Give clean clips 1.5 px rms of weave along each axis, and take it out with `steady` and FFmpeg.

Figures are the rms distance in pixels from the clean clip, less its mean, by cross-correlation.
A camera's own shake counts as picture. `clean` is how far the step moves a clip without weave.
`pan` is the speed that comes out when the first frame pans at 2 px a frame under the same weave.
"""

import numpy as np
from score_flicker import main, through_ffmpeg, with_step

from restore.simulate import move_still
from restore.simulate.weave import offsets, unsteadiness, weave

COLUMNS = "before", "after", "FFmpeg", "clean", "pan"
SPEED = 2.0  # pixels a frame


def measure(clip: np.ndarray, rng: np.random.Generator) -> list[float]:
    film = weave(clip, rng)
    results = film, with_step(film, "steady"), through_ffmpeg(film, "deshake")
    distances = [unsteadiness(each, clip) for each in (*results, with_step(clip, "steady"))]
    pan, _ = move_still(clip[0], len(clip), (clip.shape[1], clip.shape[2]), pan=(SPEED, 0))
    lead = offsets(with_step(weave(pan, rng), "steady"), pan)[:, 0]
    return [*distances, SPEED + np.polyfit(np.arange(len(lead)), lead, 1)[0]]


if __name__ == "__main__":
    main(__doc__, COLUMNS, measure)
