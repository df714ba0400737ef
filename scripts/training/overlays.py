"""Fast things laid over a float32 (T, H, W, 3) shot, in place. They are picture, not dirt."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from restore.simulate import actors
from restore.simulate.random import clouds, direction, log_uniform
from training.sources import Random, Source, busy_point, sampled, some_times


def paste_figure(clip: np.ndarray, sources: Sequence[Source], rng: Random) -> None:
    """Whatever moves in front of a fixed camera, made small and fast."""
    fixed = [(source, source.backdrop) for source in sources if source.backdrop is not None]
    if not fixed:
        return
    source, backdrop = fixed[rng.integers(len(fixed))]
    times, step = some_times(source, rng), int(rng.integers(2, 6))
    backdrop = _shrunk(backdrop, step)
    place = (
        complex(clip.shape[2] * rng.random(), clip.shape[1] * rng.random())
        - busy_point(source, rng) / step
    )
    velocity, gain = log_uniform(rng, 1, 20) * direction(rng), log_uniform(rng, 0.3, 1.6)
    for index, time in enumerate(times[: len(clip)]):
        figure = _shrunk(source.frames[time], step)
        change = ndimage.gaussian_filter(np.abs(figure - backdrop).max(2), 0.6)
        alpha = ((change - 12) / 14).clip(0, 1)
        _paste(clip[index], gain * figure, alpha, place + velocity * (index - len(clip) / 2))


def _shrunk(picture: np.ndarray, step: int) -> np.ndarray:
    return np.asarray(Image.fromarray(picture).reduce(step), np.float32)


def paste_scraps(clip: np.ndarray, sources: Sequence[Source], rng: Random) -> None:
    """Cut-outs of other footage, which swing, tumble and change shape as hands and feet do."""
    for _ in range(rng.integers(2, 9)):
        source, radius = sources[int(rng.integers(len(sources)))], log_uniform(rng, 3, 28)
        aim, side, zoom = (
            busy_point(source, rng),
            2 * math.ceil(1.8 * radius + 4),
            log_uniform(rng, 0.3, 1),
        )
        top, left = (max(int(axis) - 60, 0) for axis in (aim.imag, aim.real))
        swatch, gain = (
            source.frames[0, top : top + 120, left : left + 120].copy(),
            log_uniform(rng, 0.25, 1.7),
        )
        if min(swatch.shape[:2]) < 4:
            continue
        y, x = np.indices((side, side), np.float32) - side / 2
        lobes = rng.normal(0, 0.13, (2, 4, 1, 1))
        thinness, edge = log_uniform(rng, 1, 5), rng.uniform(1.2, 3)
        place = complex(clip.shape[2] * rng.random(), clip.shape[1] * rng.random())
        velocity, swing = (log_uniform(rng, 1, 22) * direction(rng) for _ in range(2))
        beat, spin, heading = rng.uniform(0.3, 1.3), rng.normal(0, 0.3), direction(rng)
        shutter = rng.uniform(0, 0.6) * (rng.random() < 0.7)
        for index, frame in enumerate(clip):
            time = index - len(clip) / 2
            points = (x + 1j * y) * heading * np.exp(1j * spin * time)
            squeezed = points.real + 1j * thinness * points.imag
            waves = np.sin(
                np.arange(2, 6)[:, None, None] * np.angle(squeezed) + beat * time * 8 * lobes[1]
            )
            reach = radius * (1 + (lobes[0] * waves).sum(0))
            alpha = ((reach - np.abs(squeezed)) / (edge * math.sqrt(thinness)) + 0.5).clip(0, 1)
            colours = gain * sampled(
                swatch, (complex(*swatch.shape[1::-1]) / 2 + points / zoom).astype(np.complex64)
            )
            smear = shutter * (velocity + swing * math.cos(beat * time))
            centre = place + velocity * time + swing * math.sin(beat * time) / beat
            _paste(frame, colours, alpha, centre - side * (0.5 + 0.5j), smear)


def _paste(
    frame: np.ndarray, colours: np.ndarray, alpha: np.ndarray, corner: complex, smear: complex = 0
) -> None:
    """Lay a cut-out on a frame, blurred along `smear`."""
    exposures, pad = 1 + int(abs(smear)), math.ceil(abs(smear))
    layer = np.dstack([colours * alpha[..., None], alpha]).astype(np.float32)
    blurred = np.zeros((len(layer) + 2 * pad, layer.shape[1] + 2 * pad, 4), np.float32)
    for n in range(exposures):
        shift = smear * ((n + 0.5) / exposures - 0.5)
        y, x = pad + round(shift.imag), pad + round(shift.real)
        blurred[y : y + len(layer), x : x + layer.shape[1]] += layer / exposures
    top, left = round(corner.imag) - pad, round(corner.real) - pad
    part = blurred[
        max(-top, 0) : max(len(frame) - top, 0), max(-left, 0) : max(frame.shape[1] - left, 0)
    ]
    under = frame[max(top, 0) :, max(left, 0) :][: len(part), : part.shape[1]]
    under += part[..., :3] - part[..., 3:] * under


def cast_shadows(clip: np.ndarray, rng: Random) -> None:
    """Soft patches of shade or of sheen that sweep over the picture and change their shape."""
    for _ in range(rng.integers(1, 4)):
        radius, softness = log_uniform(rng, 8, 60), rng.uniform(0.1, 0.8)
        side = 2 * math.ceil(1.8 * radius)
        y, x = (np.indices((side, side), np.float32) - side / 2) / radius
        shapes, thinness = (
            [clouds(rng, x.shape, radius / 1.5) for _ in range(2)],
            log_uniform(rng, 1, 4),
        )
        distance = np.abs(
            (points := (x + 1j * y) * direction(rng)).real + 1j * thinness * points.imag
        )
        colour, depth = np.full(3, rng.choice([0, 0, 255])), rng.uniform(0.2, 0.7)
        place = complex(clip.shape[2] * rng.random(), clip.shape[1] * rng.random()) - side * (
            0.5 + 0.5j
        )
        velocity, beat = log_uniform(rng, 5, 60) * direction(rng), rng.uniform(0.2, 1)
        for index, frame in enumerate(clip):
            wobble = 0.2 * (shapes[0] * math.cos(beat * index) + shapes[1] * math.sin(beat * index))
            alpha = depth * ((1 + wobble - distance) / softness).clip(0, 1)
            _paste(frame, colour, alpha, place + velocity * (index - len(clip) / 2))


def pass_posts(clip: np.ndarray, sources: Sequence[Source], rng: Random) -> None:
    """Posts and railings at two depths, whose gaps show each sliver of the rest for a moment."""
    speed, lean = log_uniform(rng, 2, 18) * rng.choice([-1, 1]), rng.normal(0, 0.06)
    turned = clip.swapaxes(1, 2) if rng.random() < 0.2 else clip
    count, height, width, _ = turned.shape
    for depth in (rng.uniform(0.3, 0.7), 1):
        frames = sources[int(rng.integers(len(sources)))].frames
        for _ in range(rng.integers(2, 4 + width // 40)):
            half, start = log_uniform(rng, 0.8, 10), rng.uniform(0, width)
            top, bottom = sorted(rng.integers(-height // 2, 3 * height // 2, 2).clip(0, height))
            rows = np.arange(top, bottom)[:, None]
            side = math.ceil(half + abs(lean) * len(rows) / 2) + 2
            across = np.arange(-side, side + 1) + lean * (rows - (top + bottom) / 2)
            origin = complex(*rng.uniform(0, 300, 2))
            places = (origin + across + 0.2j * rows).astype(np.complex64)
            colours = sampled(frames[0], places) * log_uniform(rng, 0.2, 1.4)
            for index in range(count if len(rows) else 0):
                whole, part = divmod(start + depth * speed * (index - count / 2), 1)
                alpha = ((half - np.abs(across - part)) / 1.3 + 0.5).clip(0, 1)
                _paste(turned[index], colours, alpha, complex(whole - side, top))


def add_walkers(clip: np.ndarray, source: Source, rng: Random) -> None:
    for _ in range(rng.integers(1, 4)):
        height, stride = log_uniform(rng, 25, 160), log_uniform(rng, 5, 18)
        facing, cloths = (
            rng.choice([-1, 1]),
            [actors.random_cloth(rng, [source.frames[0]], 3) for _ in range(5)],
        )
        place = complex(
            clip.shape[2] * rng.uniform(0.2, 0.8), clip.shape[1] * rng.uniform(0.2, 0.8)
        )
        hips = np.polynomial.Polynomial([place, facing * 0.8 * height / stride])
        walker, shutter = (
            actors.walker(rng, hips, height, stride, facing, cloths),
            rng.choice([0, 0.2]),
        )
        for index, frame in enumerate(clip):
            actors.film_actor(frame, walker, index - len(clip) / 2, shutter, 1.5)
