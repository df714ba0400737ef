"""Things that move through a scene and are easily taken for dirt: walkers, balls and birds.

An actor is a function from time, in frames, to its limbs in the order in which they are painted.
Points are complex, x + iy in pixels, with y downwards.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.simulate.drawing import Stroke, bounds, coverage, paint, stroke_coordinates
from restore.simulate.random import direction, log_uniform

MAX_EXPOSURES = 6  # per frame of motion blur; faster limbs get a softer edge in place of more
SWATCH = 48  # px of a photograph that make one cloth's pattern
PATTERNED_SHARE = 0.6  # of cloths; the others are plain
DARK_CLOTH_SHARE = 0.55  # most coats and trousers are darker than the street
DYE = 18.0  # grey levels, standard deviation in each channel

# A body, in units of its height.
THIGH, SHIN, FOOT, TRUNK, UPPER_ARM, FOREARM, HEAD_RADIUS = 0.24, 0.23, 0.07, 0.3, 0.17, 0.15, 0.06


class Cloth(NamedTuple):
    colour: np.ndarray  # (C,) grey levels
    pattern: np.ndarray | None = None  # (H, W) grey levels added to the colour
    weft: float = 1.0  # pixels of the pattern per pixel of the frame


Limb = tuple[Stroke, Cloth]
Actor = Callable[[float], list[Limb]]


def film_actor(canvas: np.ndarray, actor: Actor, time: float, shutter: float, edge: float) -> None:
    """Paint an actor on a float32 (H, W, C) canvas, in place.

    The shutter is open for `shutter` frames around `time`; outlines are `edge` pixels soft.
    """
    first, last = ([stroke for stroke, _ in actor(time + s * shutter)] for s in (-0.5, 0.5))
    if not any(canvas[bounds(pose, canvas.shape, edge)].size for pose in (first, last)):
        return  # out of sight, where an actor may jump without leaving a streak
    travel = max(abs(a.end - b.end) for a, b in zip(first, last, strict=True))
    exposures = min(1 + int(travel / 1.5), MAX_EXPOSURES)
    edge = max(edge, travel / exposures)
    poses = [actor(time + shutter * ((n + 0.5) / exposures - 0.5)) for n in range(exposures)]
    box = bounds((stroke for pose in poses for stroke, _ in pose), canvas.shape, edge)
    total = np.zeros_like(canvas[box])
    for pose in poses:
        exposure = canvas[box].copy()
        for stroke, cloth in pose:
            paint_limb(exposure, stroke.moved(-complex(box[1].start, box[0].start)), cloth, edge)
        total += exposure
    canvas[box] = total / exposures


def paint_limb(canvas: np.ndarray, stroke: Stroke, cloth: Cloth, edge: float) -> None:
    """Paint one stroke in place. Its pattern moves and turns with it."""
    box = bounds([stroke], canvas.shape, edge)
    along, aside = stroke_coordinates(stroke, box)
    colour = cloth.colour
    if cloth.pattern is not None and along.size:
        points = [along * cloth.weft, aside * cloth.weft + SWATCH / 2]
        shade = ndimage.map_coordinates(cloth.pattern, points, order=1, mode="mirror")
        colour = (colour + shade[..., None]).clip(0, 255)
    paint(canvas[box], coverage(stroke, along, aside, edge), colour)


def plain_cloth(rng: np.random.Generator, tone: float, channels: int) -> Cloth:
    """An even colour near a grey level."""
    dye = rng.normal(0, DYE * rng.random(), channels)
    return Cloth((tone + dye - dye.mean()).clip(0, 255).astype(np.float32))


def random_cloth(rng: np.random.Generator, stills: Sequence[np.ndarray], channels: int) -> Cloth:
    """A dark or light cloth, plain or patterned with a piece of an (H, W, C) photograph."""
    tone = rng.uniform(5, 50) if rng.random() < DARK_CLOTH_SHARE else rng.uniform(50, 250)
    cloth = plain_cloth(rng, tone, channels)
    if rng.random() >= PATTERNED_SHARE:
        return cloth
    still = stills[int(rng.integers(len(stills)))]
    top, left = rng.integers(np.maximum(np.array(still.shape[:2]) - SWATCH, 1))
    swatch = still[top : top + SWATCH, left : left + SWATCH].mean(axis=2, dtype=np.float32)
    pattern = (swatch - swatch.mean()) * rng.uniform(0.3, 1.3)
    return Cloth(cloth.colour, pattern, log_uniform(rng, 0.4, 1.4))


def walker(
    rng: np.random.Generator,
    hips: Callable[[float], complex],
    height: float,
    stride: float,
    facing: float,
    cloths: Sequence[Cloth],
) -> Actor:
    """A person `height` pixels tall, seen from the side, who takes two steps in `stride` frames.

    `facing` is 1 for right and -1 for left; `cloths` are coat, trousers, skin, hair and shoes.
    """
    coat, trousers, skin, hair, shoes = cloths
    start = rng.uniform(0, math.tau)
    leg_swing, arm_swing = rng.uniform(0.25, 0.6), rng.uniform(0.1, 0.7)  # radians
    girth = height * rng.uniform(0.8, 1.35)

    def bone(length: float, angle: float) -> complex:
        """A vector that hangs straight down at angle 0 and swings forwards from there."""
        return height * length * complex(facing * math.sin(angle), math.cos(angle))

    def side(hip: complex, neck: complex, phase: float) -> list[Limb]:
        thigh, arm = leg_swing * math.sin(phase), -arm_swing * math.sin(phase)
        shin = thigh - 1.8 * leg_swing * max(math.cos(phase + 0.5), 0)  # bent on the way forward
        knee, elbow = hip + bone(THIGH, thigh), neck + bone(UPPER_ARM, arm)
        ankle, wrist = knee + bone(SHIN, shin), elbow + bone(FOREARM, 1.4 * arm + 0.4)
        toe = ankle + bone(FOOT, shin + math.pi / 2)
        return [
            (Stroke(hip, knee, 0.058 * girth, 0.04 * girth), trousers),
            (Stroke(knee, ankle, 0.04 * girth, 0.026 * girth), trousers),
            (Stroke(ankle, toe, 0.026 * girth, 0.018 * girth), shoes),
            (Stroke(neck, elbow, 0.04 * girth, 0.032 * girth), coat),
            (Stroke(elbow, wrist, 0.032 * girth, 0.024 * girth), coat),
            (Stroke(wrist, wrist + bone(0.03, arm), 0.022 * girth, 0.02 * girth), skin),
        ]

    def pose(time: float) -> list[Limb]:
        phase = start + math.tau * time / stride
        hip = hips(time) - 0.012j * height * math.cos(2 * phase)
        neck = hip - bone(TRUNK, -0.06)
        head, radius = neck - bone(0.135, -0.1), HEAD_RADIUS * height
        near = side(hip, neck, phase)
        return [
            *side(hip, neck, phase + math.pi),
            *near[:3],
            (Stroke(neck, hip, 0.085 * girth, 0.078 * girth), coat),
            (Stroke(head, head + bone(0.02, 0), radius, radius), hair),
            (
                Stroke(head + bone(0.02, 1), head + bone(0.05, 0.5), 0.7 * radius, 0.6 * radius),
                skin,
            ),
            *near[3:],
        ]

    return pose


def ball(path: Callable[[float], complex], diameter: float, cloth: Cloth) -> Actor:
    """A disc that follows a path."""
    return lambda time: [(Stroke(path(time), path(time), diameter / 2, diameter / 2), cloth)]


def bird(
    rng: np.random.Generator, path: Callable[[float], complex], span: float, cloth: Cloth
) -> Actor:
    """A body and two wings, `span` pixels from tip to tip, that never look the same twice."""
    beat = rng.uniform(3, 9)  # frames
    start, bank = rng.uniform(0, math.tau), direction(rng) ** 0.15

    def pose(time: float) -> list[Limb]:
        centre = path(time)
        lift = cmath.rect(span / 2, -0.9 * math.sin(start + math.tau * time / beat))
        tips = (centre + bank * lift, centre - bank * lift.conjugate())
        wings = [Stroke(centre, tip, 0.13 * span, 0.05 * span) for tip in tips]
        body = Stroke(centre, centre + 0.15j * bank * span, 0.17 * span, 0.1 * span)
        return [(stroke, cloth) for stroke in (*wings, body)]

    return pose
