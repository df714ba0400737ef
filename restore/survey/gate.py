"""Dirt that stays for a whole shot: a hair in the gate, or a speck on the sensor.

It is a thin mark that keeps its place while the camera moves. Under a camera that does not move it
cannot be told from the picture, and is not looked for.
"""

from collections.abc import Callable, Iterator

import numpy as np

from restore import runs as rows
from restore.numerics.picture import Picture
from restore.numerics.regions import connect
from restore.parallel.tile import Tile
from restore.survey.marks import GateMark
from restore.survey.timeline import Timeline

FEWEST_FRAMES, MOST_FRAMES = 8, 16  # that are sampled in a shot; between them, one frame in four
MOST_MARKS = 12  # in a shot; more are lettering, or picture that moves with the camera
# Whether the camera moves is judged block by block, at a size that hides grain and weave.
COARSE_ROWS, BLOCK = 64, 6
DETAILED = 2.5  # grey levels a pixel, rms; a block with less slope says nothing
ALIKE = 0.6  # correlation above which a block has stayed
LEAST_CHANGED, MOST_STAYED = 0.3, 0.2  # shares of all the blocks, and of those with detail
# Lengths are in pixels of the working picture.
WIDEST = 13  # of a mark
RIM = 2  # added to its outline, for its soft edge and its trembling
DETAIL = 2  # the distance over which fine detail is taken
RING = (3, 12)  # the distances from a mark between which the picture must not stay
LEAST_CONTRAST = 32  # grey levels, at a mark's darkest
# Correlations between frames. A few pixels can agree by luck, so a small mark needs more.
MARK_STAYS, LUCK, RING_STAYS = 0.47, 1.7, 0.2
LONGEST = 0.6  # of the frame's side; a longer mark is a scratch, or a wire that the camera follows
BORDER = 0.05  # of the frame's side; a mark that runs along within this is the gate's own edge


def find_gate_dirt(
    read: Callable[[int], np.ndarray], timeline: Timeline, shot: range
) -> list[GateMark]:
    """The marks that stay through a shot. `read` gives a whole frame's pixels."""
    frames = [n for n in shot if n not in timeline.copies and not timeline.is_lost(n)]
    if len(frames) < FEWEST_FRAMES:
        return []
    scan, lumas = timeline.scan, []
    for index in _sampled(frames):
        pixels, tone = scan.cropped(read(index)), timeline.tone._replace(curve=scan.curve)
        working = Picture(pixels, Tile.alone(pixels.shape), tone).working
        lumas.append(working.luma)
        if len(lumas) in (2, 3) and not _has_moved(*lumas[-2:]):
            return []
    stack = np.stack(lumas)
    found = [*_dark_marks(stack), *_dark_marks(255 - stack)]
    if len(found) > MOST_MARKS:
        return []
    marks = (_enlarged(runs, working.level, pixels.shape) for runs in found)
    return [GateMark.of(shot, scan.area.outward(runs) if scan.area else runs) for runs in marks]


def _sampled(frames: list[int]) -> list[int]:
    """The first, middle and last frame, which show whether the camera moves, and then others."""
    count = min(max(len(frames) // 4, FEWEST_FRAMES), MOST_FRAMES)
    places = 0, count // 2, count - 1, *range(count)
    return [frames[n * (len(frames) - 1) // (count - 1)] for n in dict.fromkeys(places)]


def _has_moved(before: np.ndarray, after: np.ndarray) -> bool:
    side = max(min(before.shape) // COARSE_ROWS, 2)
    if min(before.shape) < side * BLOCK:
        return False
    a, b = (np.stack(np.gradient(_block_means(each, side))) for each in (before, after))
    aa, bb, ab = (_block_means(each.sum(0), BLOCK) for each in (a * a, b * b, a * b))
    stayed, detailed = ab > ALIKE * np.sqrt(aa * bb), np.maximum(aa, bb) > DETAILED**2
    changed = (detailed & ~stayed).mean()
    return bool(changed > LEAST_CHANGED and stayed[detailed].mean() < MOST_STAYED)


def _dark_marks(lumas: np.ndarray) -> Iterator[np.ndarray]:
    """The runs of each, from (frames, rows, columns)."""
    mean = (lumas.sum(0, np.uint16) // len(lumas)).astype(np.uint8)  # what moves is blurred
    contrast = _spread(_spread(mean, WIDEST, np.maximum), WIDEST, np.minimum) - mean
    peaks = _spread(contrast, WIDEST, np.maximum)
    runs = rows.from_image((peaks >= LEAST_CONTRAST) & (contrast > peaks // 2))
    order, starts, boxes = connect(runs)
    least = (LUCK / (1 - MARK_STAYS)) ** 2  # pixels; fewer could not pass
    areas = np.diff(np.append(0, np.cumsum(runs[order, 2] - runs[order, 1]))[starts])
    for k in np.flatnonzero(areas > least):
        y, x = rows.coordinates(runs[order[starts[k] : starts[k + 1]]])
        stays = _correlation(lumas, y, x) > MARK_STAYS + LUCK / len(y) ** 0.5
        if not stays or contrast[y, x].max() < LEAST_CONTRAST or _is_edge(boxes[k], mean.shape):
            continue
        top, bottom, left, right = (boxes[k] + RING[1] * np.array([-1, 1, -1, 1])).clip(0).tolist()
        inside = np.zeros_like(mean[top:bottom, left:right], bool)
        inside[y - top, x - left] = True
        outline, near, far = (_spread(inside, 2 * n + 1, np.maximum) for n in (RIM, *RING))
        y, x = np.nonzero(far & ~near)
        if len(y) and _correlation(lumas, y + top, x + left) < RING_STAYS:
            yield rows.from_image(outline, (top, left))


def _is_edge(box: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether a mark is a line across the picture, or runs along its border."""
    starts, stops = box[::2], box[1::2]
    lengths, depths = stops - starts, np.minimum(stops, shape - starts)
    along = (depths < BORDER * np.array(shape)) & (lengths[::-1] > 3 * depths)
    return bool(along.any() or (lengths > LONGEST * np.array(shape)).any())


def _correlation(lumas: np.ndarray, y: np.ndarray, x: np.ndarray) -> float:
    """Of the fine detail at these pixels, in the mean over all pairs of frames."""
    count, height, width = lumas.shape
    detail = np.float32(4) * lumas[:, y, x]
    for step in (-DETAIL, DETAIL):
        detail -= lumas[:, (y + step).clip(0, height - 1), x]
        detail -= lumas[:, y, (x + step).clip(0, width - 1)]
    detail /= np.sqrt(np.square(detail).sum(1, keepdims=True) + 1)
    return float(np.square(detail.sum(0)).sum() - np.square(detail).sum()) / (count * (count - 1))


def _enlarged(runs: np.ndarray, level: int, shape: tuple[int, ...]) -> np.ndarray:
    runs = (runs << level).repeat(1 << level, axis=0)
    runs[:, 0] += np.arange(len(runs), dtype=np.int32) % (1 << level)
    return rows.within(rows.union(runs)[0], rows.from_box(0, shape[0], 0, shape[1]))


def _block_means(image: np.ndarray, side: int) -> np.ndarray:
    down, across = (length // side for length in image.shape)
    bands = image[: down * side, : across * side].reshape(down, side, -1).sum(1, np.float32)
    return bands.reshape(down, across, side).sum(2) / side**2


def _spread(image: np.ndarray, side: int, extreme: np.ufunc) -> np.ndarray:
    """The extreme of each square of an odd side; several times quicker than SciPy's filters."""
    image, covered = np.pad(image, side // 2, "edge"), 1
    while step := min(covered, side - covered):
        image = extreme(image[step:], image[:-step])
        image, covered = extreme(image[:, step:], image[:, :-step]), covered + step
    return image
