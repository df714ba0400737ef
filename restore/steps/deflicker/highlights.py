"""What a frame that flickered bright has lost to clipping, judged from its darker neighbours.

Merely darkening such a frame would turn its whites grey, and they would flicker on. Only the spread
of levels in each part of a neighbour is used, so nothing needs aligning and nothing can ghost.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from restore.numerics.jit import f32, kernel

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


def clipped_in(
    picture: np.ndarray, full: float, whites: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Each channel of (rows, columns, colours) up to `full` that has clipped pixels, and those."""
    scale = f32(255 / full)
    if f32(picture.max()) * scale + 2 * MARGIN > whites.min():
        masks = _near(np.require(picture, requirements=["C", "W"]), scale, whites)
        yield from ((n, mask) for n, mask in enumerate(masks) if mask.any())


@kernel
def _near(picture: np.ndarray, scale: float, whites: np.ndarray) -> np.ndarray:
    height, width, colours = picture.shape
    masks, flat = np.empty((colours, height, width), np.bool_), picture.reshape(height, -1)
    for y in range(height):
        for c in range(colours):
            row, out, white = flat[y, c:], masks[c, y], whites[c]
            if colours == 1:
                for x in range(width):
                    out[x] = abs(f32(row[x]) * scale - white) <= f32(MARGIN)
            else:
                for x in range(width):
                    out[x] = abs(f32(row[3 * x]) * scale - white) <= f32(MARGIN)
    return masks


def put_lost(
    out: np.ndarray, clipped: np.ndarray, seen: np.ndarray, whites: np.ndarray, ages: np.ndarray
) -> None:
    """At one channel's mask of clipped pixels, the levels to add to the evened frame.

    `seen` is (frames, *GRID, SAMPLES), each frame's `spread` once evened, and `whites` is
    (frames, *GRID), the most that it could show. `ages` counts frames from this one.
    """
    weight = softmax(whites / HEADROOM - np.abs(ages)[:, None, None] / MEMORY, axis=0)[..., None]
    excess = seen - whites[np.abs(ages).argmin(), ..., None]
    total, count = (
        ndimage.gaussian_filter(np.sum(weight * each, axis=(0, 3)), 0.6)
        for each in (excess.clip(0), excess > -MARGIN / 2)
    )
    # Sums are enlarged, not their ratio, so that a part without highlights has no weight.
    rows, shares = _between(len(clipped), GRID[0])
    sums = np.array([total, count])
    sums = (sums[:, rows] + shares[:, None] * np.diff(sums, axis=1)[:, rows]).astype(np.float32)
    reach = max(round(FEATHER * len(clipped)), 1)
    columns, shares = _between(clipped.shape[1], GRID[1])
    padded = np.pad(clipped, reach, "symmetric").view(np.uint8)
    _feathered(out, padded, reach, np.ascontiguousarray(sums), columns, shares)


def _between(side: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel along a side, the part before it, and how far it lies towards the next."""
    places = ((np.arange(side) + 0.5) * parts / side - 0.5).clip(0, parts - 1)
    first = places.astype(int).clip(max=parts - 2)
    return first, (places - first).astype(np.float32)


@kernel
def _feathered(
    out: np.ndarray,
    padded: np.ndarray,
    reach: int,
    sums: np.ndarray,
    columns: np.ndarray,
    shares: np.ndarray,
) -> None:
    """The ratio of the two sums, times the share of the square round a pixel that is clipped."""
    side = 2 * reach + 1
    means = (np.arange(side + 1) / side).astype(np.float32)
    counts = np.zeros(padded.shape[1], np.uint16)  # of each column of the squares
    for y in range(-2 * reach, len(out)):
        entering = padded[y + 2 * reach]
        for x in range(len(counts)):
            counts[x] += entering[x]
        if y < 0:
            continue
        own, totals, weights = padded[y + reach, reach:], sums[0, y], sums[1, y]
        depth, last = 0.0, -2
        for x in range(out.shape[1]):
            if own[x]:
                if last == x - 1:
                    depth += np.float64(means[counts[x + 2 * reach]]) - means[counts[last]]
                else:
                    depth = 0.0
                    for n in range(side):
                        depth += means[counts[x + n]]
                last, part, share = x, columns[x], shares[x]
                total = totals[part] + share * (totals[part + 1] - totals[part])
                weight = weights[part] + share * (weights[part + 1] - weights[part])
                out[y, x] = f32(depth / side) * total / (weight + f32(1e-3))
        leaving = padded[y]
        for x in range(len(counts)):
            counts[x] -= leaving[x]
