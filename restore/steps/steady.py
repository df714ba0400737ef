"""Gate weave: measure how each frame lies on the one before, and move it onto the intended path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.numerics.picture import Scene
from restore.records import Tone
from restore.steps import pairs
from restore.steps.smoothing import intended, linked, roughness, summed

REACH = 32
TAPS = np.arange(-4, 6)


@dataclass(frozen=True)
class Record:
    back: int  # how many frames back the other lies; 0 if the motion could not be measured
    motion: np.ndarray  # of the picture since then: right and down in pixels, clockwise in radians
    borders: np.ndarray


def measure(scene: Scene) -> Record:
    borders = pairs.borders(scene.frame) << scene.frame.working.level
    for back, _, flow in pairs.earlier(scene):
        return Record(back, np.append(-np.median(flow.vectors[0], axis=(1, 2)), 0), borders)
    return Record(0, np.zeros(3), borders)


def apply(
    pixels: np.ndarray, tone: Tone, records: Sequence[Record], times: Sequence[int], place: int
) -> np.ndarray:
    backs = [record.back for record in records]
    known = linked(backs, place)
    if len(known) < 3:
        return pixels
    path = summed(np.array([r.motion for r in records]), backs)[known]
    when = np.array(times, float)[known]
    weave = [
        (p - intended(p, when, float(roughness(p, when)) + 0.01))[known.index(place)]
        for p in path.T
    ]
    from scipy import ndimage

    return ndimage.shift(
        pixels.astype(np.float32), (-weave[1], -weave[0], 0), order=1, mode="nearest"
    ).astype(pixels.dtype)
