"""A mask as the regions that an operator judges, and how much each needs a look."""

from typing import Any, NamedTuple

import numpy as np

from restore import runs as rows
from restore.records import Mask
from restore.runner.blotches import Blotch, blotches

REPAIRS, LEFT = KINDS = "repairs", "left"  # what was repaired; what may be dirt, and was not
FOLDERS = {REPAIRS: "detect", LEFT: LEFT}  # of the reel, where each kind's masks are
LEAST_DOUBT = 0.01  # of even a certain repair, so that a tear still comes before a faint speck


class Region(NamedTuple):
    blotch: Blotch
    runs: np.ndarray
    is_scratch: bool  # wholly or in part
    priority: float

    def facts(self) -> dict[str, Any]:
        return self.blotch._asdict() | {"scratch": self.is_scratch, "priority": self.priority}


def regions(mask: Mask, kind: str = REPAIRS) -> list[Region]:
    """The highest priority first."""
    from restore.numerics.regions import connect

    order, starts, _ = connect(mask.runs)
    scratched = np.zeros(len(mask.runs), bool)
    if len(mask.scratches):
        scratched[rows.without(mask.runs, mask.dirt)[1]] = True
    parts = blotches(mask), np.split(order, starts[1:-1]), priorities(mask, kind)[1].tolist()
    found = [
        Region(blotch, mask.runs[own], bool(scratched[own].any()), priority)
        for blotch, own, priority in zip(*parts, strict=False)
    ]
    return sorted(found, key=lambda region: -region.priority)


def priorities(mask: Mask, kind: str = REPAIRS) -> tuple[np.ndarray, np.ndarray]:
    """Each region's left, top, width and height, and its priority.

    That is area times doubt: the picture that a repair can be expected to have cost.
    For what was left, it is breadth times the chance of being dirt.
    """
    from restore.numerics.regions import connect

    if not len(mask.runs):
        return np.empty((0, 4), int), np.empty(0)
    order, starts, boxes = connect(mask.runs)
    areas = np.add.reduceat((mask.runs[:, 2] - mask.runs[:, 1])[order], starts[:-1])
    probabilities = np.maximum.reduceat(np.abs(mask.scores.astype(float))[order], starts[:-1])
    top, bottom, left, right = boxes.T
    doubts = 1 + LEAST_DOUBT - probabilities
    priority = np.sqrt(areas) * probabilities if kind == LEFT else areas * doubts
    return np.column_stack([left, top, right - left, bottom - top]), priority
