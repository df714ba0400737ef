"""The pictures that a window's holes can be filled from, and what the network is shown of them."""

from typing import NamedTuple

import numpy as np

from restore.numerics.jit import f32, inner, kernel
from restore.numerics.matching import (
    AREA,
    BLOCK,
    BLOCKS,
    CENTRE,
    PIXELS,
    SEARCH,
    Search,
    best_shifts,
    block_costs,
    by_blocks,
    companded,
    copy_square,
    flow_of_blocks,
    in_view,
    window_flow,
)
from restore.numerics.patch import robust_mean
from restore.numerics.warp import bicubic, clamp
from restore.numerics.windows import SIDE

# A window's pictures: the frame, its first fill, each of the six references aligned smoothly, and
# the nearest two aligned block by block, for where two things move apart.
OWN, FIRST, SMOOTH, BLOCKWISE, PICTURES = 0, 1, 2, 8, 10
# The network's planes: the first fill's luma, the mask, and then for each picture its luma less
# the first fill's and how far apart their colours are. The first fill has its own colour there.
LUMA, MASK, DIFFERENCES, PLANES = 0, 1, 2, 22

# The cap keeps a reference's own dirt from counting for much.
SMOOTHLY = Search(rows=10, cap=40, own=3, beside=2, corner=1, stiffness=14)
LOCALLY = SMOOTHLY._replace(own=6, beside=1, corner=0, stiffness=5)
OFFSET_SCALE = 6.0  # grey levels; larger differences say nothing of a donor's exposure


class WindowSources(NamedTuple):
    """One rank's part of a frame window's samples, (rows, columns, colours)."""

    frame: np.ndarray
    others: tuple[np.ndarray, ...]  # by slot
    origin: tuple[int, int]
    shape: tuple[int, int]  # of the whole frame
    fields: np.ndarray  # int16 (slots, 2, rows, columns)
    spacing: float  # pixels between the fields' cells
    unit: float  # pixels to one count of the fields
    cameras: np.ndarray  # (slots, 2) pixels down and across
    gains: np.ndarray  # of the frame over each slot's
    channel: int  # that blocks are matched on
    black: float
    grey_level: float  # in the samples' units


@kernel
def places_in_mask(runs: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(windows, PIXELS): each pixel's place among the mask's, or -1."""
    places = np.full((len(corners), PIXELS), -1, np.int32)
    before = np.zeros(len(runs) + 1, np.int64)
    for run in range(len(runs)):
        before[run + 1] = before[run] + runs[run, 2] - runs[run, 1]
    for n in range(len(corners)):
        top, left = corners[n, 0], corners[n, 1]
        run, stop = 0, len(runs)
        while run < stop:
            middle = (run + stop) // 2
            run, stop = (middle + 1, stop) if runs[middle, 0] < top else (run, middle)
        while run < len(runs) and runs[run, 0] < top + SIDE:
            for x in range(max(runs[run, 1], left), min(runs[run, 2], left + SIDE)):
                places[n, (runs[run, 0] - top) * SIDE + x - left] = before[run] + x - runs[run, 1]
            run += 1
    return places


@kernel
def aligned(
    footage: WindowSources, corners: np.ndarray, places: np.ndarray, first: np.ndarray,
    dragged: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """(windows, PICTURES, PIXELS, colours) of samples, and where each shows the frame's place.

    `first` and `dragged` are the `FirstFill`'s.
    """
    height, width, colours = footage.frame.shape
    pictures = np.empty((len(corners), PICTURES, PIXELS, colours), np.float32)
    seen = np.ones((len(corners), PICTURES, PIXELS), np.float32)
    flow = np.zeros((2, PIXELS), np.float32)
    ours, usable = np.empty(PIXELS, np.uint8), np.empty(PIXELS, np.uint8)
    scale = 1 / footage.grey_level
    for n in range(len(corners)):
        top, left = corners[n, 0], corners[n, 1]
        y, x = top - footage.origin[0], left - footage.origin[1]
        flow[:], by_camera = 0, False
        in_view(flow, top, left, footage.shape, seen[n, OWN])
        for i in range(PIXELS):
            row, column, place = (
                clamp(y + i // SIDE, height),
                clamp(x + i % SIDE, width),
                places[n, i],
            )
            by_camera |= place >= 0 and dragged[place]
            usable[i] = place < 0 and seen[n, OWN, i] > 0
            for c in range(colours):
                value = pictures[n, OWN, i, c] = footage.frame[row, column, c]
                pictures[n, FIRST, i, c] = value if place < 0 else first[place, c]
        copy_square(
            footage.frame[:, :, footage.channel], y, x, SIDE, scale, -scale * footage.black, ours
        )
        for slot in range(len(footage.others)):
            if by_camera:
                flow[0], flow[1] = footage.cameras[slot, 0], footage.cameras[slot, 1]
            else:
                window_flow(footage.fields[slot], footage.spacing, footage.unit, top, left, flow)
            _align(footage, slot, top, left, flow, ours, usable, pictures[n], seen[n])
    return pictures, seen


@inner
def _align(
    footage: WindowSources, slot: int, top: int, left: int, flow: np.ndarray, ours: np.ndarray,
    usable: np.ndarray, pictures: np.ndarray, seen: np.ndarray,
) -> None:  # fmt: skip
    other = footage.others[slot]
    dy, dx = round(flow[0, CENTRE]), round(flow[1, CENTRE])
    y, x = top - footage.origin[0], left - footage.origin[1]
    area, scale = np.empty(AREA * AREA, np.uint8), footage.gains[slot] / footage.grey_level
    plane = other[:, :, footage.channel]
    copy_square(plane, y + dy - SEARCH, x + dx - SEARCH, AREA, scale, -scale * footage.black, area)
    costs, prior = block_costs(ours, usable, area, SMOOTHLY), flow_of_blocks(flow, dy, dx)
    for picture in range(SMOOTH + slot, PICTURES, BLOCKWISE - SMOOTH):
        shifts = best_shifts(costs, prior, SMOOTHLY if picture < BLOCKWISE else LOCALLY)
        for axis in range(2):
            moved = np.empty(BLOCKS * BLOCKS, np.float32)
            for block in range(moved.size):
                moved[block] = shifts[block, axis] + f32(dx if axis else dy)
            if picture < BLOCKWISE:
                _between_blocks(moved, flow[axis])
            else:
                by_blocks(moved, flow[axis])
        in_view(flow, top, left, footage.shape, seen[picture])
        target = pictures[picture]
        for i in range(PIXELS):
            value = bicubic(other, y + (i >> 5), x + (i & 31), flow[0, i], flow[1, i], False)
            target[i, 0] = value[0]
            if target.shape[1] == 3:
                target[i, 1], target[i, 2] = value[1], value[2]


@inner
def _between_blocks(values: np.ndarray, out: np.ndarray) -> None:
    """Interpolate between the centres of a window's blocks."""
    lines = np.empty((BLOCKS, SIDE), np.float32)
    for x in range(SIDE):
        place = min(max((x + 0.5) / BLOCK - 0.5, 0.0), BLOCKS - 1.001)
        for row in range(BLOCKS):
            a, b = values[row * BLOCKS + int(place)], values[row * BLOCKS + int(place) + 1]
            lines[row, x] = a + f32(place - int(place)) * (b - a)
    for y in range(SIDE):
        place = min(max((y + 0.5) / BLOCK - 0.5, 0.0), BLOCKS - 1.001)
        above, below, share = lines[int(place)], lines[int(place) + 1], f32(place - int(place))
        for x in range(SIDE):
            out[y * SIDE + x] = above[x] + share * (below[x] - above[x])


@kernel
def features(
    pictures: np.ndarray, seen: np.ndarray, places: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """The network's uint8 (windows, PLANES, SIDE, SIDE), from `pictures` as a viewer sees them.

    The donors get this frame's exposure, in place, and the first fill where they show nothing.
    """
    count, _, _, colours = pictures.shape
    planes, gaps = np.full((count, PLANES, PIXELS), 128, np.uint8), np.empty(PIXELS, np.float32)
    for n in range(count):
        first, out = pictures[n, FIRST], planes[n]
        for picture in range(SMOOTH, PICTURES):
            gain = gains[(picture - SMOOTH) % len(gains)]
            _match_exposure(pictures[n, picture], first, seen[n, picture], places[n], gain, gaps)
        for i in range(PIXELS):
            luma = (first[i, 0] + f32(2) * first[i, colours // 2] + first[i, colours - 1]) / f32(4)
            out[LUMA, i] = np.int32(min(max(luma, f32(0)), f32(255)))
            out[MASK, i] = 192 if places[n, i] >= 0 else 128 if seen[n, OWN, i] else 64
        for picture in range(PICTURES):
            theirs, plane = pictures[n, picture], DIFFERENCES + 2 * picture
            _compare(
                theirs, first, f32(picture != FIRST), seen[n, picture], out[plane], out[plane + 1]
            )
    return planes.reshape(count, PLANES, SIDE, SIDE)


@inner
def _match_exposure(
    donor: np.ndarray, first: np.ndarray, seen: np.ndarray, places: np.ndarray, gain: float,
    gaps: np.ndarray,
) -> None:  # fmt: skip
    for c in range(donor.shape[1]):
        count = 0
        for i in range(0, PIXELS, 5):
            gaps[count] = first[i, c] - gain * donor[i, c]
            count += places[i] < 0 and seen[i] > 0
        offset = robust_mean(gaps[:count], OFFSET_SCALE)
        for i in range(PIXELS):
            donor[i, c] = first[i, c] + seen[i] * (gain * donor[i, c] + offset - first[i, c])


@inner
def _compare(
    theirs: np.ndarray, first: np.ndarray, share: float, seen: np.ndarray, lumas: np.ndarray,
    colours: np.ndarray,
) -> None:  # fmt: skip
    """Write how a picture differs from `share` of the first fill; colour is 0 where unseen."""
    a, b = theirs.ravel(), first.ravel()
    if theirs.shape[1] == 1:
        for i in range(PIXELS):
            lumas[i], colours[i] = companded(a[i] - b[i]), np.int32(f32(128) * seen[i])
        return
    for i in range(PIXELS):
        red, green = a[3 * i] - share * b[3 * i], a[3 * i + 1] - share * b[3 * i + 1]
        blue = a[3 * i + 2] - share * b[3 * i + 2]
        lumas[i] = companded(share * (red + f32(2) * green + blue) / f32(4))
        colours[i] = companded(max(red, green, blue) - min(red, green, blue)) * np.uint8(
            seen[i] > 0
        )
