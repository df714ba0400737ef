"""A frame pooled into horizontal bands, where only upright things survive, and the lines in it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.numerics.jit import kernel
from restore.numerics.picture import Picture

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
    levels, steps, scatter = _pooled(np.require(luma, requirements=["C", "W"]), tops, depth)
    return Bands(
        levels, steps, scatter, tops + (depth - 1) / 2, depth, max(height / PLAIN_HEIGHT, 1.0)
    )


@kernel
def _pooled(luma: np.ndarray, tops: np.ndarray, depth: int) -> np.ndarray:
    """Down each band: the mean level, and the interquartile mean and the variance of the steps."""
    width, spare = luma.shape[1], depth // 4
    out, steps = np.empty((3, len(tops), width), np.float32), np.zeros((depth, width), np.int16)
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
        for turn in range(depth):  # odd-even transposition sorts all the columns at once
            for n in range(turn % 2, depth - 1, 2):
                low, high = steps[n], steps[n + 1]
                for x in range(width):
                    low[x], high[x] = min(low[x], high[x]), max(low[x], high[x])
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
        for sign, ridges in zip((1, -1), _ridges(bands), strict=True)
        for trace in _traced(np.log1p(ridges) - NOISE_FLOOR, sign, bands.scale)
    ]
    return sorted(found, key=lambda trace: -trace.gains.sum())


def _ridges(bands: Bands) -> np.ndarray:
    """How far each place stands above both its sides, and below them, over the noise there."""
    profile = np.cumsum(bands.steps, axis=1)
    best = np.zeros((2, *profile.shape), np.float32)
    for core, reach in RIDGES:
        if core > 1.2 * WIDEST * bands.scale:
            break
        middle = ndimage.uniform_filter1d(profile, core, axis=1)
        sides = np.pad(profile, ((0, 0), (reach, reach)), mode="edge")
        left, right = middle - sides[:, : -2 * reach], middle - sides[:, 2 * reach :]
        scatter = ndimage.uniform_filter1d(bands.scatter, 2 * reach + 1, axis=1).clip(min=0)
        noise = np.sqrt(scatter * (reach / bands.depth) + QUIET**2 * reach)
        ridges = np.stack([np.minimum(left, right), -np.maximum(left, right)])
        np.maximum(best, ridges / noise, out=best)
    return best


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
    for band in range(1, count):
        above = totals[band - 1]
        for x in range(width):
            best, parent = 0.0, -1
            for move in (0, -1, 1, -2, 2):
                source = min(max(x + move, 0), width - 1)
                offer = above[source] - price * abs(move)
                if abs(move) <= reach and offer > best:
                    best, parent = offer, source
            totals[band, x] += best
            parents[band, x] = parent
    return totals, parents


@kernel
def _peaks(totals: np.ndarray) -> np.ndarray:
    """Where the evidence is enough, and the most within two bands and two columns."""
    (count, width), peaks = totals.shape, np.zeros(totals.shape, np.bool_)
    for band in range(count):
        for x in range(width):
            own = most = totals[band, x]
            for y in range(max(band - 2, 0), min(band + 3, count) if own > LEAST_EVIDENCE else 0):
                for column in range(max(x - 2, 0), min(x + 3, width)):
                    most = max(most, totals[y, column])
            peaks[band, x] = own > LEAST_EVIDENCE and own == most
    return peaks


@kernel
def _path(parents: np.ndarray, taken: np.ndarray, last: int, column: int) -> np.ndarray:
    """The columns of the path that ends here, from below where it meets one that is taken."""
    columns, band = np.empty(last + 1, np.int64), last
    while column >= 0 and not taken[band, column]:
        columns[band] = column
        band, column = band - 1, parents[band, column]
    return columns[band + 1 :]
