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
BLOCK = 16  # pixels on a side of the squares that are judged one by one
ALIKE = 1.4  # the greatest ratio of two mean squares that are taken for equal


def refuse_interlaced(film: Film) -> None:
    """Raise InputError for a video that is tagged as interlaced, or that looks it."""
    if film.video is None:
        return
    remedy = (
        "Pass --inverse-telecine if it is film with 3:2 pulldown, or --progressive if both fields "
        "show the same instant; otherwise deinterlace it first"
    )
    if film.video.field_order in INTERLACED:
        cause = "is tagged as interlaced"
    elif not _looks_combed(film):
        return
    elif film.video.top_fields:
        cause = "is still combed with its pulldown undone, so it is true interlace at least in part"
        remedy = "Deinterlace it first, or add --progressive to take it as it is"
    else:
        cause = "is interlaced, though not tagged so (moving edges are combed)"
    raise InputError(f"{film.path}: {cause}, and repairs would smear its fields. {remedy}")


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
        if b == a + 1 and moved.mean() > COMBED and min(luma.shape) >= BLOCK + 4:
            down, across = _combs(luma, moved), _combs(luma.T, moved.T)
            from_motion = (_block_means(down) * _fields_differ_in_time(before, luma)).mean()
            combed += from_motion > max(COMBED, down.mean() / 3, UNEVEN * across.mean())
            tested += 1
    return combed >= max(tested / 4, 2)


def _combs(luma: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """The pixels that have moved, and zigzag over five lines. Two lines at each end are cut."""
    steps = np.diff(luma, axis=0)
    up, down = steps > TOOTH, steps < -TOOTH
    teeth = (up[:-1] & down[1:]) | (down[:-1] & up[1:])
    return teeth[:-2] & teeth[1:-1] & teeth[2:] & moved[2:-2]


def _fields_differ_in_time(before: np.ndarray, luma: np.ndarray) -> np.ndarray:
    """For each block, whether motion between the fields explains a zigzag, and not fine stripes.

    Weave each field with the other field of the frame before. In progressive video both weaves
    span one frame's time, and are equally rough. In interlaced video they span one field and three.
    """
    own, one, other = (
        _block_means(roughness(even, odd)[1:-1])
        for even, odd in ((luma, luma), (luma, before), (before, luma))
    )
    smoother, rougher = np.minimum(one, other), np.maximum(one, other)
    change = _block_means(np.square(luma - before)[2:-2])
    # In fast motion every field is as unlike its own partner as it is unlike all the others.
    unrelated = (own < ALIKE * np.minimum(smoother, change)) & (rougher < ALIKE * own)
    return (rougher > smoother + (ALIKE - 1) * np.maximum(smoother, own)) | unrelated


def roughness(even: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """Weave two pictures' lines, and square what each inner line has over its neighbours' mean."""
    woven = even.copy()
    woven[1::2] = odd[1::2]
    return np.square(woven[1:-1] - (woven[:-2] + woven[2:]) / 2)


def _block_means(values: np.ndarray) -> np.ndarray:
    rows, columns = (side // BLOCK for side in values.shape)
    whole = values[: rows * BLOCK, : columns * BLOCK]
    return whole.reshape(rows, BLOCK, columns, BLOCK).mean((1, 3))
