"""What kind of scan a film is, from a few of its frames: where the picture lies, and its curve."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from restore.errors import InputError
from restore.parallel.tile import Box
from restore.records import Area, Curve, Tone
from restore.settings import ScanSettings, area_box
from restore.survey.area import find_area
from restore.survey.encoding import PATCH, Header, find_curve

FEWEST_FRAMES, MOST_FRAMES = 6, 24  # that are sampled; between them, one frame in four
LINES = 96  # rows, and columns, of each
PATCHES = 40  # down and across each
LEAST_AREA = 16  # pixels on a side


class Scan(NamedTuple):
    asked: ScanSettings = ScanSettings()
    area: Area | None = None  # None for the whole frame
    curve: Curve | None = None  # None for video, and for floating-point linear light
    peak: float = 0.0  # the greatest sample seen, margins included

    def cropped(self, pixels: np.ndarray) -> np.ndarray:
        return pixels[self.area.slices] if self.area else pixels


AS_IT_IS = Scan()


def sampled(length: int) -> list[int]:
    """The frames to examine, of a film of this length."""
    return _spread(min(max(length // 4, FEWEST_FRAMES), MOST_FRAMES), length).tolist()


def examine(frames: Iterable[np.ndarray], tone: Tone, header: Header, asked: ScanSettings) -> Scan:
    """`tone` is the encoding's own."""
    rows, columns, patches, peak = [], [], [], 0.0
    for pixels in frames:
        frame, shape = pixels[..., : tone.colours], (pixels.shape[0], pixels.shape[1])
        peak = max(peak, float(frame.max())) if tone.full > 255 else tone.full
        grey = frame[..., int(tone.colour == "rgb")]  # green or luma
        rows.append(_opened_up(grey[_spread(LINES, shape[0])]))
        columns.append(_opened_up(grey[:, _spread(LINES, shape[1])]).T)
        y, x = (_patch_lines(PATCHES, side) for side in shape)
        patches.append(frame[y.ravel()].take(x.ravel(), 1).reshape(*y.shape, *x.shape, -1))
    if not patches:
        return Scan(asked)
    if asked.picture_area == "auto":
        area = _in_cells(find_area(np.stack(rows), np.stack(columns)), shape, tone)
    else:
        area = given_area(asked, shape, tone)
    squares = np.stack(patches).swapaxes(2, 3)
    if area:
        squares = squares[:, _within(y, area.top, area.bottom)][
            :, :, _within(x, area.left, area.right)
        ]
    squares = squares.reshape(len(patches), -1, PATCH, PATCH, tone.colours)
    if tone.full > 255 and tone.colour != "yuv":
        tone = tone._replace(full=min(tone.full, full_scale(peak)))
    return Scan(asked, area, find_curve(squares, tone, header, asked.encoding), peak)


def given_area(asked: ScanSettings, shape: tuple[int, int], tone: Tone) -> Area | None:
    """The area that the settings name, if they do. Refuses one that does not fit the frame."""
    if asked.picture_area in ("auto", "off"):
        return None
    box = Box(*area_box(asked.picture_area, shape))
    if min(box.shape) < LEAST_AREA and box.shape != shape:
        raise InputError(
            f"--picture-area is {asked.picture_area!r}, which leaves {box.shape[1]}x{box.shape[0]} "
            f"pixels of a {shape[1]}x{shape[0]} frame; give at least {LEAST_AREA} each way"
        )
    return _in_cells(box, shape, tone)


def full_scale(peak: float) -> float:
    """The greatest value of the narrowest usual depth that holds `peak`: 10 bits stored in 16."""
    return 4.0 ** max(-(-int(peak).bit_length() // 2), 4) - 1


def _spread(count: int, length: int) -> np.ndarray:
    """Up to `count` places, in the middles of equal parts of `length`."""
    count = min(count, length)
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _patch_lines(count: int, length: int) -> np.ndarray:
    """(patches, PATCH): the rows, or the columns, of evenly spaced patches."""
    starts = _spread(count, max(length - PATCH, 1))
    return np.minimum(starts[:, None] + np.arange(PATCH), length - 1)


def _within(lines: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Which patches lie between two lines or, if none does, which come nearest."""
    beyond = np.maximum(start - lines[:, 0], lines[:, -1] + 1 - stop).clip(0)
    return beyond == beyond.min()


def _opened_up(grey: np.ndarray) -> np.ndarray:
    """Deep samples may be linear light, whose shadows the root opens up."""
    if grey.dtype == np.uint8:
        return grey
    if grey.dtype.kind == "u":
        return np.sqrt(grey, dtype=np.float32)
    return np.sqrt(np.nan_to_num(grey.astype(np.float32), posinf=0).clip(0))


def _in_cells(box: Box | None, shape: tuple[int, int], tone: Tone) -> Area | None:
    """Shrunk to whole chroma cells, since a repair changes all of a cell."""
    if box is None or box.shape == shape:
        return None
    down, across = tone.chroma_cell
    bottom = box.bottom - box.bottom % down * (box.bottom < shape[0])
    right = box.right - box.right % across * (box.right < shape[1])
    return Area(box.top + -box.top % down, bottom, box.left + -box.left % across, right, *shape)
