"""The published repair: the mean of the two warped frames, then the edge-preserving fixed point."""

from collections.abc import Sequence

import numpy as np

from restore.numerics.jit import f32, kernel
from restore.numerics.picture import Scene
from restore.numerics.regions import bounds
from restore.numerics.warp import bilinear, flow_at
from restore.parallel.tile import Box
from restore.records import Motion
from restore.remove.holes import Holes
from restore.remove.inpaint import Inpainting, inpaint

ROUNDS = 10  # MaxIt
FIDELITY = 1.0  # 1 / λ
EDGE = 1.0  # grey levels a pixel; the penalties take slopes as they are
SWEEPS = 8
RIM = 2  # pixels round a blotch that its weights depend on


def reach(scene: Scene, motion: Motion) -> int:
    return RIM + motion.longest + 1


def fill(
    scene: Scene,
    motion: Motion,
    holes: Holes,
    windows: Sequence[Box],
    how: Inpainting,
    values: np.ndarray,
    progress: np.ndarray,
) -> None:
    frame = scene.frame.samples_within(windows)
    others = [other.samples_within(windows) for other in scene.others[:2]]
    pair = (*others, frame, frame)[:2]
    level = scene.cast.tone.full / 255
    _fill(frame, pair, motion.vectors[:2], motion.level, holes, level, how, values, progress)


@kernel
def _fill(
    frame: np.ndarray,
    others: tuple[np.ndarray, ...],
    fields: np.ndarray,
    level: int,
    holes: Holes,
    grey_level: float,
    how: Inpainting,
    values: np.ndarray,
    progress: np.ndarray,
) -> None:
    count = len(fields)
    for region in range(len(holes.spans)):
        runs = holes.runs[holes.spans[region, 0] : holes.spans[region, 1]]
        top, bottom, left, right = bounds(runs, RIM, holes.masked.shape)
        stride = right - left + 2
        size = (bottom - top + 2) * stride
        for c in range(frame.shape[2]):
            u, hole = np.zeros(size, np.float32), np.zeros(size, np.float32)
            for y in range(top, bottom):
                for x in range(left, right):
                    value = f32(frame[y, x, c])
                    if holes.masked[y, x] and count:
                        value = f32(0)
                        for k in range(count):
                            dy, dx = flow_at(
                                fields[k], level, y + holes.origin[0], x + holes.origin[1]
                            )
                            value += bilinear(others[k][:, :, c], y, x, dy, dx)[0] / f32(count)
                    i = (y - top + 1) * stride + x - left + 1
                    u[i], hole[i] = value / grey_level, holes.masked[y, x]
            fidelity = FIDELITY if count else 1e-6
            inpaint(u, u.copy(), hole, stride, fidelity, EDGE, SWEEPS, how, progress)
            for run in range(len(runs)):
                row, start, stop, place = runs[run]
                for x in range(start, stop):
                    value = u[(row - top + 1) * stride + x - left + 1]
                    values[place + x - start, c] = value * grey_level
