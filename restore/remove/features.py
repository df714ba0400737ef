"""What the fill's network is shown of a window's pictures."""

import numpy as np

from restore.numerics.instructions import as_bytes
from restore.numerics.jit import f32, inner, kernel, leaf, routine, u8
from restore.numerics.matching import companded
from restore.numerics.patch import robust_mean
from restore.numerics.vectors import Vector, full, load, store, where
from restore.numerics.windows import PIXELS, SIDE
from restore.remove.donors import FIRST, OWN, PICTURES, SMOOTH

# The network's planes: the first fill's luma, the mask, and then for each picture its luma less
# the first fill's and how far apart their colours are. The first fill has its own colour there.
LUMA, MASK, DIFFERENCES, PLANES = 0, 1, 2, 22
OFFSET_SCALE = 6.0  # grey levels; larger differences say nothing of a donor's exposure
SAMPLED = 5  # pixels to each on which that is measured


@kernel
def features(
    pictures: np.ndarray, seen: np.ndarray, places: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """The network's uint8 (windows, PLANES, SIDE, SIDE), from what `aligned` gives.

    The donors get this frame's exposure, in place, and the first fill where they show nothing.
    """
    planes = np.empty((len(pictures), PLANES, PIXELS), np.uint8)
    for n in range(len(pictures)):
        first, out = pictures[n, FIRST], planes[n]
        for picture in range(SMOOTH, PICTURES):
            gain = gains[(picture - SMOOTH) % len(gains)]
            _match_exposure(pictures[n, picture], first, seen[n, picture], places[n], gain)
        for i in range(0, PIXELS, SIDE):
            red, green, blue = _colours(first, i)
            store(out[LUMA], i, as_bytes(min((red + 2 * green + blue) / 4, 255)))
            clean = load(seen[n, OWN], i, SIDE) * 64 + 64
            store(out[MASK], i, where(load(places[n], i, SIDE) >= 0, 192, clean))
        for picture in range(PICTURES):
            theirs, plane = pictures[n, picture], DIFFERENCES + 2 * picture
            _compare(theirs, first, f32(picture != FIRST), seen[n, picture], out[plane:])
    return planes.reshape(len(pictures), PLANES, SIDE, SIDE)


@leaf
def _colours(picture: np.ndarray, i: int) -> tuple[Vector, Vector, Vector]:
    step = len(picture) // 2 * PIXELS
    return load(picture, i, SIDE), load(picture, i + step, SIDE), load(picture, i + 2 * step, SIDE)


@inner
def _match_exposure(
    donor: np.ndarray, first: np.ndarray, seen: np.ndarray, places: np.ndarray, gain: float
) -> None:
    gaps = np.empty(PIXELS // SAMPLED + 1, np.float32)
    for c in range(len(donor)):
        ours, theirs, count = first[c], donor[c], np.uint64(0)
        for k in range(len(gaps)):
            gaps[count] = ours[k * SAMPLED] - gain * theirs[k * SAMPLED]
            count += np.uint64((places[k * SAMPLED] < 0) & (seen[k * SAMPLED] > 0))
        offset = robust_mean(gaps[:count], OFFSET_SCALE)
        for i in range(0, PIXELS, SIDE):
            matched = load(theirs, i, SIDE) * gain + offset
            store(theirs, i, where(load(seen, i, SIDE) > 0, matched, load(ours, i, SIDE)))


@routine
def _compare(
    theirs: np.ndarray, first: np.ndarray, share: float, seen: np.ndarray, out: np.ndarray
) -> None:
    """Write how a picture differs from `share` of the first fill; colour is 0 where unseen."""
    for i in range(0, PIXELS, SIDE):
        if len(theirs) == 1:
            luma, colour = load(theirs, i, SIDE) - load(first, i, SIDE), full(SIDE, u8(128))
        else:
            a, b = _colours(theirs, i), _colours(first, i)
            red, green, blue = a[0] - b[0] * share, a[1] - b[1] * share, a[2] - b[2] * share
            luma = (red + 2 * green + blue) * (share / 4)
            colour = companded(max(max(red, green), blue) - min(min(red, green), blue))
        store(out, i, companded(luma))
        store(out, PIXELS + i, where(load(seen, i, SIDE) > 0, colour, 0))
