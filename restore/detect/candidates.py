"""Connected regions of possible dirt, and the clues that the last network judges each by."""

from typing import NamedTuple

import numpy as np

from restore.detect.outline import Pixels
from restore.detect.references import Pyramid
from restore.detect.tracks import FRAMES, MARGIN, TRACK_CLUES, Lumas, track_clues
from restore.numerics.jit import kernel
from restore.numerics.regions import connect

SURE = 3.0  # log-odds of a candidate that shows how dirty the frame is
NEARBY = 48.0  # working pixels
PARALLEL = 0.995  # cosine of twice the angle between two streaks
STREAK = 0.6  # eccentricity of the second moments, from 0 for a disc to 1 for a line
SMALLEST_TRACKED, TRACKED = 5, 0.0  # working pixels, and log-odds of the likeliest
ALIKE = (0.4, 12, 0.15, 15)  # differences in log breadth, contrast, flatness and chroma
COMPANY_CLUES = 9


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
    traits: np.ndarray  # (candidates, fields of Pixels from `luma` on): means, weighted as `odds`
    flatness: np.ndarray  # the share of its pixels that have nearly all of its contrast
    tracks: np.ndarray  # (candidates, TRACK_CLUES)


def candidates_of(pixels: Pixels, level: int, pyramid: Pyramid) -> Candidates:
    y, x, odds, contrast = pixels[:4]
    opens = np.ones(len(y) + 1, bool)
    opens[1:-1] = (y[1:] != y[:-1]) | (x[1:] != x[:-1] + 1)
    firsts, lengths = np.flatnonzero(opens[:-1]), np.diff(np.flatnonzero(opens))
    runs = np.column_stack([y[firsts], x[firsts], x[firsts] + lengths]).astype(np.int32)
    order, starts, boxes = connect(runs)
    count, owners = len(boxes), np.empty(len(runs), np.intp)
    owners[order] = np.repeat(np.arange(count), np.diff(starts))
    each = np.repeat(owners, lengths)

    def total(values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(each, values, count)

    area, say, zoom = total(), np.abs(contrast) + 1.0, 2.0 ** (level - pyramid.working)
    centre = (total(x) + 1j * total(y)) / area
    spread = (y - centre.imag[each]) + 1j * (x - centre.real[each])
    slant = total((spread**2).real) + 1j * total((spread**2).imag)
    slant /= total(np.abs(spread) ** 2) + area / 6
    peak, greatest = np.full(count, -np.inf), np.zeros(count, contrast.dtype)
    np.maximum.at(peak, each, odds)
    np.maximum.at(greatest, each, np.abs(contrast))
    likely, mean, *traits = (total(values * say) / total(say) for values in pixels[2:])
    followed = np.flatnonzero((area * zoom**2 >= SMALLEST_TRACKED) & (peak > TRACKED))
    core = np.abs(contrast) >= 0.8 * np.abs(mean)[each]
    extent = np.hypot(boxes[:, 1] - boxes[:, 0], boxes[:, 3] - boxes[:, 2])
    return Candidates(
        runs, owners, np.full(count, level), boxes, likely, peak, mean, greatest,
        area * zoom**2, area / extent, centre * zoom, slant,
        np.column_stack(traits), total(core) / area,
        _tracks(pyramid, y[core] * zoom, x[core] * zoom, each[core], count, followed),
    )  # fmt: skip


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
    """The ranks take the candidates in turn, since each holds the whole working level."""
    refs, team = pyramid.at(pyramid.working), pyramid.tile(0).team
    order = np.argsort(owners, kind="stable")
    ends = np.searchsorted(owners[order], np.arange(count + 1))
    mine = followed[np.diff(ends)[followed] > 0][team.rank :: team.size]
    frame, *others = (
        picture.derived("padded", lambda p=picture: np.pad(p.working.luma, MARGIN, "edge"))  # type: ignore[misc]
        for picture in pyramid.pictures[: FRAMES + 1]
    )
    gains, offsets = refs.exposure.gains[:, 0].copy(), refs.exposure.offsets[:, 0].copy()
    lumas = Lumas(
        frame, tuple(others), refs.steps, gains, offsets, refs.fields, refs.spacing, refs.unit
    )
    spans = np.column_stack([ends[mine], ends[mine + 1]])
    found = track_clues(lumas, y[order].astype(np.int64), x[order].astype(np.int64), spans)
    tracks = np.zeros((count, TRACK_CLUES), np.float32)
    for places, part in team.everyones((mine, found)):
        tracks[places] = part
    return tracks


def clues(found: Candidates, unexplained: np.ndarray, pyramid: Pyramid) -> np.ndarray:
    """float32 (candidates, clues), the log-odds first.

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
        found.flatness, np.abs(found.traits[:, 0] - 128) / 64, *found.traits.T / 40,
        *found.traits.T[2:-1] / (np.abs(found.contrast) + 5),
        np.abs(found.slant), found.slant.real, np.abs(found.slant.imag),
        np.exp(-np.minimum.reduce([y, x, height - y, width - x]) / 12),
        np.log1p(4 * alike / side), np.log1p(4 * (sure.sum() - sure - alike) / side),
        *(np.full(count, clue) for clue in (
            np.log1p(4 * (~sure).sum() / side), np.log1p(4 * (found.odds > 0.5).sum() / side),
            np.log1p(4 * (found.level < pyramid.working).sum() / side),
            np.log1p(300 * unexplained.mean()), refs.steps[0] * refs.steps[1] > 0,
            np.log(refs.exposure.noise[128] + 1), len(refs.frame) > 1,
        )),
    ]  # fmt: skip
    company = _company(found.centre, found.slant, found.area, found.odds, bright, unexplained)
    breadth = np.log((found.thickness + 0.3) * 2.0 ** (found.level - pyramid.working))
    looks = np.column_stack([breadth, np.abs(found.contrast), found.flatness, found.traits[:, 1]])
    company = np.hstack([company, _kin(looks / ALIKE, found.area, found.odds, bright)])
    return np.column_stack([*columns, np.log1p(company), 2 * found.tracks]).astype(np.float32)


@kernel
def _kin(looks: np.ndarray, area: np.ndarray, odds: np.ndarray, bright: np.ndarray) -> np.ndarray:
    """Counts of the frame's other likely candidates: those that look like each, of its own
    polarity and of the other; and those that are sure and at least half its size.
    """
    counts = np.zeros((len(looks), 3))
    for n in range(len(looks)):
        for other in range(len(looks)):
            if odds[other] < 0 or other == n:
                continue
            apart = 0.0
            for k in range(looks.shape[1]):
                apart += (looks[n, k] - looks[other, k]) ** 2
            counts[n, int(bright[other] != bright[n])] += apart < 3
            counts[n, 2] += odds[other] > SURE and 2 * area[other] > area[n]
    return counts


@kernel
def _company(
    centre: np.ndarray, slant: np.ndarray, area: np.ndarray, odds: np.ndarray, bright: np.ndarray,
    unexplained: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Counts of what lies round each candidate, or is like it. Dirt falls anywhere and anyhow."""
    counts, (rows, columns) = np.zeros((len(centre), COMPANY_CLUES)), unexplained.shape
    for n in range(len(centre)):
        length = abs(slant[n])
        for other in range(len(centre)):
            if other == n:
                continue
            gap, same = centre[other] - centre[n], bright[other] == bright[n]
            if gap.real**2 + gap.imag**2 < NEARBY**2:
                counts[n, 0 if not same else 1 if odds[other] > SURE else 2] += 1
            theirs = slant[other].real ** 2 + slant[other].imag ** 2
            if length > STREAK and theirs > STREAK**2:
                parallel = (slant[n] * slant[other].conjugate()).real > PARALLEL * length * np.sqrt(
                    theirs
                )
                counts[n, 3 if not same else 4 if parallel else 5] += 1
                counts[n, 6] += same and parallel and abs(area[other] - area[n]) < 0.25 * area[n]
        row, column = int(centre[n].imag) // 4, int(centre[n].real) // 4
        for k, reach in enumerate((4, 12)):
            for r in range(max(row - reach, 0), min(row + reach + 1, rows)):
                for c in range(max(column - reach, 0), min(column + reach + 1, columns)):
                    counts[n, 7 + k] += unexplained[r, c]
    return counts
