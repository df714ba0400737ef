"""The published repair: the mean of the two warped frames, then the edge-preserving fixed point."""

from collections.abc import Sequence

import numpy as np

from restore.numerics.jit import f32, kernel
from restore.numerics.patch import neighbours, pixels_of, surround
from restore.numerics.picture import FrameWindow
from restore.numerics.warp import bilinear, flow_at
from restore.parallel.tile import Box
from restore.records import Motion
from restore.remove.holes import FirstFill, Holes, is_masked, put
from restore.remove.inpaint import Inpainting, inpaint

ROUNDS = 10  # MaxIt
FIDELITY = 1.0  # 1 / λ
EDGE = 1.0  # grey levels a pixel; the penalties take slopes as they are
RIM = 3  # pixels round a blotch that its weights depend on


def reach(frames: FrameWindow, motion: Motion, region: Box) -> int:
    return RIM + motion.longest_within(region.grown(RIM)) + 1


def fill(
    frames: FrameWindow,
    motion: Motion,
    holes: Holes,
    windows: Sequence[Box],
    how: Inpainting,
    first: FirstFill,
    convergence: np.ndarray,
) -> None:
    frame = frames.frame.samples_within(windows)
    others = [other.samples_within(windows) for other in frames.others[:2]]
    pair = (*others, frame, frame)[:2]
    level = frames.references.tone.full / 255
    fields = motion.vectors[:2]
    _fill(frame, pair, fields, motion.level, holes, level, how, first.picture, convergence)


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
    convergence: np.ndarray,
) -> None:
    count, (top, left), colours = len(fields), holes.origin, frame.shape[2]
    for region in range(len(holes.spans)):
        runs = holes.runs[holes.spans[region, 0] : holes.spans[region, 1]]
        ys, xs = pixels_of(runs)
        patch = surround(ys, xs, RIM, holes.shape)
        u = np.empty((colours, patch.y.size), np.float32)
        for i in range(patch.y.size):
            y, x = patch.y[i], patch.x[i]
            for c in range(colours):
                u[c, i] = f32(frame[y, x, c]) / grey_level
                if is_masked(holes, y, x) and count:
                    u[c, i] = 0
                    for k in range(count):
                        dy, dx = flow_at(fields[k], level, y + top, x + left)
                        u[c, i] += (
                            bilinear(others[k][:, :, c], y, x, dy, dx)[0] / count / grey_level
                        )
        fidelity, depth = (FIDELITY, 1.0) if count else (1e-6, np.sqrt(ys.size))
        inpaint(u, patch, neighbours(patch), fidelity, EDGE, depth, how, convergence)
        put(u, grey_level, runs, values)
