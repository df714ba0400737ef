"""Taking out gate weave."""

from dataclasses import dataclass

import numpy as np

from restore.stage import Context, Inputs, Stage

REACH = 40  # frames on each side from which the intended path is found


@dataclass(frozen=True)
class WeaveRecord:
    back: int  # how many frames back the other lies; 0 if the motion could not be measured
    motions: np.ndarray  # (layers, 3) since then: right and down in pixels, clockwise in radians
    votes: np.ndarray  # uint8 (layers, patches): which parts of the frame move so
    borders: np.ndarray  # `pairs.borders`, in full-size pixels


def _compute(inputs: Inputs) -> WeaveRecord:
    from restore.steps.steady.weave import measure

    return measure(inputs.frames)


def _apply(pixels: np.ndarray, context: Context[WeaveRecord]) -> np.ndarray:
    from restore.steps.steady.weave import apply

    return apply(pixels, context.tone, context.records, context.times, context.place)


STEADY = Stage(
    name="steady",
    summary="take out gate weave, and keep pans",
    record=WeaveRecord,
    compute=_compute,
    apply=_apply,
    reach=REACH,
)
