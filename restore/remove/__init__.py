"""The remove program: new samples for the pixels of a mask."""

import numpy as np

from restore.detect import DETECT
from restore.flow import FLOW
from restore.records import Repair
from restore.settings import RemoveSettings
from restore.stage import Context, Inputs, Stage


def _compute(inputs: Inputs) -> Repair:
    from restore.remove.repair import repair

    frames, motion, mask = inputs.frames, inputs.record(FLOW), inputs.record(DETECT)
    if area := frames.references.area:
        mask = mask.moved(area.inward)
    if frames.edits and len(frames.own_edits.dirt):
        from restore.remove.marked import repair_marked

        return repair_marked(frames, motion, mask, inputs.settings)
    return repair(frames, motion, mask, inputs.settings)


def _warm_up(inputs: Inputs) -> None:
    if inputs.settings.method == "film":
        from restore.remove.refine import refined
        from restore.remove.repair import first_fill

        frames, motion, mask = inputs.frames, inputs.record(FLOW), inputs.record(DETECT)
        first = first_fill(frames, motion, mask, inputs.settings)[0]
        first.doubt[:] = np.inf
        refined(frames, motion, mask, first)


def _apply(pixels: np.ndarray, context: Context[Repair]) -> np.ndarray:
    return context.other(DETECT).fill(pixels, context.own.samples)


REMOVE = Stage(
    name="remove",
    summary="repair the dirt that was found",
    settings=RemoveSettings,
    needs=(FLOW, DETECT),
    record=Repair,
    compute=_compute,
    apply=_apply,
    warm_up=_warm_up,
)
