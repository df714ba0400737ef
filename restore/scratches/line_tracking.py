"""How a line moves to the other frames, and how the picture beside it does."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.numerics.jit import f32, kernel
from restore.numerics.warp import clamp
from restore.records import Motion
from restore.scratches.bands import Bands
from restore.scratches.extent import Extent
from restore.scratches.lines import Line, subtracted

STRIDE = 4  # columns between samples of the picture's motion, on a frame of plain height
NEAR = 0.06  # of the frame's height; motion this far from a line counts half
CLEARANCE = 8.0  # pixels; nearer to a line, the flow follows the line itself
WANDER = 6.0  # pixels that a scratch may stray between frames
PARALLAX = 3.0  # times the motion of its background, at which a post may pass
PLAIN_STEP = 8.0  # grey levels; a greater step counts no more, or another scratch would dominate
FLOW_ERROR = 0.8  # pixels by which upright detail may correct the flow
FINE = 4  # samples to a pixel in a pooled profile


class LineTrack(NamedTuple):
    """Arrays have one value for each other frame. Motion is in pixels to the right."""

    offsets: np.ndarray  # how many frames away each is
    shifts: np.ndarray  # of the line's best match
    misfits: np.ndarray  # of that match, from 0 for the same to 1 for nothing there
    moves: (
        np.ndarray
    )  # of the picture, beside the line or as a whole, whichever is nearer its shift
    clutter: float  # the share of its surroundings' upright detail that is not the line's


class LineTracker:
    def __init__(
        self, bands: Bands, others: list[Bands], offsets: tuple[int, ...], motion: Motion
    ) -> None:
        self.bands, self.others, self.offsets = bands, others, np.array(offsets)
        stride = round(STRIDE * bands.scale)
        self.columns = np.arange(0, bands.steps.shape[1], stride)
        # Scatter leaves out what is upright, and so other scratches, which drag the flow too.
        energy = ndimage.uniform_filter1d(bands.scatter, stride, axis=1)[:, ::stride].clip(min=0)
        self.texture = (np.sqrt(energy) - 1.5 * np.sqrt(np.quantile(energy, 0.25))).clip(0.01, 12)
        rows = bands.rows.astype(int)[:, None] >> motion.level
        self.flows = motion.vectors[:, :, rows, self.columns >> motion.level]
        self.across = [flow[0].ravel() for flow in self.flows]
        self.orders = [np.argsort(across) for across in self.across]
        self.cameras = [
            _median(across, self.texture.ravel().astype(float), order)
            for across, order in zip(self.across, self.orders, strict=True)
        ]
        self.clearance = max(CLEARANCE * bands.scale, 4 << motion.level)
        self._compared: tuple[Bands, dict[tuple[int, int], np.ndarray]] = bands, {}

    def track(self, line: Line, extent: Extent, bands: Bands) -> LineTrack:
        """`bands` are this frame's, less the scratches found so far."""
        along = extent.along
        trust = extent.expected / (line.errors**2 + (0.2 * extent.expected) ** 2)
        trust = (trust * (extent.support > 0))[along] + 1e-9
        centres, half = line.centres[along], round(FINE * line.reach)
        own, sides = _pooled(bands.steps, along, centres, trust, half), self._sides(line, along)
        both = sum(sides) / sum(side.sum() for side in sides)
        found, nearby = np.empty((3, len(self.others))), self._nearby(line)
        for n, (other, flow) in enumerate(zip(self.others, self.flows, strict=True)):
            moves = [_median(self.across[n], side.ravel(), self.orders[n]) for side in sides]
            down = (flow[1] * both).sum()
            far = round(FINE * (PARALLAX * max(map(abs, moves)) + WANDER * bands.scale))
            # A post goes up and down with the picture, and a scratch does not.
            shift, misfit = min(
                (
                    _match(
                        own,
                        _pooled(other.steps, along + drop, centres, trust, half + far),
                        min(moves),
                        max(moves),
                    )
                    for drop in sorted({0, round(down / bands.depth)})
                ),
                key=lambda match: match[1],
            )
            beside = min(max(shift, min(moves)), max(moves))
            move = _nearest(shift, beside, self.cameras[n])
            move = _nearest(shift, move, self._alongside(nearby, bands, other, move))
            found[:, n] = shift, misfit, move
        whole, rest = (
            np.square(_pooled(each.steps, along, centres, trust, half + 4 * FINE)).sum()
            for each in (bands, subtracted(bands, line, along))
        )
        return LineTrack(self.offsets, found[0], found[1], found[2], rest / (whole + 1e-9))

    def _nearby(self, line: Line) -> np.ndarray:
        """The columns near a line, but clear of it."""
        width = self.bands.steps.shape[1]
        away = np.abs(np.arange(width) - np.median(line.centres))
        return np.flatnonzero((away > line.reach + self.clearance) & (away < width / 4))

    def _alongside(self, x: np.ndarray, bands: Bands, other: Bands, move: float) -> float:
        """The move of the upright detail in columns: flow can be half a pixel out at a blotch."""
        lags = round(move) + np.arange(-2, 3)
        misfits = np.array(
            [self._misfits(bands, other, lag)[x].sum(dtype=float) for lag in lags.tolist()]
        )
        best = int(misfits[1:-1].argmin()) + 1
        found = lags[best] + _vertex(*misfits[best - 1 : best + 2])
        sure = misfits[best] < 0.9 * misfits[[0, -1]].min() and abs(found - move) < FLOW_ERROR
        return float(found) if sure else move

    def _misfits(self, bands: Bands, other: Bands, lag: int) -> np.ndarray:
        """Most of a frame's lines ask for the same few."""
        if bands is not self._compared[0]:
            self._compared = bands, {}
        known, key = self._compared[1], (id(other), lag)
        if key not in known:
            known[key] = _step_misfits(bands.steps, other.steps, lag)
        return known[key]

    def _sides(self, line: Line, along: np.ndarray) -> list[np.ndarray]:
        """Weights for the flow on each side of a line, unless one has too little detail to tell."""
        rows, away = self.bands.rows, self.columns - line.centres[:, None]
        beyond = (rows - rows.clip(*rows[along[[0, -1]]]))[:, None]
        weights = self.texture**2 / (1 + (away**2 + beyond**2) / (NEAR * rows[-1]) ** 2)
        sides = [weights * (way * away > line.reach + self.clearance) + 1e-12 for way in (-1, 1)]
        most = max(side.sum() for side in sides)
        return [side for side in sides if side.sum() >= 0.15 * most]


@kernel
def _step_misfits(ours: np.ndarray, theirs: np.ndarray, lag: int) -> np.ndarray:
    """For each column, the summed square of the difference between two frames' steps."""
    width, most = ours.shape[1], f32(PLAIN_STEP)
    sums, lag = np.zeros(width, np.float32), min(max(lag, -width), width)
    start, stop = max(-lag, 0), min(width - lag, width)
    for band in range(len(ours)):
        own, other, part = ours[band, start:stop], theirs[band, start + lag :], sums[start:stop]
        for x in range(len(part)):
            apart = min(max(other[x], -most), most) - min(max(own[x], -most), most)
            part[x] += apart * apart
        for first, last, end in ((0, start, 0), (stop, width, width - 1)):
            for x in range(first, last):
                edge = min(max(theirs[band, end], -most), most)
                sums[x] += (edge - min(max(ours[band, x], -most), most)) ** 2
    return sums


@kernel
def _pooled(
    steps: np.ndarray, along: np.ndarray, centres: np.ndarray, weights: np.ndarray, half: int
) -> np.ndarray:
    """The mean steps across a course, at `half` fine samples to each side."""
    count, total, (bands, width) = 2 * half // FINE + 1, np.abs(weights).sum(), steps.shape
    sums, line = np.zeros((FINE, count)), np.empty(count + 2)
    for n in range(len(along)):
        row, weight = steps[clamp(along[n], bands)], weights[n] / total
        start = centres[n] + 0.5 - half / FINE
        first = int(np.floor(start))
        for i in range(len(line)):
            line[i] = row[clamp(first + i, width)]
        for phase in range(FINE):  # the samples of one phase lie whole pixels apart
            place = start - first + phase / FINE
            share, out, given = place - int(place), sums[phase], line[int(place) :]
            for i in range(count):
                out[i] += weight * (given[i] + share * (given[i + 1] - given[i]))
    return sums.T.copy().ravel()[: 2 * half + 1]


@kernel
def _best_match(
    own: np.ndarray, theirs: np.ndarray, least: float, most: float
) -> tuple[int, np.ndarray]:
    """And all the misfits. Among like lines, as in a fence, the picture's moves decide."""
    misfits, power = np.zeros(len(theirs) - len(own) + 1), 1e-9
    for i in range(len(own)):
        window, power = theirs[i:], power + own[i] ** 2
        for k in range(len(misfits)):
            misfits[k] += (window[k] - own[i]) ** 2
    best, lowest, middle = 1, np.inf, len(misfits) // 2
    for k in range(len(misfits)):
        misfits[k] /= power
        stray = max(least - (k - middle) / FINE, (k - middle) / FINE - most, 0)
        cost = misfits[k] + 0.3 * stray / (stray + 4)
        if cost < lowest and 0 < k < len(misfits) - 1:
            best, lowest = k, cost
    return best, misfits


def _match(own: np.ndarray, theirs: np.ndarray, least: float, most: float) -> tuple[float, float]:
    """The shift and the misfit."""
    best, misfits = _best_match(own, theirs, least, most)
    between = _vertex(*misfits[best - 1 : best + 2].tolist())
    return (best - len(misfits) // 2 + between) / FINE, misfits[best]


def _nearest(shift: float, *moves: float) -> float:
    return min(moves, key=lambda move: abs(move - shift))


def _vertex(before: float, here: float, after: float) -> float:
    """Where the parabola through three values is least, from the middle one."""
    return min(max((before - after) / (2 * abs(before - 2 * here + after) + 1e-9), -1), 1)


@kernel
def _median(values: np.ndarray, weights: np.ndarray, order: np.ndarray) -> float:
    """Weighted. `order` sorts the values."""
    left = weights.sum() / 2
    for place in order:
        left -= weights[place]
        if left <= 0:
            break
    return float(values[place])
