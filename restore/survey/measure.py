"""A few numbers for each frame, from which the timeline is built."""

from collections.abc import Callable

import numpy as np

from restore.numerics.camera import unit_slopes
from restore.numerics.jit import at, f32, inner, kernel
from restore.numerics.picture import Picture, perceived
from restore.numerics.vectors import cast, full, load, prefetch, store
from restore.parallel.tile import Tile
from restore.records import Measures, Tone
from restore.survey.events import MOST_REPEATS
from restore.survey.scan import full_scale
from restore.survey.shift import Thumbnail, match

LANES = 32
CELL = 8  # pixels; the side of the squares over which two frames are compared
SAMPLED_ROWS = 192  # about this many rows stand for a frame
THUMBNAIL_ROWS = 48
PATCH = 12  # thumbnail pixels; the side of the patches that are matched between frames
SEARCH = 6  # thumbnail pixels that a patch may have moved
FLAT = 1.5  # grey levels; thumbnail patches with less contrast are all alike
ALIKE = 0.5  # likeness above which there is no cut, and no need to look further
MATCHED = 0.72  # a patch's correlation at which no better match is sought
# Frames on the two sides of a possible cut, counted from it. A flash, or a huge blotch, may last
# for two frames; some pair must step over it.
STRADDLING = ((-2, 0), (-1, 1), (-3, 0), (-1, 2))
SAME = 1.0  # grey levels; the thumbnails of a frame's copies differ by less, in the mean
NEAR = MOST_REPEATS + 3  # frames; the farthest apart that those of a pair can be


class FrameSurvey:
    """Measures the frames that `read` gives, which is quickest in ascending order."""

    def __init__(self, read: Callable[[int], np.ndarray], count: int, tone: Tone) -> None:
        self.count, self.tone = count, tone
        self.colours = 3 if tone.colour == "rgb" else 1
        self.read = read
        self._held: dict[int, np.ndarray] = {}
        self._tones: dict[int, tuple[float, float, float]] = {}
        self._small: dict[int, Thumbnail] = {}

    def __call__(self, index: int) -> Measures:
        before = self.samples(index - 1) if index else None
        if index:
            self.sampled(index - 1)
        frame = self.samples(index)
        level, tones = self.sampled(index).unit, self._tones[index]
        if before is None:
            return Measures(*tones, 0.0, 0.0, 1.0, 1.0)
        flat = len(frame), -1
        spread, change = _cell_changes(frame.reshape(flat), before.reshape(flat), frame.shape[2])
        # Borders and burnt-out areas never change; the grain is in the other cells.
        still = min(len(spread) - int(np.count_nonzero(spread)), len(spread) * 3 // 4)
        middle = (still + len(spread)) // 2
        broad = np.partition(spread, middle)[middle]
        likeness = lasting = self._likeness(index - 1, index)
        shift = match(self.sampled(index - 1), self.sampled(index))
        for a, b in self._straddling(index) if lasting < ALIKE else ():
            if lasting < ALIKE and a >= 0 and b < self.count:
                lasting = max(lasting, self._likeness(a, b))
        changes = float(broad) / level, float(change.max()) / level
        return Measures(*tones, *changes, likeness, lasting, *shift)

    def _straddling(self, index: int) -> list[tuple[int, int]]:
        pairs = [(index + a, index + b) for a, b in STRADDLING]
        return [*pairs, (self._past(index - 1, -1), index), (index - 1, self._past(index, 1))]

    def _past(self, index: int, step: int) -> int:
        """The nearest frame on one side that is not a copy of this one."""
        ours, other = self.sampled(index).levels, index + step
        while 0 <= other < self.count and abs(other - index) <= MOST_REPEATS:
            if np.abs(self.sampled(other).levels - ours).mean() > SAME:
                break
            other += step
        return other

    def samples(self, index: int) -> np.ndarray:
        """A frame, through its curve if it has one."""
        if index not in self._held:
            self._held = {n: held for n, held in self._held.items() if n == index - 1}
            self._tones = {n: self._tones[n] for n in self._held}
            pixels = self.read(index)
            frame = np.require(perceived(pixels), requirements=["C", "W"])
            self._tones[index] = self._range(frame[..., : self.colours])
            if self.tone.curve:
                # In the source's type, for which the kernels are compiled.
                luma = Picture(pixels, Tile.alone(pixels.shape), self.tone).luma[..., None]
                frame = luma * f32(1 / 255) if frame.dtype.kind == "f" else luma.astype(frame.dtype)
            self._held[index] = frame
        return self._held[index]

    def _range(self, frame: np.ndarray) -> tuple[float, float, float]:
        """The darkest and brightest samples but for the likely dirt, and the very brightest."""
        step = 2 * max(min(frame.shape[:2]) // SAMPLED_ROWS, 1)
        ordered = np.sort(frame[::step, ::step], axis=None, kind="stable")  # by radix, for integers
        spare = len(ordered) // 1000
        return float(ordered[spare]), float(ordered[-1 - spare]), float(frame.max())

    def sampled(self, index: int) -> Thumbnail:
        if index not in self._small:
            self._small = {n: each for n, each in self._small.items() if abs(n - index) <= NEAR}
            self._small[index] = self._sampled(self.samples(index))
        return self._small[index]

    def _sampled(self, frame: np.ndarray) -> Thumbnail:
        step = max(min(frame.shape[:2]) // SAMPLED_ROWS, 1)
        sparse = frame[::step, ::step, : self.colours].copy()
        level = 1 / 255 if frame.dtype.kind == "f" else (full_scale(float(sparse.max())) + 1) / 256
        side = max(min(sparse.shape[:2]) // THUMBNAIL_ROWS, 1)
        rows, columns = (length // side for length in sparse.shape[:2])
        bands = sparse[: rows * side, : columns * side].reshape(rows, side, -1).sum(1, np.float32)
        sums = bands.reshape(rows, columns, -1).sum(2)
        levels = sums / f32(side * side * sparse.shape[2] * level)
        return Thumbnail(levels, unit_slopes(levels), level)

    def _likeness(self, first: int, second: int) -> float:
        return round(_matched(self.sampled(first).levels, self.sampled(second).levels), 4)


@kernel
def _cell_changes(a: np.ndarray, b: np.ndarray, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Per cell, the standard deviation of a − b, which flicker leaves alone, and its rms."""
    height, length = a.shape
    span = CELL * channels
    cells = -(-height // CELL) * -(-length // span)
    spread, change = np.empty(cells, np.float32), np.empty(cells, np.float32)
    sums, squares = np.zeros((2, length + span), np.float32)
    (totals, powers), cell = np.empty((2, -(-length // span)), np.float32), 0
    for top in range(0, height, CELL):
        rows, count = min(CELL, height - top), -(-length // span)
        for x in range(0, length - LANES + 1, LANES):
            total = power = full(LANES, f32(0))
            for y in range(top, top + rows):
                prefetch(a, (top + CELL) * length + x * CELL + (y - top) * LANES)
                prefetch(b, (top + CELL) * length + x * CELL + (y - top) * LANES)
                ours, theirs = load(a, y * length + x, LANES), load(b, y * length + x, LANES)
                gaps = cast(ours, f32) - cast(theirs, f32)
                total, power = total + gaps, power + gaps * gaps
            store(sums, x, total)
            store(squares, x, power)
        for x in range(length - length % LANES, length):
            sums[x] = squares[x] = 0
            for y in range(top, top + rows):
                gap = f32(a[y, x]) - f32(b[y, x])
                sums[x], squares[x] = sums[x] + gap, squares[x] + gap * gap
        totals[:], powers[:] = 0, 0
        for i in range(span):  # each cell's sum keeps its order, and none waits for itself
            for k in range(count):
                totals[k] += sums[at(k * span + i)]
                powers[k] += squares[at(k * span + i)]
        for k in range(count):
            share = f32(1) / f32(min(span, length - k * span) * rows)
            spread[cell] = np.sqrt(max(powers[k] * share - (totals[k] * share) ** 2, f32(0)))
            change[cell], cell = np.sqrt(powers[k] * share), cell + 1
    return spread, change


@kernel
def _matched(a: np.ndarray, b: np.ndarray) -> float:
    """The mean correlation of each patch of `a` with its best match nearby in `b`.

    Slopes are correlated, not levels: any two pictures share patches of similar shading.
    """
    height, width = a.shape[0] - 1, a.shape[1] - 1
    ours, theirs = _slopes(a), _slopes(b)
    floor = f32(FLAT * FLAT * PATCH * PATCH)
    total = weights = 1e-9
    for top in range(0, height - PATCH + 1, PATCH - 1):
        for left in range(0, width - PATCH + 1, PATCH - 1):
            best = weight = f32(0)
            for ring in range(SEARCH + 1):
                for y in range(max(top - ring, 0), min(top + ring, height - PATCH) + 1):
                    for x in range(max(left - ring, 0), min(left + ring, width - PATCH) + 1):
                        if max(abs(y - top), abs(x - left)) < ring:
                            continue
                        aa, bb, ab = _products(ours[left, top:], theirs[x, y:], floor)
                        best = max(best, ab / np.sqrt(aa * bb))
                        if ring == 0:  # flat patches say little about either frame
                            weight = f32(1.05) - f32(2) * floor / (aa + bb)
                if best > MATCHED:
                    break
            total += weight * best
            weights += weight
    return total / weights


@inner
def _slopes(image: np.ndarray) -> np.ndarray:
    """[left, row] is a patch's row of slopes down and across, so that a patch is in one piece."""
    height, width = image.shape[0] - 1, image.shape[1] - 1
    slopes = np.empty((max(width - PATCH + 1, 0), max(height, 0), 2 * PATCH), np.float32)
    for y in range(height):
        for left in range(len(slopes)):
            here, below, out = image[y, left:], image[y + 1, left:], slopes[left, y]
            for i in range(PATCH):
                out[i], out[PATCH + i] = below[i] - here[i], here[i + 1] - here[i]
    return slopes


@inner
def _products(a: np.ndarray, b: np.ndarray, floor: float) -> tuple[float, float, float]:
    """Over the first PATCH rows: Σ a², Σ b² and Σ ab, each from `floor` up."""
    ours, theirs = a.ravel(), b.ravel()
    aa = bb = ab = floor
    for i in range(2 * PATCH * PATCH):
        aa, bb, ab = aa + ours[i] ** 2, bb + theirs[i] ** 2, ab + ours[i] * theirs[i]
    return aa, bb, ab
