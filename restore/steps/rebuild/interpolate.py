"""A missing or destroyed frame, drawn from its neighbours along the motion.

Each neighbour's pixels are projected along their paths to the lost frame's time. That says where
each pixel of the lost frame lies in the neighbours, and its colour is fetched from there. Motion is
found at the working size. A field is (2, rows, columns), x then y.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.flow.camera import CLEAR_GAIN
from restore.flow.relax import Energy
from restore.flow.solve import finer, refine, shifted
from restore.levels import cell_means
from restore.numerics.camera import correlation_peak, dominant_vector, unit_slopes
from restore.numerics.exposure import median_gain
from restore.numerics.jit import kernel
from restore.numerics.picture import Picture, encoded
from restore.numerics.pyramid import Level, binomial, pyramid
from restore.numerics.warp import bicubic, flow_at, warp
from restore.parallel.tile import Tile
from restore.records import Tone

# Tuned for PSNR on frames taken out of clean and grainy clips, and by eye against ghosts. The flow
# is less smooth than the dirt detector's, which must not follow a blotch.
ENERGY = Energy(smoothness=9.0, edge=0.05, least_residual=0.5, outlier=25.0, sweeps=12)
# For the end of a shot, where a wrong vector bends the picture and nothing checks it.
STIFF = ENERGY._replace(smoothness=25.0, outlier=7.0)
ROUNDS = 3
WINDOW = 4  # binomial passes over which pictures are compared
SEARCHED_PIXELS = 40_000  # on a level this small, every nearby vector is tried
SEARCH = 3  # pixels each way
PROPAGATION = (
    16,
    8,
    4,
    2,
)  # pixels to the vectors that a pixel tries; every other on a large level
HYSTERESIS = 0.5  # grey levels by which another vector must match better; less is grain
DEVIATION_COST, FARTHEST = (
    0.15,
    6.0,
)  # grey levels more for each pixel that it differs by, up to so many
BEND = 0.6  # the share of the measured acceleration that is used; the rest is mostly jitter
POOLING = 4.0  # pixels over which trusted paths are averaged
MISMATCH = 8.0  # grey levels at which a path's acceleration has a quarter of its weight
UNBENT = 0.01  # the weight of a straight path, which wins where no other is trusted
EXTRAPOLATED = 0.8  # the share of its speed that a thing is given past the end of a shot
NEARNESS, NEAREST = 10.0, 8.0  # grey levels that a pixel of own motion is worth, up to so many
DOUBT = 3  # pixels by which the edge of a moving thing may be misplaced
AGREEMENT = 2.0  # grey levels; two sides that differ by less get little more weight for it


class Source(NamedTuple):
    """What one neighbour gives to each pixel of the lost frame."""

    frame: int
    offsets: np.ndarray
    weight: np.ndarray


def draw(frames: Sequence[np.ndarray], times: Sequence[float], tone: Tone) -> np.ndarray:
    """The frame at time 0, from whole frames of one shot at ascending `times`."""
    nearest = frames[int(np.argmin(np.abs(times)))]
    if len(frames) == 1:
        return nearest.copy()
    pictures = [Picture(frame, Tile.alone(frame.shape), tone) for frame in frames]
    lumas = [picture.working.luma.astype(np.float32) for picture in pictures]
    sources = _between if times[0] < 0 < times[-1] else _beyond
    values = _blended(pictures, list(sources(lumas, times)))
    if tone.colour == "yuv":
        values[..., 1:] = cell_means(values[..., 1:], tone.chroma_cell)
    return np.dstack([encoded(values, nearest.dtype, tone.full), nearest[..., tone.colours :]])


def _between(lumas: Sequence[np.ndarray], times: Sequence[float]) -> Iterator[Source]:
    """Both sides' estimates of the motion, weighted by how well the pictures then agree."""
    after = int(np.searchsorted(times, 0))
    ends = (after - 1, after), (after, after - 1)
    flows = {own: _flow(lumas[own], lumas[other]) for own, other in ends}
    bends = {own: _bend(lumas, times, own, other, flows) for own, other in ends}
    for own, other in ends:
        flow, share = flows[own], times[own] / (times[own] - times[other])
        votes = bends[own] + _sampled_at(bends[other], flow) * _round_trip(flow, flows[other])
        votes = ndimage.gaussian_filter(votes, POOLING, axes=(1, 2))
        path = share * flow + BEND * times[own] * times[other] * votes[:2] / (votes[2] + UNBENT)
        origins = _origins(path, _depth_order(lumas[own], lumas[other], flow))
        back, on = (_smoothed(field.reshape(2, -1)[:, origins]) for field in (-path, flow - path))
        for shift in ((0, 0), *_four_shifts(DOUBT)):
            ours, theirs = _shifted(back, shift), _shifted(on, shift)
            difference = np.abs(_sampled_at(lumas[own], ours) - _sampled_at(lumas[other], theirs))
            confidence = 1 / (binomial(difference, WINDOW) + AGREEMENT)
            near, far = (1 - share) * _in_view(ours), share * _in_view(theirs)
            yield Source(own, ours, confidence * near / (near + far))
            yield Source(other, theirs, confidence * far / (near + far))


def _beyond(lumas: Sequence[np.ndarray], times: Sequence[float]) -> Iterator[Source]:
    """At the end of a shot, the last frame carries on as it was moving."""
    own, other = np.argsort(np.abs(times))[:2].tolist()
    flow = _flow(lumas[own], lumas[other], STIFF)
    trust = _round_trip(flow, _flow(lumas[other], lumas[own], STIFF))
    votes = ndimage.gaussian_filter(np.stack([*flow * trust, trust]), POOLING, axes=(1, 2))
    path = votes[:2] / votes[2] * (EXTRAPOLATED * times[own] / (times[own] - times[other]))
    origins = _origins(path, _depth_order(lumas[own], lumas[other], flow))
    yield Source(own, _smoothed(-path.reshape(2, -1)[:, origins]), np.ones_like(trust))


def _bend(
    lumas: Sequence[np.ndarray],
    times: Sequence[float],
    own: int,
    other: int,
    flows: dict[int, np.ndarray],
) -> np.ndarray:
    """Half the acceleration at a neighbour, from the frame behind it: (x, y, 1) × its trust."""
    outer, luma, flow = 2 * own - other, lumas[own], flows[own]
    if not 0 <= outer < len(lumas):
        return np.zeros((3, *luma.shape), np.float32)
    outward = _flow(luma, lumas[outer])
    ahead, behind = times[other] - times[own], times[outer] - times[own]
    bend = (flow / ahead - outward / behind) / (ahead - behind)
    mismatch = _mismatch(luma, lumas[other], flow) + _mismatch(luma, lumas[outer], outward)
    trust = _round_trip(flow, flows[other]) / (1 + mismatch / MISMATCH) ** 2
    return np.stack([*bend * trust, trust]).astype(np.float32)


def _flow(luma: np.ndarray, other: np.ndarray, energy: Energy = ENERGY) -> np.ndarray:
    """Coarse to fine, with a search on each level for things that move further than their size."""
    tile = Tile.alone(luma.shape)
    levels = list(zip(pyramid(luma, tile), pyramid(other, tile), strict=True))
    found, pan = shifted(levels[-1][0].tile, (0, 0)), _pan(luma, other)
    for level, ((ours, tile, *_), (theirs, *_)) in reversed(list(enumerate(levels))):
        found = found if tile is found.tile else finer(found, tile)
        gain = median_gain(ours[::3, ::3], _sampled_at(theirs, found.flow)[::3, ::3])
        # Only detail is matched: brightness flickers, and not evenly across the frame.
        ours, theirs = (each - binomial(each, WINDOW) for each in (ours, gain * theirs))
        flow, panned = found.flow, np.tile(pan / 2**level, (1, *ours.shape))
        if _misfit(ours, theirs, panned) < CLEAR_GAIN * _misfit(ours, theirs, flow):
            flow = panned  # the coarser levels have lost the camera
        found = found._replace(flow=_searched(ours, theirs, flow))
        found = refine(found, Level(ours, tile), Level(theirs, tile), energy, ROUNDS)
    return found.flow


def _pan(luma: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The shift that most of the frame shares, however long, as a field of one pixel."""
    if min(luma.shape) < 2:
        return np.zeros((2, 1, 1), np.float32)
    # Smoothed, or it would go by grain and by marks fixed in the gate.
    ours, theirs = (unit_slopes(binomial(each, WINDOW)) for each in (luma, other))
    _, down, across = correlation_peak(ours, theirs)
    return np.array([across * ours.shape[1], down * len(ours)], np.float32)[:, None, None]


def _searched(luma: np.ndarray, other: np.ndarray, start: np.ndarray) -> np.ndarray:
    # What has left the frame has no match to find.
    flow, least = start.copy(), _mismatch(luma, other, start) * _in_view(start) - HYSTERESIS

    def consider(candidate: np.ndarray) -> None:
        deviation = np.minimum(np.abs(candidate - start).sum(axis=0), FARTHEST)
        cost = _mismatch(luma, other, candidate) + DEVIATION_COST * deviation
        np.copyto(flow, candidate, where=cost < least)
        np.minimum(least, cost, out=least)

    if luma.size <= SEARCHED_PIXELS:
        smooth = _smoothed(_smoothed(start))
        for step in product(range(-SEARCH, SEARCH + 1), repeat=2):
            consider(smooth + np.array(step, np.float32)[:, None, None])
    for distance in PROPAGATION[:: 1 if luma.size <= 4 * SEARCHED_PIXELS else 2]:
        for shift in _four_shifts(distance):
            consider(_shifted(flow, shift))
    return flow


def _depth_order(luma: np.ndarray, other: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Greater in front: what moves against the camera, and is still seen in the other frame."""
    camera = dominant_vector(flow[:, ::4, ::4])[:, None, None]
    return NEARNESS * np.hypot(*flow - camera).clip(max=NEAREST) - _mismatch(luma, other, flow)


def _origins(path: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The flat index of the foremost pixel that `path` takes to each place, or to the nearest."""
    (height, width), (y, x) = order.shape, np.rint(np.indices(order.shape) + path[::-1]).astype(int)
    inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    backmost_first = np.argsort(order, axis=None, kind="stable")
    ranks = np.flatnonzero(inside.ravel()[backmost_first])
    foremost = np.full(order.shape, -1)
    np.maximum.at(foremost.ravel(), (y * width + x).ravel()[backmost_first[ranks]], ranks)
    y, x = ndimage.distance_transform_edt(foremost < 0, return_distances=False, return_indices=True)
    return backmost_first[foremost[y, x]]


def _sampled_at(planes: np.ndarray, field: np.ndarray) -> np.ndarray:
    """One plane or several, where a field leads."""
    height, width = field.shape[1:]
    stack, field = planes.reshape(-1, height, width), np.ascontiguousarray(field, np.float32)
    return warp(stack, (0, 0), field, 0, (0, height, 0, width)).reshape(planes.shape)


def _mismatch(luma: np.ndarray, other: np.ndarray, flow: np.ndarray) -> np.ndarray:
    return binomial(np.abs(_sampled_at(other, flow) - luma), WINDOW)


def _misfit(luma: np.ndarray, other: np.ndarray, flow: np.ndarray) -> float:
    return float(np.average(_mismatch(luma, other, flow), weights=_in_view(flow)))


def _round_trip(flow: np.ndarray, back: np.ndarray) -> np.ndarray:
    """1 where `back` undoes `flow`, and a half where it misses by a pixel."""
    return 1 / (1 + np.square(flow + _sampled_at(back, flow)).sum(axis=0))


def _in_view(field: np.ndarray) -> np.ndarray:
    """1 where a field leads to a place in the frame, and next to nothing a pixel outside it."""
    (height, width), (y, x) = field.shape[1:], np.indices(field.shape[1:], np.float32) + field[::-1]
    return np.minimum.reduce([y + 1, height - y, x + 1, width - x]).clip(1e-3, 1)


def _smoothed(field: np.ndarray) -> np.ndarray:
    return np.stack([binomial(np.ascontiguousarray(part, np.float32), WINDOW) for part in field])


def _four_shifts(reach: int) -> list[tuple[int, int]]:
    return [(reach, 0), (0, reach), (-reach, 0), (0, -reach)]


def _shifted(field: np.ndarray, shift: tuple[int, int]) -> np.ndarray:
    for axis, step in enumerate(shift, 1):
        if step:
            field = field.take(np.arange(field.shape[axis]) + step, axis, mode="clip")
    return field


def _blended(pictures: Sequence[Picture], sources: Sequence[Source]) -> np.ndarray:
    """The sources' weighted mean at full size, through cubic splines, which keep fine detail."""
    level, total = pictures[0].working.level, sum(source.weight for source in sources)
    samples = {source.frame: pictures[source.frame].samples for source in sources}
    values = np.zeros(pictures[0].samples.shape, np.float32)
    for index, spline in samples.items():
        for axis in (0, 1):
            spline = ndimage.spline_filter1d(spline, 3, axis, np.float32, "reflect")
        for _, offsets, weight in (source for source in sources if source.frame == index):
            _add(values, spline, np.stack([*offsets * 2**level, weight / total], dtype="f4"), level)
    # A spline overshoots at a hard edge: past legal video levels, or to negative light.
    least, most = min(map(np.min, samples.values())), max(map(np.max, samples.values()))
    return values.clip(least, most, out=values)


@kernel
def _add(values: np.ndarray, spline: np.ndarray, source: np.ndarray, level: int) -> None:
    """`source` is x and y offsets in full-size pixels, and a weight, all on `level`."""
    height, width, colours = values.shape
    weights = source[1:]
    for y in range(height):
        for x in range(width):
            dy, dx = flow_at(source, level, y, x)
            weight, colour = flow_at(weights, level, y, x)[0], bicubic(spline, y, x, dy, dx, True)
            for c in range(colours):
                values[y, x, c] += weight * colour[c]
