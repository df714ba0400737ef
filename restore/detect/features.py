"""What the detector's network is shown of a window: the frame, and how the others differ."""

import numpy as np

from restore.detect.pyramid import NEAR, PyramidLevel
from restore.detect.warping import (
    WHOLE,
    Matches,
    differences,
    empty_matches,
    in_fractions,
    locate,
    window_flow,
)
from restore.numerics.exposure import exposure_at
from restore.numerics.jit import f32, inner, kernel, leaf, routine, u8
from restore.numerics.matching import (
    ALL_BLOCKS,
    AREA,
    BLOCK,
    BLOCKS,
    SEARCH,
    Search,
    best_shifts,
    block_costs,
    block_flows,
    companded,
    copy_square,
    middle_shift,
    prefetch_square,
)
from restore.numerics.vectors import Vector, aligned, cast, full, load, rearrangement, store
from restore.numerics.warp import field_at
from restore.numerics.windows import CENTRE, PIXELS, SIDE

# The first of each group of planes. Groups of references are in the order of the slots, and a
# picture in colour takes three planes: luma, and red and blue less luma.
PICTURE = 0
WARPED = 3  # less the two nearest frames, aligned by the flow
MATCHED = 9  # less the same, aligned block by block on whatever is most like the frame
FAR = 15  # less the other four frames, aligned by the flow; luma
UNMOVED = 19  # less the two nearest as they lie, which shows what is fixed to the gate; luma
SEEN = 21  # whether each of the two nearest shows this place, and is really the adjacent frame
DEVIATION, CURVATURE = 23, 24  # how far the blocks' matches are from the flow, and from a line
SPEED, NOISE, ENLARGED = 25, 26, 27
PLANES = 28

# The context: a window four times as wide, at a quarter of the size.
CONTEXT_WARPED, CONTEXT_SEEN, CONTEXT_PLANES = 3, 7, 8
ALL_PLANES = PLANES + CONTEXT_PLANES

# Next to nothing is capped and a block's own pixels count most, so that a thin limb is matched.
LIKENESS = Search(rows=SEARCH, cap=250, own=4, beside=1, corner=0, stiffness=12)

by_rows = rearrangement(
    lambda _: (i % SIDE // BLOCK * BLOCKS + i // SIDE for i in range(BLOCKS * SIDE))
)


@kernel
def features(level: PyramidLevel, context: PyramidLevel, corners: np.ndarray) -> np.ndarray:
    """uint8 (windows, planes, SIDE, SIDE): those at these corners, and then their context's."""
    count, shrink = len(corners), level.zoom / context.zoom
    planes = aligned(count * ALL_PLANES * PIXELS, u8).reshape(count, ALL_PLANES, PIXELS)
    matches = empty_matches()
    for n in range(count):
        top, left = corners[n, 0], corners[n, 1]
        y, x = (
            int((top + SIDE // 2) * shrink) - SIDE // 2,
            int((left + SIDE // 2) * shrink) - SIDE // 2,
        )
        _ask_for(level, top, left)
        planes[n] = 128
        _context(context, y, x, matches, planes[n, PLANES:])
        _window(level, top, left, matches, planes[n])
    return planes.reshape(count, ALL_PLANES, SIDE, SIDE)


@inner
def _window(refs: PyramidLevel, top: int, left: int, matches: Matches, out: np.ndarray) -> None:
    ours, speed = _picture(refs, top, left, out), np.zeros(PIXELS, np.float32)
    deviations = np.empty((NEAR, 2, ALL_BLOCKS), np.float32)
    for slot in range(len(refs.others)):
        window_flow(refs.fields[slot], refs.spacing, refs.unit, top, left, matches)
        locate(refs, top, left, matches)
        if slot >= NEAR:
            differences(refs, slot, top, left, matches, ours[:1], out[FAR + slot - NEAR :])
            continue
        differences(refs, slot, top, left, matches, ours, out[WARPED + 3 * slot :])
        distance, (dy, dx) = abs(refs.offsets[slot]), matches.shift
        for i in range(0, PIXELS, SIDE):
            seen = cast(load(matches.seen, i, SIDE) * (255 if distance == 1 else 160), u8)
            store(out, (SEEN + slot) * PIXELS + i, seen)
            down = cast(load(matches.flow, i, SIDE), f32) * (1 / WHOLE) + dy
            across = cast(load(matches.flow, PIXELS + i, SIDE), f32) * (1 / WHOLE) + dx
            store(speed, i, load(speed, i, SIDE) + (abs(down) + abs(across)) * (2 / distance))
        _match(refs, slot, top, left, ours[0], matches, deviations[slot])
        locate(refs, top, left, matches)
        differences(refs, slot, top, left, matches, ours, out[MATCHED + 3 * slot :])
    matches.shift[:], matches.flow[:] = 0, 0
    locate(refs, top, left, matches)
    for slot in range(NEAR):
        differences(refs, slot, top, left, matches, ours[:1], out[UNMOVED + slot :])
    _track_planes(deviations, out)
    noise = companded(full(SIDE, f32(6) * refs.exposure.noise[ours[0, CENTRE]]))
    for i in range(0, PIXELS, SIDE):
        store(out, SPEED * PIXELS + i, companded(load(speed, i, SIDE)))
        store(out, NOISE * PIXELS + i, noise)
        store(out, ENLARGED * PIXELS + i, full(SIDE, u8(192 if refs.zoom < 1 else 128)))


@routine
def _ask_for(refs: PyramidLevel, top: int, left: int) -> None:
    """Prefetch a window's rows, which would else come from memory one after another."""
    y, x = max(top + SIDE // 2, 0), max(left + SIDE // 2, 0)
    top, left = top - refs.origin[0], left - refs.origin[1]
    for c in range(len(refs.frame)):
        prefetch_square(refs.frame[c], top, left, SIDE)
    for slot in range(len(refs.others)):
        dy, dx = field_at(refs.fields[slot], refs.spacing, refs.unit, y, x)
        for c in range(len(refs.frame) if slot < NEAR else 1):
            margin = SEARCH if slot < NEAR and not c else 2
            row, column = top + int(dy) - margin, left + int(dx) - margin
            prefetch_square(refs.others[slot][c], row, column, SIDE + 2 * margin)


@inner
def _context(refs: PyramidLevel, top: int, left: int, matches: Matches, out: np.ndarray) -> None:
    ours = _picture(refs, top, left, out)
    out[CONTEXT_SEEN, :] = 0
    for slot in range(CONTEXT_SEEN - CONTEXT_WARPED):
        window_flow(refs.fields[slot], refs.spacing, refs.unit, top, left, matches)
        locate(refs, top, left, matches)
        differences(refs, slot, top, left, matches, ours[:1], out[CONTEXT_WARPED + slot :])
        for i in range(0, PIXELS if slot < NEAR else 0, SIDE):
            place, seen = CONTEXT_SEEN * PIXELS + i, cast(load(matches.seen, i, SIDE) * 64, u8)
            store(out, place, load(out, place, SIDE) + seen)


@inner
def _picture(refs: PyramidLevel, top: int, left: int, out: np.ndarray) -> np.ndarray:
    """Write the frame's own planes, and return them as they are."""
    ours, (y, x) = np.empty((len(refs.frame), PIXELS), np.uint8), refs.origin
    for c in range(len(ours)):
        square = copy_square(refs.frame[c], 0, top - y, left - x, SIDE, f32(1), f32(0))
        for i in range(0, PIXELS, SIDE):
            levels = load(square, i, SIDE)
            store(ours, c * PIXELS + i, levels)
            if c:
                levels = companded(cast(levels, f32) - cast(load(ours, i, SIDE), f32))
            store(out, (PICTURE + c) * PIXELS + i, levels)
    return ours


@inner
def _match(
    refs: PyramidLevel, slot: int, top: int, left: int, ours: np.ndarray, matches: Matches,
    deviations: np.ndarray,
) -> None:  # fmt: skip
    """Set the flow to each block's best match, and note how far that strays in one frame."""
    flows = block_flows(refs.fields[slot], refs.spacing, refs.unit, top, left)
    dy, dx = middle_shift(flows)
    gain, bias = exposure_at(refs.exposure, slot, 0, top + SIDE // 2, left + SIDE // 2, refs.zoom)
    y, x = top + dy - SEARCH - refs.origin[0], left + dx - SEARCH - refs.origin[1]
    area = copy_square(refs.others[slot][0], 0, y, x, AREA, gain, bias)
    shifts = best_shifts(block_costs(ours, ours[:0], area, LIKENESS), flows, LIKENESS)
    for axis in range(2):
        moved = load(shifts[axis], 0, ALL_BLOCKS)
        store(deviations[axis], 0, (moved - load(flows[axis], 0, ALL_BLOCKS)) / refs.offsets[slot])
        matches.shift[axis] = dx if axis else dy
        _by_blocks(in_fractions(moved - matches.shift[axis]), matches.flow[axis])


@leaf
def _track_planes(deviations: np.ndarray, out: np.ndarray) -> None:
    """Something that the flow lost has matches on one straight path; dirt has random ones."""
    length = curvature = full(ALL_BLOCKS, f32(0))
    for axis in range(2):
        a, b = load(deviations[0, axis], 0, ALL_BLOCKS), load(deviations[1, axis], 0, ALL_BLOCKS)
        length, curvature = length + abs(a) + abs(b), curvature + abs(a - b)
    _by_blocks(companded(3 * length), out[DEVIATION])
    _by_blocks(companded(3 * curvature), out[CURVATURE])


@leaf
def _by_blocks(values: Vector, out: np.ndarray) -> None:
    """Give each pixel of a window its block's value."""
    store(out, 0, by_rows(values))  # one row for each row of blocks, of which the last moves first
    for y in range(SIDE - 1, 0, -1):
        store(out, y * SIDE, load(out, y // BLOCK * SIDE, SIDE))
