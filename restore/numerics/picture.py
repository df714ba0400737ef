"""A rank's block of one frame, with the views of it that the programs share, each made once."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from restore.numerics.jit import f32, kernel, leaf
from restore.parallel.tile import Box, Tile
from restore.records import Cast, Tone

T = TypeVar("T")

GAMMA = 2.2  # floating-point samples are linear light, and are compared as the eye sees them
# R, G and B from Y, Cb and Cr. Only comparisons use it, so the exact matrix does not matter.
FROM_YUV = ((1.0, 0.0, 1.402), (1.0, -0.344, -0.714), (1.0, 1.772, 0.0))


def perceived(samples: np.ndarray) -> np.ndarray:
    """Samples on a scale that is even to the eye. Integer encodings are that already."""
    if samples.dtype.kind != "f":
        return samples
    finite = np.nan_to_num(samples.astype(np.float32), posinf=65504, neginf=-65504)
    return np.copysign(np.abs(finite) ** np.float32(1 / GAMMA), finite)


def encoded(values: np.ndarray, dtype: np.dtype, full: float) -> np.ndarray:
    """The inverse of `perceived`, rounded and limited to the encoding."""
    if dtype.kind != "f":
        return np.clip(np.rint(values), 0, full).astype(dtype)
    most = min(float(np.finfo(dtype).max), 65504.0)
    return np.clip(np.copysign(np.abs(values) ** np.float32(GAMMA), values), -most, most).astype(
        dtype
    )


class Picture:
    """`pixels` is the (rows, columns, channels) block that `tile` owns."""

    def __init__(self, pixels: np.ndarray, tile: Tile, tone: Tone) -> None:
        self.dtype, self.tile, self.tone = pixels.dtype, tile, tone
        self.samples = np.require(perceived(pixels[..., : tone.colours]), requirements=["C", "W"])
        self._derived: dict[Any, Any] = {}

    @cached_property
    def planes(self) -> np.ndarray:
        """Grey or R, G and B as uint8 levels, (colours, rows, columns)."""
        black, white, full, colour, _ = self.tone
        if colour == "grey" and self.dtype == np.uint8 and (black, white) == (0, 255):
            return self.samples.reshape(1, *self.samples.shape[:2])
        matrix = np.array(FROM_YUV) if colour == "yuv" else np.eye(3)
        zero = np.array([black, full / 2, full / 2] if colour == "yuv" else [black] * 3)
        matrix = matrix * 255 / (white - black)
        return _levels(self.samples, np.column_stack([matrix, 0.5 - matrix @ zero]).astype(f32))

    @cached_property
    def luma(self) -> np.ndarray:
        return self.planes[0] if len(self.planes) == 1 else _luma(self.planes)

    def samples_within(self, windows: Sequence[Box]) -> np.ndarray:
        """The samples of this rank's box of `windows`, by halo exchange."""
        colours = self.samples.shape[2]
        pixel = np.dtype((np.void, colours * self.samples.itemsize))
        window = self.tile.fetch(self.samples.view(pixel)[..., 0], windows)
        return window.view(self.samples.dtype).reshape(*window.shape, colours)

    def derived(self, key: Any, make: Callable[[], T]) -> T:
        """Keep what a program makes of this frame, for when it is another frame's neighbour."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]


class Scene(NamedTuple):
    """A frame and the others of its cast."""

    frame: Picture
    others: tuple[Picture, ...]
    cast: Cast


@leaf
def _byte(level: float) -> np.uint8:
    return np.uint8(np.int32(min(max(level, f32(0)), f32(255))))


@kernel
def _levels(samples: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    height, width, colours = samples.shape
    planes = np.empty((colours, height, width), np.uint8)
    rows = samples.reshape(height, width * colours)
    for y in range(height):
        row = rows[y]
        for c in range(colours):
            out, k0, k1, k2, k3 = (
                planes[c, y],
                matrix[c, 0],
                matrix[c, 1],
                matrix[c, 2],
                matrix[c, 3],
            )
            if colours == 1:
                for x in range(width):
                    out[x] = _byte(k0 * f32(row[x]) + k3)
            else:
                for x in range(width):
                    mixed = k0 * f32(row[3 * x]) + k1 * f32(row[3 * x + 1])
                    out[x] = _byte(mixed + k2 * f32(row[3 * x + 2]) + k3)
    return planes


@kernel
def _luma(planes: np.ndarray) -> np.ndarray:
    luma = np.empty(planes.shape[1:], np.uint8)
    for y in range(len(luma)):
        red, green, blue, out = planes[0, y], planes[1, y], planes[2, y], luma[y]
        for x in range(out.size):
            out[x] = np.uint16(red[x] + 2 * green[x] + blue[x] + 2) >> 2
    return luma
