"""The film method's detector: spikes seed one network's outlines, and another classifies them."""

import math

import numpy as np

from restore import runs as rows
from restore.detect.candidates import UNMOVED, Candidates, candidates_of, joined, region_features
from restore.detect.classifier import classify
from restore.detect.fast_objects import BEST, PAIR, SPEED
from restore.detect.outline import Outliner, Pixels
from restore.detect.prefilter import Sensitivity
from restore.detect.pyramid import Pyramid
from restore.detect.spikes import Seeds, full_size_grain, seeds
from restore.numerics.matching import companded_size
from restore.numerics.picture import FrameWindow
from restore.numerics.windows import SIDE, STEP, no_cells
from restore.records import Motion
from restore.settings import DetectSettings

# Log-odds above which a candidate is repaired.
CERTAINTY = {"gentle": 2.6, "standard": 0.4, "strong": -1.0}
COMPANDED = companded_size(np.arange(256))
WORKING = Sensitivity(levels=6.0, deviations=2.4, rank=0.2, lasting=1.5)
FULL_SIZE = Sensitivity(levels=6.0, deviations=2.3, rank=0.5, lasting=0.0)
LIKELY = 2.0  # log-odds of a pixel
PLAIN = 5.0  # times the misfit round it, the contrast of a spike that is seldom anything but dust
BUSIEST = 1.5  # times the most misfit round such a spike, that of a block which may hold one
DUSTY = 1 / 90  # specks to each pixel of a frame's side
LEAST_YIELD = 0.45  # specks found to each window, under which the search stops
SPECK, FIBRE = 6, 5  # working pixels: an area and a thickness that are better seen at full size
THICKEST_DUST = 4  # working pixels; the view at full size is too narrow for anything thicker
SETTLED = 5.0  # log-odds on the working level that need no second look
EDGE = 6  # pixels of a level
LEAVING = 3.5  # further log-odds that are asked of what may be leaving the picture
BLURRED, SHARPER = 4.0, 1.5  # the same in a frame whose nearest two are so many times as sharp
CLOSE, CLOSER = 0.6, 0.72  # likenesses of a match in another frame, which dirt seldom has by chance
BALL_AREAS = 20, 120  # working pixels; other sizes match by chance too often
SLOWEST = 0.1  # of the search's reach; a slower match may be the same dirt, which lasts
ROUND = 0.15  # eccentricity
IN_FLIGHT = -1.5  # log-odds at most, which no strength repairs
LONGEST = 3  # frames that dirt may last
UNCHANGED = 0.5  # of a mark's contrast, the most that it changes by from frame to frame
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
    odds = classify(evidence)
    odds = np.where(_is_in_flight(found, frames), odds.clip(max=IN_FLIGHT), odds)
    merit = odds - LEAVING * _may_be_leaving(found, frames) - BLURRED * _is_blurred(frames)
    chosen = (merit > least) & (merit <= most) & ~_is_frame_line(found, tile.frame.shape)
    chosen &= ~_is_fixed(found, frames)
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
    pixels = Outliner(pyramid, level).look(thick.y, thick.x)
    parts = [candidates_of(pixels, level, pyramid)]
    if level:
        fine = _fine_dust(pyramid, _at_least(FULL_SIZE, least), parts[0], _cells(thick, shape))
        parts.append(candidates_of(fine, 0, pyramid))
    found = joined(parts)
    return found, region_features(found, _cells(spikes, shape) & ~_cells(pixels, shape), pyramid)


def _fine_dust(
    pyramid: Pyramid, how: Sensitivity, coarse: Candidates, judged: np.ndarray
) -> Pixels:
    """Look at full size, at the plainest spikes and at what the working level left in doubt.

    Busy picture has many other spikes at that size. They are worth their time in a dusty frame.
    `judged` flags the working level's cells that have had a look there.
    """
    settled = ((coarse.odds > SETTLED) & (coarse.area > SPECK)) | (coarse.thickness > FIBRE)
    found, doubtful = (_cells_of(coarse, chosen, judged) for chosen in (settled, ~settled))
    how = how._replace(deviations=how.deviations * full_size_grain(pyramid))
    outliner, zoom = Outliner(pyramid, 0), 1 << pyramid.working
    height, width = outliner.covered.shape
    known = found.repeat(zoom, 1)[:, :width].repeat(zoom, 0)[:height]
    quiet = (how.levels + how.deviations * float(pyramid.exposure.noise.min())) / 2
    spikes = seeds(pyramid, 0, how._replace(busiest=BUSIEST * quiet), found | judged)
    plain = (spikes.misfit < quiet) & (spikes.contrast > PLAIN * spikes.misfit + how.levels)
    dusty = _is_dusty(outliner, spikes.where(plain), known)
    spikes = seeds(pyramid, 0, how, found if dusty else found | ~doubtful)
    return outliner.look(spikes.y, spikes.x, known)


def _is_dusty(outliner: Outliner, plain: Seeds, known: np.ndarray) -> bool:
    """Look at the plainest spikes first, and at more for as long as they turn out to be dust."""
    plain = plain.where(np.argsort(-plain.contrast / (plain.misfit + 1), kind="stable"))
    plain = plain.where(np.sort(np.unique(_squares(plain), return_index=True)[1]))
    count = usual = math.ceil(DUSTY * np.sqrt(known.size) * STEP)
    while True:
        pixels = outliner.look(plain.y[:count], plain.x[:count], known)
        specks = len(np.unique(_squares(pixels)[pixels.odds > LIKELY]))
        if count >= len(plain.y) or specks < LEAST_YIELD * count:
            return specks > usual
        count *= 2


def _squares(pixels: Seeds | Pixels) -> np.ndarray:
    """A number for the window-sized square that each lies in."""
    return (pixels.y // SIDE).astype(np.int64) << 32 | pixels.x // SIDE


def _least_contrast(frames: FrameWindow, settings: DetectSettings) -> float:
    return (settings.threshold or 0) * frames.references.tone.stretch


def _at_least(how: Sensitivity, contrast: float) -> Sensitivity:
    """A contrast of 0 follows the grain."""
    return how._replace(levels=float(contrast), deviations=0.0) if contrast else how


def _cells(pixels: Seeds | Pixels, shape: tuple[int, int]) -> np.ndarray:
    cells = no_cells(shape)
    cells[pixels.y // STEP, pixels.x // STEP] = True
    return cells


def _cells_of(found: Candidates, chosen: np.ndarray, like: np.ndarray) -> np.ndarray:
    (y, x), cells = rows.coordinates(found.runs[chosen[found.owners]]), np.zeros_like(like)
    cells[y // STEP, x // STEP] = True
    return cells


def _opened(spikes: Seeds, shape: tuple[int, int]) -> np.ndarray:
    """Which spikes are the corner of a 2×2 square of spikes."""
    image, pitch = np.zeros((shape[0] + 1) * (shape[1] + 1), bool), shape[1] + 1
    image[places := spikes.y.astype(np.intp) * pitch + spikes.x] = True
    return image[places + pitch] & image[places + 1] & image[places + pitch + 1]


def _at_a_shots_end(frames: FrameWindow) -> bool:
    first, second = frames.references.offsets[:2]
    return first * second > 0


def _is_in_flight(found: Candidates, frames: FrameWindow) -> np.ndarray:
    """A spot with two close matches on one fast path; at a shot's end, with one that is closer."""
    at_end = (found.tracks[:, BEST] > CLOSER) & _at_a_shots_end(frames)
    sized = (found.area > BALL_AREAS[0]) & (found.area < BALL_AREAS[1])
    on_path, fast = found.tracks[:, PAIR] > CLOSE, found.tracks[:, SPEED] >= SLOWEST
    return np.where(on_path, fast, at_end) & sized & (np.abs(found.slant) < ROUND)


def _may_be_leaving(found: Candidates, frames: FrameWindow) -> np.ndarray:
    """At a shot's end, a thing at the picture's edge may be picture that no other frame shows."""
    top, bottom, left, right = found.boxes.T
    height, width = (-(-side >> found.level) for side in frames.frame.tile.frame.shape)
    gap = np.minimum.reduce([top, left, height - bottom, width - right])
    return (gap <= EDGE) & _at_a_shots_end(frames)


def _is_fixed(found: Candidates, frames: FrameWindow) -> np.ndarray:
    """What stays in place for longer than dirt does may be a logo or a title."""
    working, count = frames.frame.working, len(found.level)
    beside = found.means[:, UNMOVED] < UNCHANGED * np.abs(found.contrast)
    kept = (beside & (found.level == working.level))[found.owners]
    runs = found.runs[kept]
    pixels, owners = rows.coordinates(runs), np.repeat(found.owners[kept], runs[:, 2] - runs[:, 1])
    ours, frames_with_it = working.luma[pixels].astype(np.int16), np.ones(count)
    most = UNCHANGED * np.abs(found.contrast) * np.bincount(owners, minlength=count)
    for other in frames.others:
        changes = COMPANDED[np.abs(ours - other.working.luma[pixels])]
        frames_with_it += np.bincount(owners, changes, count) < most
    return frames_with_it > LONGEST


def _is_blurred(frames: FrameWindow) -> bool:
    """In a frame that a jolt has blurred, each side of a strong edge looks like a soft hair."""
    own, *others = (each.working.sharpness for each in (frames.frame, *frames.others[:2]))
    return min(others) > SHARPER * own


def _is_frame_line(found: Candidates, shape: tuple[int, int]) -> np.ndarray:
    """A sliver along the picture's edge is the frame line or a black border, weaving in and out."""
    top, bottom, left, right = found.boxes.T
    height, width = (-(-side >> found.level) for side in shape)
    flat = ((bottom <= EDGE) | (top >= height - EDGE)) & (right - left > 3 * (bottom - top))
    tall = ((right <= EDGE) | (left >= width - EDGE)) & (bottom - top > 3 * (right - left))
    return flat | tall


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
