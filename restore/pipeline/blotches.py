"""A mask as a list of its repairs."""

from typing import NamedTuple

import numpy as np

from restore.records import Mask


class Blotch(NamedTuple):
    left: int
    top: int
    width: int
    height: int
    area: int  # pixels
    polarity: str  # dark or bright
    confidence: float  # from 0 to 1


def blotches(mask: Mask) -> list[Blotch]:
    """The connected regions, from the top down. Each has the score of its surest run."""
    from restore.numerics.regions import connect

    order, starts, boxes = connect(mask.runs)
    lengths, found = mask.runs[:, 2] - mask.runs[:, 1], []
    for k, (top, bottom, left, right) in enumerate(boxes.tolist()):
        own = order[starts[k] : starts[k + 1]]
        score = float(mask.scores[own[np.abs(mask.scores[own]).argmax()]])
        box, polarity = (left, top, right - left, bottom - top), "bright" if score > 0 else "dark"
        found.append(Blotch(*box, int(lengths[own].sum()), polarity, round(abs(score), 3)))
    return found
