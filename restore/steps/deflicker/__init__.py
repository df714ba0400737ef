"""Evening out flicker."""

from dataclasses import dataclass

import numpy as np

from restore.stage import Context, Inputs, Stage

REACH = 24  # frames on each side from which the intended path is found


@dataclass(frozen=True)
class FlickerRecord:
    back: int  # how many frames back the other lies; 0 if the two could not be compared
    change: np.ndarray  # since then; this and the next two are a `gain_field.Change`
    doubt: np.ndarray
    moves: np.ndarray
    level: np.ndarray  # (colours,) the mean level
    spread: np.ndarray  # see `highlights`
    borders: np.ndarray  # `pairs.borders`, in full-size pixels


def _compute(inputs: Inputs) -> FlickerRecord:
    from restore.steps.deflicker.flicker import measure

    return measure(inputs.frames)


def _apply(pixels: np.ndarray, context: Context[FlickerRecord]) -> np.ndarray:
    from restore.steps.deflicker.flicker import apply

    return apply(pixels, context.tone, context.records, context.times, context.place)


DEFLICKER = Stage(
    name="deflicker",
    summary="even out flicker, and keep fades",
    record=FlickerRecord,
    compute=_compute,
    apply=_apply,
    reach=REACH,
)
