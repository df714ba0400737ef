"""The detect program: which pixels of a frame are dirt."""

from restore.flow import FLOW
from restore.records import Mask
from restore.settings import DetectSettings
from restore.stage import Inputs, Stage


def _compute(inputs: Inputs) -> Mask:
    from restore.detect.masks import find

    mask = find(inputs.frames, inputs.record(FLOW), inputs.settings)
    # A program sees only the picture area, but a stored mask is the whole frame's.
    area = inputs.frames.references.area
    return mask.moved(area.outward) if area else mask


def _warm_up(inputs: Inputs) -> None:
    if inputs.settings.method == "film":
        from restore.detect.film import warm_up

        warm_up(inputs.frames, inputs.record(FLOW))


DETECT = Stage(
    name="detect",
    summary="find the dirt, given the flow",
    settings=DetectSettings,
    needs=(FLOW,),
    record=Mask,
    compute=_compute,
    warm_up=_warm_up,
)
