"""A hair in the gate or a speck on the sensor, as the timeline keeps it."""

import base64
import zlib
from typing import NamedTuple

import numpy as np

from restore import runs as rows


class GateMark(NamedTuple):
    first: int  # indices of the first and last frame of its shot
    last: int
    left: int  # its box in the whole frame
    top: int
    width: int
    height: int
    outline: str  # the box's pixels as bits, deflated and in base 64

    @classmethod
    def of(cls, shot: range, runs: np.ndarray) -> "GateMark":
        y, x = rows.coordinates(runs)
        top, left = int(y.min()), int(x.min())
        inside = np.zeros((y.max() + 1 - top, x.max() + 1 - left), bool)
        inside[y - top, x - left] = True
        outline = base64.b64encode(zlib.compress(np.packbits(inside).tobytes())).decode()
        return cls(shot[0], shot[-1], left, top, inside.shape[1], inside.shape[0], outline)

    @property
    def runs(self) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(zlib.decompress(base64.b64decode(self.outline)), "u1"))
        inside = bits[: self.height * self.width].reshape(self.height, self.width)
        return rows.from_image(inside > 0, (self.top, self.left))
