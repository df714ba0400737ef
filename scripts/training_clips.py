"""The dirty clips that the detector's networks learn from, each made from its number alone."""

from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data

from restore.simulate import as_film, move_still, soil, street
from restore.simulate.sampling import quantise

FRAMES = 7
PHOTOGRAPHS = (
    *("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("hubble_deep_field", "immunohistochemistry", "page", "rocket", "text"),
)


@cache
def photographs() -> list[np.ndarray]:
    pictures = [getattr(data, name)() for name in PHOTOGRAPHS] + [data.stereo_motorcycle()[0]]
    return [np.atleast_3d(picture) for picture in pictures]


def training_clip(footage: Path, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The true clip and the dirty one, uint8 (frames, rows, columns, colours)."""
    rng = np.random.default_rng([1895, number])
    clip = _scene(footage, rng)
    if rng.random() < 0.05:
        other = _scene(footage, rng).mean(3, keepdims=True)
        rows, columns = np.minimum(clip.shape[1:3], other.shape[1:3])
        mix = np.interp(range(FRAMES), [0, FRAMES - 1], np.sort(rng.random(2)))[:, None, None, None]
        fade = other[:, :rows, :columns] * (rng.random() < 0.6)
        clip = quantise(clip[:, :rows, :columns] * (1 - mix) + fade * mix)
    clip = _graded(clip, rng)
    if rng.random() < 0.2:  # a frame line or a black border, which weaves with the picture
        clip[:, -rng.choice([1, 2, 4, 20]) :] = clip[:, :, : rng.choice([1, 2, 4, 20])] = (
            rng.integers(20)
        )
    if rng.random() < 0.3:
        clip = _worn(clip, rng)
    # Large frames are judged at half size, where grain and the dirt's edge look different.
    halved = rng.random() < 0.15
    if halved:
        clip = clip[:, :240, :320].repeat(2, 1).repeat(2, 2)
    film = as_film(
        clip,
        rng,
        grain=rng.choice([0, 1.5, 3, 3, 3, 3, 5, 8, 10]) * rng.uniform(0.8, 1.2),
        grain_size=rng.choice([0.3, 0.5, 0.5, 0.8, 1.2]),
        flicker=rng.choice([0.015, 0.015, 0.04, 0.09]),
        weave=rng.choice([0, 0.6, 0.6, 1.5]),
    )
    scale = rng.choice([0.6, 1, 1, 1, 1, 1.5, 2, 3, 5]) * (1 + halved)
    density = rng.choice([0.4, 1, 1, 2]) * min(1, 1.5 / scale)
    dirty = soil(film, rng, scale=scale, density=density, variety=rng.random() < 0.4)[0]
    if rng.random() < 0.15:
        for frame in dirty[rng.integers(3) :: 3]:
            _tear(frame, rng)
    if rng.random() < 0.1:  # a log scan
        curve = quantise(255 * np.log1p(np.arange(256) / 30) / np.log1p(255 / 30))
        film, dirty = curve[film], curve[dirty]
    return (_halved(film), _halved(dirty)) if halved else (film, dirty)


def _scene(footage: Path, rng: np.random.Generator) -> np.ndarray:
    kind = rng.random()
    if kind < 0.36:
        step = rng.choice([1, 1, 2, 3])
        return street(photographs(), rng, (FRAMES - 1) * step + 1, (240, 320))[::step]
    if kind < 0.5:
        still = photographs()[rng.integers(len(photographs()))]
        zoom, pan = rng.uniform(0.985, 1.02), tuple(rng.normal(0, rng.choice([1, 4, 10]), 2))
        return move_still(still, FRAMES, (200, 280), zoom=zoom, pan=pan)[0]
    clips = [sorted(folder.glob("*.png")) for folder in sorted(footage.iterdir())]
    shares = np.sqrt([len(paths) for paths in clips])
    paths = clips[rng.choice(len(clips), p=shares / shares.sum())]
    step = rng.choice([1, 1, 1, 2, 3, 4])
    first = rng.integers(len(paths) - step * (FRAMES - 1))
    clip = np.stack([np.atleast_3d(iio.imread(path)) for path in paths[first::step][:FRAMES]])
    if clip.shape[2] > 400 and rng.random() < 0.35:
        clip = clip[:, ::2, ::2] if rng.random() < 0.3 else _halved(clip)
    top, left = (
        rng.integers(max(n - m, 0) + 1) for n, m in zip(clip.shape[1:3], (300, 400), strict=True)
    )
    return clip[:, top : top + 300, left : left + 400]


def _graded(clip: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The same motion in other colours, tones and directions."""
    if clip.shape[3] == 3:
        grey = clip.mean(3, keepdims=True)
        vivid = grey + (clip[..., rng.permutation(3)] - grey) * rng.choice([1, 1, 2.5])
        clip = quantise(grey if rng.random() < 0.55 else vivid)
    curve = 255 * (np.arange(256) / 255) ** np.exp(rng.normal(0, 0.3)) * rng.uniform(0.8, 1.3)
    clip = quantise(255 - curve if rng.random() < 0.25 else curve)[clip]
    clip = clip[:: rng.choice([1, -1]), :, :: rng.choice([1, -1])]
    return np.ascontiguousarray(clip.swapaxes(1, 2) if rng.random() < 0.25 else clip)


def _smooth_noise(shape: tuple[int, ...], size: float, rng: np.random.Generator) -> np.ndarray:
    """Of unit deviation, with features about `size` pixels across."""
    coarse = rng.standard_normal([int(n / size) + 2 for n in shape])
    noise = ndimage.zoom(coarse, np.divide(shape, coarse.shape), order=2)
    return noise / noise.std()


def _worn(clip: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What an old print does, and is no dirt: uneven light, lost focus, jolts."""
    worn, unevenness = clip.astype(np.float32), rng.uniform(0.01, 0.08)
    for frame in worn:
        if rng.random() < 0.35:
            frame[:] = ndimage.gaussian_filter(frame, (*rng.uniform(0.2, 2.5, 2), 0))
        if rng.random() < 0.2:
            frame[:] = ndimage.shift(frame, (*rng.integers(-6, 7, 2), 0), order=0, mode="nearest")
        frame *= (
            1 + unevenness * _smooth_noise(frame.shape[:2], rng.uniform(40, 150), rng)[..., None]
        )
    return quantise(worn)


def _tear(frame: np.ndarray, rng: np.random.Generator) -> None:
    """A huge opaque patch, often cut by the border, with a stained fringe."""
    shape, radii = frame.shape[:2], rng.uniform(15, 70, 2)
    y, x = (np.indices(shape).T - rng.uniform(0, shape)).T / radii[:, None, None]
    ragged = 0.12 * _smooth_noise(shape, 18, rng) + 0.05 * _smooth_noise(shape, 5, rng)
    depth = ((1 + ragged - np.hypot(y, x)) * radii.min())[..., None]
    tone = rng.choice([0, 255]) + 0.0
    stain = np.clip(1 + depth / rng.uniform(1, 14), 0, 1) * rng.uniform(0, 0.5)
    stained = frame + stain * (rng.choice([0, 255]) - frame.astype(np.float32))
    frame[:] = quantise(stained + np.clip(depth / rng.uniform(1, 4), 0, 1) * (tone - stained))


def _halved(clip: np.ndarray) -> np.ndarray:
    smooth = clip.astype(np.float32)
    for axis in (1, 2):
        smooth = ndimage.convolve1d(smooth, [0.25, 0.5, 0.25], axis, mode="nearest")
    return quantise(smooth[:, ::2, ::2])
