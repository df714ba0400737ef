"""The flicker of an old print: uneven exposure, development and fading, frame by frame."""

import numpy as np
from scipy import ndimage

from restore.simulate.sampling import quantise

FOG = 128.0  # grey levels that an `offset` of 1 stands for
BLOCKS = 8  # along each side of the frame, for `variation`


def flicker(
    clip: np.ndarray,
    rng: np.random.Generator,
    strength: float = 0.08,
    *,
    field: float = 0.5,
    colour: float = 0.25,
    offset: float = 0.25,
    knots: tuple[int, int] = (3, 4),
    memory: float = 0.0,
) -> np.ndarray:
    """A uint8 (T, H, W, C) clip whose gain has a standard deviation of `strength`.

    As shares of that, `field` is a gain that varies smoothly between `knots` (rows, columns),
    `colour` a gain of each channel's own, and `offset` a level added all over. `memory` is the
    correlation from one frame to the next.
    """
    count, height, width, channels = clip.shape
    colour = colour if channels > 1 else 0
    gain, tints, fields, fogs = (
        strength * share * wavering(rng, (count, *shape), memory)
        for share, shape in ((1, [1]), (colour, [channels]), (field, knots), (offset * FOG, [1]))
    )
    gains = gain + tints
    down, across = _spread(knots[0], height), _spread(knots[1], width)
    film = np.empty_like(clip)
    for n, frame in enumerate(clip):
        uneven = np.einsum("yj,xj->yx", np.einsum("yi,ij->yj", down, fields[n]), across)
        film[n] = quantise(frame * np.exp(gains[n] + uneven[..., None]) + fogs[n])
    return film


def wavering(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> np.ndarray:
    """Noise of unit variance, with a correlation of `memory` between steps of the first axis."""
    values = rng.standard_normal(shape)
    for n in range(1, len(values)):
        values[n] = memory * values[n - 1] + np.sqrt(1 - memory**2) * values[n]
    return values


def variation(clip: np.ndarray, truth: np.ndarray) -> float:
    """The rms change from frame to frame of the error in each block's mean, channel by channel."""
    error = clip.astype(np.float32) - truth
    for axis in (1, 2):
        error = np.stack([each.mean(axis) for each in np.array_split(error, BLOCKS, axis)], axis)
    return float(np.sqrt(np.mean(np.diff(error, axis=0) ** 2)))


def _spread(knots: int, length: int) -> np.ndarray:
    """The (length, knots) weights of a cubic spline."""
    return np.column_stack([ndimage.zoom(knot, length / knots) for knot in np.eye(knots)])
