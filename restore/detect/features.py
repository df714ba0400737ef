"""What the detector's network is shown of a window: the frame, and how the others differ."""

import numpy as np

from restore.detect.pyramid import NEAR, PyramidLevel
from restore.numerics.exposure import exposure_at
from restore.numerics.jit import f32, i32, inner, kernel
from restore.numerics.matching import (
    AREA,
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
from restore.numerics.simd import square_of_four
from restore.numerics.warp import within_word
from restore.numerics.windows import SIDE

# The first of each group of planes. Groups of references are in the order of the slots, and a
# picture in colour takes three planes: luma, and red and blue less luma.
PICTURE = 0
WARPED = 3  # less the two nearest frames, aligned by the flow
MATCHED = 9  # less the same, aligned block by block on whatever is most like the frame
FAR = 15  # less the other four frames, aligned by the flow; luma
UNMOVED = 19  # less the two nearest as they lie, which shows what is fixed to the gate; luma
SEEN = 21  # whether each of the two nearest shows this place, and is really the adjacent frame
DEVIATION, CURVATURE = (
    23,
    24,
)  # how far the blocks' matches are from the flow, and from a straight path
SPEED, NOISE, ENLARGED = 25, 26, 27
PLANES = 28

# The context: a window four times as wide, at a quarter of the size.
CONTEXT_WARPED, CONTEXT_SEEN, CONTEXT_PLANES = 3, 7, 8

# Next to nothing is capped and a block's own pixels count most, so that a thin limb is matched.
LIKENESS = Search(rows=SEARCH, cap=250, own=4, beside=1, corner=0, stiffness=12)


@kernel
def features(
    level: PyramidLevel, context: PyramidLevel, corners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """uint8 (windows, planes, SIDE, SIDE) of the windows at these corners, and of their context."""
    count, shrink = len(corners), level.zoom / context.zoom
    near = np.full((count, PLANES, PIXELS), 128, np.uint8)
    wide = np.full((count, CONTEXT_PLANES, PIXELS), 128, np.uint8)
    for n in range(count):
        top, left = corners[n, 0], corners[n, 1]
        _window(level, top, left, near[n])
        y, x = int((top + SIDE // 2) * shrink), int((left + SIDE // 2) * shrink)
        _context(context, y - SIDE // 2, x - SIDE // 2, wide[n])
    return near.reshape(count, PLANES, SIDE, SIDE), wide.reshape(count, CONTEXT_PLANES, SIDE, SIDE)


@inner
def _window(refs: PyramidLevel, top: int, left: int, out: np.ndarray) -> None:
    ours = _picture(refs, top, left, out)
    flow, seen = np.empty((2, PIXELS), np.float32), np.empty(PIXELS, np.float32)
    deviations = np.empty((NEAR, BLOCKS * BLOCKS, 2), np.float32)
    speed = np.zeros(PIXELS, np.float32)
    for slot in range(len(refs.others)):
        window_flow(refs.fields[slot], refs.spacing, refs.unit, top, left, flow)
        in_view(flow, top, left, refs.shape, seen)
        if slot >= NEAR:
            _differences(refs, slot, top, left, flow, seen, ours[:1], out[FAR + slot - NEAR :])
            continue
        _differences(refs, slot, top, left, flow, seen, ours, out[WARPED + 3 * slot :])
        flag, distance = (
            f32(255 if abs(refs.offsets[slot]) == 1 else 160),
            f32(abs(refs.offsets[slot])),
        )
        for i in range(PIXELS):
            out[SEEN + slot, i] = i32(flag * seen[i])
            speed[i] += (abs(flow[0, i]) + abs(flow[1, i])) / distance
        _match(refs, slot, top, left, ours[0], flow, deviations[slot])
        in_view(flow, top, left, refs.shape, seen)
        _differences(refs, slot, top, left, flow, seen, ours, out[MATCHED + 3 * slot :])
        flow[:] = 0
        in_view(flow, top, left, refs.shape, seen)
        _differences(refs, slot, top, left, flow, seen, ours[:1], out[UNMOVED + slot :])
    _track_planes(deviations, refs.offsets, out)
    noise = companded(f32(6) * refs.exposure.noise[ours[0, CENTRE]])
    for i in range(PIXELS):
        out[SPEED, i], out[NOISE, i] = companded(f32(2) * speed[i]), noise
        out[ENLARGED, i] = 192 if refs.zoom < 1 else 128


@inner
def _context(refs: PyramidLevel, top: int, left: int, out: np.ndarray) -> None:
    ours = _picture(refs, top, left, out)
    flow, seen = np.empty((2, PIXELS), np.float32), np.empty(PIXELS, np.float32)
    out[CONTEXT_SEEN, :] = 0
    for slot in range(CONTEXT_SEEN - CONTEXT_WARPED):
        window_flow(refs.fields[slot], refs.spacing, refs.unit, top, left, flow)
        in_view(flow, top, left, refs.shape, seen)
        _differences(refs, slot, top, left, flow, seen, ours[:1], out[CONTEXT_WARPED + slot :])
        for i in range(PIXELS if slot < NEAR else 0):
            out[CONTEXT_SEEN, i] += i32(f32(64) * seen[i])


@inner
def _picture(refs: PyramidLevel, top: int, left: int, out: np.ndarray) -> np.ndarray:
    """Write the frame's own planes, and return them as they are."""
    ours = np.empty((len(refs.frame), PIXELS), np.uint8)
    for c in range(len(ours)):
        y, x = top - refs.origin[0], left - refs.origin[1]
        copy_square(refs.frame[c], y, x, SIDE, 1.0, 0.0, ours[c])
        luma, plane, target = ours[0], ours[c], out[PICTURE + c]
        for i in range(PIXELS):
            target[i] = companded(f32(plane[i]) - f32(luma[i])) if c else luma[i]
    return ours


@inner
def _differences(
    refs: PyramidLevel, slot: int, top: int, left: int, flow: np.ndarray, seen: np.ndarray,
    ours: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Write the frame less a reference, which is sampled bilinearly where `flow` leads."""
    other = refs.others[slot]
    _, height, width = other.shape
    places, words = np.empty(PIXELS, np.int32), np.empty(PIXELS, np.int32)
    downs, acrosses = np.empty(PIXELS, np.float32), np.empty(PIXELS, np.float32)
    luma = np.zeros(PIXELS, np.float32)
    y0, x0, last_y, last_x = top - refs.origin[0], left - refs.origin[1], height - 2, width - 2
    dy, dx = flow[0], flow[1]
    for i in range(PIXELS):
        wy, wx = np.floor(dy[i]), np.floor(dx[i])
        y, x = i32(i32(y0 + (i >> 5)) + i32(wy)), i32(i32(x0 + (i & 31)) + i32(wx))
        row, column = min(max(y, i32(0)), i32(last_y)), min(max(x, i32(0)), i32(last_x))
        downs[i] = min(max(dy[i] - wy + f32(i32(y - row)), f32(0)), f32(1))
        acrosses[i] = min(max(dx[i] - wx + f32(i32(x - column)), f32(0)), f32(1))
        places[i] = i32(row * i32(width)) + column
    for c in range(len(ours)):
        plane, own, target = other[c], ours[c], out[c]
        gain, bias = exposure_at(
            refs.exposure, slot, c, top + SIDE // 2, left + SIDE // 2, refs.zoom
        )
        for i in range(PIXELS):
            words[i] = square_of_four(plane, places[i], width)
        for i in range(PIXELS):
            level = min(gain * within_word(words[i], downs[i], acrosses[i])[0] + bias, f32(255))
            difference = seen[i] * (f32(own[i]) - level)
            target[i] = companded(difference - luma[i])
            luma[i] = luma[i] if c else difference


@inner
def _match(
    refs: PyramidLevel, slot: int, top: int, left: int, ours: np.ndarray, flow: np.ndarray,
    deviations: np.ndarray,
) -> None:  # fmt: skip
    """Replace `flow` by each block's best match, and note how far that is from it."""
    dy, dx = round(flow[0, CENTRE]), round(flow[1, CENTRE])
    gain, bias = exposure_at(refs.exposure, slot, 0, top + SIDE // 2, left + SIDE // 2, refs.zoom)
    area = np.empty(AREA * AREA, np.uint8)
    y, x = top + dy - SEARCH - refs.origin[0], left + dx - SEARCH - refs.origin[1]
    copy_square(refs.others[slot][0], y, x, AREA, gain, bias, area)
    prior, usable = flow_of_blocks(flow, dy, dx), np.ones(PIXELS, np.uint8)
    shifts = best_shifts(block_costs(ours, usable, area, LIKENESS), prior, LIKENESS)
    moved = np.empty(BLOCKS * BLOCKS, np.float32)
    for axis in range(2):
        for block in range(BLOCKS * BLOCKS):
            deviations[block, axis] = shifts[block, axis] - prior[block, axis]
            moved[block] = shifts[block, axis] + f32(dx if axis else dy)
        by_blocks(moved, flow[axis])


@inner
def _track_planes(deviations: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Something that the flow lost has matches on one straight path; dirt has random ones."""
    codes = np.empty((2, BLOCKS * BLOCKS), np.uint8)
    for block in range(BLOCKS * BLOCKS):
        length = curvature = f32(0)
        for axis in range(2):
            a, b = (
                deviations[0, block, axis] / f32(offsets[0]),
                deviations[1, block, axis] / f32(offsets[1]),
            )
            length, curvature = length + abs(a) + abs(b), curvature + abs(a - b)
        codes[0, block], codes[1, block] = companded(f32(3) * length), companded(f32(3) * curvature)
    by_blocks(codes[0], out[DEVIATION])
    by_blocks(codes[1], out[CURVATURE])
