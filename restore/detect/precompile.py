"""Run as a program, compiles the two kernels that judge suspects, and no others."""

import numpy as np

from restore.detect.evidence import Frames
from restore.detect.exposure import Exposure
from restore.detect.film import Suspects, glance, judge
from restore.detect.network import network


def _empty(axes: int, dtype: type = np.float32) -> np.ndarray:
    return np.zeros((2,) * axes, dtype)


if __name__ == "__main__":
    planes, luma = _empty(3, np.uint8), _empty(2, np.uint8)
    exposure = Exposure(*map(_empty, (2, 2, 4, 1, 3)))
    frames = Frames(
        planes, luma, (planes,) * 4, (luma,) * 4, _empty(1, np.int64), _empty(4), 0, _empty(2),
        False, exposure, _empty(4, np.uint8),
    )  # fmt: skip
    nobody = Suspects(_empty(2, np.int32), np.empty((0, 3), np.int64))
    judge(frames, nobody, network("pixel"), network("region"), 0.0)
    glance(frames, nobody, network("triage"))
