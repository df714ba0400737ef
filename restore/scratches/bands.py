"""A frame pooled into horizontal bands, where only upright things survive, and the lines in it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from restore.numerics.jit import at, f32, inner, kernel
from restore.numerics.picture import Picture
from restore.numerics.vectors import load, store

BANDS = 56  # to a frame; a scratch is straight and even within one
LEAST_ROWS = 4  # in a band
PLAIN_HEIGHT = 640  # rows; on a taller frame, scratches and their wandering grow in proportion
RIDGES = ((1, 2), (3, 3), (5, 5), (9, 9), (15, 15))  # pixels: a line's core, and out to its sides
WIDEST = 5.0  # pixels, on a frame of plain height
QUIET = 0.5  # grey levels; the least noise that a band is credited with
NOISE_FLOOR = 0.7  # log(1 + contrast / noise) that a band must pass to count for a line
BEND = 0.7  # the same unit; the price of a step sideways
LEAST_EVIDENCE = 7.0  # the same, summed along a line
SHORTEST = 0.24  # of the height
LANES = 128
MOST_TRACES = 24  # of each sign, strongest first


class Bands(NamedTuple):
    """Arrays of (bands, columns), in grey levels. Step x lies between pixels x - 1 and x."""

    levels: np.ndarray
    steps: np.ndarray  # what most of the band's rows agree on
    scatter: np.ndarray  # the variance of the rows about that
    rows: np.ndarray  # (bands,): the middle of each
    depth: int  # rows in each
    scale: float  # of the frame's height to the plain height; at least 1


class Trace(NamedTuple):
    """A rough line through consecutive bands."""

    first: int
    columns: np.ndarray
    sign: int  # negative for a dark line
    gains: np.ndarray  # the evidence of each band

    def core(self) -> "Trace | None":
        """A stretch that is far plainer than the rest, which may have strayed onto the picture."""
        sums = np.concatenate([[0], np.cumsum(self.gains - self.gains.mean())])
        stop = int((sums - np.minimum.accumulate(sums)).argmax())
        start = int(sums[: stop + 1].argmin())
        if sums[stop] - sums[start] < 1.5 * LEAST_EVIDENCE:
            return None
        part = slice(start, stop)
        return Trace(self.first + start, self.columns[part], self.sign, self.gains[part])


def whole_luma(picture: Picture) -> np.ndarray:
    working = picture.working
    return picture.tile.whole(picture.luma) if working.level else working.luma


def bands_of(picture: Picture) -> Bands:
    """Collective."""
    return picture.derived("bands", lambda: pooled(whole_luma(picture)))


def band_tops(height: int) -> tuple[np.ndarray, int]:
    """The first row of each band, and the rows in one."""
    depth = min(max(round(height / BANDS), LEAST_ROWS), height)
    return np.linspace(0, height - depth, round(height / depth)).round().astype(int), depth


def pooled(luma: np.ndarray) -> Bands:
    height = len(luma)
    tops, depth = band_tops(height)
    levels, steps, scatter = _pooled(
        np.require(luma, requirements=["C", "W"]), tops, depth, _sorting(depth)
    )
    return Bands(
        levels, steps, scatter, tops + (depth - 1) / 2, depth, max(height / PLAIN_HEIGHT, 1.0)
    )


@cache
def _sorting(count: int) -> np.ndarray:
    """(pairs, 2): the comparisons that sort so many values, by Batcher's merge exchange."""
    pairs, top = [], 1 << max(count - 1, 1).bit_length() - 1
    for p in (top >> k for k in range(top.bit_length())):
        for q in (2 * top >> k for k in range((top // p).bit_length())):
            d, r = (p, 0) if q == 2 * top else (q - p, p)
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
    return np.array(pairs, np.int64).reshape(-1, 2)


@kernel
def _pooled(luma: np.ndarray, tops: np.ndarray, depth: int, pairs: np.ndarray) -> np.ndarray:
    """Down each band: the mean level, and the interquartile mean and the variance of the steps."""
    width, spare = luma.shape[1], depth // 4
    out, steps = (
        np.empty((3, len(tops), width), np.float32),
        np.zeros((depth, width + LANES), np.int16),
    )
    for band in range(len(tops)):
        totals, sums, squares, middles = np.zeros((4, width), np.int32)
        for n in range(depth):
            row, ahead, step = luma[tops[band] + n], luma[tops[band] + n, 1:], steps[n, 1:]
            for x in range(width - 1):
                step[x] = np.int16(ahead[x]) - np.int16(row[x])
            step = steps[n]
            for x in range(width):
                totals[x] += row[x]
                sums[x] += step[x]
                squares[x] += np.int32(step[x]) * np.int32(step[x])
        for x in range(0, width, LANES):
            for k in range(len(pairs)):
                low, high = steps[at(pairs[k, 0])], steps[at(pairs[k, 1])]
                a, b = load(low, x, LANES), load(high, x, LANES)
                store(low, x, min(a, b))
                store(high, x, max(a, b))
        for n in range(spare, depth - spare):
            step = steps[n]
            for x in range(width):
                middles[x] += step[x]
        for x in range(width):
            out[0, band, x], out[1, band, x] = totals[x] / depth, middles[x] / (depth - 2 * spare)
            out[2, band, x] = squares[x] / depth - (sums[x] / depth) ** 2
    return out


def traces(bands: Bands) -> list[Trace]:
    """The long upright lines, be they scratches or picture."""
    found = [
        trace
        for sign, ridges in zip(
            (1, -1), _ridges(bands.steps, bands.scatter, bands.depth, bands.scale), strict=True
        )
        for trace in _traced(np.log1p(ridges) - NOISE_FLOOR, sign, bands.scale)
    ]
    return sorted(found, key=lambda trace: -trace.gains.sum())


@kernel
def _ridges(steps: np.ndarray, scatter: np.ndarray, depth: int, scale: float) -> np.ndarray:
    """How far each place stands above both its sides, and below them, over the noise there."""
    (count, width), pad = steps.shape, RIDGES[-1][1]
    best, profile = np.zeros((2, count, width), np.float32), np.empty(width + 2 * pad, np.float32)
    for band in range(count):
        level = f32(0)
        for x in range(width):
            profile[pad + x] = level = level + steps[band, x]
        profile[:pad], profile[pad + width :] = profile[pad], level
        levels, scatters = _sums(profile[pad : pad + width], pad), _sums(scatter[band], pad)
        bright, dark = best[0, band], best[1, band]
        for core, reach in RIDGES:
            start, stop = levels[pad - core // 2 :], levels[pad + core // 2 + 1 :]
            first, last = scatters[pad - reach :], scatters[pad + reach + 1 :]
            before, after = profile[pad - reach :], profile[pad + reach :]
            share = f32(reach / depth / (2 * reach + 1))
            for x in range(width if core <= 1.2 * WIDEST * scale else 0):
                middle = f32((stop[x] - start[x]) * (1 / core))
                left, right = middle - before[x], middle - after[x]
                noise = np.sqrt(
                    max(f32(last[x] - first[x]), f32(0)) * share + f32(QUIET**2 * reach)
                )
                bright[x] = max(bright[x], min(left, right) / noise)
                dark[x] = max(dark[x], -max(left, right) / noise)
    return best


@inner
def _sums(row: np.ndarray, pad: int) -> np.ndarray:
    """Running sums, from 0, of a row that is mirrored by `pad` at each end."""
    sums, total = np.zeros(len(row) + 2 * pad + 1), 0.0
    for i in range(len(sums) - 1):
        x = i - pad
        total += row[at(max(x, -1 - x) if x < len(row) else 2 * len(row) - 1 - x)]
        sums[i + 1] = total
    return sums


def _traced(gains: np.ndarray, sign: int, scale: float) -> list[Trace]:
    """The paths of greatest gain down the bands, starting and ending anywhere."""
    count, width = gains.shape
    totals, parents = _best_paths(gains, 1 if scale < 2 else 2, BEND / scale)
    ends = np.column_stack(np.divmod(np.flatnonzero(_peaks(totals)), width))
    ends = ends[np.argsort(-totals[*ends.T], kind="stable")]
    found: list[Trace] = []
    taken = np.zeros(gains.shape, bool)
    for last, column in ends.tolist():
        columns = _path(parents, taken, last, column)
        if len(columns) < max(SHORTEST * count, 4):
            continue
        along = np.arange(last + 1 - len(columns), last + 1)
        if gains[along, columns].sum() > LEAST_EVIDENCE:
            found.append(Trace(int(along[0]), columns, sign, gains[along, columns]))
            taken[along[:, None], (columns[:, None] + np.arange(-2, 3)).clip(0, width - 1)] = True
            if len(found) == MOST_TRACES:
                break
    return found


@kernel
def _best_paths(gains: np.ndarray, reach: int, price: float) -> tuple[np.ndarray, np.ndarray]:
    """The gain of the best path to each place, and its column in the band above; -1 at a start."""
    (count, width), totals, parents = gains.shape, gains.copy(), np.full(gains.shape, -1, np.int32)
    above, best = np.empty(width + 4, np.float32), np.empty(width)
    for band in range(1, count):
        for x in range(width):
            above[x + 2], best[x] = totals[band - 1, x], 0
        above[:2], above[-2:], own = above[2], above[-3], parents[band]
        for move in (0, -1, 1, -2, 2):
            offers, cost = above[2 + move :], price * abs(move)
            for x in range(width if abs(move) <= reach else 0):
                source, offer = np.int32(min(max(x + move, 0), width - 1)), offers[x] - cost
                own[x], best[x] = source if offer > best[x] else own[x], max(offer, best[x])
        for x in range(width):
            totals[band, x] += best[x]
    return totals, parents


@kernel
def _peaks(totals: np.ndarray) -> np.ndarray:
    """Where the evidence is enough, and the most within two bands and two columns."""
    (count, width), peaks = totals.shape, np.zeros(totals.shape, np.bool_)
    line = np.zeros(width + 4, np.float32)
    for band in range(count):
        line[:], own, tallest = 0, totals[band], line[2:]
        for y in range(max(band - 2, 0), min(band + 3, count)):
            for x in range(width):
                tallest[x] = max(tallest[x], totals[y, x])
        for x in range(width):
            most = max(line[x], line[x + 1], line[x + 2], line[x + 3], line[x + 4])
            peaks[band, x] = (own[x] > LEAST_EVIDENCE) & (own[x] == most)
    return peaks


@kernel
def _path(parents: np.ndarray, taken: np.ndarray, last: int, column: int) -> np.ndarray:
    """The columns of the path that ends here, from below where it meets one that is taken."""
    columns, band = np.empty(last + 1, np.int64), last
    while column >= 0 and not taken[band, column]:
        columns[band] = column
        band, column = band - 1, parents[band, column]
    return columns[band + 1 :]
