"""Picture that is new in every frame, or nearly, and is not dirt: rain, snow, spray and glints.

Each function paints on a (T, H, W, C) clip of float32 grey levels, in place.
"""

import cmath
import math

import numpy as np

from restore.simulate.actors import Cloth, paint_limb
from restore.simulate.drawing import Stroke
from restore.simulate.random import direction, log_uniform

RAIN_DENSITY = (1.5e-4, 1.5e-3)  # streaks a pixel
RAIN_SLANT = 0.45  # radians from upright, at most
STREAK_LENGTH, STREAK_WIDTH = (6.0, 45.0), (0.9, 3.0)  # px
FLAKES = (25, 350)  # in view at once
DROPS = (15, 90)  # in the air at once
GLINTS = (15, 80)  # alight at once


def rain(clip: np.ndarray, rng: np.random.Generator, *, density: float | None = None) -> None:
    """Parallel, pale, half-transparent streaks; `density` of them to a pixel."""
    height, width = clip.shape[1:3]
    density = density or log_uniform(rng, *RAIN_DENSITY)
    slant = rng.uniform(-RAIN_SLANT, RAIN_SLANT) * rng.choice([0.1, 1, 1])
    length, radius = log_uniform(rng, *STREAK_LENGTH), log_uniform(rng, *STREAK_WIDTH) / 2
    gust, depth = rng.uniform(0, 0.05) * rng.random(), rng.uniform(0, 0.5) * rng.random()
    opacity, edge, light = rng.uniform(0.2, 0.65), rng.uniform(1, 2.5), rng.uniform(200, 255)
    faintest = rng.uniform(0.3, 1)
    for frame in clip:
        layer = np.zeros((height, width, 1), np.float32)
        for _ in range(rng.poisson(density * height * width)):
            near = rng.lognormal(0, depth)
            half = 0.5j * cmath.rect(length * near, slant + rng.normal(0, gust))
            centre = complex(rng.uniform(0, width), rng.uniform(0, height))
            streak = Stroke(centre - half, centre + half, radius * near, radius * near)
            paint_limb(layer, streak, Cloth(np.full(1, opacity * rng.uniform(faintest, 1))), edge)
        frame += layer * (light - frame)


def snow(clip: np.ndarray, rng: np.random.Generator, *, scale: float = 1.0) -> None:
    """Flakes, ash or a swarm, all over the frame. The nearer are larger and faster."""
    height, width, channels = clip.shape[1:]
    size, speed = scale * log_uniform(rng, 0.9, 3.5), scale * log_uniform(rng, 3, 28)
    wind = cmath.rect(speed, rng.normal(math.pi / 2, 0.7))
    depth, eddy, sway = rng.uniform(0.1, 0.45), rng.uniform(0.03, 0.4), rng.uniform(0, 0.12)
    tone = rng.uniform(200, 255) if rng.random() < 0.85 else rng.uniform(10, 70)
    cloth, opacity = Cloth(np.full(channels, tone)), rng.uniform(0.5, 1)
    shutter, edge = rng.uniform(0, 0.4) * (rng.random() < 0.5), rng.uniform(1.2, 3)
    count = int(log_uniform(rng, *FLAKES))
    nearness = rng.lognormal(0, depth, count)
    places = rng.uniform(0, width, count) + 1j * rng.uniform(0, height, count)
    velocities = wind * nearness * (1 + eddy * rng.normal(size=(count, 2)) @ [1, 1j])
    for frame in clip:
        snowy = frame.copy()
        for place, velocity, near in zip(places, velocities, nearness, strict=True):
            start, radius = complex(place.real % width, place.imag % height), size * near
            paint_limb(
                snowy, Stroke(start, start + shutter * velocity, radius, radius), cloth, edge
            )
        frame += opacity * (snowy - frame)
        places += velocities
        velocities *= 1 + sway * rng.normal(size=(count, 2)) @ [1, 1j]


def spray(clip: np.ndarray, rng: np.random.Generator) -> None:
    """Drops, sparks or clods, thrown from one place."""
    count, height, width, channels = clip.shape
    source = complex(width * rng.uniform(0.1, 0.9), height * rng.uniform(0.3, 0.9))
    aim, fan = -math.pi / 2 + rng.normal(0, 0.7), rng.uniform(0.2, 1)
    speed, size, life = log_uniform(rng, 3, 20), log_uniform(rng, 0.6, 2.2), rng.uniform(3, 8)
    tone = rng.uniform(190, 255) if rng.random() < 0.75 else rng.uniform(10, 70)
    cloth = Cloth(np.clip(rng.normal(tone, 25 * rng.random(), (channels,)), 0, 255))
    shutter, edge = rng.uniform(0, 0.5), rng.uniform(1.2, 2.5)
    for _ in range(int(log_uniform(rng, *DROPS) * (count + life) / life)):
        born, radius = rng.uniform(-life, count), size * rng.lognormal(0, 0.35)
        velocity = cmath.rect(speed * rng.uniform(0.3, 1.3), rng.normal(aim, fan))
        start = source + 12 * rng.random() * direction(rng)
        for index in range(max(math.ceil(born), 0), min(math.ceil(born + life), count)):
            ages = index - born, index - born + shutter
            a, b = (start + (velocity + 0.07j * speed * age) * age for age in ages)
            thinned = radius * math.sqrt(2 * radius / (2 * radius + abs(b - a)))
            paint_limb(clip[index], Stroke(a, b, thinned, thinned), cloth, edge)


def glints(clip: np.ndarray, rng: np.random.Generator) -> None:
    """A patch of highlights that flare and die within a frame or a few, as on water."""
    count, height, width, channels = clip.shape
    centre = complex(width * rng.uniform(0.2, 0.8), height * rng.uniform(0.2, 0.8))
    across = log_uniform(rng, 15, 60)
    down, drift = across * rng.uniform(0.25, 0.8), rng.uniform(0, 3) * direction(rng)
    size, life, edge = log_uniform(rng, 0.7, 2.2), log_uniform(rng, 1.2, 4), rng.uniform(1.5, 3)
    stretch = cmath.rect(size * rng.uniform(0, 2.5), rng.normal(0, 0.2))
    cloth = Cloth(np.clip(rng.normal(250, 10, (channels,)), 0, 255))
    for _ in range(int(log_uniform(rng, *GLINTS) * (count + life) / life)):
        place = centre + complex(rng.normal(0, across), rng.normal(0, down))
        born, scale = rng.uniform(-life, count), rng.lognormal(0, 0.35)
        for index in range(max(math.ceil(born), 0), min(math.ceil(born + life), count)):
            glow = scale * math.sin(math.pi * (index - born) / life)
            here, half = place + drift * (index - born), stretch * glow
            paint_limb(
                clip[index], Stroke(here - half, here + half, size * glow, size * glow), cloth, edge
            )
