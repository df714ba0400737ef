"""The picture area of an overscanned film.

A column of the film's margin is one of three kinds, in every frame: flat, of two levels
(perforations, a variable-area sound track), or new in each frame and row (any sound track). The
picture begins at a straight edge after them. Black bars alone do not count: they may be a matte,
whose dirt is to be removed as well.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from restore.parallel.tile import Box

FLAT, HOLES, TRACK, PICTURE = range(4)
LEAST_SIDE = 64  # pixels
LEAST_FRAMES = 3
COLUMNS = 512  # about this many across the frame are told apart
# These are shares of the frame's side.
WIDEST_MARGIN = 0.36
PATTERN_WIDTHS = (0.008, 0.18)  # of a row of perforations, or of a sound track
SEAM = 0.015  # the soft edge of something in the margin
EDGE = 0.006  # the picture's own edge, with its weave
WIDEST_SLIVER = 0.2  # of the next frame, with the frame line
# These are shares of a column's samples.
FLAT_SHARE = 0.9  # near its median; the rest may be dirt or edge print
TWO_LEVEL_SHARE = 0.8  # near one of two levels
STRAIGHT_SHARE = 0.35  # that change at the picture's edge; dark picture does not
UNRELATED = 0.7  # samples of a sound track differ by this share of what any two do
LEAST_TOLERANCE, GRAIN_TOLERANCE = 5.0, 2.5  # levels of 255; times the grain


class Strip(NamedTuple):
    """Neighbouring columns of one kind and, if flat, of one level."""

    kind: int
    start: int
    stop: int
    level: float


def find_area(across: np.ndarray, down: np.ndarray) -> Box | None:
    """From evenly spaced rows, and columns, of a few frames: (frames, lines, pixels) each."""
    if len(across) < LEAST_FRAMES or min(across.shape[2], down.shape[2]) < LEAST_SIDE:
        return None
    low, high = np.quantile(across[:, ::2, :: max(across.shape[2] // 128, 1)], (0.001, 0.999))
    if high <= low:
        return None
    rows, columns = (_Lines(each, float(low), float(high)) for each in (across, down))
    if found := _with_margins(rows, columns):
        return Box(*found)
    if found := _with_margins(columns, rows):  # the film ran sideways
        return Box(*found[2:], *found[:2])
    return _between_frame_lines(rows, columns)


class _Lines:
    """Lines across some frames, with the range from `low` to `high` as levels from 0 to 255."""

    def __init__(self, samples: np.ndarray, low: float, high: float) -> None:
        self.samples, self.low, self.high = samples, low, high
        self.width = samples.shape[2]
        middle = self.levels(samples[:, ::2, self.width // 3 : -self.width // 3])
        self.middle = middle[..., :: max(middle.shape[2] // 32, 1)]
        steps = np.abs(np.diff(middle))[..., :: max(middle.shape[2] // 32, 1)]
        self.tolerance = LEAST_TOLERANCE + GRAIN_TOLERANCE * 2 * float(np.quantile(steps, 0.25))
        self.darkest, self.brightest = np.quantile(self.middle, (0.01, 0.99))

    def levels(self, samples: np.ndarray) -> np.ndarray:
        return (samples.astype(np.float32) - self.low) * np.float32(255 / (self.high - self.low))

    def sides(self, start: int = 0, stop: int = 1, length: int = 1) -> list["_Side"]:
        """Both ends of those lines that lie between two places along a side of `length`."""
        count = self.samples.shape[1]
        lines = self.samples[:, -(-start * count // length) : stop * count // length]
        return [_Side(self, lines), _Side(self, lines[..., ::-1])]

    def is_black(self, level: float) -> bool:
        return bool(level < min(self.darkest + self.tolerance, 2 * self.tolerance))


class _Side:
    """The strips from one edge of the frame inwards."""

    def __init__(self, lines: _Lines, samples: np.ndarray) -> None:
        self.lines, self.samples, self.step = lines, samples, max(lines.width // COLUMNS, 1)
        coarse = lines.levels(samples[..., : int(WIDEST_MARGIN * lines.width) : self.step])
        self.strips = self._strips(*_kinds(coarse, lines.tolerance))
        self.margin = self._margin()

    def _strips(self, kinds: np.ndarray, medians: np.ndarray) -> list[Strip]:
        strips: list[Strip] = []
        for n, (kind, level) in enumerate(zip(kinds.tolist(), medians.tolist(), strict=True)):
            last = strips[-1] if strips else None
            if last and last.kind == kind and (kind != FLAT or self._near(level, [last.level])):
                strips[-1] = last._replace(stop=(n + 1) * self.step)
            else:
                strips.append(Strip(kind, n * self.step, (n + 1) * self.step, level))
        return strips[:-1]  # the last has no end

    def _margin(self) -> list[Strip]:
        """The strips up to the first picture, with neighbouring patterns joined into one."""
        margin, width = [], self.lines.width
        for flat, group in groupby(self.strips, lambda strip: strip.kind == FLAT):
            strips = list(group)
            if flat:
                margin += strips
                continue
            start, stop = strips[0].start, strips[-1].stop
            unknown = sum(each.stop - each.start for each in strips if each.kind == PICTURE)
            closed = strips[-1] is not self.strips[-1]
            if not closed or unknown > SEAM * width or stop - start > PATTERN_WIDTHS[1] * width:
                holes = next((each for each in strips[:2] if each.kind == HOLES), None)
                # The weaving edge of a title on black has two levels too, but is narrow.
                wide = holes and holes.stop - holes.start > 2 * self._reach
                if holes and wide and self._is_pattern(holes) and self._is_straight(holes.stop):
                    margin.append(holes)  # they touch the picture, as on 8 mm film
                break
            if 2 * unknown < stop - start:
                margin.append(Strip(TRACK, start, stop, 0.0))
        return margin

    def _is_pattern(self, strip: Strip) -> bool:
        share = (strip.stop - strip.start) / self.lines.width
        return strip.kind != FLAT and PATTERN_WIDTHS[0] <= share <= PATTERN_WIDTHS[1]

    @property
    def pattern(self) -> Strip | None:
        """The innermost perforations or sound track."""
        return next(filter(self._is_pattern, reversed(self.margin)), None)

    @property
    def base(self) -> float | None:
        """The level of the film just inside that."""
        if (pattern := self.pattern) is None:
            return None
        inner = [each for each in self.margin if each.kind == FLAT and each.start >= pattern.stop]
        return (
            max(inner[:2], key=lambda each: each.stop - each.start).level
            if inner
            else pattern.level
        )

    def edge(self, bases: Sequence[float]) -> int:
        """The picture's first column, or 0 if no straight edge shows."""
        pattern = self.pattern
        for strip in reversed(self.margin):
            if strip is pattern:
                return strip.stop if strip.kind == HOLES else 0
            if strip.kind == FLAT and self._is_base(strip, bases) and self._is_straight(strip.stop):
                return self._exact(strip)
        return 0

    def frame_line(self, bases: Sequence[float]) -> int:
        """The same, where a sliver of the next frame lies beyond the line."""
        for strip in self.strips:
            if (
                strip.kind == FLAT
                and 0 < strip.start < strip.stop < WIDEST_SLIVER * self.lines.width
            ):
                straight = self._is_straight(strip.start, strip) and self._is_straight(
                    strip.stop, strip
                )
                if straight and self._is_base(strip, bases):
                    return self._exact(strip)
        return 0

    def _is_base(self, strip: Strip, bases: Sequence[float]) -> bool:
        return self._near(strip.level, bases) or self.lines.is_black(strip.level)

    def _near(self, level: float, others: Sequence[float]) -> bool:
        return any(abs(level - other) < self.lines.tolerance for other in others)

    def _is_straight(self, column: int, thin: Strip | None = None) -> bool:
        """Whether many rows change there. A `thin` strip is compared by its middle."""
        places = np.array([max(column - self._reach, 0), column + self._reach])
        if thin:
            places[int(column == thin.start)] = (thin.start + thin.stop - self.step) // 2
        outer, inner = np.moveaxis(self.lines.levels(self.samples[..., places]), 2, 0)
        return bool(np.mean(np.abs(inner - outer) > self.lines.tolerance) > STRAIGHT_SHARE)

    def _exact(self, strip: Strip) -> int:
        """The column at which half of the rows that leave a flat strip have done so."""
        first = strip.stop - self.step + 1
        near = self.lines.levels(self.samples[..., first : strip.stop + self._reach + 1])
        left = np.mean(np.abs(near - strip.level) > self.lines.tolerance, axis=(0, 1))
        return first + int(np.argmax(left >= left.max() / 2))

    @property
    def _reach(self) -> int:
        return max(round(EDGE * self.lines.width), 2)


def _kinds(levels: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Each column's kind and median, from (frames, rows, columns)."""
    frames, rows, _ = levels.shape
    ordered = np.sort(levels.reshape(frames * rows, -1).T)
    low, median, high = (ordered[:, int(share * frames * rows)] for share in (0.03, 0.5, 0.97))
    flat = np.mean(np.abs(ordered - median[:, None]) < tolerance, axis=1) > FLAT_SHARE
    nearest = np.minimum(np.abs(ordered - low[:, None]), np.abs(ordered - high[:, None]))
    close = np.minimum(tolerance, (high - low) / 5)[:, None]
    holes = np.mean(nearest < close, axis=1) > TWO_LEVEL_SHARE
    in_time, along, anyhow = (
        np.abs(levels - np.roll(levels, shift, (0, 1))).mean(axis=(0, 1))
        for shift in ((1, 0), (0, max(rows // 32, 1)), (1, rows // 3))
    )
    track = np.minimum(in_time, along) > UNRELATED * anyhow
    return np.select([flat, holes, track], [FLAT, HOLES, TRACK], PICTURE), median


def _with_margins(rows: _Lines, columns: _Lines) -> tuple[int, int, int, int] | None:
    """Top, bottom, left and right, if there are perforations or a sound track at a row's ends."""
    sides = rows.sides()
    bases = [base for side in sides if (base := side.base) is not None]
    # Lettering on a plain card has two levels too.
    if not bases or np.mean(_kinds(rows.middle, rows.tolerance)[0] <= HOLES) > FLAT_SHARE:
        return None
    edges = [side.edge(bases) for side in sides]
    left, right = (
        edge or (side.pattern.stop if side.pattern else 0)
        for side, edge in zip(sides, edges, strict=True)
    )
    ends = columns.sides(left, rows.width - right, rows.width)
    top, bottom = (end.edge(bases) or end.frame_line(bases) for end in ends)
    beside = [
        side.pattern for side, edge in zip(sides, edges, strict=True) if edge and side.pattern
    ]
    if any(each.kind == TRACK for each in beside) or sum(map(bool, (*edges, top, bottom))) > 1:
        return top, columns.width - bottom, left, rows.width - right
    return None


def _between_frame_lines(rows: _Lines, columns: _Lines) -> Box | None:
    """For a scan that shows the frames above and below, but nothing of note at the sides."""
    ends = columns.sides()
    clear = [
        strip.level for strip in ends[0].strips
        if strip.kind == FLAT and strip.level > max(columns.brightest, 255 - columns.tolerance)
    ]  # fmt: skip
    top, bottom = (end.frame_line(clear) for end in ends)
    if not (top and bottom):
        return None
    left, right = (
        side.edge(clear) for side in rows.sides(top, columns.width - bottom, columns.width)
    )
    return Box(top, columns.width - bottom, left, rows.width - right)
