"""Clean shots as worn film: each with its truth, and as the programs' frame windows."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import av
import numpy as np
from scipy import ndimage

from restore.flow.estimate import estimate
from restore.numerics.picture import WORKING_PIXELS, FrameWindow, Picture
from restore.parallel.tile import Tile
from restore.records import Motion, ReferenceFrames, Tone
from restore.settings import FlowSettings
from restore.simulate import dirt
from restore.simulate.film import develop
from restore.simulate.random import clouds, log_uniform
from restore.simulate.sampling import quantise
from training.shots import calm_shot, shot
from training.sources import Random, Source

OFFSETS = (-1, 1, -2, 2, -3, 3)
# The flow is solved at full size on the first, and one, two and three levels up on the others.
SHAPES = {(216, 288): 0.13, (288, 384): 0.71, (560, 736): 0.075, (880, 1160): 0.085}
OLD = 0.15  # share of prints like a worn duplicate of an early film: calm, soft and speckled
SPARSE = 0.14  # share of prints with only a speck or two in a frame
STORED, FRESH = 1500, 0.06  # blotches kept of each kind and scale; the share that is drawn anew


class Kind(NamedTuple):
    make: Callable[[Random, float], dirt.Blotch]
    share: float  # of the prints that have it
    density: tuple[float, float]  # times the ordinary number of blotches
    largest: float  # scale; a large soft mark cannot be told from a shadow
    clustered: float = 0  # share of the pieces that lie beside the one before


def _speck(rng: Random, scale: float) -> dirt.Blotch:
    """Fine dust, too small for the scan to resolve or printed in from the negative."""
    alpha, colour, _ = (
        dirt.fine_blotch(rng, scale) if rng.random() < 0.8 else dirt.plain_blotch(rng, 0.45)
    )
    alpha = ndimage.gaussian_filter(np.pad(alpha, 2), rng.uniform(0.2, 0.9))
    return dirt.Blotch(alpha * log_uniform(rng, 0.15, 0.9), colour)


def _solid(rng: Random, scale: float) -> dirt.Blotch:
    """Opaque and in sharp focus, often as round as a ball: only its motion tells it from one."""
    alpha, colour, _ = dirt.plain_blotch(rng, scale * log_uniform(rng, 0.7, 2))
    alpha = alpha / alpha.max() - rng.uniform(0.3, 0.6)
    if rng.random() < 0.5:
        radius = scale * log_uniform(rng, 2, 20)
        y, x = np.indices([2 * math.ceil(1.5 * radius)] * 2, np.float32) - 1.5 * radius
        lobes = sum(rng.normal(0, 0.08) * np.sin(n * np.arctan2(y, x) + n * n) for n in (2, 3, 5))
        alpha = (radius * (1 + lobes) - np.hypot(y, x)) / 2
    return dirt.Blotch((0.5 + log_uniform(rng, 1.7, 50) * alpha).clip(0, 1), colour)


def _stain(rng: Random, scale: float) -> dirt.Blotch:
    """An even, half-transparent patch with a sharp edge, as of oil or tape."""
    alpha, colour, _ = _solid(rng, scale)
    if rng.random() < 0.3:
        alpha = np.ones(rng.integers(6, 40, 2), np.float32)
    return dirt.Blotch(alpha * rng.uniform(0.12, 0.5), colour)


def _one_layer(rng: Random, scale: float) -> dirt.Blotch:
    first = int(rng.integers(3))
    return _solid(rng, scale)._replace(layers=slice(first, first + 1))


STAINS = [Kind(_stain, 0.3, (0.5, 1.5), 2.2)]
# Those that look most like a ball or a shadow, above all when they are few.
AMBIGUOUS = [
    Kind(_one_layer, 0.06, (0.08, 0.5), 1.5),
    Kind(_solid, 0.08, (0.05, 0.3), 5.5),
    Kind(dirt.soft_blotch, 0.06, (0.3, 1), 2.2),
]
KINDS = (
    Kind(dirt.plain_blotch, 0.7, (0.6, 2.5), 6),
    Kind(_solid, 0.22, (0.08, 0.8), 2.2),
    Kind(partial(dirt.varied_blotch, channels=3), 0.12, (0.3, 1.5), 1),
    Kind(dirt.fine_blotch, 0.2, (0.5, 4), 1),
    Kind(_speck, 0.2, (0.5, 5), 1, 0.15),
    Kind(dirt.abraded_blotch, 0.17, (1.5, 12), 1),
    Kind(dirt.faint_blotch, 0.24, (0.4, 2), 1.5),
    Kind(dirt.soft_blotch, 0.26, (0.3, 1.2), 1.5),
    Kind(dirt.tinted_blotch, 0.22, (0.5, 1.5), 1.5),
    Kind(dirt.torn_blotch, 0.06, (0.02, 0.1), 2.2),
)
LARGE_KINDS = (
    *(kind._replace(share=0.7 * kind.share) for kind in KINDS),
    Kind(dirt.fine_blotch, 0.7, (1.5, 9), 1),
)
OLD_KINDS = (
    Kind(_speck, 0.9, (0.5, 9), 1, 0.35),
    Kind(dirt.fine_blotch, 0.4, (0.05, 1), 1, 0.5),
    Kind(dirt.plain_blotch, 0.5, (0.02, 0.3), 1),
    Kind(_solid, 0.3, (0.02, 0.2), 1),
    Kind(dirt.abraded_blotch, 0.3, (0.1, 3), 1, 0.3),
    Kind(dirt.soft_blotch, 0.3, (0.03, 0.3), 0.7),
    Kind(dirt.faint_blotch, 0.3, (0.03, 0.4), 0.7),
    Kind(dirt.torn_blotch, 0.1, (0.01, 0.05), 2.2),
)


class Print(NamedTuple):
    truth: np.ndarray  # uint8 (T, H, W, C)
    dirty: np.ndarray
    labels: np.ndarray  # (T, H, W): each frame's blotches, numbered from 1


class PrintMaker:
    """Makes prints. Blotches are slow to draw, so most are used several times."""

    def __init__(self, sources: Sequence[Source], rng: Random) -> None:
        self.sources, self.rng = sources, rng
        self._stored: dict[tuple[Kind, float], list[dirt.Blotch]] = {}

    def print(self, dirtier: float = 1, distractors: float = 1, also: Sequence[Kind] = ()) -> Print:
        """The numbers multiply the usual shares of dirt, and of picture like it."""
        rng = self.rng
        shape = list(SHAPES)[rng.choice(len(SHAPES), p=list(SHAPES.values()))]
        large, old = shape[0] * shape[1] > WORKING_PIXELS, rng.random() < OLD
        enlarged = rng.choice([1.1, 1.1, 1.4, 2.5]) if large else 1
        clip = (
            calm_shot(self.sources, rng, shape)
            if old
            else shot(self.sources, rng, shape, enlarged, distractors)
        )
        clip = clip[: 5 if large else None]
        if rng.random() < 0.03:  # a frame from somewhere else
            insert = shot(self.sources, rng, shape)[0].mean(2, keepdims=True)
            clip[rng.integers(len(clip))] = insert
        if rng.random() < 0.04:
            _splice(clip, rng)
        if rng.random() < 0.15:
            _matte(clip, rng)
        truth = _developed(clip, rng)
        dirty, labels = truth.copy(), np.zeros(truth.shape[:3], np.uint16)
        kinds = OLD_KINDS if old else (*(LARGE_KINDS if large else KINDS), *also)
        self._soil(dirty, labels, kinds, dirtier)
        if rng.random() < (0.7 if old else 0.12):  # a soft scan, or a duplicate
            blur = (0, *[rng.uniform(0.5, 1.1)] * 2, 0)
            truth, dirty = (ndimage.gaussian_filter(x, blur, truncate=2.5) for x in (truth, dirty))
            labels = ndimage.maximum_filter(labels, (1, 3, 3))
        truth, dirty = quantise(truth), quantise(dirty)
        if not large and rng.random() < (0.4 if old else 0.08):
            quality = int(rng.integers(17, 27))
            truth, dirty = _compressed(truth, quality), _compressed(dirty, quality)
            labels = ndimage.maximum_filter(labels, (1, 3, 3))
        return Print(np.where(labels[..., None] > 0, truth, dirty), dirty, labels)

    def _soil(
        self, clip: np.ndarray, labels: np.ndarray, kinds: Sequence[Kind], dirtier: float
    ) -> None:
        rng, (count, height, width, channels) = self.rng, clip.shape
        numbers, shape = np.zeros(count, int), np.array([height, width])
        size = rng.choice([0.7, 1, 1.5, 2.2, 3.5, 5.5], p=[0.13, 0.6, 0.12, 0.07, 0.04, 0.04])
        # Some prints have mostly one polarity, and on some the dirt stays for a few frames.
        usual = rng.random() < 0.65 if rng.random() < (0.7 if kinds is OLD_KINDS else 0.2) else None
        lasting = min(rng.uniform(0.3, 1.3), 1) * (rng.random() < 0.1)
        ordinary = dirtier**0.5 * (1 - lasting / 2) * math.sqrt(height * width) / dirt.SPACING
        if rng.random() < SPARSE:
            ordinary *= log_uniform(rng, 0.03, 0.4)
        for kind in kinds:
            if rng.random() > kind.share * dirtier**0.5:
                continue
            scale = min(size, kind.largest) * (1.6 if kind.make is dirt.torn_blotch else 1)
            density = ordinary * log_uniform(rng, *kind.density) / max(scale, 1)
            for first in range(-2 if lasting else 0, count):
                for corner in _places(rng, shape, rng.poisson(density), kind.clustered):
                    blotch = self._blotch(kind, scale, channels)
                    if (
                        isinstance(blotch.colour, float)
                        and usual is not None
                        and rng.random() < 0.85
                    ):
                        tones = sorted([blotch.colour, 255 - blotch.colour])
                        blotch = blotch._replace(colour=tones[usual])
                    corner = corner - np.array(blotch.alpha.shape) // 2
                    frames = rng.integers(2, 4) if rng.random() < lasting else 1
                    for index in range(max(first, 0), min(first + frames, count)):
                        numbers[index] += 1
                        dirt.lay(blotch, corner, clip[index], labels[index], numbers[index])

    def _blotch(self, kind: Kind, scale: float, channels: int) -> dirt.Blotch:
        rng, stored = self.rng, self._stored.setdefault((kind, scale), [])
        if len(stored) < 20 or rng.random() < FRESH:
            stored.append(kind.make(rng, scale))
            del stored[: -int(STORED / scale**2)]
        alpha, colour, layers = stored[rng.integers(len(stored))]
        if np.ndim(colour) == 3:
            return dirt.Blotch(alpha, colour)
        alpha = alpha[:: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
        if channels == 1:
            return dirt.Blotch(alpha, float(np.mean(colour)))
        return dirt.Blotch(alpha, colour, layers)


def _places(rng: Random, shape: np.ndarray, count: int, clustered: float) -> Iterator[np.ndarray]:
    place, spread = rng.integers(shape), log_uniform(rng, 6, 25)
    for _ in range(count):
        if rng.random() < clustered:
            place = (place + rng.normal(0, spread, 2).astype(int)).clip(0, shape - 1)
        else:
            place = dirt.anywhere(rng, shape, np.zeros(2, int))
        yield place


def _splice(clip: np.ndarray, rng: Random) -> None:
    """One frame slips in the gate, and shows the frame line and a strip of the next."""
    frame, slip = clip[rng.integers(len(clip))], round(log_uniform(rng, 4, 50))
    frame = frame[:: rng.choice([-1, 1])]
    frame[:] = np.roll(frame, slip, axis=0)
    frame[max(slip - rng.integers(2, 16), 0) : slip] = rng.uniform(0, 25)


def _matte(clip: np.ndarray, rng: Random) -> None:
    """A frame line or a border along an edge or two, which weaves in and out of view."""
    for turns in rng.integers(4, size=2):
        width, tone = log_uniform(rng, 0.5, 10), rng.uniform(0, 25) if rng.random() < 0.85 else 250
        for frame in np.rot90(clip, turns, (1, 2)):
            cover = (width + rng.normal(0, 0.8) - np.arange(16, dtype=np.float32)).clip(0, 1)
            frame[:16] += cover[:, None, None] * (tone - frame[:16])


def _developed(clip: np.ndarray, rng: Random) -> np.ndarray:
    grain = 3.0 if rng.random() < 0.3 else log_uniform(rng, 0.5, 10) * (rng.random() > 0.03)
    size = rng.choice([0.0, 0.5, 0.5, 0.5, 0.8, 1.1])
    flicker, uneven = (
        rng.choice([0.0, 0.015, 0.015, 0.04, 0.08]),
        rng.choice([0, 0, 0, 0.015, 0.04]),
    )
    if rng.random() < 0.09:  # a jolt, or film that buckles out of focus
        odd = clip[rng.integers(len(clip))]
        odd[:] = ndimage.gaussian_filter(odd, (*rng.uniform(0.5, 2.5, 2), 0))
    for frame in clip:
        if uneven:
            frame *= 1 + uneven * clouds(rng, frame.shape[:2], log_uniform(rng, 40, 250))[..., None]
        frame *= 1 + flicker * rng.standard_normal()
        field, (height, width, _) = _grain(float(size), frame.shape[2]), frame.shape
        top, left = (
            rng.integers(n - m) for n, m in zip(field.shape, (height, width), strict=False)
        )
        frame += float(grain) * field[top : top + height, left : left + width]
    if rng.random() < 0.02:  # a flash
        clip[rng.integers(len(clip))] *= 1.4
    return clip.clip(0, 255, out=clip)


@cache
def _grain(size: float, channels: int) -> np.ndarray:
    """Grain of unit strength, from which each frame takes a piece."""
    blank = np.zeros((1600, 2200, channels), np.float32)
    return develop(blank, np.random.default_rng(0), 1.0, 0.0, size)


def _compressed(clip: np.ndarray, quality: int) -> np.ndarray:
    layout, (height, width) = "rgb24" if clip.shape[3] == 3 else "gray", clip.shape[1:3]
    options = {"crf": str(quality), "threads": "1", "preset": "veryfast"}
    with av.open(file := io.BytesIO(), "w", format="h264") as video:
        stream = video.add_stream("libx264", 24, options, width=width, height=height)
        for frame in clip:
            video.mux(stream.encode(av.VideoFrame.from_ndarray(frame.squeeze(), layout)))
        video.mux(stream.encode())
    with av.open(io.BytesIO(file.getvalue()), "r") as video:
        frames = [frame.to_ndarray(format=layout) for frame in video.decode(video=0)]
    return np.stack(frames).reshape(clip.shape)


def frame_windows(clip: np.ndarray, rng: Random) -> Iterator[tuple[int, FrameWindow, Motion]]:
    """The frames of a shot with their flow. A short shot is mostly ends, so some are left out."""
    tone, tile = (
        Tone(0.0, 255.0, 255.0, "rgb" if clip.shape[3] == 3 else "grey"),
        Tile.alone(clip.shape[1:3]),
    )
    pictures = [Picture(frame, tile, tone) for frame in clip]
    for index, picture in enumerate(pictures):
        if index in (0, len(clip) - 1) and rng.random() < 0.2:
            continue
        offsets = tuple(offset for offset in OFFSETS if 0 <= index + offset < len(clip))
        others = tuple(index + offset for offset in offsets)
        frames = FrameWindow(
            picture,
            tuple(pictures[n] for n in others),
            ReferenceFrames(index, others, offsets, tone),
        )
        yield index, frames, estimate(frames, FlowSettings())
