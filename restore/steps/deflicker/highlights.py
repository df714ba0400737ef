"""What a frame that flickered bright has lost to clipping, judged from its darker neighbours.

Merely darkening such a frame would turn its whites grey, and they would flicker on. Only the spread
of levels in each part of a neighbour is used, so nothing needs aligning and nothing can ghost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from restore.numerics.jit import at, f32, kernel, leaf
from restore.numerics.vectors import bits, cast, load, lowest_bit, prefetch

GRID = 12, 16  # rows and columns of parts
SAMPLES = 8  # along each side of a part, and also the quantiles that are kept of it
LOWEST_WHITE = 232.0  # levels; video clips at 235, and nothing clips much lower
OVERSHOOT = 0.1  # share of the highlights that chroma or a codec may carry past white
MARGIN = 2.0  # levels below white that count as clipped
HEADROOM = 5.0  # levels; a neighbour that saw so much further counts e times as much,
MEMORY = 3.0  # frames; and so does one that is so much nearer
LANES = 32
FEATHER = 0.004  # of the frame's height; softens the outline of what is lifted


class Lost(NamedTuple):
    """Levels to add to some pixels of one channel, in raster order."""

    starts: np.ndarray  # of each row among them, and the end of the last
    columns: np.ndarray
    levels: np.ndarray


def ceiling(values: np.ndarray, scale: float = 1, black: float = 0) -> np.ndarray:
    """The level at which each channel of (colours, ...) may have been clipped."""
    tops = (plane[plane >= (LOWEST_WHITE - black) / scale] * scale + black for plane in values)
    whites = [np.quantile(top, 1 - OVERSHOOT) if top.size else LOWEST_WHITE for top in tops]
    return np.minimum(whites, 255, dtype=np.float32)


def sampled(planes: np.ndarray) -> np.ndarray:
    """Some pixels of each part of (colours, rows, columns): (colours, *GRID, pixels)."""
    y, x = (
        np.linspace(0, side - 1, parts * SAMPLES).astype(int).reshape(parts, SAMPLES)
        for side, parts in zip(planes.shape[1:], GRID, strict=True)
    )
    return planes[:, y[:, None, :, None], x[:, None]].reshape(len(planes), *GRID, -1)


def spread(parts: np.ndarray) -> np.ndarray:
    """The quantiles of `sampled` levels: uint8 (colours, *GRID, SAMPLES)."""
    return np.rint(np.sort(parts)[..., SAMPLES // 2 :: SAMPLES]).clip(0, 255).astype(np.uint8)


def clipped_in(
    picture: np.ndarray, full: float, whites: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Each channel of (rows, columns, colours) up to `full` that has clipped pixels, and those."""
    flat = np.require(picture, requirements=["C", "W"]).reshape(len(picture), -1)
    masks, found = _near(flat, f32(255 / full), np.tile(whites, picture.shape[1]), len(whites))
    yield from ((n, mask) for n, mask in enumerate(masks) if found[n])


@kernel
def _near(
    flat: np.ndarray, scale: float, whites: np.ndarray, colours: int
) -> tuple[np.ndarray, np.ndarray]:
    """The masks, and which of them have any pixels. `whites` has one for each sample of a row."""
    (height, length), found = flat.shape, np.zeros(colours, np.bool_)
    masks = np.zeros((colours, height, length // colours), np.bool_)
    for y in range(height):
        for start in range(0, length, LANES):
            waiting = 0
            if start + LANES <= length:
                prefetch(flat[y], length + start)
                levels = cast(load(flat[y], start, LANES), f32) * scale
                waiting = bits(abs(levels - load(whites, start, LANES)) <= MARGIN)
            else:
                for i in range(start, length):
                    waiting |= (abs(f32(flat[y, i]) * scale - whites[i]) <= MARGIN) << i - start
            while waiting:
                i = at(start + lowest_bit(waiting))
                waiting &= waiting - 1
                x, c = (i // at(3), i % at(3)) if colours == 3 else (i, at(0))
                masks[c, y, x] = found[c] = True
    return masks, found


def lost(clipped: np.ndarray, seen: np.ndarray, whites: np.ndarray, ages: np.ndarray) -> Lost:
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
    count, sums = int(np.count_nonzero(clipped)), np.ascontiguousarray(sums)
    return Lost(*_feathered(count, padded, reach, sums, columns, shares))


def _between(side: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel along a side, the part before it, and how far it lies towards the next."""
    places = ((np.arange(side) + 0.5) * parts / side - 0.5).clip(0, parts - 1)
    first = places.astype(int).clip(max=parts - 2)
    return first, (places - first).astype(np.float32)


@kernel
def _feathered(
    count: int,
    padded: np.ndarray,
    reach: int,
    sums: np.ndarray,
    columns: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ratio of the two sums, times the share of the square round a pixel that is clipped."""
    side, height = 2 * reach + 1, len(padded) - 2 * reach
    starts, found = np.zeros(height + 1, np.int64), 0
    places, levels = np.empty(count, np.int32), np.empty(count, np.float32)
    means = (np.arange(side + 1) / side).astype(np.float32)
    counts = np.zeros(padded.shape[1], np.uint16)  # of each column of the squares
    for y in range(-2 * reach, height):
        entering = padded[y + 2 * reach]
        for x in range(len(counts)):
            counts[x] += entering[x]
        if y < 0:
            continue
        own, totals, weights = padded[y + reach, reach:], sums[0, y], sums[1, y]
        depth, last = 0.0, -2
        for start in range(0, len(columns), LANES):
            waiting = _clipped_from(own, start, len(columns))
            while waiting:
                x = start + lowest_bit(waiting)
                waiting &= waiting - 1
                if last == x - 1:
                    depth += np.float64(means[counts[x + 2 * reach]]) - means[counts[last]]
                else:
                    depth = 0.0
                    for n in range(side):
                        depth += means[counts[x + n]]
                last, part, share = x, columns[x], shares[x]
                total = totals[part] + share * (totals[part + 1] - totals[part])
                weight = weights[part] + share * (weights[part + 1] - weights[part])
                places[found], levels[found] = x, f32(depth / side) * total / (weight + f32(1e-3))
                found += 1
        starts[y + 1] = found
        leaving = padded[y]
        for x in range(len(counts)):
            counts[x] -= leaving[x]
    return starts, places, levels


@leaf
def _clipped_from(row: np.ndarray, start: int, width: int) -> int:
    """As bits, for up to LANES pixels."""
    if start + LANES <= width:
        return bits(load(row, start, LANES) > 0)
    found = 0
    for x in range(start, width):
        found |= (row[x] > 0) << x - start
    return found
