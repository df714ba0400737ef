"""How much brighter one frame is than another: as one gain, or with its local flicker and grain."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from restore.numerics.gathering import LANES, bilinears, fields_at
from restore.numerics.jit import at, f32, inner, kernel, leaf
from restore.numerics.vectors import counting, lane, load, store
from restore.numerics.warp import field_at
from restore.parallel.communicator import Communicator

DARK = 4.0  # grey levels; keeps a ratio of two shadows near 1
SPACING = 8  # pixels between samples
CELL_LEVEL = 5  # local flicker is kept on cells 2**5 pixels apart
TONES = 8  # bands of brightness, each with its own grain
BINS = 4  # histogram bins to a grey level
LEAST_SAMPLES = 40  # a band with fewer than about this many leans on the whole frame's grain


def median_gain(ours: np.ndarray, theirs: np.ndarray, dark: float = DARK) -> float:
    """The median ratio of two pictures' levels, which dirt and moving subjects do not sway."""
    ratios = ((ours + dark) / (theirs + dark)).ravel()
    return float(np.partition(ratios, len(ratios) // 2)[len(ratios) // 2])


class Exposure(NamedTuple):
    """The frame is about `gains × other + biases`, plus `local` for the two nearest others."""

    gains: np.ndarray  # (others, colours)
    biases: np.ndarray
    local: np.ndarray  # (colours, 2, rows, columns), a field at CELL_LEVEL
    noise: np.ndarray  # (256,) standard deviation of what is left, by the other's brightness


@leaf
def exposure_at(
    exposure: Exposure, other: int, colour: int, y: int, x: int, zoom: float
) -> tuple[float, float]:
    """The gain and step of another frame at a pixel, which is `zoom` working pixels wide."""
    bias = exposure.biases[other, colour]
    if other < 2:
        spacing = (1 << CELL_LEVEL) / zoom
        second, first = field_at(exposure.local[colour], spacing, 1.0, max(y, 0), max(x, 0))
        bias += second if other else first
    return exposure.gains[other, colour], bias


def measure_exposure(
    frame: np.ndarray, others: tuple[np.ndarray, ...], fields: np.ndarray, spacing: float,
    unit: float, comm: Communicator,
) -> Exposure:  # fmt: skip
    """The ranks take the others in turn. The flow is as `field_at` takes it."""
    parts = comm.allgather(_measures(frame, others, fields, spacing, unit, comm.rank, comm.size))
    gains, biases, local, bands = (reduce(np.add, each) for each in zip(*parts, strict=True))
    places = ((np.arange(256) + 0.5) * TONES / 256 - 0.5).clip(0, TONES - 1.001)
    noise = np.interp(places, np.arange(TONES + 1), bands.min(0)).astype(np.float32)
    return Exposure(gains, biases, local, noise)


@kernel
def _measures(
    frame: np.ndarray, others: tuple[np.ndarray, ...], fields: np.ndarray, spacing: float,
    unit: float, first: int, step: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The parts of an Exposure, with the noise by bands; zeros for the others that are left out."""
    colours, height, width = frame.shape
    rows, columns = -(-height // SPACING), -(-width // SPACING)
    gains = np.zeros((len(fields), colours), np.float32)
    biases = np.zeros((len(fields), colours), np.float32)
    cells = ((height - 1) >> CELL_LEVEL) + 2, ((width - 1) >> CELL_LEVEL) + 2
    local = np.zeros((colours, 2, cells[0], cells[1]), np.float32)
    residual = np.empty(rows * columns, np.float32)
    bands = np.zeros((2, TONES + 1), np.float32)
    for k in range(first, len(fields), step):
        histogram = np.zeros((TONES + 1, 64 * BINS), np.int64)
        skip = 1 if k < 2 else 3
        ours, theirs, flat = _pairs(frame, others[k], fields[k], spacing, unit, skip)
        for c in range(colours):
            gain, bias, scale = _fit_line(ours[c], theirs[c])
            gains[k, c], biases[k, c] = gain, bias
            if k < 2:
                for i in range(residual.size):
                    residual[i] = ours[c, i] - min(gain * theirs[c, i] + bias, f32(255))
                _take_off_local(residual, columns, scale, local[c, k])
                for i in range(residual.size):
                    # A clipped pixel shows no grain, and an edge mostly its misalignment.
                    if flat[i] and 1 < theirs[c, i] < 254:
                        size = min(int(abs(residual[i]) * BINS), 64 * BINS - 1)
                        histogram[int(theirs[c, i]) * TONES // 256, size] += 1
                        histogram[TONES, size] += 1
        if k < 2:
            _band_noise(histogram, bands[k])
    return gains, biases, local, bands


@inner
def _pairs(
    frame: np.ndarray, other: np.ndarray, field: np.ndarray, spacing: float, unit: float, skip: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Samples of the frame, their matches, and which of them lie where the picture is flatter."""
    colours, height, width = frame.shape
    step = SPACING * skip
    columns = -(-width // step)
    count = -(-height // step) * columns
    ours, theirs = np.empty((colours, count), np.float32), np.empty((colours, count), np.float32)
    slopes, spare = np.empty(count + LANES, np.float32), np.empty(count + LANES, np.float32)
    flows = np.empty((2, count + LANES), np.float32)
    for c in range(colours):
        for row in range(count // columns):
            y = counting(LANES) * 0 + min(row * step + SPACING // 2, height - 1)
            for column in range(0, columns, LANES):
                x, i = (
                    min((counting(LANES) + column) * step + SPACING // 2, width - 1),
                    row * columns + column,
                )
                if not c:
                    dy, dx = fields_at(field, spacing, unit, y, x)
                    store(flows[0], i, dy)
                    store(flows[1], i, dx)
                dy, dx = load(flows[0], i, LANES), load(flows[1], i, LANES)
                levels, down, across = bilinears(other[c], y, x, dy, dx)
                store(spare, i, levels)
                store(slopes, i, abs(down) + abs(across))
            line, own = frame[c, lane(y, 0)], ours[c, row * columns :]
            for column in range(columns):
                own[column] = line[at(min(column * step + SPACING // 2, width - 1))]
        for i in range(count):
            theirs[c, i] = spare[i]
    usual = f32(0)
    for i in range(count):
        usual += np.sqrt(slopes[i]) / f32(count)
    flat = np.empty(count, np.bool_)
    for i in range(count):
        flat[i] = slopes[i] <= usual * usual + f32(2)
    return ours, theirs, flat


@inner
def _fit_line(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    """Robust gain and step, and the size of the residuals that still count."""
    gain, bias, scale = f32(1), f32(0), f32(100)
    skip = 1 + 2 * (ours.size // 2000)
    for _ in range(5):
        n, a, b, aa, bb, miss = 1e-6, 0.0, 0.0, 0.0, 0.0, 0.0
        reach = f32(1) / (scale * scale)
        for i in range(0, ours.size, skip):
            residual = ours[i] - gain * theirs[i] - bias
            weight = f32(1) / (f32(1) + residual * residual * reach) ** 2
            if max(ours[i], theirs[i]) > 253:
                weight *= f32(0.01)
            n, a, b = n + weight, a + weight * ours[i], b + weight * theirs[i]
            aa, bb = aa + weight * ours[i] ** 2, bb + weight * theirs[i] ** 2
            miss += weight * abs(residual)
        a, b = a / n, b / n
        # The ratio of the spreads: regression would be dragged down by the grain.
        ratio = np.sqrt((max(aa / n - a * a, 0.0) + 25) / (max(bb / n - b * b, 0.0) + 25))
        gain = f32(min(max(ratio, 0.2), 5.0))
        bias, scale = f32(a - gain * b), f32(3 * miss / n + 4)
    return gain, bias, scale


@inner
def _take_off_local(residual: np.ndarray, columns: int, scale: float, field: np.ndarray) -> None:
    """Fill `field` with the smooth part of the residuals, dirt left out, and subtract it."""
    height, width = field.shape
    sums = np.zeros((2, height + 2, width + 2), np.float32)
    reach, per_cell = f32(1) / (scale * scale), (1 << CELL_LEVEL) // SPACING
    for row in range(residual.size // columns):
        gy = (row + per_cell // 2) // per_cell + 1
        for column in range(columns):
            value, gx = residual[row * columns + column], (column + per_cell // 2) // per_cell + 1
            weight = f32(1) / (f32(1) + value * value * reach) ** 2
            sums[0, gy, gx] += weight * value
            sums[1, gy, gx] += weight
    for gy in range(height):
        for gx in range(width):
            total, weights = f32(0), f32(16)
            for k in range(9):
                share = f32((1 + k // 3 % 2) * (1 + k % 3 % 2))
                total += share * sums[0, gy + k // 3, gx + k % 3]
                weights += share * sums[1, gy + k // 3, gx + k % 3]
            field[gy, gx] = total / weights
    for row in range(residual.size // columns):
        for column in range(columns):
            gy, gx = (row + per_cell // 2) // per_cell, (column + per_cell // 2) // per_cell
            residual[row * columns + column] -= field[gy, gx]


@inner
def _band_noise(histogram: np.ndarray, bands: np.ndarray) -> None:
    """From the median residual of each band."""
    overall = 0.0
    for band in range(TONES, -1, -1):
        count = below = size = 0
        for bin_ in range(histogram.shape[1]):
            count += histogram[band, bin_]
        while 2 * (below + histogram[band, size]) < count:
            below, size = below + histogram[band, size], size + 1
        sigma = 1.4826 * (size + 0.5) / BINS
        if band == TONES:
            overall = sigma
        sigma = (count * sigma + LEAST_SAMPLES * overall) / (count + LEAST_SAMPLES)
        # A band that is mostly in motion, or under one blotch, says nothing of its grain.
        bands[band] = min(sigma, 2 * overall + 1)
