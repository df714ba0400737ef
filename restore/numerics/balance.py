"""Sharing work that lies about a frame among the ranks, so that none has much more than another."""

import numpy as np

from restore.numerics.jit import kernel
from restore.numerics.warp import clamp
from restore.parallel.tile import Tile


def owners(places: np.ndarray, costs: np.ndarray, tile: Tile) -> np.ndarray:
    """A rank for each piece of work, whose block lies within `tile.overlap` of its (row, column).

    Results must not depend on who has what.
    """
    if tile.comm.size == 1:
        return np.zeros(len(places), np.int64)
    order = np.argsort(-costs, kind="stable")
    return least_loaded(places, costs.astype(float), order, tile.reaches, tile.frame.shape)


@kernel
def least_loaded(
    places: np.ndarray, costs: np.ndarray, order: np.ndarray, boxes: np.ndarray,
    shape: tuple[int, int],
) -> np.ndarray:  # fmt: skip
    """Give each in turn to the rank that has least so far, of those whose box holds it.

    Pieces that leave no choice go first.
    """
    loads, chosen = np.zeros(len(boxes)), np.empty(len(places), np.int64)
    for with_choice in range(2):
        for piece in order:
            y, x = clamp(places[piece, 0], shape[0]), clamp(places[piece, 1], shape[1])
            able = best = 0
            for rank in range(len(boxes)):
                top, bottom, left, right = boxes[rank]
                if top <= y < bottom and left <= x < right:
                    best, able = best if able and loads[best] <= loads[rank] else rank, able + 1
            if (able > 1) == with_choice:
                chosen[piece] = best
                loads[best] += costs[piece]
    return chosen
