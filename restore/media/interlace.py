"""Telling interlaced video, whose two fields a repair would smear together."""

from itertools import pairwise

import numpy as np

from restore.errors import InputError
from restore.media.film import Film
from restore.media.source import read_frames

INTERLACED = range(2, 6)  # FFmpeg's field orders
LOOKED_AT, EVERY = 240, 8  # frames at the start, and how often a pair of them is tested
TOOTH = 12 / 255  # of the full scale; the least step between the lines of a comb
COMBED = 0.002  # of a frame's pixels
UNEVEN = 6  # times as many combs down as across, where grain and texture make them alike


def refuse_interlaced(film: Film) -> None:
    """Raise InputError for a video that is tagged as interlaced, or that looks it."""
    if film.video is None:
        return
    if film.video.field_order in INTERLACED:
        cause = "is tagged as interlaced"
    elif _looks_combed(film):
        cause = "is interlaced, though not tagged so (moving edges are combed)"
    else:
        return
    raise InputError(
        f"{film.path}: {cause}, and repairs would smear its fields. Undo the pulldown or separate "
        "the fields first, or pass --progressive if both fields show the same instant"
    )


def _looks_combed(film: Film) -> bool:
    count = min(len(film), LOOKED_AT)
    # Every frame of a short clip, since pulldown combs only two frames in five.
    indices = [n for n in range(count) if count <= 4 * EVERY or n % EVERY < 2]
    middle = 1 if film.colour == "rgb" else 0
    lumas = (
        frame.pixels[..., middle] / np.float32(2**film.bits) for frame in read_frames(film, indices)
    )
    combed = tested = 0
    for (a, before), (b, luma) in pairwise(zip(indices, lumas, strict=True)):
        moved = np.abs(luma - before) > TOOTH
        if b == a + 1 and moved.mean() > COMBED and min(luma.shape) > 4:
            down, across = _combs(luma, moved), _combs(luma.T, moved.T)
            combed += down > COMBED and down > UNEVEN * across
            tested += 1
    return combed >= max(tested / 4, 2)


def _combs(luma: np.ndarray, moved: np.ndarray) -> float:
    """The share of pixels that have moved, and zigzag over five lines."""
    steps = np.diff(luma, axis=0)
    up, down = steps > TOOTH, steps < -TOOTH
    teeth = (up[:-1] & down[1:]) | (down[:-1] & up[1:])
    return float((teeth[:-2] & teeth[1:-1] & teeth[2:] & moved[2:-2]).mean())
