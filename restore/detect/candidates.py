"""Connected regions of possible dirt."""

from typing import NamedTuple

import numpy as np

from restore.detect.fast_objects import FRAMES, TRACK_FEATURES, Lumas, prepared, track_features
from restore.detect.findings import CONTRAST, MEASURES
from restore.detect.outline import Pixels
from restore.detect.pyramid import Pyramid
from restore.numerics.jit import at, inner, kernel
from restore.numerics.regions import connected

SMALLEST_TRACKED, TRACKED = 3, 0.0  # working pixels, and log-odds of the likeliest
PATCH_CONTRAST, PATCH_AREA = 30, 12  # companded levels, and pixels that have them
LUMA, CHROMA, UNMOVED = 0, 1, 4  # columns of `Candidates.means`
# Columns of the regions' shapes: of their pixels, of their centres, and second moments about those.
AREA, PEAK, GREATEST, FLAT, DOWN, ACROSS, TALL, WIDE, SKEW = range(9)


class Candidates(NamedTuple):
    """Of all levels. Places and lengths are in working pixels."""

    runs: np.ndarray  # (runs, 3), each on its candidate's level
    owners: np.ndarray  # of each run
    level: np.ndarray
    boxes: np.ndarray  # (candidates, 4), each on its level
    odds: np.ndarray  # the mean of the pixels' log-odds, the darkest or brightest counting most
    peak: np.ndarray  # the greatest
    contrast: np.ndarray
    greatest: np.ndarray  # size of a pixel's contrast
    area: np.ndarray
    thickness: np.ndarray  # in its level's pixels
    centre: np.ndarray  # complex, x + iy
    slant: np.ndarray  # complex: eccentricity, turned by twice the angle from upright
    means: np.ndarray  # (candidates, a pixel's measures from LUMA on), weighted as `odds`
    spreads: np.ndarray  # standard deviations of the log-odds, and of all the measures
    solidity: np.ndarray  # area over that of the ellipse with its second moments
    flatness: np.ndarray  # the share of its pixels that have nearly all of its contrast
    tracks: np.ndarray  # (candidates, TRACK_FEATURES)


def candidates_of(pixels: Pixels, level: int, pyramid: Pyramid) -> Candidates:
    zoom, shrink = 2.0 ** (level - pyramid.working), pyramid.working - level
    found, followed, cores = _described(*pixels, level, zoom)
    comm = pyramid.tile(0).comm
    # The ranks take the candidates in turn, since each holds the whole working level.
    mine = followed[comm.rank :: comm.size].copy()
    tracks = track_features(_lumas(pyramid), pixels.y >> shrink, pixels.x >> shrink, cores, mine)
    for places, part in comm.allgather((mine, tracks)):
        found.tracks[places] = part
    return found


@kernel
def _described(
    y: np.ndarray, x: np.ndarray, odds: np.ndarray, measures: np.ndarray, level: int, zoom: float
) -> tuple[Candidates, np.ndarray, np.ndarray]:
    """The candidates but for their tracks; those that are worth following; and each pixel's
    candidate, or -1 if it is no part of that one's template.
    """
    runs, owners, boxes, each = _regions(y, x, np.zeros(len(y), np.bool_))
    apart, count = _against_their_region(y, x, measures[:, CONTRAST], each, len(boxes))
    if count:
        runs, owners, boxes, each = _regions(y, x, apart)
    count = len(boxes)
    shapes, firsts, seconds, core = _moments(y, x, odds, measures, each, count)
    means = np.empty((count, MEASURES - 1))
    own, places = np.empty((8, count)), np.empty((2, count), np.complex128)
    found = Candidates(
        runs, owners, np.full(count, level), boxes, own[0], own[1], own[2], own[3], own[4], own[5],
        places[0], places[1], means, seconds, own[6], own[7],
        np.zeros((count, TRACK_FEATURES), np.float32),
    )  # fmt: skip
    followed, tracked = np.empty(count, np.int64), 0
    for n in range(count):
        area, peak, greatest, flat, down, across, tall, wide, skew = shapes[n]
        inertia, (top, bottom, left, right) = tall + wide + area / 6, boxes[n]
        found.odds[n], found.contrast[n] = firsts[n, 0], firsts[n, 1 + CONTRAST]
        found.peak[n], found.greatest[n], found.flatness[n] = peak, greatest, flat / area
        found.area[n], found.centre[n] = area * zoom**2, complex(across * zoom, down * zoom)
        found.thickness[n] = area / np.hypot(float(bottom - top), float(right - left))
        found.slant[n] = complex((tall - wide) / inertia, 2 * skew / inertia)
        found.solidity[n] = area**2 / (2 * np.pi * inertia * np.sqrt(1 - abs(found.slant[n]) ** 2))
        for k in range(1 + MEASURES):
            found.spreads[n, k] = np.sqrt(max(seconds[n, k] - firsts[n, k] ** 2, 0.0))
        for k in range(MEASURES - 1):
            means[n, k] = firsts[n, 2 + k]
        followed[tracked] = n
        tracked += found.area[n] >= SMALLEST_TRACKED and peak > TRACKED and flat > 0
    for i in range(len(y)):
        each[i] = each[i] if core[i] else -1
    return found, followed[:tracked], each


@inner
def _regions(
    y: np.ndarray, x: np.ndarray, layers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Runs, their regions, those regions' boxes and each pixel's region, layer by layer."""
    runs, members, pitch = _runs(y, x, layers)
    _, _, boxes, owners = connected(runs)
    for run in range(len(runs)):
        runs[run, 0] -= pitch * (runs[run, 0] >= pitch)
    for n in range(len(boxes)):
        boxes[n, 0], boxes[n, 1] = boxes[n, 0] % pitch, boxes[n, 1] % pitch
    for i in range(len(members)):
        members[i] = owners[at(members[i])]
    return runs, owners, boxes, members


@inner
def _runs(y: np.ndarray, x: np.ndarray, layers: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Of pixels in raster order: runs, with the second layer `pitch` rows down, and each one's."""
    runs, members, count = np.empty((len(y), 3), np.int32), np.empty(len(y), np.int64), 0
    pitch = y[-1] + 2 if len(y) else 1
    for layer in range(2):
        row = stop = -1
        for i in range(len(y)):
            if layers[i] == layer:
                if y[i] != row or x[i] != stop:
                    runs[count, 0], runs[count, 1], count = y[i] + layer * pitch, x[i], count + 1
                row, stop = y[i], x[i] + 1
                runs[at(count - 1), 2], members[i] = stop, count - 1
    return runs[:count], members, pitch


@inner
def _against_their_region(
    y: np.ndarray, x: np.ndarray, contrast: np.ndarray, region: np.ndarray, regions: int
) -> tuple[np.ndarray, int]:
    """Which pixels form a bright patch in a dark region, or a dark one in a bright region, and how
    many. Such a patch is judged by itself: it may be a bird that a hair touches.
    """
    sums, apart, count = np.zeros(regions, np.int64), np.zeros(len(y), np.bool_), 0
    for i in range(len(y)):
        sums[at(region[i])] += contrast[i]
    against, rows, columns = np.empty(len(y), np.int64), np.empty_like(y), np.empty_like(x)
    for i in range(len(y)):
        against[at(count)], rows[at(count)], columns[at(count)] = i, y[i], x[i]
        count += sums[at(region[i])] * contrast[i] < 0
    patches, marked, found = _regions(rows[:count], columns[:count], apart)[3], np.zeros(count), 0
    for k in range(count):
        marked[patches[k]] += abs(contrast[against[k]]) > PATCH_CONTRAST
    for k in range(count):
        apart[against[k]] = marked[patches[k]] >= PATCH_AREA
        found += apart[against[k]]
    return apart, found


@inner
def _moments(
    y: np.ndarray, x: np.ndarray, odds: np.ndarray, measures: np.ndarray, each: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Each region's shape; the means of its log-odds and measures, and of their squares, weighted
    by contrast; and which pixels have nearly all of their region's contrast.
    """
    shapes, weights, core = np.zeros((count, SKEW + 1)), np.zeros(count), np.empty(len(y), np.bool_)
    firsts, seconds = np.zeros((count, 1 + MEASURES)), np.zeros((count, 1 + MEASURES))
    for i in range(len(y)):
        n, size = at(each[i]), abs(measures[i, CONTRAST])
        own, weight = shapes[n], size + 1.0
        own[PEAK] = max(own[PEAK], odds[i]) if own[AREA] else odds[i]
        own[AREA], own[GREATEST] = own[AREA] + 1, max(own[GREATEST], size)
        own[DOWN], own[ACROSS], weights[n] = (
            own[DOWN] + y[i],
            own[ACROSS] + x[i],
            weights[n] + weight,
        )
        firsts[n, 0] += weight * odds[i]
        seconds[n, 0] += weight * odds[i] * odds[i]
        values, sums, squares = measures[i], firsts[n, 1:], seconds[n, 1:]
        for k in range(MEASURES):
            sums[k] += weight * values[k]
            squares[k] += weight * values[k] * values[k]
    for n in range(count):
        shapes[n, DOWN] /= shapes[n, AREA]
        shapes[n, ACROSS] /= shapes[n, AREA]
        for k in range(1 + MEASURES):
            firsts[n, k], seconds[n, k] = firsts[n, k] / weights[n], seconds[n, k] / weights[n]
    for i in range(len(y)):
        own = shapes[at(each[i])]
        dy, dx = y[i] - own[DOWN], x[i] - own[ACROSS]
        core[i] = abs(measures[i, CONTRAST]) >= 0.8 * abs(firsts[at(each[i]), 1 + CONTRAST])
        own[TALL], own[WIDE], own[SKEW] = (
            own[TALL] + dy * dy,
            own[WIDE] + dx * dx,
            own[SKEW] + dy * dx,
        )
        own[FLAT] += core[i]
    return shapes, firsts, seconds, core


def joined(coarse: Candidates, fine: Candidates) -> Candidates:
    fine = fine._replace(owners=fine.owners + len(coarse.level))
    return Candidates(*map(np.concatenate, zip(coarse, fine, strict=True)))


def _lumas(pyramid: Pyramid) -> Lumas:
    refs = pyramid.at(pyramid.working)
    frame, *others = (
        picture.derived("padded", lambda p=picture: prepared(p.working.luma))  # type: ignore[misc]
        for picture in pyramid.pictures[: FRAMES + 1]
    )
    gains, biases = refs.exposure.gains[:, 0].copy(), refs.exposure.biases[:, 0].copy()
    return Lumas(
        frame, tuple(others), refs.offsets, gains, biases, refs.fields, refs.spacing, refs.unit
    )
