"""What the programs hand to one another, a frame at a time. The reel stores these as they are."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restore.numerics.camera import dominant_vector
from restore.runs import coordinates, from_box, no_runs, union
from restore.strokes import Stroke

NEAR_FRAMES = 4  # of the reference frames; all that the steps and the search for scratches look at


class Curve(NamedTuple):
    """How a scan that is not ready for display is turned into the picture that a viewer sees."""

    encoding: str  # video, log, linear or negative
    blacks: tuple[float, ...]  # the stored grey, or R, G and B, that is seen as black
    whites: tuple[float, ...]


class Tone(NamedTuple):
    """How a film's samples map to grey levels from 0 to 255."""

    black: float
    white: float
    full: float  # the greatest value of the encoding
    colour: str  # grey, rgb or yuv
    chroma_cell: tuple[int, int] = (1, 1)
    curve: Curve | None = None  # if given, the levels follow it, and not `black` and `white`

    @property
    def colours(self) -> int:
        """The channels that hold picture; one more would be alpha."""
        return 1 if self.colour == "grey" else 3

    @property
    def stretch(self) -> float:
        """Working levels to one level of the encoding's own 0-255 scale."""
        return 1.0 if self.curve else self.full / (self.white - self.black)

    @property
    def inverted(self) -> bool:
        """Whether greater samples are seen as darker."""
        return self.curve is not None and self.curve.encoding == "negative"


class Area(NamedTuple):
    """The picture within an overscanned frame. The programs take it for the whole frame."""

    top: int
    bottom: int
    left: int
    right: int
    frame_height: int
    frame_width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def inward(self, runs: np.ndarray) -> np.ndarray:
        """The part of a frame's runs that lies in the area, counted from its corner."""
        runs = runs[(self.top <= runs[:, 0]) & (runs[:, 0] < self.bottom)] - self._corner
        runs[:, 1:] = runs[:, 1:].clip(0, self.shape[1])
        return runs[runs[:, 1] < runs[:, 2]]

    def outward(self, runs: np.ndarray) -> np.ndarray:
        return runs + self._corner

    @property
    def _corner(self) -> np.ndarray:
        return np.array([self.top, self.left, self.left], np.int32)


class ReferenceFrames(NamedTuple):
    """The frames that one frame is compared with and repaired from, by index."""

    frame: int  # the frame itself, or the first of its repeats
    others: tuple[int, ...]  # nearest first; the first two are on both sides where the shot allows
    offsets: tuple[int, ...]  # how many distinct frames each lies ahead (+) or behind (-)
    tone: Tone
    area: Area | None = None  # None for the whole frame
    # Where the picture jumps: the frame that it jumps to, and how far (see `Measures.down`).
    jumps: tuple[tuple[int, float, float], ...] = ()

    def nearest(self, count: int) -> "ReferenceFrames":
        return self._replace(others=self.others[:count], offsets=self.offsets[:count])


class Correction(NamedTuple):
    """An operator's correction of a box of one frame."""

    action: str  # reject: undo the repair there; repair: there is dirt; protect: there is none
    left: int
    top: int
    width: int
    height: int

    @property
    def box(self) -> tuple[int, int, int, int]:
        return self.top, self.top + self.height, self.left, self.left + self.width

    @property
    def runs(self) -> np.ndarray:
        return from_box(*self.box)


class Edits(NamedTuple):
    """An operator's changes to a frame's mask."""

    added: np.ndarray = no_runs()
    protected: np.ndarray = no_runs()
    corrections: tuple[Correction | Stroke, ...] = ()  # in the order given

    @property
    def marked(self) -> list[Correction | Stroke]:
        return [each for each in self.corrections if each.action == "repair"]

    @property
    def dirt(self) -> np.ndarray:
        """The runs that somebody has called dirt."""
        return union(np.concatenate([self.added, *(each.runs for each in self.marked)]))[0]

    def inward(self, area: Area) -> "Edits":
        """Those that reach into a picture area, counted from its corner."""
        corrections: list[Correction | Stroke] = []
        for each in self.corrections:
            if len(runs := area.inward(from_box(*each.box))):
                top, left, right = runs[0].tolist()
                each = each._replace(left=left, top=top, width=right - left, height=len(runs))
                origin = area.top, area.left
                corrections.append(each._replace(origin=origin) if type(each) is Stroke else each)
        return Edits(area.inward(self.added), area.inward(self.protected), tuple(corrections))


@dataclass(frozen=True)
class Measures:
    """What the survey notes of a frame. Differences are from the frame before, in grey levels."""

    darkest: float
    brightest: float
    peak: float
    broad_change: float
    local_change: float
    likeness: float  # to the frame before, from 0 to 1, whatever has moved
    lasting_likeness: float  # the greatest between the few frames before and the few from here on
    overlap: float = 1.0  # with the frame before, at the one shift that suits the whole frame best
    down: float = 0.0  # that shift, in shares of the frame's height and width
    across: float = 0.0


@dataclass(frozen=True)
class Motion:
    """Flow from a frame to each of its reference frames, over the picture area."""

    fields: np.ndarray  # int16 (others, 2, rows, columns), x then y
    unit: float  # full-size pixels to one count
    level: int
    density: float
    updates: list[float]  # mean squared update of each round, finest level, first field

    @cached_property
    def vectors(self) -> np.ndarray:
        """The fields in full-size pixels, float32."""
        return np.multiply(self.fields, np.float32(self.unit), dtype=np.float32)

    def nearest(self, count: int) -> "Motion":
        return self if count >= len(self.fields) else replace(self, fields=self.fields[:count])

    def seen_from(self, level: int) -> tuple[np.ndarray, int]:
        """The fields in the pixels of a pyramid level, and how many levels above it they lie."""
        skip = 1 << max(level - self.level, 0)
        fields = self.fields[..., ::skip, ::skip].astype(np.float32)
        fields *= self.unit / (1 << level)
        return fields, max(self.level - level, 0)

    @cached_property
    def cameras(self) -> np.ndarray:
        """(others, 2): the shift, down and across, that most of the frame shares."""
        skip = max(min(self.fields.shape[2:]) // 12, 1)
        some = self.fields[:, ::-1, skip // 2 :: skip, skip // 2 :: skip]
        return dominant_vector(some) * np.float32(self.unit)

    @cached_property
    def longest(self) -> int:
        """The greatest component, rounded up to whole pixels."""
        return self._longest_of(self.fields)

    def longest_within(self, box: tuple[int, int, int, int]) -> int:
        """The same, of the camera and of the cells that touch a box of full-size pixels."""
        top, bottom, left, right = (max(side, 0) >> self.level for side in box)
        return self._longest_of(self.fields[..., top : bottom + 2, left : right + 2])

    def _longest_of(self, cells: np.ndarray) -> int:
        counts = max(int(cells.max(initial=0)), -int(cells.min(initial=0)))
        return int(max(counts * self.unit, np.abs(self.cameras).max(initial=0))) + 1


@dataclass(frozen=True)
class Mask:
    """The pixels to repair, as runs along rows."""

    runs: np.ndarray  # int32 (runs, 3): row, first column, column past the last; in raster order
    scores: np.ndarray  # float32 (runs,): confidence up to 1, negative for dark dirt
    blotches: int
    pixels: int
    scratches: np.ndarray = field(default_factory=no_runs)  # see `restore.scratches`
    dirt: np.ndarray = field(default_factory=no_runs)  # with scratches: the runs that are filled

    def fill(self, pixels: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Put a repair's samples in a frame, in place. No other pixel, and no alpha, changes."""
        pixels[*coordinates(self.runs), : samples.shape[1]] = samples
        return pixels

    def moved(self, move: Callable[[np.ndarray], np.ndarray]) -> "Mask":
        """Into or out of a picture area that holds it all. `scratches` stay in the area's terms."""
        return replace(self, runs=move(self.runs), dirt=move(self.dirt))


@dataclass(frozen=True)
class Repair:
    """The new samples of a mask's pixels, in raster order."""

    samples: np.ndarray  # (pixels, colours), of the source's type
    updates: list[float]  # mean squared update of each round, over the blotches still moving
    originals: np.ndarray | None = None  # the samples that they replace; only in a linked reel


@dataclass(frozen=True)
class Pictures:
    """Whole pictures that a step has made: the frame's own, then any that follow it in a gap."""

    pictures: np.ndarray  # (pictures, rows, columns, channels), of the source's type
