"""Whole-frame filters. `table` lists them, and each family has a module."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from restore.records import Pictures
from restore.stage import Inputs, Stage
from restore.steps.filter.shapes import shape_after
from restore.steps.filter.spec import canonical


def _parse(specs: Iterable[Any]) -> list[str]:
    return [canonical(str(spec)) for spec in specs]


def _compute(inputs: Inputs) -> Pictures:
    from restore.steps.filter.chain import draw

    how = inputs.encoding, inputs.settings.arguments, inputs.tile
    return Pictures(np.stack([draw(picture, *how) for picture in inputs.pictures()]))


FILTER = Stage(
    name="filter",
    summary="filter whole frames",
    record=Pictures,
    compute=_compute,
    metavar="NAME[:KEY=VALUE,...]",
    parse=_parse,
    shape_after=shape_after,
    trial="heat:steps=1",
)
