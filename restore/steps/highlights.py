"""What a frame that flickered bright has lost to clipping, judged from its darker neighbours.

Merely darkening such a frame would turn its whites grey, and they would flicker on. Only the spread
of levels in each part of a neighbour is used, so nothing needs aligning and nothing can ghost.
"""

import numpy as np
from scipy import ndimage
from scipy.special import softmax

GRID = 12, 16  # rows and columns of parts
SAMPLES = 8  # along each side of a part, and also the quantiles that are kept of it
LOWEST_WHITE = 232.0  # levels; video clips at 235, and nothing clips much lower
OVERSHOOT = 0.1  # share of the highlights that chroma or a codec may carry past white
MARGIN = 2.0  # levels below white that count as clipped
HEADROOM = 5.0  # levels; a neighbour that saw so much further counts e times as much,
MEMORY = 3.0  # frames; and so does one that is so much nearer
FEATHER = 0.004  # of the frame's height; softens the outline of what is lifted


def ceiling(levels: np.ndarray) -> np.ndarray:
    """The level at which each channel of (colours, ...) may have been clipped."""
    tops = (plane[plane >= LOWEST_WHITE] for plane in levels)
    whites = [np.quantile(top, 1 - OVERSHOOT) if top.size else LOWEST_WHITE for top in tops]
    return np.minimum(whites, 255, dtype=np.float32)


def spread(levels: np.ndarray) -> np.ndarray:
    """The quantiles of each part of (colours, rows, columns): uint8 (colours, *GRID, SAMPLES)."""
    y, x = (
        np.linspace(0, side - 1, parts * SAMPLES).astype(int).reshape(parts, SAMPLES)
        for side, parts in zip(levels.shape[1:], GRID, strict=True)
    )
    parts = levels[:, y[:, None, :, None], x[:, None]].reshape(len(levels), *GRID, -1)
    return np.rint(np.sort(parts)[..., SAMPLES // 2 :: SAMPLES]).clip(0, 255).astype(np.uint8)


def lost(clipped: np.ndarray, seen: np.ndarray, whites: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The levels to add to one channel of an evened frame, for its mask of clipped pixels.

    `seen` is (frames, *GRID, SAMPLES), each frame's `spread` once evened, and `whites` is
    (frames, *GRID), the most that it could show. `ages` counts frames from this one.
    """
    weight = softmax(whites / HEADROOM - np.abs(ages)[:, None, None] / MEMORY, axis=0)[..., None]
    excess = seen - whites[np.abs(ages).argmin(), ..., None]
    total, count = (
        ndimage.gaussian_filter(np.sum(weight * each, axis=(0, 3)), 0.6)
        for each in (excess.clip(0), excess > -MARGIN / 2)
    )
    # Sums are enlarged, not their ratio, so that a part without highlights has no say.
    total, count = (_enlarged(each, clipped.shape) for each in (total, count))
    reach = max(round(FEATHER * len(clipped)), 1)
    depth = ndimage.uniform_filter(clipped.astype(np.float32), 2 * reach + 1)
    return clipped * depth * total / (count + 1e-3)


def _enlarged(parts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    for side in shape:
        places = ((np.arange(side) + 0.5) * len(parts) / side - 0.5).clip(0, len(parts) - 1)
        first = places.astype(int).clip(max=len(parts) - 2)
        share = (places - first).astype(np.float32)[:, None]
        parts = (parts[first] + share * np.diff(parts, axis=0)[first]).astype(np.float32).T
    return parts
