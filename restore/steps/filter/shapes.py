"""What a filter does to a frame's shape, known without running it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from restore.errors import InputError
from restore.records import Tone
from restore.steps.filter.keys import Kernel
from restore.steps.filter.spec import Spec, parse
from restore.steps.filter.table import FAMILIES


class Framing(NamedTuple):
    """Where the result's pixels lie in the frame that went in, and how many colours they have."""

    rows: range
    columns: range
    colours: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), len(self.columns), self.colours


def reach(size: int = 1, sigma: float = 0, kernel: Kernel = (), **_: Any) -> tuple[int, int]:
    """The pixels down and across that a smoothing window reads on each side of its centre."""
    if kernel:
        return len(kernel) // 2, len(kernel[0]) // 2
    radius = size // 2 + int(4 * sigma + 0.5)  # where SciPy cuts off a Gaussian
    return radius, radius


def framing(spec: Spec, shape: tuple[int, ...]) -> Framing:
    """For frames of (rows, columns, 1 or 3 colours). Refuses a filter that does not fit them."""
    (name, values), (height, width, colours) = spec, shape
    down, across = reach(**values) if values.get("border") == "crop" else (0, 0)
    step = 2 ** values["level"] if name.endswith("-pyramid") else 1
    if name == "bayer-to-rgb":
        if colours != 1 or min(height, width) < 2:
            raise InputError(f"--filter {spec}: a mosaic is a grey frame of at least 2x2 pixels")
        colours = 3
    elif name in FAMILIES["Colour"] and colours == 1:
        raise InputError(f"--filter {spec}: the frames are grey, and this needs colour")
    if height <= 2 * down or width <= 2 * across:
        raise InputError(
            f"--filter {spec}: cropping leaves nothing of {width}x{height} pixels; "
            "give a smaller window or another border"
        )
    return Framing(range(down, height - down, step), range(across, width - across, step), colours)


def shape_after(
    shape: tuple[int, int, int], tone: Tone, specs: Sequence[str]
) -> tuple[int, int, int]:
    """The (rows, columns, channels) that these filters give. Refuses a filter that does not fit."""
    picture = shape[0], shape[1], tone.colours
    for spec in map(parse, specs):
        picture = framing(spec, picture).shape
    return picture[0], picture[1], picture[2] + shape[2] - tone.colours
