"""One rank's block of a frame, and the halo exchange that lets it see past the block."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from restore.parallel.communicator import Communicator

Index = tuple[EllipsisType, slice, slice]

SPARE_HALO = 64  # pixels
OVERLAP, WIDEST_OVERLAP = 0.5, 320  # of the side of a block; pixels


class Box(NamedTuple):
    """Rows top to bottom and columns left to right of a frame, the ends left out."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def empty(self) -> bool:
        return self.bottom <= self.top or self.right <= self.left

    def grown(self, margin: int) -> "Box":
        top, bottom, left, right = self
        return Box(top - margin, bottom + margin, left - margin, right + margin)

    def meet(self, other: "Box") -> "Box":
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Box(top, max(bottom, top), left, max(right, left))

    def join(self, other: "Box") -> "Box":
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Box(top, max(self.bottom, other.bottom), left, max(self.right, other.right))

    def inside(self, outer: "Box") -> "Box":
        """This box, counted from the corner of `outer`."""
        top, left = outer.top, outer.left
        return Box(self.top - top, self.bottom - top, self.left - left, self.right - left)

    def of(self, array: np.ndarray, outer: "Box") -> np.ndarray:
        """A view of this box in an array whose last two axes cover `outer`."""
        return array[self.slices(outer)]

    def slices(self, outer: "Box") -> Index:
        top, bottom, left, right = self.inside(outer)
        return ..., slice(top, bottom), slice(left, right)


def even_cuts(length: int, parts: int) -> tuple[int, ...]:
    """Where to cut `length` pixels into `parts` nearly equal pieces, both ends included."""
    return tuple(length * part // parts for part in range(parts + 1))


class Tile:
    """A rank's place in a rows × columns split. Blocks are arrays that end in (rows, columns)."""

    def __init__(
        self, comm: Communicator, row_cuts: Sequence[int], column_cuts: Sequence[int]
    ) -> None:
        self.comm = comm
        self.row_cuts, self.column_cuts = tuple(row_cuts), tuple(column_cuts)
        self.frame = Box(0, row_cuts[-1], 0, column_cuts[-1])
        self.boxes = tuple(
            Box(row_cuts[p], row_cuts[p + 1], column_cuts[q], column_cuts[q + 1])
            for p in range(len(row_cuts) - 1)
            for q in range(len(column_cuts) - 1)
        )
        self.box = self.boxes[comm.rank]
        self._kept_width = 0

    @classmethod
    def split(cls, shape: Sequence[int], comm: Communicator, rows: int, columns: int) -> "Tile":
        return cls(comm, even_cuts(shape[0], rows), even_cuts(shape[1], columns))

    @classmethod
    def alone(cls, shape: Sequence[int]) -> "Tile":
        return cls.split(shape, Communicator(), 1, 1)

    @cached_property
    def halved(self) -> "Tile":
        """The next pyramid level, whose pixel i lies on pixel 2i of this one."""
        rows, columns = ([(c + 1) // 2 for c in cuts] for cuts in (self.row_cuts, self.column_cuts))
        return Tile(self.comm, rows, columns)

    @cached_property
    def unsplit(self) -> "Tile":
        return Tile.alone(self.frame.shape)

    @cached_property
    def overlap(self) -> int:
        """How far outside its block a rank may take on work: one block is often far the busiest."""
        cuts = [each for each in (self.row_cuts, self.column_cuts) if len(each) > 2]
        side = min((each[-1] // (len(each) - 1) for each in cuts), default=0)
        return min(int(OVERLAP * side), WIDEST_OVERLAP)

    @cached_property
    def reaches(self) -> np.ndarray:
        """(ranks, 4): each one's block with that much round it."""
        return np.array([box.grown(self.overlap) for box in self.boxes])

    def halo_box(self, width: int) -> Box:
        return self._halos(width)[self.comm.rank]

    def _halos(self, width: int) -> tuple[Box, ...]:
        return _grown(self.boxes, width, self.frame)

    def lasting_halos(self, width: int, *, narrowing: bool = True) -> Sequence[Box]:
        """Every rank's block with a halo at least this wide. The answer seldom changes, so that a
        frame is exchanged once for all the frames that refer to it.
        """
        too_wide = narrowing and self._kept_width > 2 * width + 4 * SPARE_HALO
        if self._kept_width < width or too_wide:
            self._kept_width = width + SPARE_HALO
        return self._halos(self._kept_width)

    def halo(self, block: np.ndarray, width: int) -> np.ndarray:
        """The block and `width` pixels round it, corners included, as far as the frame goes."""
        if self.comm.size == 1:
            return block
        return self.fetch(block, self._halos(width))

    def whole(self, block: np.ndarray) -> np.ndarray:
        return block if self.comm.size == 1 else self.fetch(block, [self.frame] * self.comm.size)

    def fetch(self, block: np.ndarray, wanted: Sequence[Box]) -> np.ndarray:
        """Give each rank its box of `wanted`, from however many blocks that box crosses."""
        mine = wanted[self.comm.rank]
        give, take, own = _routes(self.boxes, tuple(wanted), self.comm.rank)
        outgoing = {rank: np.ascontiguousarray(block[part]) for rank, part in give}
        if mine == self.box:
            if give:
                self.comm.exchange(outgoing, {})
            return block
        window = np.empty(block.shape[:-2] + mine.shape, block.dtype)
        places = {rank: window[part] for rank, part in take}
        # Whole rows of one plane are received in place.
        incoming = {
            r: p if p.flags.c_contiguous else np.empty(p.shape, p.dtype) for r, p in places.items()
        }
        if give or take:
            self.comm.exchange(outgoing, incoming)
        if own:
            window[own[0]] = block[own[1]]
        for rank, place in places.items():
            if incoming[rank] is not place:
                place[...] = incoming[rank]
        return window


@lru_cache(64)
def _grown(boxes: tuple[Box, ...], width: int, frame: Box) -> tuple[Box, ...]:
    return tuple(box.grown(width).meet(frame) for box in boxes)


@lru_cache(64)
def _routes(
    boxes: tuple[Box, ...], wanted: tuple[Box, ...], me: int
) -> tuple[list[tuple[int, Index]], list[tuple[int, Index]], tuple[Index, Index] | None]:
    """What a rank gives each other of its block, where in its window it takes theirs, and the part
    that its window and its block share, as it lies in each.
    """
    block, window, others = boxes[me], wanted[me], [r for r in range(len(boxes)) if r != me]
    give = [(r, part.slices(block)) for r in others if not (part := wanted[r].meet(block)).empty]
    take = [(r, part.slices(window)) for r in others if not (part := window.meet(boxes[r])).empty]
    own = window.meet(block)
    return give, take, None if own.empty else (own.slices(window), own.slices(block))
