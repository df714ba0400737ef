"""The shift at which two thumbnails show most of the same things, and how much that is."""

from typing import NamedTuple

import numpy as np

from restore.numerics.camera import correlation_peak, unit_slopes

FARTHEST = 0.27  # of each side
PLAIN = 0.12  # share of the coarse slopes that are steep; a frame with less is blank, or one blotch
UNMOVED = 0.5  # correlation in place, above which no shift is sought


class Match(NamedTuple):
    overlap: float  # correlation, up to 1; that, too, where either frame has too little to tell
    down: float  # shares of the frame's height and width
    across: float


UNKNOWN = Match(1.0, 0.0, 0.0)


class Thumbnail(NamedTuple):
    levels: np.ndarray
    slopes: np.ndarray  # its `unit_slopes`
    unit: float  # a grey level, in samples

    @property
    def is_plain(self) -> bool:
        """Judged at half size, where grain has no slope to speak of."""
        pairs = self.levels[:-1:2] + self.levels[1::2]
        slopes = unit_slopes((pairs[:, :-1:2] + pairs[:, 1::2]) / 4)
        return bool(np.count_nonzero(np.abs(slopes) > 0.6) <= PLAIN * slopes.size)


def match(first: Thumbnail, second: Thumbnail) -> Match:
    """How well two frames overlap, in place or at their best shift."""
    before, after = first.slopes, second.slopes
    powers = [_dot(each, each) for each in (before, after)]
    if not min(powers):
        return UNKNOWN
    scale = (powers[0] * powers[1]) ** -0.5
    if (in_place := scale * _dot(before, after)) > UNMOVED:
        return Match(round(in_place, 3), 0.0, 0.0)
    if first.is_plain or second.is_plain:
        return UNKNOWN
    peak, down, across = correlation_peak(before, after, FARTHEST)
    return Match(*(round(float(each), 3) for each in (scale * peak, down, across)))


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float((a.view(a.real.dtype) * b.view(b.real.dtype)).sum())
