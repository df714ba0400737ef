"""What the filters share.

Each takes float32 (rows, columns, 1 or 3) levels from 0 to 255. One channel back is grey.
"""

import numpy as np

from restore.levels import TO_YUV, mixed

MID_GREY = 128


PLANE = (0, 1)


def luma(u: np.ndarray) -> np.ndarray:
    return u if u.shape[2] == 1 else mixed(u, TO_YUV[:1])
