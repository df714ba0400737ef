"""Finding a frame's scratches. Every rank searches the whole frame, so all grids agree."""

from collections.abc import Iterator

import numpy as np

from restore import runs as rows
from restore.numerics.picture import Scene
from restore.numerics.regions import connect, mask_of
from restore.records import Mask, Motion
from restore.scratches.bands import Bands, Trail, band_tops, bands_of, trails
from restore.scratches.extent import Extent, extent_of
from restore.scratches.lines import Line, Scratch, measured, peeled
from restore.scratches.verdict import acts_like_a_scratch, looks_like_a_scratch
from restore.scratches.witnesses import Witnesses

PASSES = 3  # each can uncover a scratch that lay beside a stronger one
BESIDE = 8.0  # pixels beyond a scratch in which it disturbs the search for others
ECHO = 0.2  # of a scratch's contrast; a fainter line on top of it is what its fit left over
OVERRUN = 2  # bands masked past a scratch's end, which the repair finds to the row
FRINGE = 3  # pixels that a blotch's mask takes in round what it has found
CERTAIN = 40.0  # grey levels of contrast that score 1


def find_scratches(
    scene: Scene, motion: Motion, dirt: Mask
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Mask]:
    """The packed scratches, their runs, a score for each run, and the dirt that is not them."""
    shape = scene.frame.tile.frame.shape
    found = list(_search(scene, motion)) if min(shape) >= 16 else []
    if not found:
        return rows.no_runs(), rows.no_runs(), np.empty(0, np.float32), dirt
    scratches = [_as_scratch(line, extent, shape[0]) for line, extent in found]
    areas = [scratch.runs(shape) for scratch in scratches]
    scores = [line.sign * min(_contrast(extent) / CERTAIN, 1) for line, extent in found]
    return (
        np.stack([scratch.packed() for scratch in scratches]),
        np.concatenate(areas),
        np.repeat(scores, [len(area) for area in areas]).astype(np.float32),
        _apart_from(dirt, np.concatenate(areas), scene.frame.working.level),
    )


def _search(scene: Scene, motion: Motion) -> Iterator[tuple[Line, Extent]]:
    bands, steps = bands_of(scene.frame), np.array(scene.cast.steps)
    witnesses = Witnesses(bands, [bands_of(other) for other in scene.others], motion)
    earlier: list[tuple[Line, Extent]] = []
    latest: list[tuple[Line, Extent]] = []
    for turn in range(PASSES):
        waiting = [
            t for t in trails(bands) if not turn or any(_beside(t, *s, bands) for s in latest)
        ]
        earlier, latest, crowded = earlier + latest, [], False
        for trail in waiting:
            if any(_beside(trail, *each, bands) for each in latest):
                crowded = True
                continue
            extent = extent_of(line := measured(bands, trail))
            if not looks_like_a_scratch(line, extent, bands) or any(
                _beside(trail, *each, bands) and _contrast(extent) < ECHO * _contrast(each[1])
                for each in earlier
            ):
                continue
            if acts_like_a_scratch(
                extent, witnesses.testimony(line, extent, bands), steps, bands.scale
            ):
                latest.append((line, extent))
                bands = peeled(bands, line, extent.along)
                yield line, extent
        if not crowded:
            break


def _contrast(extent: Extent) -> float:
    return float(extent.expected[extent.along].mean())


def _beside(trail: Trail, line: Line, extent: Extent, bands: Bands) -> bool:
    along = trail.first + np.arange(len(trail.columns))
    close = np.abs(trail.columns - line.centres[along]) < line.reach + BESIDE * bands.scale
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
    outside, sources = rows.without(dirt.runs, zone)
    kept = np.zeros(len(dirt.runs), bool)
    kept[sources] = True
    # A blotch that sticks out keeps its rows just above and below, where it narrows.
    order, starts, _ = connect(dirt.runs)
    regions = np.empty(len(order), np.int64)
    regions[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    keys = regions * rows.ROW + dirt.runs[:, 0]
    kept = np.isin(keys, keys[kept, None] + np.arange(-fringe, fringe + 1))
    return mask_of(dirt.runs[kept], dirt.scores[kept])
