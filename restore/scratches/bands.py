"""A frame pooled into horizontal bands, where only upright things survive, and the lines in it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.numerics.picture import Picture

BANDS = 56  # to a frame; a scratch is straight and even within one
LEAST_ROWS = 4  # in a band
PLAIN_HEIGHT = 640  # rows; on a taller frame, scratches and their wandering grow in proportion
RIDGES = ((1, 2), (3, 3), (5, 5), (9, 9), (15, 15))  # pixels: a line's core, and out to its sides
WIDEST = 5.0  # pixels, on a frame of plain height
QUIET = 0.5  # grey levels; the least noise that a band is credited with
CHANCE = 0.7  # log(1 + contrast / noise) that a band must pass to speak for a line
BEND = 0.7  # the same unit; the price of a step sideways
LEAST_EVIDENCE = 7.0  # the same, summed along a line
SHORTEST = 0.24  # of the height
MOST_TRAILS = 24  # of each sign, strongest first


class Bands(NamedTuple):
    """Arrays of (bands, columns), in grey levels. Step x lies between pixels x - 1 and x."""

    levels: np.ndarray
    steps: np.ndarray  # what most of the band's rows agree on
    scatter: np.ndarray  # the variance of the rows about that
    rows: np.ndarray  # (bands,): the middle of each
    depth: int  # rows in each
    scale: float  # of the frame's height to the plain height; at least 1


class Trail(NamedTuple):
    """A rough line through consecutive bands."""

    first: int
    columns: np.ndarray
    sign: int  # negative for a dark line
    gains: np.ndarray  # the evidence of each band

    def core(self) -> "Trail | None":
        """A stretch that is far plainer than the rest, which may have strayed onto the picture."""
        sums = np.concatenate([[0], np.cumsum(self.gains - self.gains.mean())])
        stop = int((sums - np.minimum.accumulate(sums)).argmax())
        start = int(sums[: stop + 1].argmin())
        if sums[stop] - sums[start] < 1.5 * LEAST_EVIDENCE:
            return None
        part = slice(start, stop)
        return Trail(self.first + start, self.columns[part], self.sign, self.gains[part])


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
    levels, steps, scatter = np.empty((3, len(tops), luma.shape[1]), np.float32)
    for band, top in enumerate(tops):
        rows = luma[top : top + depth].astype(np.float32)
        across = np.sort(np.diff(rows, axis=1, prepend=rows[:, :1]), axis=0)
        levels[band], scatter[band] = rows.mean(0), across.var(0)
        steps[band] = across[depth // 4 : depth - depth // 4].mean(0)
    return Bands(
        levels, steps, scatter, tops + (depth - 1) / 2, depth, max(height / PLAIN_HEIGHT, 1.0)
    )


def trails(bands: Bands) -> list[Trail]:
    """The long upright lines, be they scratches or picture."""
    found = [
        trail
        for sign, ridges in zip((1, -1), _ridges(bands), strict=True)
        for trail in _traced(np.log1p(ridges) - CHANCE, sign, bands.scale)
    ]
    return sorted(found, key=lambda trail: -trail.gains.sum())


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


def _traced(gains: np.ndarray, sign: int, scale: float) -> list[Trail]:
    """The paths of greatest gain down the bands, starting and ending anywhere."""
    count, width = gains.shape
    moves = np.array([0, -1, 1, -2, 2][: 3 if scale < 2 else 5])
    sources = (np.arange(width) + moves[:, None]).clip(0, width - 1)
    prices = BEND * np.abs(moves)[:, None] / scale
    totals, parents = gains.copy(), np.full(gains.shape, -1)
    for band in range(1, count):
        offers = totals[band - 1][sources] - prices
        best = offers.max(0)
        totals[band] += best.clip(min=0)
        parents[band] = np.where(best > 0, sources[offers.argmax(0), np.arange(width)], -1)

    peaks = (totals == ndimage.maximum_filter(totals, 5)) & (totals > LEAST_EVIDENCE)
    ends = np.argwhere(peaks)[np.argsort(-totals[peaks], kind="stable")]
    found: list[Trail] = []
    taken = np.zeros(gains.shape, bool)
    for last, column in ends.tolist():
        band, path = last, []
        while column >= 0 and not taken[band, column]:
            path.append(column)
            band, column = band - 1, parents[band, column]
        along, columns = np.arange(band + 1, last + 1), np.array(path[::-1], int)
        evidence = float(gains[along, columns].sum())
        if len(path) >= max(SHORTEST * count, 4) and evidence > LEAST_EVIDENCE:
            found.append(Trail(band + 1, columns, sign, gains[along, columns]))
            taken[along[:, None], (columns[:, None] + np.arange(-2, 3)).clip(0, width - 1)] = True
            if len(found) == MOST_TRAILS:
                break
    return found
