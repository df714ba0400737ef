"""How noisy a frame is, for the filters that set their own strength."""

import numpy as np

QUARTILE = 0.6745  # the median modulus of unit Gaussian noise


def noise_level(levels: np.ndarray) -> float:
    """The standard deviation of white noise in (rows, columns, colours), in grey levels.

    The second difference both ways (Immerkær 1996) cancels shading and most edges, and its median
    ignores the rest. Blank borders, such as a letterbox, are left out.
    """
    rough = np.abs(np.diff(np.diff(levels, 2, axis=0), 2, axis=1))
    rows, columns = (np.flatnonzero(rough.any(axis=(axis, 2))) for axis in (1, 0))
    if not rows.size:
        return 0.0
    inside = rough[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return float(np.median(inside)) / (6 * QUARTILE)  # 6 is the norm of the 3×3 kernel
