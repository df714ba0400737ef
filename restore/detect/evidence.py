"""A suspect beside its matches in up to four other frames, each aligned on its surroundings."""

from typing import NamedTuple

import numpy as np

from restore.detect.exposure import Exposure, relit
from restore.numerics.align import MISFIT, follow, motion_at, ring_of, ring_places
from restore.numerics.jit import f32, inner
from restore.numerics.patch import Patch, neighbours, robust_mean, surround
from restore.numerics.warp import sample

RIM = 3  # pixels round a suspect that may turn out to be dirt too
WIDTH = 5  # pixels round it that are compared; those past the rim's middle serve to align
# The roles of the other frames: the nearer two, the better match first, and the one beyond each.
BEST, SECOND, BEYOND_BEST, BEYOND_SECOND = range(4)


class Frames(NamedTuple):
    """A scene on the working level. Tuples are padded to four; `steps` has the true count."""

    planes: np.ndarray
    luma: np.ndarray
    other_planes: tuple[np.ndarray, ...]
    other_lumas: tuple[np.ndarray, ...]
    steps: np.ndarray
    fields: np.ndarray
    level: int  # of the fields, above the working level
    cameras: np.ndarray
    halved: bool  # the working level is not the frame itself
    exposure: Exposure
    novelties: np.ndarray  # of the nearest two; see `flight.novelties`


class Evidence(NamedTuple):
    """Arrays run over the patch's pixels. Levels are signed, so that the dirt is the greater."""

    patch: Patch
    beside: np.ndarray
    sign: int
    grey: np.ndarray  # the frame, in the mix of colours in which the suspect stands out
    expected: np.ndarray  # (roles, pixels) the same mix of each other frame
    excess: np.ndarray  # (roles, pixels) the frame over the other, in the colour where it is most
    least: np.ndarray  # the lesser excess of the nearer two
    colour: np.ndarray  # (3, pixels) least excess of any colour; saturation of frame and match
    others: np.ndarray  # (roles,) which other frame has each role
    misfits: np.ndarray  # (roles,) on the ring
    shifts: np.ndarray  # (roles, 2) mean motion of the suspect, down and across
    spread: float  # of the flow round it
    unseen: float  # share of the suspect's nearer matches that fall outside the picture
    noise: float
    peak: float  # excess of the suspect's stronger part
    tone: float  # its level there


@inner
def gather(frames: Frames, ys: np.ndarray, xs: np.ndarray, sign: int) -> Evidence:
    patch = surround(ys, xs, WIDTH, frames.luma.shape)
    colours, size, core = len(frames.planes), patch.y.size, patch.ends[0]
    ours = np.empty((colours, size), np.float32)
    for c in range(colours):
        for i in range(size):
            ours[c, i] = frames.planes[c, patch.y[i], patch.x[i]]
    theirs, outside, misfits, shifts, spread = _matches(frames, patch, ours)
    others = _roles(frames.steps, misfits)

    mix, total = np.empty(colours, np.float32), f32(0)
    for c in range(colours):
        difference = f32(0)
        for i in range(core):
            difference += ours[c, i] - theirs[others[BEST], c, i]
        mix[c] = max(f32(sign) * difference / f32(core), f32(1)) ** 2
        total += mix[c]

    grey, least = np.zeros(size, np.float32), np.empty(size, np.float32)
    expected, excess = np.zeros((4, size), np.float32), np.full((4, size), -255, np.float32)
    role_misfits, role_shifts = np.empty(4, np.float32), np.empty((4, 2), np.float32)
    s = f32(sign)
    for c in range(colours):
        share, here = s * mix[c] / total, ours[c]
        for i in range(size):
            grey[i] += share * here[i]
        for role in range(4):
            there, mixed, most = theirs[others[role], c], expected[role], excess[role]
            for i in range(size):
                mixed[i] += share * there[i]
                most[i] = max(most[i], s * (here[i] - there[i]))
    for role in range(4):
        role_misfits[role] = misfits[others[role]]
        role_shifts[role, 0], role_shifts[role, 1] = (
            shifts[others[role], 0],
            shifts[others[role], 1],
        )
    for i in range(size):
        least[i] = min(excess[BEST, i], excess[SECOND, i])

    peak, tone, under = _strongest(least[:core], grey, expected[BEST])
    noise = frames.exposure.noise[min(int(abs(under)), 255)]
    return Evidence(
        patch, neighbours(patch), sign, grey, expected, excess, least,
        _colour(ours, theirs[others[BEST]], s), others, role_misfits, role_shifts, spread, outside,
        noise, peak, tone,
    )  # fmt: skip


@inner
def _matches(
    frames: Frames, patch: Patch, ours: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray, float]:
    """Each other frame's levels on the patch, in this frame's exposure."""
    count, (colours, size), core = len(frames.steps), ours.shape, patch.ends[0]
    height, width = frames.luma.shape
    places = ring_places(patch.ends[RIM - 1], size, 0)
    ring = ring_of(patch, places, frames.luma, 0)
    theirs, seen = np.empty((count, colours, size), np.float32), np.empty((count, size), np.bool_)
    misfits, shifts = np.empty(count, np.float32), np.zeros((count, 2), np.float32)
    residuals = np.empty(places.size, np.float32)
    work = np.empty((5, size), np.float32)
    pulled, down, across = work[0], work[3], work[4]
    spread, unseen, strays = f32(0), 0, 0
    for k in range(count):
        gains, offsets, planes = (
            frames.exposure.gains[k],
            frames.exposure.offsets[k],
            frames.other_planes[k],
        )
        track = follow(
            patch,
            0,
            ring,
            frames.other_lumas[k],
            gains[colours // 2],
            frames.fields[k],
            frames.level,
            frames.cameras[k],
        )
        motion_at(track, patch.y, patch.x, 0, down, across)
        inside = seen[k]
        for i in range(size):
            row, column = f32(patch.y[i]) + down[i], f32(patch.x[i]) + across[i]
            inside[i] = (row >= -1) & (row <= f32(height)) & (column >= -1) & (column <= f32(width))
            strays += not inside[i]
        for c in range(colours):
            plane, out, here, gain, lift = planes[c], theirs[k, c], ours[c], gains[c], offsets[c]
            sample(plane, patch.y, patch.x, down, across, work)
            for i in range(size):
                out[i] = relit(pulled[i], gain, lift, here[i])
        lost, dy, dx = 0, f32(0), f32(0)
        for i in range(core):
            lost, dy, dx = lost + (not inside[i]), dy + down[i], dx + across[i]
        shifts[k, 0], shifts[k, 1] = dy / f32(core), dx / f32(core)
        misfits[k] = track.misfit + f32(MISFIT) * f32(lost) / f32(core)
        if k < 2:
            spread, unseen = spread + track.spread / 2, unseen + lost
        limit = f32(2) * frames.exposure.noise[128] + f32(5)  # local flicker is no more than this
        for c in range(colours):
            for n in range(places.size):
                residuals[n] = ours[c, places[n]] - theirs[k, c, places[n]]
            offset = min(max(robust_mean(residuals, limit), -limit), limit)
            for i in range(size):
                theirs[k, c, i] += offset
    # Where a match lies outside the picture, the farthest frame that sees the place stands in.
    for i in range(size if strays else 0):
        for k in range(count):
            if not seen[k, i]:
                for stand_in in range(count):
                    if seen[stand_in, i]:
                        for c in range(colours):
                            theirs[k, c, i] = theirs[stand_in, c, i]
    return theirs, f32(unseen / (2 * core)), misfits, shifts, spread


@inner
def _roles(steps: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    others = np.empty(4, np.int64)
    others[BEST] = 0 if misfits[0] <= misfits[1] else 1
    others[SECOND] = 1 - others[BEST]
    for role in (BEST, SECOND):
        beyond = others[role]
        for k in range(len(steps) - 1, 1, -1):
            if steps[k] * steps[others[role]] > 0:
                beyond = k
        others[role + 2] = beyond
    return others


@inner
def _strongest(
    least: np.ndarray, grey: np.ndarray, under: np.ndarray
) -> tuple[float, float, float]:
    """The excess, the level, and the level beneath, where the excess is greatest."""
    weights, peak, tone, beneath = 1e-9, 0.0, 0.0, 0.0
    for i in range(least.size):
        weight = max(least[i], 1.0) ** 4
        weights, peak = weights + weight, peak + weight * least[i]
        tone, beneath = tone + weight * grey[i], beneath + weight * under[i]
    return f32(max(peak / weights, 4.0)), f32(tone / weights), f32(beneath / weights)


@inner
def _colour(ours: np.ndarray, best: np.ndarray, sign: float) -> np.ndarray:
    colours, size = ours.shape
    out = np.empty((3, size), np.float32)
    g, b = colours // 2, colours - 1
    for i in range(size):
        first, second = sign * (ours[0, i] - best[0, i]), sign * (ours[g, i] - best[g, i])
        out[0, i] = min(first, second, sign * (ours[b, i] - best[b, i]))
        out[1, i] = max(ours[0, i], ours[g, i], ours[b, i]) - min(
            ours[0, i], ours[g, i], ours[b, i]
        )
        out[2, i] = max(best[0, i], best[g, i], best[b, i]) - min(
            best[0, i], best[g, i], best[b, i]
        )
    return out
