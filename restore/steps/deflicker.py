"""Flicker: measure each frame's exposure against the one before, and even it out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.levels import as_levels, as_samples
from restore.numerics.picture import Scene
from restore.records import Tone
from restore.steps.smoothing import intended, roughness

REACH = 16


@dataclass(frozen=True)
class Record:
    level: float


def measure(scene: Scene) -> Record:
    return Record(float(scene.frame.working.luma.mean()) + 1)


def apply(
    pixels: np.ndarray, tone: Tone, records: Sequence[Record], times: Sequence[int], place: int
) -> np.ndarray:
    if len(records) < 3:
        return pixels
    path, when = np.array([r.level for r in records]), np.array(times, float)
    gain = intended(path, when, float(roughness(path, when)) + 0.01)[place] / path[place]
    return as_samples(as_levels(pixels, tone) * np.float32(gain), pixels, tone)
