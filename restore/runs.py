"""Sets of pixels as runs: int32 rows of (row, first column, column past the last)."""

import numpy as np

ROW = 1 << 20  # longer than any row, so that a run is an interval on one line of integers


def no_runs() -> np.ndarray:
    return np.empty((0, 3), np.int32)


def from_image(mask: np.ndarray, origin: tuple[int, int] = (0, 0)) -> np.ndarray:
    """The runs of a boolean image whose corner lies at `origin`."""
    edges = np.diff(mask, axis=1, prepend=False, append=False)
    rows, columns = np.divmod(np.flatnonzero(edges), edges.shape[1])
    runs = np.column_stack([rows[::2] + origin[0], columns.reshape(-1, 2) + origin[1]])
    return runs.astype(np.int32)


def from_box(top: int, bottom: int, left: int, right: int) -> np.ndarray:
    rows = np.arange(top, bottom if right > left else top)
    return np.column_stack([rows, *np.full((2, len(rows)), [[left], [right]])]).astype(np.int32)


def coordinates(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of every pixel, run after run."""
    lengths = runs[:, 2] - runs[:, 1]
    before = np.cumsum(lengths) - lengths
    columns = np.arange(lengths.sum()) + np.repeat(runs[:, 1] - before, lengths)
    return np.repeat(runs[:, 0], lengths), columns


def to_image(runs: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    mask[coordinates(runs)] = True
    return mask


def area(runs: np.ndarray) -> int:
    return int((runs[:, 2] - runs[:, 1]).sum())


def union(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs in raster order that neither overlap nor touch, and which one took in each given run."""
    if not len(runs):
        return no_runs(), np.empty(0, np.intp)
    starts, stops = _ends(runs)
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate(stops[order])
    opens = np.concatenate([[True], starts[1:] > reach[:-1]])
    homes = np.empty(len(runs), np.intp)
    homes[order] = np.cumsum(opens) - 1
    return _from_ends(starts[opens], reach[np.append(opens[1:], True)]), homes


def without(runs: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What `holes` leave of `runs`, and the run that each piece comes from. Both are unions."""
    (starts, stops), (hole_starts, hole_stops) = _ends(runs), _ends(holes)
    cuts = np.unique(np.concatenate([starts, stops, hole_starts, hole_stops]))
    left, right = cuts[:-1], cuts[1:]
    source = np.searchsorted(stops, left, "right")
    inside = np.searchsorted(starts, left, "right") > source
    lost = np.searchsorted(hole_starts, left, "right") > np.searchsorted(hole_stops, left, "right")
    kept = inside & ~lost
    return _from_ends(left[kept], right[kept]), source[kept]


def within(runs: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """What two unions have in common."""
    return without(runs, without(runs, bounds)[0])[0]


def places(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Where the pixels of `part` come among those of `whole`, a union that holds them all."""
    keys = [y.astype(np.int64) * ROW + x for y, x in map(coordinates, (whole, part))]
    return np.searchsorted(keys[0], keys[1])


def _ends(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    base = runs[:, 0].astype(np.int64) * ROW
    return base + runs[:, 1], base + runs[:, 2]


def _from_ends(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    runs = np.empty((len(starts), 3), np.int32)
    runs[:, 0], runs[:, 1], runs[:, 2] = starts // ROW, starts & ROW - 1, stops & ROW - 1
    return runs
