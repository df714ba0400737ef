"""Sharing work that lies about a frame among the ranks, so that none has much more than another."""

import numpy as np

from restore.numerics.jit import kernel
from restore.parallel.tile import Tile


def owners(places: np.ndarray, costs: np.ndarray, tile: Tile) -> np.ndarray:
    """A rank for each piece of work, whose block lies within `tile.overlap` of its (row, column).

    Results must not depend on who has what.
    """
    if tile.comm.size == 1:
        return np.zeros(len(places), np.int64)
    y, x = np.clip(places, 0, np.subtract(tile.frame.shape, 1)).T[..., None]
    top, bottom, left, right = np.transpose([box.grown(tile.overlap) for box in tile.boxes])
    able = (top <= y) & (y < bottom) & (left <= x) & (x < right)
    # Those that leave no choice first, and then the largest.
    return least_loaded(able, costs.astype(float), np.lexsort((-costs, able.sum(1))))


@kernel
def least_loaded(able: np.ndarray, costs: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Give each in turn to the rank that has least so far, of those `able` (pieces, ranks)."""
    loads, chosen = np.zeros(able.shape[1]), np.full(len(able), -1)
    for piece in order:
        for rank in range(len(loads)):
            if able[piece, rank] and (chosen[piece] < 0 or loads[rank] < loads[chosen[piece]]):
                chosen[piece] = rank
        loads[chosen[piece]] += costs[piece]
    return chosen
