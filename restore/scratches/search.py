"""Finding a frame's scratches. Every rank searches the whole frame, so all grids agree."""

from collections.abc import Iterator

import numpy as np

from restore import runs as rows
from restore.numerics.picture import FrameWindow
from restore.numerics.regions import connect, mask_of
from restore.records import Mask, Motion
from restore.scratches.bands import Bands, Trace, band_tops, bands_of, traces
from restore.scratches.classifier import acts_like_a_scratch, is_upright, looks_like_a_scratch
from restore.scratches.extent import Extent, extent_of
from restore.scratches.line_tracking import LineTracker
from restore.scratches.lines import Line, Scratch, fits_of, subtracted

PASSES = 3  # each can uncover a scratch that lay beside a stronger one
BESIDE = 8.0  # pixels beyond a scratch in which it disturbs the search for others
RESIDUE = 0.2  # of a scratch's contrast; a fainter line on top of it is what its fit left over
OVERRUN = 2  # bands masked past a scratch's end, which the repair finds to the row
FRINGE = 3  # pixels that a blotch's mask takes in round what it has found
CERTAIN = 40.0  # grey levels of contrast that score 1

Found = tuple[Line, Extent]


def find_scratches(
    frames: FrameWindow, motion: Motion, dirt: Mask
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Mask]:
    """The packed scratches, their runs, a score for each run, and the dirt that is not them."""
    shape = frames.frame.tile.frame.shape
    found = list(_search(frames, motion)) if min(shape) >= 16 else []
    if not found:
        return rows.no_runs(), rows.no_runs(), np.empty(0, np.float32), dirt
    scratches = [_as_scratch(line, extent, shape[0]) for line, extent in found]
    areas = [scratch.runs(shape) for scratch in scratches]
    scores = [line.sign * min(extent.contrast / CERTAIN, 1) for line, extent in found]
    return (
        np.stack([scratch.packed() for scratch in scratches]),
        np.concatenate(areas),
        np.repeat(scores, [len(area) for area in areas]).astype(np.float32),
        _apart_from(dirt, np.concatenate(areas), frames.frame.working.level),
    )


def _search(frames: FrameWindow, motion: Motion) -> Iterator[Found]:
    bands = bands_of(frames.frame)
    others = [bands_of(other) for other in frames.others]
    tracker = LineTracker(bands, others, frames.references.offsets, motion)
    earlier: list[Found] = []
    waiting = traces(bands)
    for _ in range(PASSES):
        latest: list[Found] = []
        crowded = False
        for trace in waiting:
            if any(_beside(trace, *each, bands) for each in latest):
                crowded = True
                continue
            over = [
                extent.contrast for line, extent in earlier if _beside(trace, line, extent, bands)
            ]
            if found := _classified(trace, bands, tracker, RESIDUE * max(over, default=0)):
                latest.append(found)
                bands = subtracted(bands, found[0], found[1].along)
                yield found
        if not crowded:
            break
        earlier += latest
        waiting = [t for t in traces(bands) if any(_beside(t, *each, bands) for each in latest)]


def _classified(trace: Trace, bands: Bands, tracker: LineTracker, faintest: float) -> Found | None:
    for part in (trace, trace.core()):
        found = _measured(part, bands, faintest) if part and is_upright(part, bands) else None
        if found and acts_like_a_scratch(*found, tracker.track(*found, bands), bands):
            return found
    return None


def _measured(trace: Trace, bands: Bands, faintest: float) -> Found | None:
    """The closest fit; None as soon as one does not look like a scratch."""
    for line in fits_of(bands, trace):
        extent = extent_of(line)
        if extent.contrast < faintest or not looks_like_a_scratch(line, extent, bands):
            return None
    return line, extent


def _beside(trace: Trace, line: Line, extent: Extent, bands: Bands) -> bool:
    along = trace.first + np.arange(len(trace.columns))
    close = np.abs(trace.columns - line.centres[along]) < line.reach + BESIDE * bands.scale
    return bool((close & (along >= extent.first) & (along < extent.stop)).mean() > 0.3)


def _as_scratch(line: Line, extent: Extent, height: int) -> Scratch:
    tops, depth = band_tops(height)
    top, bottom = (
        tops[extent.first] - OVERRUN * depth,
        tops[extent.stop - 1] + (1 + OVERRUN) * depth,
    )
    scratch = Scratch(max(top, 0), min(bottom, height), line.width, line.blur, line.centres)
    return Scratch.unpacked(scratch.packed())  # rounded as the repair will read it


def _apart_from(dirt: Mask, scratched: np.ndarray, level: int) -> Mask:
    """Without the pieces of scratches that were taken for blotches.

    Filling those from the other frames would bring the scratch back.
    """
    fringe = FRINGE << level
    zone = rows.union(scratched + np.array([0, -fringe, fringe], np.int32).clip(-scratched))[0]
    _, sources = rows.without(dirt.runs, zone)
    kept = np.zeros(len(dirt.runs), bool)
    kept[sources] = True
    # A blotch that sticks out keeps its rows just above and below, where it narrows.
    regions = connect(dirt.runs).labels
    keys = regions * rows.ROW + dirt.runs[:, 0]
    kept = np.isin(keys, keys[kept, None] + np.arange(-fringe, fringe + 1))
    return mask_of(dirt.runs[kept], dirt.scores[kept])
