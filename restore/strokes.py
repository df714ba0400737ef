"""Brush strokes: their paths, written as in SVG, and the pixels that they cover."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from restore import runs as rows

WIDEST_BRUSH = 255  # pixels
MOST_POINTS = 4000
LONGEST_PATH = 20_000  # pixels
_PATH = re.compile(r"(?:M\d{1,6} \d{1,6}(?: \d{1,6} \d{1,6})*)+", re.ASCII)


class Stroke(NamedTuple):
    """A correction that is painted with a round brush. Its box bounds the paint."""

    action: str  # repair or protect
    left: int
    top: int
    width: int
    height: int
    brush: int  # its diameter in pixels
    path: str  # "M10 20 14 25M30 20": each M starts a line, through points given as x and y
    origin: tuple[int, int] = (0, 0)  # the path's row and column at which the box's are zero

    @property
    def box(self) -> tuple[int, int, int, int]:
        return self.top, self.top + self.height, self.left, self.left + self.width

    @property
    def runs(self) -> np.ndarray:
        down, across = self.origin
        corner = np.array([down, across, across], np.int32)
        return (
            rows.within(_painted(self.path, self.brush), rows.from_box(*self.box) + corner) - corner
        )

    @classmethod
    def along(cls, action: str, path: str, brush: int, shape: tuple[int, int]) -> "Stroke":
        """Raises ValueError, with the cause, unless it is a stroke on a frame of this shape."""
        path = re.sub(r" ?M ?", "M", " ".join(path.upper().split()))
        if not 1 <= brush <= WIDEST_BRUSH:
            raise ValueError(f"the brush is {brush}; give from 1 to {WIDEST_BRUSH} pixels")
        if path.count(" ") > 2 * MOST_POINTS:
            raise ValueError(f"the path has more than the limit of {MOST_POINTS:,} points")
        if not _PATH.fullmatch(path):
            raise ValueError(f"the path is {path[:40]!r}; give x and y, such as M10 20 14 25")
        lines = _lines(path)
        points = np.concatenate(lines)
        if (points >= shape[::-1]).any():
            raise ValueError(f"the path leaves the {shape[1]}x{shape[0]} frame")
        if sum(_steps(line).sum() for line in lines) > LONGEST_PATH:
            raise ValueError(f"the path is longer than the limit of {LONGEST_PATH:,} pixels")
        left, top = (points.min(0) - brush // 2).clip(0).tolist()
        right, bottom = np.minimum(points.max(0) + brush // 2 + 1, shape[::-1]).tolist()
        return cls(action, left, top, right - left, bottom - top, brush, path)


def path_over(runs: np.ndarray) -> str | None:
    """The path along which a brush of one pixel covers these runs; None if it is past a limit."""
    if 2 * len(runs) > MOST_POINTS or rows.area(runs) > LONGEST_PATH:
        return None
    return "".join(f"M{first} {y} {stop - 1} {y}" for y, first, stop in runs.tolist())


def _lines(path: str) -> list[np.ndarray]:
    return [np.array(line.split(), np.int64).reshape(-1, 2) for line in path.split("M")[1:]]


def _steps(line: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(line, axis=0)).max(1)


@lru_cache(64)
def _painted(path: str, brush: int) -> np.ndarray:
    centres = []
    for line in _lines(path):
        times = np.concatenate([[0], np.cumsum(_steps(line))])
        centres.append([np.interp(np.arange(times[-1] + 1), times, axis) for axis in line.T])
    x, y = np.rint(np.concatenate(centres, axis=1)).astype(np.int32)
    down = np.arange(brush // 2 * 2 + 1) - brush // 2
    across = np.sqrt((brush / 2) ** 2 - down**2).astype(int)
    disc = np.column_stack([down, -across, across]).astype(np.int32)
    runs = (rows.union(np.column_stack([y, x, x + 1]))[0][:, None] + disc).reshape(-1, 3)
    return rows.union(runs[runs[:, 0] >= 0].clip(0))[0]
