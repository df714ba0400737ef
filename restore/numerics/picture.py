"""A rank's block of one frame, with the views of it that the programs share, each made once."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from restore.levels import FROM_YUV, GAMMA, viewed
from restore.numerics.exposure import median_gain
from restore.numerics.instructions import as_bytes
from restore.numerics.jit import f32, i32, kernel, leaf, u16
from restore.numerics.pyramid import depth, reduced
from restore.numerics.vectors import cast, last_thirds, load, prefetch, second_thirds, store, thirds
from restore.parallel.tile import SPARE_HALO, Box, Tile
from restore.records import Edits, ReferenceFrames, Tone
from restore.runs import coordinates

T = TypeVar("T")

WORKING_PIXELS = 1_000_000
BAND = 64  # working rows
TABLE = 1 << 16  # entries in the table of a curve; one for each 16-bit sample
RGB = [1, 3, 2]  # among the planes of a picture in colour: luma, red, blue and green
LANES, COLOUR_LANES = 16, 48


def perceived(samples: np.ndarray) -> np.ndarray:
    """Integers as they are; floating-point samples, which are linear light, through a gamma."""
    if samples.dtype.kind != "f":
        return samples
    finite = np.nan_to_num(samples.astype(np.float32), posinf=65504, neginf=-65504)
    return np.copysign(np.abs(finite) ** np.float32(1 / GAMMA), finite)


def encoded(values: np.ndarray, dtype: np.dtype, full: float) -> np.ndarray:
    """The inverse of `perceived`, rounded and limited to the encoding."""
    if dtype.kind != "f":
        return np.clip(np.rint(values), 0, full).astype(dtype)
    most = min(float(np.finfo(dtype).max), 65504.0)
    return np.clip(np.copysign(np.abs(values) ** np.float32(GAMMA), values), -most, most).astype(
        dtype
    )


class Working(NamedTuple):
    """A frame halved until it has about the size that the film method's constants are made for.

    That is how they scale from 480p to 4K. Searches here reach across most of the picture, so its
    halo is the whole level, of at most a megabyte a plane.
    """

    planes: np.ndarray  # luma and, in colour, red, blue and green
    luma: np.ndarray
    level: int
    tile: Tile
    sparse: np.ndarray  # a few of the luma's pixels
    sharpness: float  # the mean step between pixels, over the mean level

    def gain_over(self, other: "Working") -> float:
        """Roughly how much brighter this frame is than another."""
        return min(max(median_gain(self.sparse, other.sparse), 0.3), 3.0)


class Picture:
    """`pixels` is the (rows, columns, channels) block that `tile` owns."""

    def __init__(self, pixels: np.ndarray, tile: Tile, tone: Tone) -> None:
        self.dtype, self.tile, self.tone = pixels.dtype, tile, tone
        self.samples = np.require(perceived(pixels[..., : tone.colours]), requirements=["C", "W"])
        self._windows: Sequence[Box] = tile.boxes
        self._window = self.samples
        self._luma_first: tuple[Sequence[Box], np.ndarray] | None = None
        self._derived: dict[Any, Any] = {}

    @cached_property
    def planes(self) -> np.ndarray:
        """Grey or R, G and B as the uint8 levels that a viewer sees, (colours, rows, columns)."""
        return as_rgb(self._as_planes(self.samples))

    @property
    def luma(self) -> np.ndarray:
        """Of the rank's block."""
        windows, planes = self._luma_first or (self._windows, None)
        planes = self.luma_first_within(windows, False) if planes is None else planes
        return np.ascontiguousarray(self.tile.box.of(planes[0], windows[self.tile.comm.rank]))

    def luma_first_within(self, windows: Sequence[Box], coloured: bool) -> np.ndarray:
        """Planes of luma and, if `coloured`, of red and blue, in this rank's box of `windows`."""
        count = self.tone.colours if coloured else 1
        held, planes = self._luma_first or (None, np.empty(0))
        if windows != held or len(planes) < count:
            planes = self._as_planes(self.samples_within(windows), count)
        self._luma_first = windows, planes
        return planes[:count]

    def forget_colours(self) -> None:
        """Red and blue are most of what a frame keeps beside its samples."""
        if self._luma_first and len(planes := self._luma_first[1]) > 1:
            self._luma_first = self._luma_first[0], planes[:1].copy()

    def forget_derived(self) -> None:
        self._luma_first, self._derived = None, {}

    @cached_property
    def working(self) -> Working:
        tiles = [self.tile]
        while math.prod(shape := tiles[-1].frame.shape) > WORKING_PIXELS and depth(shape):
            tiles.append(tiles[-1].halved)
        tile, level = tiles[-1], len(tiles) - 1
        planes = tile.whole(self._reduced(tiles) if level else self._as_planes(self.samples))
        luma = planes[0]
        step = max(len(luma) // 20, 1)
        sparse, lines = luma[::step, ::step].astype(np.float32), luma[1::step].astype(np.int16)
        steps = np.abs(np.diff(lines)).sum() + np.abs(lines - luma[:-1:step]).sum()
        return Working(planes, luma, level, tile, sparse, float(steps / (lines.sum() + 1)))

    def _reduced(self, tiles: list[Tile]) -> np.ndarray:
        """The planes of the last level's block, in bands whose floats stay in the cache."""
        # As wide as the later programs mostly need, so that this exchange serves them too.
        width = self.tile.overlap + SPARE_HALO + (1 << len(tiles))
        windows = self.tile.lasting_halos(width, narrowing=False)
        samples, (top, bottom, left, right) = self.samples_within(windows), tiles[-1].box
        window, frames = windows[self.tile.comm.rank], [tile.frame for tile in tiles[:-1]]
        bands = (
            Box(y, min(y + BAND, bottom), left, right)
            for y in range(top, max(bottom, top + 1), BAND)
        )
        parts = [self._as_planes(reduced(samples, window, frames, band)) for band in bands]
        return np.concatenate(parts, axis=1)

    def _as_planes(self, samples: np.ndarray, count: int = 4) -> np.ndarray:
        black, white, _, colour, _, curve = self.tone
        samples, plain = np.ascontiguousarray(samples), (black, white, curve) == (0, 255, None)
        if plain and colour == "grey" and samples.dtype == np.uint8:
            return samples.reshape(1, *samples.shape[:2])
        return _levels(
            samples, *_viewing_as_bytes(self.tone), count if self.tone.colours > 1 else 1
        )

    def as_stored(self) -> "Picture":
        """The picture without its curve, so that its levels are in proportion to its samples."""

        def make() -> Picture:
            plain = Picture(self.samples[:0], self.tile, self.tone._replace(curve=None))
            plain.dtype, plain.samples = self.dtype, np.ascontiguousarray(self.samples)
            plain._window = plain.samples
            return plain

        return self.derived("as stored", make) if self.tone.curve else self

    def samples_within(self, windows: Sequence[Box]) -> np.ndarray:
        """The samples of this rank's box of `windows`, by halo exchange."""
        if windows != self._windows:
            window = _exchanged(self.samples, partial(self.tile.fetch, wanted=windows))
            self._windows, self._window = windows, np.ascontiguousarray(window)
            # Each holds its rank's block, which need not be kept twice.
            top, bottom, left, right = self.tile.box.inside(windows[self.tile.comm.rank])
            self.samples = self._window[top:bottom, left:right]
        return self._window

    def patched(self, runs: np.ndarray, samples: np.ndarray) -> "Picture":
        """A copy with these samples, of the source's type, at the pixels of a frame's runs."""
        (y, x), (top, bottom, left, right) = coordinates(runs), self.tile.box
        ours = (top <= y) & (y < bottom) & (left <= x) & (x < right)
        copy = Picture(self.samples[:0], self.tile, self.tone)
        copy.dtype, copy.samples = self.dtype, self.samples.copy()
        copy.samples[y[ours] - top, x[ours] - left] = perceived(samples[ours])
        copy._window = copy.samples
        return copy

    def derived(self, key: Any, make: Callable[[], T]) -> T:
        """Keep what a program makes of this frame, for when it is another frame's neighbour."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]


class FrameWindow(NamedTuple):
    """A frame and its reference frames, as this rank holds them."""

    frame: Picture
    others: tuple[Picture, ...]
    references: ReferenceFrames
    edits: tuple[Edits, ...] = ()  # the frame's, then the others'; none unless the frame has some

    @property
    def own_edits(self) -> Edits:
        return self.edits[0] if self.edits else Edits()

    def nearest(self, count: int) -> "FrameWindow":
        references = self.references.nearest(count)
        return FrameWindow(self.frame, self.others[:count], references, self.edits[: count + 1])


@lru_cache(4)
def viewing(tone: Tone) -> tuple[np.ndarray, np.ndarray]:
    """`viewed`, for kernels: a matrix on the samples and 1, and a table for each colour.

    The matrix gives the levels or, unless the table is empty, their places in it.
    """
    black, white, full, colour, _, curve = tone
    table = np.empty((0, 0), np.float32)
    if curve:
        black, white = 0.0, max(full, *curve.blacks, *curve.whites)
        ramp = np.linspace(0, white, TABLE, dtype=np.float32)[:, None].repeat(tone.colours, axis=1)
        table = np.ascontiguousarray(viewed(ramp, tone._replace(colour="rgb")).T)
    matrix = FROM_YUV if colour == "yuv" else np.eye(3)
    zero = np.array([black, full / 2, full / 2] if colour == "yuv" else [black] * 3)
    matrix = matrix * (TABLE - 1 if curve else 255) / (white - black)
    return np.column_stack([matrix, -matrix @ zero]), table


@lru_cache(4)
def _viewing_as_bytes(tone: Tone) -> tuple[np.ndarray, np.ndarray]:
    matrix, table = viewing(tone)
    rounding = np.array([0, 0, 0, 0.5])
    return (matrix + rounding).astype(np.float32), np.rint(table).clip(0, 255).astype(np.uint8)


def as_rgb(planes: np.ndarray) -> np.ndarray:
    """Grey as it is."""
    return planes if len(planes) == 1 else planes[RGB]


def _exchanged(samples: np.ndarray, exchange: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Exchange (rows, columns, colours) as (rows, columns) of whole pixels."""
    colours = samples.shape[2]
    window = exchange(samples.view(np.dtype((np.void, colours * samples.itemsize)))[..., 0])
    return window.view(samples.dtype).reshape(*window.shape, colours)


@kernel
def _levels(samples: np.ndarray, matrix: np.ndarray, table: np.ndarray, count: int) -> np.ndarray:
    """The first `count` planes."""
    height, width, colours = samples.shape
    planes = np.empty((count, height, width), np.uint8)
    rows, padded = samples.reshape(height, width * colours), width + -width % LANES
    levels, places = np.empty((colours, padded), np.uint8), np.empty((colours, padded), np.uint16)
    last = np.zeros(COLOUR_LANES, samples.dtype)
    for y in range(height):
        for x in range(0, width - LANES + 1, LANES):
            prefetch(rows[y], (width + x) * colours)
            prefetch(rows[y], (width + x + LANES // 2) * colours)
            _mix(rows[y], x * colours, matrix, table.size > 0, levels, places, x)
        x = width - width % LANES
        for i in range(x * colours, width * colours):
            last[i - x * colours] = rows[y, i]
        if x < width:
            _mix(last, 0, matrix, table.size > 0, levels, places, x)
        for c in range(colours if table.size else 0):
            for x in range(width):
                levels[c, x] = table[c, places[c, x]]
        for plane in range(count):
            out = planes[plane, y]
            if colours == 3 and not plane:
                red, green, blue = levels[0], levels[1], levels[2]
                for x in range(width):
                    out[x] = np.uint16(red[x] + 2 * green[x] + blue[x] + 2) >> 2
            else:
                given = levels[(0, 0, 2, 1)[plane]]
                for x in range(width):
                    out[x] = given[x]
    return planes


@leaf
def _mix(
    row: np.ndarray, start: int, matrix: np.ndarray, looked_up: bool, levels: np.ndarray,
    places: np.ndarray, x: int,
) -> None:  # fmt: skip
    """Write LANES pixels' levels, or their places in the table."""
    if len(levels) == 1:
        first = second = third = cast(load(row, start, LANES), f32)
    else:
        rgb = load(row, start, COLOUR_LANES)
        first, second = cast(thirds(rgb), f32), cast(second_thirds(rgb), f32)
        third = cast(last_thirds(rgb), f32)
    for c in range(len(levels)):
        mixed = first * matrix[c, 0]
        if len(levels) > 1:
            mixed = mixed + second * matrix[c, 1] + third * matrix[c, 2]
        mixed += matrix[c, 3]
        if looked_up:
            store(places[c], x, cast(cast(min(max(mixed, 0), TABLE - 1), i32), u16))
        else:
            store(levels[c], x, as_bytes(min(mixed, 255)))
