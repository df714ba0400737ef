"""Which frames and repairs most need review, and how many a report has room for."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from restore.media import Film
from restore.records import Mask
from restore.review import regions

CHOSEN_PIXELS = 600_000_000  # in all the chosen frames; some 300 MB of grainy colour as JPEG
FEWEST_CHOSEN, MOST_CHOSEN = 100, 400  # frames
MOST_FRAMES = 5000  # that --frames may ask for
LOSSLESS_SAMPLES = 200_000_000  # in all the frames shown; some 130 MB of grain as PNG
PATCH_SAMPLES = 600_000_000  # in all the chosen frames' lossless patches; some 250 MB
GOLDEN = 0.618034  # its multiples scatter evenly, so frames of equal priority come from all over
CROPS = 4000  # repairs pictured in the list, shared equally among the frames,
FEWEST_CROPS, MOST_CROPS = 4, 200  # within these limits for one frame


class Budget(NamedTuple):
    """What each frame of a report may take."""

    lossless: bool
    crops: int
    patch_samples: int  # a larger sheet of patches is not lossless

    @classmethod
    def shared_by(cls, frames: int, film: Film) -> "Budget":
        samples = frames * film.height * film.width * (1 if film.colour == "grey" else 3)
        crops = min(max(CROPS // frames, FEWEST_CROPS), MOST_CROPS)
        patch_samples = PATCH_SAMPLES // min(frames, frames_allowed(film))
        return cls(samples <= LOSSLESS_SAMPLES, crops, patch_samples)


def frame_priority(mask: Mask) -> float:
    """The root of the summed squares of its repairs' priorities."""
    return float(np.linalg.norm(regions.priorities(mask)[1]))


def frames_allowed(film: Film) -> int:
    return min(max(CHOSEN_PIXELS // (film.height * film.width), FEWEST_CHOSEN), MOST_CHOSEN)


def choose(
    priorities: np.ndarray, repeats: Iterable[int], touched: Iterable[int], count: int
) -> list[int]:
    """The indices of at most `count` frames, ascending; all of them if they fit.

    Up to a quarter are `touched` ones, corrected or lost. Another quarter are the top of each
    stretch of the film, so that one dirty shot cannot hide the rest. The others are the most urgent
    of all.
    """
    if len(priorities) <= count:
        return list(range(len(priorities)))
    priorities = priorities.astype(float)
    priorities[list(repeats)] = -1
    quarter = max(count // 4, 1)
    special = sorted(touched, key=lambda index: (-priorities[index], index))[:quarter]
    stretches = np.array_split(np.arange(len(priorities)), quarter)
    spread = [int(stretch[priorities[stretch].argmax()]) for stretch in stretches]
    highest = np.lexsort((np.arange(len(priorities)) * GOLDEN % 1, -priorities))[:count].tolist()
    ranked = dict.fromkeys([*special, *spread, *highest])
    return sorted([index for index in ranked if priorities[index] >= 0][:count])
