"""Drawing lost frames from their neighbours. `restore.plan.missing` knows which they are."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.records import Pictures
from restore.settings import frame_span
from restore.stage import Inputs, Stage

MOST_LOST = 3  # frames in a row; motion is not followed further


def _frame_numbers(lists: Iterable[Any]) -> list[int]:
    numbers: set[int] = set()
    for text in (part for each in lists for part in str(each).split(",")):
        if not (span := frame_span(text)):
            raise InputError(f"--rebuild has {text!r}; give frames such as 57 or 57-59,1200")
        numbers.update(range(span[0], span[1] + 1)[: MOST_LOST + 1])
    for first in sorted(numbers):
        if numbers.issuperset(range(first, first + MOST_LOST + 1)):
            raise InputError(
                f"--rebuild has more than {MOST_LOST} frames in a row from frame {first}, "
                "which is too far to follow the motion"
            )
    return sorted(numbers)


def _compute(inputs: Inputs) -> Pictures:
    from restore.steps.rebuild.interpolate import draw

    (is_lost, wanted), neighbours = inputs.lost(), inputs.neighbours()
    pictures = [] if is_lost else inputs.pictures()
    for now in wanted:
        frames, times = [each for _, each in neighbours], [time - now for time, _ in neighbours]
        # A shot that is lost whole has nothing to be rebuilt from.
        pictures.append(draw(frames, times, inputs.tone) if frames else inputs.source())
    return Pictures(np.stack(pictures))


REBUILD = Stage(
    name="rebuild",
    summary="make missing or destroyed frames anew",
    record=Pictures,
    compute=_compute,
    reach=2,
    metavar="FRAMES",
    parse=_frame_numbers,
    trial=[1],
)
