"""The film method's detector: spikes seed one network's outlines, and another classifies them."""

import numpy as np

from restore import runs as rows
from restore.detect.candidates import Candidates, candidates_of, joined, region_features
from restore.detect.classifier import classify
from restore.detect.fine_dust import fine_dust
from restore.detect.outline import Outliner, Pixels
from restore.detect.prefilter import Sensitivity
from restore.detect.pyramid import Pyramid
from restore.detect.safeguards import guarded
from restore.detect.spikes import Seeds, seeds
from restore.numerics.matching import companded_size
from restore.numerics.picture import FrameWindow
from restore.numerics.windows import STEP, no_cells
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
    thick = spikes.where(_opened(spikes, shape)) if level else spikes
    outliner = Outliner(pyramid, level)
    outliner.look(thick.y, thick.x)
    pixels = outliner.pixels()
    parts = [candidates_of(pixels, level, pyramid)]
    if level:
        fine = fine_dust(pyramid, _at_least(FULL_SIZE, least), parts[0], _cells(thick, shape))
        parts.append(candidates_of(fine, 0, pyramid))
    found = joined(parts)
    return found, region_features(found, _cells(spikes, shape) & ~_cells(pixels, shape), pyramid)


def _least_contrast(frames: FrameWindow, settings: DetectSettings) -> float:
    return (settings.threshold or 0) * frames.references.tone.stretch


def _at_least(how: Sensitivity, contrast: float) -> Sensitivity:
    """A contrast of 0 follows the grain."""
    return how._replace(levels=float(contrast), deviations=0.0) if contrast else how


def _cells(pixels: Seeds | Pixels, shape: tuple[int, int]) -> np.ndarray:
    cells = no_cells(shape)
    cells[pixels.y // STEP, pixels.x // STEP] = True
    return cells


def _opened(spikes: Seeds, shape: tuple[int, int]) -> np.ndarray:
    """Which spikes are the corner of a 2×2 square of spikes."""
    image, pitch = np.zeros((shape[0] + 1) * (shape[1] + 1), bool), shape[1] + 1
    image[places := spikes.y.astype(np.intp) * pitch + spikes.x] = True
    return image[places + pitch] & image[places + 1] & image[places + pitch + 1]


def _full_size(
    found: Candidates, chosen: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen candidates' runs in the frame's own pixels, with a margin, and their owners."""
    kept = chosen[found.owners]
    owners = found.owners[kept]
    level = found.level[owners]
    fringe = np.minimum(FRINGE * found.thickness[owners], WIDEST_FRINGE).astype(int)
    margin = (fringe << level) + (1 << level >> 1) + 1
    y, start, stop = found.runs[kept].T.astype(np.int64)
    each, dy = rows.coordinates(np.column_stack([np.arange(len(y)), -margin, margin + 1]))
    # The corners are cut off, so that the margin is nearly round.
    reach = margin[each] - np.maximum(np.abs(dy) - margin[each] // 2, 0)
    y = (y << level)[each] + dy
    start, stop = (start << level)[each] - reach, (stop - 1 << level)[each] + reach + 1
    runs = np.column_stack([y, start.clip(0), stop.clip(max=shape[1])]).astype(np.int32)
    inside = (y >= 0) & (y < shape[0])
    return runs[inside], owners[each][inside]
