"""A missing or destroyed frame, drawn from its neighbours along the motion."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from restore.flow import estimate
from restore.numerics.picture import Picture, Scene, encoded, perceived
from restore.numerics.warp import full_size
from restore.parallel.tile import Tile
from restore.records import Cast, Tone
from restore.settings import FlowSettings


def draw(frames: Sequence[np.ndarray], times: Sequence[float], tone: Tone) -> np.ndarray:
    """The frame at time 0, from whole frames of one shot at ascending `times`."""
    after = int(np.searchsorted(times, 0))
    if after in (0, len(frames)):
        return frames[max(after - 1, 0)].copy()
    pair, share = (
        frames[after - 1 : after + 1],
        times[after - 1] / (times[after - 1] - times[after]),
    )
    tile = Tile.alone(pair[0].shape)
    first, last = (Picture(frame, tile, tone) for frame in pair)
    motion = estimate(Scene(first, (last,), Cast(0, (1,), (1,), tone)), FlowSettings())
    flow = np.moveaxis(full_size(motion.vectors[0], motion.level, *tile.frame.shape), -1, 0)[::-1]
    grid, out = np.indices(tile.frame.shape), np.zeros(pair[0].shape, np.float32)
    for frame, way, weight in zip(pair, (-share, 1 - share), (1 - share, share), strict=True):
        for c, plane in enumerate(np.moveaxis(perceived(frame).astype(np.float32), -1, 0)):
            out[..., c] += weight * ndimage.map_coordinates(
                plane, grid + way * flow, mode="nearest"
            )
    return encoded(out, pair[0].dtype, tone.full)
