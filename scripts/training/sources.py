"""The footage that training draws on."""

from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numba
import numpy as np
from PIL import Image, ImageDraw

from restore.numerics.jit import f32
from restore.numerics.warp import bicubic

LENGTH = 9  # frames
STRIDES = {1: 0.42, 2: 0.33, 3: 0.17, 4: 0.08}  # skipping frames makes everything faster
STILL = 2.5  # grey levels; with a median change under this, the camera is taken to be fixed
Random = np.random.Generator


class Source(NamedTuple):
    frames: np.ndarray  # uint8 (T, H, W, 3)
    activity: np.ndarray  # (H / 8, W / 8), summing to 1: where things move
    backdrop: np.ndarray | None  # what a fixed camera sees behind whatever moves


def read_sources(folder: Path) -> list[Source]:
    """Each video file, and each subfolder of PNG frames."""
    sources = []
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            frames = np.stack([iio.imread(each, mode="RGB") for each in sorted(path.glob("*.png"))])
        elif path.suffix in (".mp4", ".mkv", ".mov", ".avi"):
            frames = iio.imread(path, plugin="pyav")
        else:
            continue
        small = frames[:, ::8, ::8, 1].astype(np.float32)
        activity = np.abs(np.diff(small, axis=0)).mean(0).astype(float) ** 2 + 1
        fixed = np.median(np.abs(small[0] - small[-1])) < STILL
        some = frames[:: max(len(frames) // 5, 1)]
        backdrop = np.median(some, axis=0).astype(np.uint8) if fixed else None
        sources.append(Source(np.ascontiguousarray(frames), activity / activity.sum(), backdrop))
    return sources + [_poster(np.random.default_rng(seed)) for seed in range(len(sources) // 10)]


def _poster(rng: Random) -> Source:
    """A still of shapes and lettering, crisper and busier than any compressed footage."""
    image, vividness = Image.new("RGB", (1600, 1200)), rng.uniform(0.3, 1)
    draw = ImageDraw.Draw(image)
    for size in np.sort(12 / rng.uniform(0.001, 1, 2500) ** 0.5)[::-1]:
        tones = 255 * rng.beta(0.5, 0.5, 4)
        colour = tuple((tones[3] + vividness * (tones[:3] - tones[3])).astype(int).tolist())
        x, y = rng.uniform(-50, 1600), rng.uniform(-50, 1200)
        if (kind := rng.random()) < 0.1:
            draw.text((x, y), str(rng.integers(1000)), colour, font_size=round(2 * min(size, 30)))
        elif kind < 0.3:
            draw.line([x, y, x + 3 * size * rng.normal(), y + 3 * size * rng.normal()], colour, 3)
        elif size > 14 or kind < 0.5:
            (draw.ellipse if kind < 0.7 else draw.rectangle)(
                [x, y, x + size * rng.uniform(0.5, 3), y + size * rng.uniform(0.5, 3)], colour
            )
    still = np.array(image.reduce(2))
    return Source(np.stack([still] * LENGTH), np.full((75, 100), 1 / 7500), None)


def some_times(source: Source, rng: Random) -> np.ndarray:
    count = len(source.frames)
    stride = min(rng.choice(list(STRIDES), p=list(STRIDES.values())), max((count - 1) // 5, 1))
    times = np.arange(0, count, stride)[:LENGTH]
    times = times + rng.integers(count - times[-1])
    if rng.random() < 0.04:  # animation on twos
        times = times[(np.arange(len(times)) + rng.integers(2)) // 2]
    return times[::-1] if rng.random() < 0.5 else times


def busy_point(source: Source, rng: Random) -> complex:
    """A point of the source, most often where much moves."""
    y, x = divmod(
        rng.choice(source.activity.size, p=source.activity.ravel()), source.activity.shape[1]
    )
    return 8 * complex(x, y)


@numba.njit(fastmath=True)
def sampled(picture: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A C-contiguous uint8 (H, W, 3) picture at complex places, mirrored past its edges."""
    height, width, _ = picture.shape
    out = np.empty((places.shape[0], places.shape[1], 3), np.float32)
    for y, x in np.ndindex(places.shape):
        down, across = abs(places[y, x].imag), abs(places[y, x].real)
        while down > height - 1 or across > width - 1:
            down, across = (
                abs(min(down, 2 * height - 2 - down)),
                abs(min(across, 2 * width - 2 - across)),
            )
        out[y, x, 0], out[y, x, 1], out[y, x, 2] = bicubic(
            picture, 0, 0, f32(down), f32(across), False
        )
    return out
