"""What the measured steps share: a frame's motion to an earlier one, and its black borders."""

from collections.abc import Iterator, Sequence

import numpy as np

from restore.flow.estimate import estimate
from restore.numerics.picture import Picture, Scene
from restore.records import Motion
from restore.settings import FlowSettings

MATTE_LEVEL = 32  # working levels; a border is darker,
MATTE_RIPPLE = 3  # and this even along nearly all of its length, since dirt may lie on it


def earlier(scene: Scene) -> Iterator[tuple[int, Picture, Motion]]:
    """The frame before and, should that be of no use, the one before it: how far back, and flow."""
    for step, index, other in zip(scene.cast.steps, scene.cast.others, scene.others, strict=True):
        if step < 0:
            # As if adjacent, so that the flow is not chained through the frame that failed.
            pair = Scene(scene.frame, (other,), scene.cast._replace(others=(index,), steps=(-1,)))
            yield -step, other, estimate(pair, FlowSettings())


def borders(picture: Picture) -> np.ndarray:
    """The working level's lines of even black at the top, bottom, left and right."""

    def count(lines: np.ndarray) -> int:
        black = int(np.median(lines[0]))
        for n, line in enumerate(lines if black < MATTE_LEVEL else ()):
            if np.mean(np.abs(line.astype(np.int16) - black) > MATTE_RIPPLE) > 0.05:
                return n
        return 0

    luma = picture.working.luma
    sides = luma, luma[::-1], luma.T, luma.T[::-1]
    return picture.derived("borders", lambda: np.array([count(side) for side in sides]))


def within(sides: np.ndarray, shape: Sequence[int]) -> tuple[slice, slice]:
    """The rows and columns inside borders of these widths."""
    top, bottom, left, right = sides.tolist()
    return slice(top, shape[0] - bottom), slice(left, shape[1] - right)


def matte(sides: Sequence[np.ndarray]) -> np.ndarray:
    """The borders that stay put through these frames, unlike the black round a weaving title."""
    usual = np.sort(sides, axis=0)[len(sides) // 2]
    return np.where(np.mean(np.equal(sides, usual), axis=0) > 0.7, usual, 0)
