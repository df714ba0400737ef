"""The flow program: motion from a frame to each of its reference frames."""

from restore.records import Motion
from restore.settings import FlowSettings
from restore.stage import Inputs, Stage


def _compute(inputs: Inputs) -> Motion:
    from restore.flow.estimate import estimate

    return estimate(inputs.frames, inputs.settings)


FLOW = Stage(
    name="flow",
    summary="measure the motion between frames",
    settings=FlowSettings,
    record=Motion,
    compute=_compute,
)
