"""The Gaussian pyramid: 3×3 binomial kernel, pixel i of a level on pixel 2i of the one below."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from restore.numerics.jit import f32, kernel, leaf
from restore.numerics.vectors import Vector, evens, load, odds, rearrangement, store
from restore.numerics.warp import clamp
from restore.parallel.tile import Box, Tile

COARSEST = 25  # pixels; halving stops once a side is this short
LEAST_SPLIT = 12_000  # pixels; a smaller level costs more to exchange than to solve whole
LEAST_SIDE = 4  # pixels; nor is a level split into blocks thinner than this
LANES, SPAN = 16, 32  # grey pixels that are halved at a time, and the samples that they span
PIXELS, READ = 8, 45  # the same of three colours

every_other_pixel = rearrangement(lambda _: (i // 3 * 6 + i % 3 for i in range(3 * PIXELS)))


class Level(NamedTuple):
    """One rank's block of a level, and the split that it belongs to."""

    block: np.ndarray
    tile: Tile
    whole: np.ndarray | None = None  # the level, if every rank has it

    def cut(self, tile: Tile) -> "Level":
        """A whole level, split."""
        return Level(tile.box.of(self.block, tile.frame), tile, self.block)

    def halo(self, width: int) -> np.ndarray:
        if self.whole is None:
            return self.tile.halo(self.block, width)
        return np.ascontiguousarray(self.tile.halo_box(width).of(self.whole, self.tile.frame))


def depth(shape: tuple[int, int]) -> int:
    """The number of the coarsest level."""
    side, level = min(shape), 0
    while side > COARSEST:
        side, level = (side + 1) // 2, level + 1
    return level


def pyramid(block: np.ndarray, tile: Tile) -> list[Level]:
    """Every level of a 2-D block, from full size up."""
    levels = [_placed(block, tile)]
    for _ in range(depth(tile.frame.shape)):
        block, tile, _ = levels[-1]
        window, coarse = tile.halo_box(1), tile.halved.box
        first = 2 * coarse.top - window.top, 2 * coarse.left - window.left
        halved = halve(tile.halo(block, 1)[..., None], first, coarse.shape)[..., 0]
        levels.append(_placed(halved, tile.halved))
    return levels


def reduced(image: np.ndarray, window: Box, frames: list[Box], box: Box) -> np.ndarray:
    """A box of the level above those `frames`, from an image of a `window` of the first."""
    if len(frames) > 1:
        read = Box(2 * box.top - 1, 2 * box.bottom, 2 * box.left - 1, 2 * box.right).meet(
            frames[-1]
        )
        image, window = reduced(image, window, frames[:-1], read), read
    return halve(image, (2 * box.top - window.top, 2 * box.left - window.left), box.shape)


def level_tiles(tile: Tile) -> list[Tile]:
    """The splits of a `pyramid`'s levels."""
    tiles = [_worthwhile(tile)]
    for _ in range(depth(tile.frame.shape)):
        tiles.append(_worthwhile(tiles[-1].halved))
    return tiles


def _placed(block: np.ndarray, tile: Tile) -> Level:
    return (
        Level(block, tile) if _worthwhile(tile) is tile else Level(tile.whole(block), tile.unsplit)
    )


@lru_cache(32)
def _worthwhile(tile: Tile) -> Tile:
    rows, columns = tile.frame.shape
    small = rows * columns < LEAST_SPLIT or min(min(box.shape) for box in tile.boxes) < LEAST_SIDE
    return tile.unsplit if small and tile.comm.size > 1 else tile


@kernel
def halve(image: np.ndarray, first: tuple[int, int], shape: tuple[int, int]) -> np.ndarray:
    """Smooth (rows, columns, 1 or 3 colours), and keep every other pixel from `first` on."""
    height, width, colours = image.shape
    rows = image.reshape(height, width * colours)
    out = np.empty((shape[0], shape[1] * colours), np.float32)
    line = np.empty((width + 2) * colours, np.float32)
    middle, start = line[colours:], line[first[1] * colours :]
    step = LANES if colours == 1 else PIXELS
    whole = shape[1] - 1 - (shape[1] - 1) % step
    for row in range(shape[0]):
        y = first[0] + 2 * row
        above, here, below = rows[clamp(y - 1, height)], rows[y], rows[clamp(y + 1, height)]
        for x in range(width * colours):
            middle[x] = ((f32(above[x]) + f32(below[x])) + f32(2) * f32(here[x])) * f32(1 / 16)
        for c in range(colours):
            line[c], line[c - colours] = middle[c], line[c - 2 * colours]
        target = out[row]
        for x in range(0, whole, step):
            if colours == 1:
                both, after = load(start, 2 * x, SPAN), load(start, 2 * x + 2, SPAN)
                store(target, x, evens(both) + evens(after) + 2 * odds(both))
            else:
                left, right = _alternate(start, 6 * x), _alternate(start, 6 * x + 6)
                store(target, 3 * x, left + right + 2 * _alternate(start, 6 * x + 3))
        for x in range(whole, shape[1]):
            for c in range(colours):
                i = 2 * x * colours + c
                sides = start[i] + start[i + 2 * colours]
                target[x * colours + c] = sides + f32(2) * start[i + colours]
    return out.reshape(shape[0], shape[1], colours)


@leaf
def _alternate(line: np.ndarray, start: int) -> Vector:
    return every_other_pixel(load(line, start, READ))


@kernel
def binomial(image: np.ndarray, passes: int) -> np.ndarray:
    """Smooth with the 3×3 binomial kernel `passes` times."""
    height, width = image.shape
    line = np.empty(width + 2, np.float32)
    middle, right = line[1:], line[2:]
    for _ in range(passes):
        out = np.empty((height, width), np.float32)
        for y in range(height):
            above, here, below = image[clamp(y - 1, height)], image[y], image[clamp(y + 1, height)]
            for x in range(width):
                middle[x] = (above[x] + below[x]) + f32(2) * here[x]
            line[0], line[width + 1] = line[1], line[width]
            target = out[y]
            for x in range(width):
                target[x] = (line[x] + right[x] + f32(2) * middle[x]) * f32(1 / 16)
        image = out
    return image


@kernel
def doubled(
    fields: np.ndarray, origin: tuple[int, int], box: tuple[int, int, int, int]
) -> np.ndarray:
    """Flow cornered at `origin` of one level, as flow over `box` of the level below."""
    top, bottom, left, right = box
    count, rows, columns = fields.shape
    out = np.empty((count, bottom - top, right - left), np.float32)
    line = np.empty(2 * columns, np.float32)
    kept = line[left - 2 * origin[1] :]
    for c in range(count):
        for y in range(top, bottom):
            above = fields[c, clamp(y // 2 - origin[0], rows)]
            below = fields[c, clamp((y + 1) // 2 - origin[0], rows)]
            for x in range(columns - 1):
                here = above[x] + below[x]
                line[2 * x] = here
                line[2 * x + 1] = f32(0.5) * (here + (above[x + 1] + below[x + 1]))
            line[-2] = line[-1] = above[-1] + below[-1]
            target = out[c, y - top]
            for x in range(right - left):
                target[x] = kept[x]
    return out
