"""The film method's detector: spikes seed one network's outlines, and another classifies them."""

import numpy as np

from restore import runs as rows
from restore.detect.candidates import Candidates, candidates_of, joined
from restore.detect.classifier import classify
from restore.detect.evidence import region_features
from restore.detect.fine_dust import cells_under, fine_dust
from restore.detect.outline import Outliner
from restore.detect.prefilter import Sensitivity
from restore.detect.pyramid import Pyramid
from restore.detect.safeguards import guarded
from restore.detect.spikes import full_size_grain, seeds
from restore.numerics.jit import at, kernel
from restore.numerics.matching import companded_size
from restore.numerics.picture import FrameWindow
from restore.numerics.windows import cells_of, no_cells
from restore.records import Motion
from restore.settings import DetectSettings

# Log-odds above which a candidate is repaired.
CERTAINTY = {"gentle": 2.6, "standard": 0.4, "strong": -1.0}
WORKING = Sensitivity(levels=6.0, deviations=2.4, rank=0.2, lasting=1.5)
FULL_SIZE = Sensitivity(levels=6.0, deviations=2.3, rank=0.5, lasting=0.0)
THICKEST_DUST = 4  # working pixels; the view at full size is too narrow for anything thicker
SMALLEST = 8  # pixels; a narrower frame has no context
FRINGE, WIDEST_FRINGE = 0.12, 8  # of a blotch's thickness, for its stained rim; pixels


def blotch_runs(
    frames: FrameWindow, motion: Motion, settings: DetectSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The runs of this rank's share of the blotches, and their scores."""
    return _runs(frames, motion, settings, CERTAINTY[settings.strength], np.inf)


def left_runs(
    frames: FrameWindow, motion: Motion, settings: DetectSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The same of the candidates that this strength refuses."""
    return _runs(frames, motion, settings, -np.inf, CERTAINTY[settings.strength])


def _runs(
    frames: FrameWindow, motion: Motion, settings: DetectSettings, least: float, most: float
) -> tuple[np.ndarray, np.ndarray]:
    tile = frames.frame.tile
    if min(tile.frame.shape) < SMALLEST:
        return rows.no_runs(), np.empty(0, np.float32)
    found, evidence = examine(frames, motion, settings)
    odds, merit = guarded(classify(evidence), found, frames)
    chosen = (merit > least) & (merit <= most)
    zoom = 1 << frames.frame.working.level - found.level
    chosen &= (zoom == 1) | (found.thickness <= THICKEST_DUST * zoom)
    chosen &= found.greatest >= companded_size(round(_least_contrast(frames, settings)))
    chosen &= np.arange(len(odds)) % tile.comm.size == tile.comm.rank
    runs, owners = _full_size(found, chosen, tile.frame.shape)
    scores = np.where(found.contrast > 0, 1, -1) / (1 + np.exp(-odds))
    return runs, scores[owners].astype(np.float32)


def examine(
    frames: FrameWindow, motion: Motion, settings: DetectSettings
) -> tuple[Candidates, np.ndarray]:
    """The frame's candidates and their features, whole on every rank."""
    pyramid, least = Pyramid(frames, motion), _least_contrast(frames, settings)
    level, shape = pyramid.working, frames.frame.working.luma.shape
    spikes = seeds(pyramid, level, _at_least(WORKING, least), no_cells(shape))
    # In a large frame, only what survives an opening is judged on the working level.
    y, x = _opened(spikes.y, spikes.x, shape) if level else spikes[:2]
    outliner = Outliner(pyramid, level)
    outliner.look(y, x)
    pixels = outliner.pixels()
    found = candidates_of(pixels, level, pyramid)
    if level:
        fine = fine_dust(pyramid, _at_least(FULL_SIZE, least), found, cells_of(y, x, shape))
        found = joined(found, candidates_of(fine, 0, pyramid))
    unexplained = cells_of(spikes.y, spikes.x, shape) > cells_of(pixels.y, pixels.x, shape)
    return found, region_features(found, unexplained, pyramid)


def warm_up(frames: FrameWindow, motion: Motion) -> None:
    """Call the kernels that only a large frame needs."""
    found, shape = examine(frames, motion, DetectSettings())[0], frames.frame.working.luma.shape
    full_size_grain(Pyramid(frames, motion))
    cells_under(found, np.ones(len(found.odds), bool), no_cells(shape))
    _opened(np.zeros(1, np.int32), np.zeros(1, np.int32), shape)


def _least_contrast(frames: FrameWindow, settings: DetectSettings) -> float:
    return (settings.threshold or 0) * frames.references.tone.stretch


def _at_least(how: Sensitivity, contrast: float) -> Sensitivity:
    """A contrast of 0 follows the grain."""
    return how._replace(levels=float(contrast), deviations=0.0) if contrast else how


@kernel
def _opened(y: np.ndarray, x: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The spikes that are the corner of a 2×2 square of spikes."""
    image, count = np.zeros((shape[0] + 1, shape[1] // 8 + 2), np.uint8), 0
    for i in range(len(y)):
        image[at(y[i]), at(x[i] >> 3)] |= 1 << (x[i] & 7)
    rows, columns = np.empty_like(y), np.empty_like(x)
    for i in range(len(y)):
        upper, lower = image[at(y[i]), x[i] >> 3 :], image[at(y[i] + 1), x[i] >> 3 :]
        both = upper[0] & lower[0] | (upper[1] & lower[1]) << 8
        rows[at(count)], columns[at(count)] = y[i], x[i]
        count += both >> (x[i] & 7) & 3 == 3
    return rows[:count], columns[:count]


@kernel
def _full_size(
    found: Candidates, chosen: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen candidates' runs in the frame's own pixels, with a margin, and their owners."""
    margins, most = np.empty(len(chosen), np.int64), 0
    for n, level in enumerate(found.level):
        fringe = int(min(FRINGE * found.thickness[n], WIDEST_FRINGE))
        margins[n] = (fringe << level) + (1 << level >> 1) + 1
    for owner in found.owners:
        most += chosen[owner] * (2 * margins[owner] + 1)
    runs, owners, count = np.empty((most, 3), np.int32), np.empty(most, np.int64), 0
    latest = np.zeros(shape[0], np.int64)  # the last run of each row, which the next mostly meets
    for run, owner in enumerate(found.owners):
        level, margin, (y, start, stop) = found.level[owner], margins[owner], found.runs[run]
        y <<= level
        for row in range(max(y - margin, 0), min(y + margin + 1, shape[0]) if chosen[owner] else 0):
            # The corners are cut off, so that the margin is nearly round.
            reach, k = margin - max(abs(row - y) - margin // 2, 0), latest[row] - 1
            left = max((start << level) - reach, 0)
            right = min((stop - 1 << level) + reach + 1, shape[1])
            if k >= 0 and owners[k] == owner and left <= runs[k, 2] and runs[k, 1] <= right:
                runs[k, 1], runs[k, 2] = min(runs[k, 1], left), max(runs[k, 2], right)
            else:
                runs[count, 0], runs[count, 1], runs[count, 2] = row, left, right
                owners[count], latest[row], count = owner, count + 1, count + 1
    return runs[:count], owners[:count]
