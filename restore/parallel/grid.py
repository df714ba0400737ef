"""Choosing the time × rows × columns grid, and how many ranks a job is worth."""

import math
import os
from typing import NamedTuple

from restore.errors import InputError
from restore.parallel import cgroups

UNSHARED = 0.35  # of a frame's work is repeated, or waited for, on every rank that shares the frame
UNSHARED_PIXELS = 30_000  # and so are the small pyramid levels, which cost about this many pixels
LARGEST_BLOCK = 20_000_000  # pixels; larger frames are split when there are ranks to split them
WORTH_A_RANK = 8_000_000  # pixels of film; less is done before another rank has started
RANK_BYTES, FRAME_COPIES = 300e6, 16  # a rank's memory: this much, and this many frames


class Grid(NamedTuple):
    time: int
    rows: int
    columns: int

    def __str__(self) -> str:
        return "x".join(map(str, self))

    @classmethod
    def parse(cls, text: str) -> "Grid":
        parts = text.lower().replace("×", "x").split("x")
        if len(parts) != 3 or not all(part.isdecimal() and int(part) for part in parts):
            raise InputError(f"--grid is {text!r}; give time x rows x columns, such as 4x2x1")
        return cls(*map(int, parts))

    def check(self, ranks: int, shape: tuple[int, int]) -> "Grid":
        if math.prod(self) != ranks:
            raise InputError(f"--grid {self} needs {math.prod(self)} ranks, but there are {ranks}")
        if self.rows > shape[0] or self.columns > shape[1]:
            raise InputError(f"--grid {self} has more blocks than a {shape[1]}x{shape[0]} frame")
        return self


def automatic_grid(ranks: int, chunks: int, shape: tuple[int, int]) -> Grid:
    """Fill time first; split frames when there are few of them, or they are large."""
    height, width = shape
    pixels = height * width
    unshared = min(UNSHARED + UNSHARED_PIXELS / pixels, 1)

    def cost(grid: Grid) -> tuple[float, ...]:
        blocks = grid.rows * grid.columns
        hours = math.ceil(chunks / grid.time) * (unshared + (1 - unshared) / blocks)
        seams = (grid.rows - 1) * width + (grid.columns - 1) * height * 2  # columns are strided
        return max(pixels / blocks, LARGEST_BLOCK), round(hours, 9), seams

    divisors = [n for n in range(1, ranks + 1) if ranks % n == 0]
    grids = [
        Grid(ranks // (rows * columns), rows, columns)
        for rows in divisors
        for columns in divisors
        if ranks % (rows * columns) == 0 and rows <= height and columns <= width
    ]
    return min(grids, key=cost)


def usable_cores() -> int:
    """The cores that this process may run on, within its CPU quota and its Slurm allocation."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allocated = os.environ.get("SLURM_CPUS_ON_NODE", "")
    limit = min(cgroups.cpu_limit(), int(allocated) if allocated.isdecimal() else math.inf)
    return max(int(min(cores or 1, limit)), 1)


def worthwhile_ranks(pixels: int, frame_bytes: int) -> int:
    """The usable cores, or fewer when the job is too small for them or memory too short."""
    memory = min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cgroups.memory_limit())
    fit = int(0.75 * memory / (RANK_BYTES + FRAME_COPIES * frame_bytes))
    return max(min(usable_cores(), pixels // WORTH_A_RANK, fit), 1)
