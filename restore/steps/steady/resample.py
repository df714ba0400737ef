"""Moving a frame by a fraction of a pixel and a slight roll, without softening its grain."""

import math
from typing import NamedTuple

import numpy as np

from restore.numerics.jit import f32, inner, kernel, leaf
from restore.numerics.vectors import Vector, cast, full, load, prefetch, store

FIRST_TAP, TAPS = -4, 10  # pixels; fewer would soften the grain, and unevenly from frame to frame
KAISER = 4.0  # the taps' window; less keeps more of the finest grain, and rings more
# That window is Bessel's I0, whose series in 1 − x² is many times as quick as SciPy's.
SERIES = [(KAISER / 2) ** (2 * k) / math.factorial(k) ** 2 for k in range(18, -1, -1)]
LANES = 32
ROWS, COLUMN_LANES = 4, 16  # that are sheared at once, and so share their reading
STAGGER = (
    16  # floats after a row, or those of a 2K frame would all compete for one set of the cache
)
STRETCH = 3  # times, of the picture beside an edge that a move uncovers; repeating it would streak


class _Shear(NamedTuple):
    """Each line is read so much further on, through a windowed sinc."""

    shifts: np.ndarray
    firsts: np.ndarray  # of each line: its first tap, from the pixel that is made
    taps: np.ndarray  # (TAPS, lines)
    start: int  # pixels at each end of the lines that may be stretched
    end: int

    @classmethod
    def of(cls, shifts: np.ndarray, length: int) -> "_Shear":
        wholes = np.floor(shifts).astype(int)
        distances = FIRST_TAP + np.arange(TAPS) - (shifts - wholes)[:, None]
        taps = np.sinc(distances) * np.polyval(SERIES, 1 - (distances / (TAPS // 2)) ** 2)
        taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
        gaps = np.array([-shifts.min(), shifts.max()])
        ends = (STRETCH * gaps / (STRETCH - 1)).clip(0, length - 1).astype(int).tolist()
        return cls(shifts, wholes + FIRST_TAP, np.ascontiguousarray(taps.T), *ends)

    def repeated(self, times: int) -> "_Shear":
        shifts, firsts, taps = (each.repeat(times, axis=-1) for each in self[:3])
        return self._replace(
            shifts=shifts, firsts=firsts, taps=np.pad(taps, [(0, 0), (0, STAGGER)])
        )


def moved(picture: np.ndarray, right: float, down: float, roll: float, most: float) -> np.ndarray:
    """Undo a shift and a roll. So slight a roll is a shear of the columns and one of the rows.

    `picture` is (rows, columns, colours). Integers are rounded, and limited to `most`.
    """
    height, width, colours = picture.shape
    y, x = (np.arange(side) - (side - 1) / 2 for side in (height, width))
    columns = _Shear.of(down + roll * x, height).repeated(colours)
    runs = np.flatnonzero(np.diff(columns.firsts, prepend=np.inf, append=np.inf))
    flat = np.require(picture, requirements=["C", "W"]).reshape(height, -1)
    rows, limit = tuple(_Shear.of(right - roll * y, width)), f32(most * (flat.dtype.kind != "f"))
    return _sheared(flat, colours, tuple(columns), runs, rows, limit).reshape(picture.shape)


@kernel
def _sheared(
    flat: np.ndarray, colours: int, columns: tuple, runs: np.ndarray, rows: tuple, limit: float
) -> np.ndarray:
    """`runs` bound the samples of a row whose columns have the same first tap."""
    (height, length), (shifts, firsts, taps, start, end) = flat.shape, rows
    margin, width = (np.abs(firsts).max() + TAPS) * colours, length // colours
    out, padded = np.empty_like(flat), np.zeros(length + 2 * margin + LANES, np.float32)
    line, slid = padded[margin : margin + length], np.empty(length + LANES, np.float32)[:length]
    lines = np.empty((ROWS, length + STAGGER), np.float32)
    for y in range(height):
        if y % ROWS == 0:
            _from_columns(flat, y, columns, runs, lines)
        sheared = lines[y % ROWS]
        for n in range(length):
            line[n] = sheared[n]
        _stretch_columns(flat, y, columns, line)
        for n in range(margin):
            padded[n] = line[n % colours]
            padded[margin + length + n] = line[length - colours + n % colours]
        _weighted(padded[margin + firsts[y] * colours :], colours, taps[:, y].copy(), slid)
        for c in range(colours):
            for x in range(start):
                if _is_uncovered(x, -shifts[y]):
                    slid[x * colours + c] = _stretched(line[c::colours], x)
            for x in range(end):
                if _is_uncovered(x, shifts[y]):
                    slid[(width - 1 - x) * colours + c] = _stretched(line[c::colours][::-1], x)
        row = out[y]
        if limit:
            for n in range(length):
                row[n] = np.int32(min(max(np.rint(slid[n]), f32(0)), limit))
        else:
            for n in range(length):
                row[n] = slid[n]
    return out


@inner
def _from_columns(
    flat: np.ndarray, y: int, columns: tuple, runs: np.ndarray, lines: np.ndarray
) -> None:
    """ROWS rows of the picture, from y on, with its columns sheared."""
    (height, length), (_, firsts, taps, _, _) = flat.shape, columns
    starts = np.empty(TAPS + ROWS - 1, np.int64)
    for run in range(len(runs) - 1):
        left, right = runs[run], runs[run + 1]
        for k in range(len(starts)):
            starts[k] = min(max(y + firsts[left] + k, 0), height - 1) * length
        whole = right if right - left >= COLUMN_LANES else left
        for place in range(left, whole, COLUMN_LANES):
            n = min(place, right - COLUMN_LANES)  # the last vector overlaps the one before
            for k in range(len(starts) - ROWS, len(starts)):
                prefetch(flat, starts[k] + ROWS * length + n)
            first = second = third = fourth = full(COLUMN_LANES, f32(0))
            a, b, c = (
                _part(flat, starts[0] + n),
                _part(flat, starts[1] + n),
                _part(flat, starts[2] + n),
            )
            for k in range(TAPS):
                d, tap = _part(flat, starts[k + 3] + n), _part(taps[k], n)
                first, second = first + a * tap, second + b * tap
                third, fourth = third + c * tap, fourth + d * tap
                a, b, c = b, c, d
            store(lines[0], n, first)
            store(lines[1], n, second)
            store(lines[2], n, third)
            store(lines[3], n, fourth)
        for row in range(ROWS):
            for n in range(whole, right):
                total = f32(0)
                for k in range(TAPS):
                    total += f32(flat[starts[row + k] // length, n]) * taps[k, n]
                lines[row, n] = total


@leaf
def _part(array: np.ndarray, start: int) -> Vector:
    return cast(load(array, start, COLUMN_LANES), f32)


@inner
def _stretch_columns(flat: np.ndarray, y: int, columns: tuple, line: np.ndarray) -> None:
    last, (shifts, _, _, start, end) = len(flat) - 1, columns
    for n in range(len(line) if y < start else 0):
        if _is_uncovered(y, -shifts[n]):
            line[n] = _stretched(flat[:, n], y)
    for n in range(len(line) if last - y < end else 0):
        if _is_uncovered(last - y, shifts[n]):
            line[n] = _stretched(flat[::-1, n], last - y)


@inner
def _weighted(line: np.ndarray, step: int, taps: np.ndarray, out: np.ndarray) -> None:
    """Both lines have room for a further vector."""
    for n in range(0, len(out), LANES):
        total = full(LANES, f32(0))
        for k in range(TAPS):
            total += load(line, n + k * step, LANES) * taps[k]
        store(out, n, total)


@inner
def _is_uncovered(place: int, gap: float) -> bool:
    return place - gap < place / STRETCH


@inner
def _stretched(line: np.ndarray, place: int) -> float:
    first, share = place // STRETCH, place % STRETCH / STRETCH
    return line[first] * (1 - share) + line[first + 1] * share
