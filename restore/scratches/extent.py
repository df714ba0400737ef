"""Where a line begins and ends, allowing that a dark scratch does not show on dark picture."""

from typing import NamedTuple

import numpy as np

from restore.scratches.lines import Line

UNEVEN = 0.25  # share by which a scratch's contrast varies along it
MOST_SUPPORT = 3.0  # log odds; no one band counts for more
THROUGH = 4.0  # log odds that a scratch runs out of the frame rather than ends just short of it


class Extent(NamedTuple):
    """Arrays have one value for each band of the frame."""

    expected: np.ndarray  # the line's contrast, given the ground there
    support: np.ndarray  # from -1 to 1: whether it is there
    first: int
    stop: int

    @property
    def along(self) -> np.ndarray:
        return np.arange(self.first, self.stop)

    @property
    def contrast(self) -> float:
        return float(np.abs(self.expected[self.along]).mean())

    @property
    def length(self) -> float:
        """As a share of the height; bands in which the line cannot be made out count half."""
        return float((1 + self.support[self.along].clip(min=0)).sum() / 2 / len(self.support))


def extent_of(line: Line) -> Extent:
    contrasts, first, stop = line.contrasts, line.first, line.stop
    for _ in range(2):
        expected = line.expected(first, stop)
        absent = contrasts**2 / (line.errors**2 + (0.1 * expected) ** 2)
        present = (contrasts - expected) ** 2 / (line.errors**2 + (UNEVEN * expected) ** 2)
        # Student's t with four degrees of freedom: picture gets in the way of many a band.
        odds = (2.5 * (np.log1p(absent / 4) - np.log1p(present / 4))).clip(
            -MOST_SUPPORT, MOST_SUPPORT
        )
        opening = np.concatenate([[0], np.cumsum(odds)])
        closing = opening.copy()
        opening[0] -= THROUGH
        closing[-1] += THROUGH
        stop = int((closing - np.minimum.accumulate(opening))[1:].argmax()) + 1
        first = int(opening[:stop].argmin())
    return Extent(expected, odds / MOST_SUPPORT, first, stop)
