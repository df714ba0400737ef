"""Running the network on windows round the spikes, and on as far as it finds dirt."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from restore.detect.features import features
from restore.detect.findings import (
    COLUMNS,
    ODDS_UNIT,
    POSSIBLE,
    SHIFT,
    blended,
    findings_in,
    merged,
)
from restore.detect.pyramid import Pyramid
from restore.numerics.network import BATCH, network
from restore.numerics.windows import PIXELS, SIDE, cover, no_cells

ONWARD = -0.6  # log-odds of a pixel, at which dirt is followed out of the windows so far
MOST_ROUNDS = 12  # of further windows where dirt runs out of the last ones


class Pixels(NamedTuple):
    """Of one level, in raster order."""

    y: np.ndarray
    x: np.ndarray
    odds: np.ndarray  # log-odds of being dirt
    measures: np.ndarray  # (pixels, MEASURES)


class Outliner:
    """The network's windows on one level, and what it found in them, whole on every rank."""

    def __init__(self, pyramid: Pyramid, level: int) -> None:
        self.pyramid, self.level, self.shape = pyramid, level, pyramid.at(level).shape
        self.covered = no_cells(self.shape)
        self._corners, self._odds = np.empty((0, 2), np.int64), np.empty((0, PIXELS), np.int16)
        self._findings = [np.empty((0, COLUMNS), np.int16)]  # window by window, in raster order

    def look(
        self, y: np.ndarray, x: np.ndarray, known: np.ndarray | None = None,
        sizes: np.ndarray | None = None, least: float = 0.0,
    ) -> None:  # fmt: skip
        """Add windows on these seeds, and follow dirt out of them, but not into `known` cells.

        `sizes` and `least` are as for `cover`.
        """
        new = cover(y, x, self.covered, sizes, least)
        for round_ in range(1, MOST_ROUNDS + 1):
            if not len(new):
                break
            self._add(new)
            uncovered = ~(self.covered if known is None else self.covered | known)
            places = self._blended(uncovered, ONWARD)[0] >> SHIFT
            y, x = np.divmod(places.astype(np.int32), self.shape[1])
            new = cover(y, x, self.covered) if len(y) and round_ < MOST_ROUNDS else new[:0]

    def pixels(self) -> Pixels:
        """All that may be dirt."""
        keys, odds = self._blended(self.covered, POSSIBLE)
        return Pixels(*merged(np.concatenate(self._findings), keys, odds, self.shape[1]))

    def _blended(self, cells: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
        keys, odds = blended(self._corners, self._odds, cells, round(least * ODDS_UNIT), self.shape)
        keys.sort()
        return keys, odds

    def _add(self, corners: np.ndarray) -> None:
        pyramid, level, detector = self.pyramid, self.level, network("detector")
        corners = corners[np.lexsort((corners[:, 1], corners[:, 0] // SIDE))]  # for the cache
        mine, parts = corners[pyramid.share(level, corners)], []
        levels = pyramid.at(level), pyramid.context(level)
        for start in range(0, len(mine), BATCH):
            some = mine[start : start + BATCH]
            planes = features(*levels, some)
            parts.append(
                (some, *findings_in(some, planes, detector(planes), detector.coding, self.shape))
            )
        gathered = pyramid.tile(level).comm.allgather(parts)
        placed, odds, findings = zip(*chain.from_iterable(gathered), strict=True)
        self._corners = np.concatenate([self._corners, *placed])
        self._odds = np.concatenate([self._odds, *odds])
        self._findings += findings
