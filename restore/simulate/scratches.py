"""Scratches: thin lines along the film that last many frames and wander from side to side."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from restore.simulate.sampling import quantise

BLENDS = ("add", "multiply", "cover")
LEAST_COVER = 0.02  # of a pixel; the tail of a soft profile ends here
END = 6.0  # rows over which a scratch fades out
DEPTH = 140.0  # grey levels that an added scratch of full strength is worth


@dataclass(frozen=True)
class Scratch:
    """One scratch. Lengths are in pixels."""

    column: float  # at mid-height
    width: float = 2.0  # at half its strength
    strength: float = 0.6  # from 0 to 1, which is opaque
    bright: bool = False
    blend: str = "cover"  # one of BLENDS
    soft: bool = False  # a Gaussian profile, not a box
    drift: float = 0.4  # rms step of its random walk, a frame
    jitter: float = 0.2  # rms about that walk
    slant: float = 0.0  # from the top of the frame to the bottom
    wave: float = 0.0  # amplitude of its bends
    uneven: float = 0.0  # share by which its strength varies along it
    span: tuple[float, float] = (0.0, 1.0)  # its ends, as shares of the height


def scratch(
    clip: np.ndarray, rng: np.random.Generator, count: int = 3, *, widest: float = 5.0
) -> tuple[np.ndarray, np.ndarray]:
    """A uint8 (T, H, W, C) clip with `count` scratches of any kind, and their (T, H, W) mask."""
    grooves = [_any_scratch(rng, clip.shape[2], widest) for _ in range(count)]
    return add_scratches(clip, rng, *grooves)


def add_scratches(
    clip: np.ndarray, rng: np.random.Generator, *grooves: Scratch
) -> tuple[np.ndarray, np.ndarray]:
    """As `scratch`, with these very scratches."""
    damaged, mask = clip.copy(), np.zeros(clip.shape[:3], bool)
    for groove in grooves:
        walk = np.cumsum(rng.normal(0, groove.drift, len(clip)))
        walk += rng.normal(0, groove.jitter, len(clip))
        for frame, marked, shift in zip(damaged, mask, walk - walk.mean(), strict=True):
            cover = _cover(groove, shift, frame.shape, rng)
            hit = cover > LEAST_COVER
            frame[hit] = quantise(_blended(groove, frame[hit], groove.strength * cover[hit, None]))
            marked |= hit
    return damaged, mask


def _any_scratch(rng: np.random.Generator, columns: int, widest: float) -> Scratch:
    top = rng.uniform(-0.3, 0.5)
    return Scratch(
        column=rng.uniform(0.04, 0.96) * columns,
        width=rng.uniform(1, widest),
        strength=min(rng.uniform(0.25, 1.1), 1.0),
        bright=rng.random() < 0.5,
        blend=BLENDS[rng.integers(len(BLENDS))],
        soft=rng.random() < 0.5,
        drift=rng.uniform(0.15, 0.8),
        jitter=rng.uniform(0, 0.6),
        slant=rng.normal(0, 3) * (rng.random() < 0.5),
        wave=rng.uniform(0, 1.2) * (rng.random() < 0.4),
        uneven=rng.uniform(0, 0.3) * (rng.random() < 0.6),
        span=(top, max(top, 0) + rng.uniform(0.35, 0.8)) if rng.random() < 0.3 else (0.0, 1.0),
    )


def _cover(
    groove: Scratch, shift: float, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """The share of each pixel that the scratch takes in one frame."""
    height, width = shape[:2]
    down = (np.arange(height)[:, None] + 0.5) / height
    bends, swells = (
        np.sin(math.tau * (rng.uniform(0.5, 2.5) * down + rng.random())) for _ in range(2)
    )
    away = np.arange(width) - (groove.column + shift + groove.slant * (down - 0.5))
    away -= groove.wave * bends
    if groove.soft:
        across = np.exp2(-((2 * away / groove.width) ** 2))
    else:
        across = np.clip((groove.width + 1) / 2 - np.abs(away), 0, 1)
    top, bottom = groove.span
    inside = np.minimum(down - top if top > 0 else 1, bottom - down if bottom < 1 else 1)
    along = special.expit(4 * inside * height / END) * (1 - groove.uneven * (1 + swells) / 2)
    return across * along


def _blended(groove: Scratch, picture: np.ndarray, cover: np.ndarray) -> np.ndarray:
    sign = 1 if groove.bright else -1
    if groove.blend == "add":
        return picture + sign * DEPTH * cover
    if groove.blend == "multiply":
        return picture * (1 + sign * cover)
    return picture + cover * ((245.0 if groove.bright else 10.0) - picture)
