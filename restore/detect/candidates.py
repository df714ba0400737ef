"""Connected regions of possible dirt, and the features that the last network judges each by."""

from typing import NamedTuple

import numpy as np

from restore.detect.fast_objects import FRAMES, TRACK_FEATURES, Lumas, prepared, track_features
from restore.detect.findings import CONTRAST, MEASURES
from restore.detect.outline import Pixels
from restore.detect.pyramid import Pyramid
from restore.numerics.jit import at, kernel
from restore.numerics.regions import connect

SURE = 3.0  # log-odds of a candidate that shows how dirty the frame is
NEARBY = 48.0  # working pixels
PARALLEL = 0.995  # cosine of twice the angle between two streaks
STREAK = 0.6  # eccentricity of the second moments, from 0 for a disc to 1 for a line
SMALLEST_TRACKED, TRACKED = 3, 0.0  # working pixels, and log-odds of the likeliest
PATCH_CONTRAST, PATCH_AREA = 30, 12  # companded levels, and pixels that have them
ALIKE = (0.4, 12, 0.15, 15)  # differences in log breadth, contrast, flatness and chroma
LUMA, CHROMA, UNMOVED, DIFFERENCES = 0, 1, 4, slice(2, -1)  # columns of `Candidates.means`
# Counts of the likely candidates that look like one, and of the sure ones at least half its size.
SAME_SIGN, OTHER_SIGN, AS_LARGE = range(3)
# Counts of the candidates near one; of the other streaks, if it is a streak; and of the cells with
# an unexplained spike, at two distances.
NEAR_OPPOSITE, NEAR_SURE, NEAR_UNSURE, OPPOSITE, ALIGNED, ASKEW, IDENTICAL, SPIKES = range(8)
NEIGHBOURHOOD_FEATURES = SPIKES + 2
# Columns of the regions' shapes: of their pixels, of their centres, and second moments about those.
AREA, PEAK, GREATEST, FLAT, DOWN, ACROSS, TALL, WIDE, SKEW = range(9)
PLACE = 2  # the last features: row and column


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
    y, x, odds, measures = pixels
    contrast = measures[:, CONTRAST].copy()
    runs, owners, boxes, each = _regions(y, x, np.zeros(len(y), bool))
    if (apart := _against_their_region(y, x, contrast, each)).any():
        runs, owners, boxes, each = _regions(y, x, apart)
    shapes, firsts, seconds, core = _moments(y, x, odds, measures, each, len(boxes))
    area, peak, greatest, flat, *_ = shapes.T
    centre, zoom = shapes[:, ACROSS] + 1j * shapes[:, DOWN], 2.0 ** (level - pyramid.working)
    inertia = shapes[:, TALL] + shapes[:, WIDE] + area / 6
    slant = (shapes[:, TALL] - shapes[:, WIDE] + 2j * shapes[:, SKEW]) / inertia
    solidity = area**2 / (2 * np.pi * inertia * np.sqrt(1 - np.abs(slant) ** 2))
    followed = np.flatnonzero((area * zoom**2 >= SMALLEST_TRACKED) & (peak > TRACKED) & (flat > 0))
    extent = np.hypot(boxes[:, 1] - boxes[:, 0], boxes[:, 3] - boxes[:, 2])
    shrink = pyramid.working - level
    return Candidates(
        runs, owners, np.full(len(boxes), level), boxes, firsts[:, 0], peak, firsts[:, 1], greatest,
        area * zoom**2, area / extent, centre * zoom, slant, firsts[:, 2:],
        np.sqrt(np.maximum(seconds - firsts**2, 0)), solidity, flat / area,
        _tracks(pyramid, y >> shrink, x >> shrink, np.where(core, each, -1), len(boxes), followed),
    )  # fmt: skip


def _regions(
    y: np.ndarray, x: np.ndarray, layers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Runs, their regions, those regions' boxes and each pixel's region, layer by layer."""
    runs, members, pitch = _runs(y, x, layers)
    regions = connect(runs)
    runs[:, 0] %= pitch
    regions.boxes[:, :2] %= pitch
    return runs, (owners := regions.labels), regions.boxes, owners[members]


@kernel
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


def _against_their_region(
    y: np.ndarray, x: np.ndarray, contrast: np.ndarray, region: np.ndarray
) -> np.ndarray:
    """Which pixels form a bright patch in a dark region, or a dark one in a bright region.

    Such a patch is judged by itself: it may be a bird that a hair touches.
    """
    apart = np.zeros(len(y), bool)
    against = np.flatnonzero(np.bincount(region, contrast)[region] * contrast < 0)
    patch = _regions(y[against], x[against], apart[against])[-1]
    marked = np.abs(contrast[against]) > PATCH_CONTRAST
    apart[against] = np.bincount(patch, marked)[patch] >= PATCH_AREA
    return apart


@kernel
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
        for k in range(MEASURES):
            firsts[n, 1 + k] += weight * measures[i, k]
            seconds[n, 1 + k] += weight * measures[i, k] * measures[i, k]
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


def joined(parts: list[Candidates]) -> Candidates:
    before = np.cumsum([0, *(len(part.level) for part in parts)])
    parts = [part._replace(owners=part.owners + n) for part, n in zip(parts, before, strict=False)]
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))


def _tracks(
    pyramid: Pyramid,
    y: np.ndarray,
    x: np.ndarray,
    owners: np.ndarray,
    count: int,
    followed: np.ndarray,
) -> np.ndarray:
    """The ranks take the candidates in turn, since each holds the whole working level.

    `owners` is -1 for a pixel that is no part of its candidate's template.
    """
    refs, comm = pyramid.at(pyramid.working), pyramid.tile(0).comm
    mine, is_mine = followed[comm.rank :: comm.size], np.zeros(count + 1, bool)
    is_mine[mine] = True
    order = np.flatnonzero(is_mine[owners])
    order = order[np.argsort(owners[order], kind="stable")]
    spans = np.searchsorted(owners[order], mine[:, None] + [0, 1])
    frame, *others = (
        picture.derived("padded", lambda p=picture: prepared(p.working.luma))  # type: ignore[misc]
        for picture in pyramid.pictures[: FRAMES + 1]
    )
    gains, biases = refs.exposure.gains[:, 0].copy(), refs.exposure.biases[:, 0].copy()
    lumas = Lumas(
        frame, tuple(others), refs.offsets, gains, biases, refs.fields, refs.spacing, refs.unit
    )
    found = track_features(lumas, y[order].astype(np.int64), x[order].astype(np.int64), spans)
    tracks = np.zeros((count, TRACK_FEATURES), np.float32)
    for places, part in comm.allgather((mine, found)):
        tracks[places] = part
    return tracks


def region_features(found: Candidates, unexplained: np.ndarray, pyramid: Pyramid) -> np.ndarray:
    """float32 (candidates, features), the log-odds first.

    `unexplained` flags the working level's cells with a spike that is not dirt.
    """
    refs, count = pyramid.at(pyramid.working), len(found.level)
    (height, width), y, x = refs.shape, found.centre.imag, found.centre.real
    sure, bright = found.odds > SURE, found.contrast > 0
    side = np.sqrt(height * width) / 24  # an ordinary print has about this many blotches
    alike = np.where(bright, (sure & bright).sum(), (sure & ~bright).sum()) - sure
    columns = [
        found.odds, found.peak / 4, np.log(found.area) / 2, np.log(found.thickness + 0.1),
        np.abs(found.contrast) / 40, bright, found.level < pyramid.working,
        found.flatness, np.abs(found.means[:, LUMA] - 128) / 64, *found.means.T / 40,
        *found.means.T[DIFFERENCES] / (np.abs(found.contrast) + 5),
        found.spreads[:, 0], *found.spreads.T[1:] / 20, found.solidity,
        np.abs(found.slant), found.slant.real, np.abs(found.slant.imag),
        np.exp(-np.minimum.reduce([y, x, height - y, width - x]) / 12),
        np.log1p(4 * alike / side), np.log1p(4 * (sure.sum() - sure - alike) / side),
        *(np.full(count, value) for value in (
            np.log1p(4 * (~sure).sum() / side), np.log1p(4 * (found.odds > 0.5).sum() / side),
            np.log1p(4 * (found.level < pyramid.working).sum() / side),
            np.log1p(300 * unexplained.mean()), refs.offsets[0] * refs.offsets[1] > 0,
            np.log(refs.exposure.noise[128] + 1), len(refs.frame) > 1, np.log(side),
        )),
    ]  # fmt: skip
    counts = _neighbourhood_counts(
        found.centre, found.slant, found.area, found.odds, bright, unexplained
    )
    breadth = np.log((found.thickness + 0.3) * 2.0 ** (found.level - pyramid.working))
    appearance = np.column_stack(
        [breadth, np.abs(found.contrast), found.flatness, found.means[:, CHROMA]]
    )
    counts = np.hstack(
        [counts, _similar_counts(appearance / ALIKE, found.area, found.odds, bright)]
    )
    return np.column_stack(
        [*columns, np.log1p(counts), 2 * found.tracks, found.slant.imag, y, x]
    ).astype(np.float32)


@kernel
def _similar_counts(
    appearance: np.ndarray, area: np.ndarray, odds: np.ndarray, bright: np.ndarray
) -> np.ndarray:
    """Counts of the frame's other likely candidates: those that look like each, of its own
    polarity and of the other; and those that are sure and at least half its size.
    """
    counts = np.zeros((len(appearance), 3))
    for n in range(len(appearance)):
        for other in range(len(appearance)):
            if odds[other] < 0 or other == n:
                continue
            apart = 0.0
            for k in range(appearance.shape[1]):
                apart += (appearance[n, k] - appearance[other, k]) ** 2
            counts[n, SAME_SIGN if bright[other] == bright[n] else OTHER_SIGN] += apart < 3
            counts[n, AS_LARGE] += odds[other] > SURE and 2 * area[other] > area[n]
    return counts


@kernel
def _neighbourhood_counts(
    centre: np.ndarray, slant: np.ndarray, area: np.ndarray, odds: np.ndarray, bright: np.ndarray,
    unexplained: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Counts of what lies round each candidate, or is like it. Rain is clustered and parallel."""
    counts, (rows, columns) = np.zeros((len(centre), NEIGHBOURHOOD_FEATURES)), unexplained.shape
    for n in range(len(centre)):
        length = abs(slant[n])
        for other in range(len(centre)):
            if other == n:
                continue
            gap, same = centre[other] - centre[n], bright[other] == bright[n]
            if gap.real**2 + gap.imag**2 < NEARBY**2:
                kind = NEAR_SURE if odds[other] > SURE else NEAR_UNSURE
                counts[n, kind if same else NEAR_OPPOSITE] += 1
            theirs = slant[other].real ** 2 + slant[other].imag ** 2
            if length > STREAK and theirs > STREAK**2:
                parallel = (slant[n] * slant[other].conjugate()).real > PARALLEL * length * np.sqrt(
                    theirs
                )
                counts[n, OPPOSITE if not same else ALIGNED if parallel else ASKEW] += 1
                counts[n, IDENTICAL] += (
                    same and parallel and abs(area[other] - area[n]) < 0.25 * area[n]
                )
        row, column = int(centre[n].imag) // 4, int(centre[n].real) // 4
        for k, reach in enumerate((4, 12)):
            for r in range(max(row - reach, 0), min(row + reach + 1, rows)):
                for c in range(max(column - reach, 0), min(column + reach + 1, columns)):
                    counts[n, SPIKES + k] += unexplained[r, c]
    return counts
