"""What the measured steps share: a frame's motion to an earlier one, and its black borders."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from restore.flow.estimate import estimate
from restore.numerics.exposure import DARK
from restore.numerics.picture import FrameWindow, Picture
from restore.records import Motion
from restore.settings import FlowSettings

R = TypeVar("R", bound=Any)

MATTE_LEVEL = 32  # working levels; a border is darker,
MATTE_RIPPLE = 3  # and this even,
MATTE_DIRT = 0.05  # but for this share of its length, since dirt may lie on it
WIDEST = 0.4  # of the frame; more is a dark picture
SOFT_LINES = 8  # the edge of a border, or the shadow of the gate, is at most so wide,
SOFT_RATIO = 0.96  # and each line of that has less than this share of the next one's level
STAYS = 0.7  # share of the frames in which a matte has just the same width


def earlier(frames: FrameWindow) -> Iterator[tuple[int, Picture, Motion]]:
    """The frame before and, should that be of no use, the one before it: how far back, and flow."""
    for offset, index, other in zip(
        frames.references.offsets, frames.references.others, frames.others, strict=True
    ):
        if offset < 0:
            # As if adjacent, so that the flow is not chained through the frame that failed.
            pair = FrameWindow(
                frames.frame, (other,), frames.references._replace(others=(index,), offsets=(-1,))
            )
            flow = frames.frame.derived(("flow to", index), partial(estimate, pair, FlowSettings()))
            yield -offset, other, flow


def linked(
    records: Sequence[R], times: Sequence[int], place: int
) -> tuple[list[R], np.ndarray, int]:
    """The records that measurements join to the one at `place`, their times, and its new place.

    A record was measured against the one that lies `back` before it, or against none if that is 0.
    """
    backs: list[int] = [each.back for each in records]
    roots: list[int] = []
    for n, back in enumerate(backs):
        roots.append(roots[n - back] if 0 < back <= n else n)
    known = [n for n, root in enumerate(roots) if root == roots[place]]
    kept = [
        replace(records[n], back=k and k - known.index(n - backs[n])) for k, n in enumerate(known)
    ]
    return kept, np.array(times, float)[known], known.index(place)


def borders(picture: Picture) -> np.ndarray:
    """Working lines at the top, bottom, left and right: (2, 4), of black and of its soft edge."""
    luma = picture.working.luma
    sides = luma, luma[::-1], luma.T, luma.T[::-1]
    return picture.derived("borders", lambda: np.transpose([_border(side) for side in sides]))


def _border(lines: np.ndarray) -> tuple[int, int]:
    black, count, most = int(np.median(lines[0])), 0, int(WIDEST * len(lines))
    while black < MATTE_LEVEL and count < most:
        if np.mean(np.abs(lines[count].astype(np.int16) - black) > MATTE_RIPPLE) > MATTE_DIRT:
            break
        count += 1
    if count == most:
        return 0, 0
    edge = lines[count : min(count + SOFT_LINES, most) + 1].mean(axis=1) + DARK
    return count, int(np.cumprod(edge[:-1] < SOFT_RATIO * edge[1:]).sum())


def is_inside(picture: Picture, y: np.ndarray, x: np.ndarray, margin: float) -> np.ndarray:
    """Whether places are so many working pixels clear of the frame's edge, and of its borders."""
    top, bottom, left, right = borders(picture).sum(axis=0) + margin
    height, width = picture.working.luma.shape
    return (top <= y) & (y <= height - bottom) & (left <= x) & (x <= width - right)


def within(sides: np.ndarray, shape: Sequence[int]) -> tuple[slice, slice]:
    """The rows and columns inside borders of these widths."""
    top, bottom, left, right = sides.tolist()
    return slice(top, shape[0] - bottom), slice(left, shape[1] - right)


def matte(sides: Sequence[np.ndarray], *, soft: bool) -> np.ndarray:
    """The `borders` that stay put through these frames, unlike the black round a weaving title."""
    widths = np.cumsum(sides, axis=1)
    usual = np.sort(widths, axis=0)[len(widths) // 2]
    stays = np.mean(widths == usual, axis=0).max(axis=0) > STAYS
    return stays * usual[int(soft)]
