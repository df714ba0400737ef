"""The shapes of dirt, each as an (H, W) float32 coverage between 0 and 1.

Lengths are in pixels at `size` 1. Those of dust, flakes and hair follow the areas, extents and
thicknesses of the real ones annotated by Daniela Ivanova and colleagues (FilmDamageSimulator).
"""

import cmath
import math

import numpy as np
from scipy import ndimage

from restore.simulate.drawing import Stroke, silhouette
from restore.simulate.random import clouds, direction, log_uniform

# Log-normal distributions, as (median in px, standard deviation of the logarithm).
DUST_RADIUS = (4.7, 0.12)
FLAKE_RADIUS = (6.4, 0.23)
SHORT_HAIR_LENGTH = (42.0, 0.6)
LONG_HAIR_LENGTH = (135.0, 0.42)
HAIR_RADIUS = (3.6, 0.22)

CORNERS = (4, 12)  # of a mote or flake, from a chip to nearly a disc
CURLED_FLAKES = 0.15  # share of flakes that are bent like a crumb of fibre, and so not convex
HAIR_JOINT = 11.0  # px between bends; real hair runs straight for about three widths
HAIR_KINKS = 0.12  # share of the bends that are sharp
FIBRE_SHARE = 0.12  # of fine dust
TEAR_RADIUS = (20.0, 80.0)  # px; up to a good part of a small frame


def dust(rng: np.random.Generator, size: float) -> np.ndarray:
    """A nearly round mote."""
    return _lump(rng, size * _draw(rng, DUST_RADIUS), roughness=0.13, stretch=0.25)


def flake(rng: np.random.Generator, size: float) -> np.ndarray:
    """A ragged piece of dirt; the larger, the more ragged."""
    radius = _draw(rng, FLAKE_RADIUS)
    if rng.random() < CURLED_FLAKES:
        return _hair(rng, 3 * radius, size, joint=0.6 * radius, curliness=1.3)
    excess = radius / FLAKE_RADIUS[0]
    return _lump(rng, size * radius, roughness=0.17 * excess, stretch=0.4 * excess)


def short_hair(rng: np.random.Generator, size: float) -> np.ndarray:
    """A fibre, from a stub to a hook."""
    return _hair(rng, min(_draw(rng, SHORT_HAIR_LENGTH), LONG_HAIR_LENGTH[0]), size)


def long_hair(rng: np.random.Generator, size: float) -> np.ndarray:
    """A winding hair."""
    return _hair(rng, _draw(rng, LONG_HAIR_LENGTH), size)


def tear(rng: np.random.Generator, size: float) -> np.ndarray:
    """A large patch of lost emulsion, with a jagged shore and islands."""
    radius = size * log_uniform(rng, *TEAR_RADIUS)
    patch = _lump(rng, radius, roughness=0.3, stretch=0.6)
    patch = frayed(rng, frayed(rng, patch, radius / 2), radius / 8)
    land = clouds(rng, patch.shape, radius / 3) + 0.4 * clouds(rng, patch.shape, radius / 10)
    return patch * (4 * (rng.uniform(1, 3) - land)).clip(0, 1)


def speck(rng: np.random.Generator) -> np.ndarray:
    """One to three pixels a side, each wholly covered or not at all."""
    cover = rng.random(rng.integers(1, 4, 2)) < 0.8
    cover[cover.shape[0] // 2, cover.shape[1] // 2] = True
    return cover.astype(np.float32)


def mote(rng: np.random.Generator) -> np.ndarray:
    """Dust or a fibre as a large scan shows it: a few pixels wide, however large the frame is."""
    if rng.random() < FIBRE_SHARE:
        return _line(rng, rng.uniform(10, 80), rng.uniform(0.4, 1.1), direction(rng), 0.3)
    if rng.random() < 0.4:
        return _lump(rng, rng.uniform(0.9, 2.8), roughness=0.2, stretch=0.5)
    return _line(rng, rng.uniform(0.3, 4.5), rng.uniform(0.6, 2.1), direction(rng), 0)


def abrasion(rng: np.random.Generator) -> np.ndarray:
    """A short, thin, nearly upright mark, where one turn of a roll has rubbed on the next."""
    heading = 1j * cmath.rect(1, rng.normal(0, 0.16 if rng.random() < 0.7 else 0.03))
    return _line(rng, rng.uniform(3, 45), rng.uniform(0.35, 1), heading, 0.06 * rng.random())


def _line(
    rng: np.random.Generator, length: float, radius: float, heading: complex, bend: float
) -> np.ndarray:
    """A line of even width that turns by about `bend` radians every few pixels."""
    joints = math.ceil(length / 5)
    steps = heading * np.exp(1j * rng.normal(0, bend, joints).cumsum()) * length / joints
    return _chain(rng, np.append(0, steps.cumsum()), np.full(joints + 1, radius))


def frayed(rng: np.random.Generator, cover: np.ndarray, tooth: float) -> np.ndarray:
    """A shape with teeth of about `tooth` pixels along its edge."""
    cover = np.pad(cover, math.ceil(tooth / 2))
    shifts = [tooth / 4 * clouds(rng, cover.shape, tooth) for _ in range(2)]
    return ndimage.map_coordinates(cover, np.indices(cover.shape) + shifts, order=1)


def _draw(rng: np.random.Generator, distribution: tuple[float, float]) -> float:
    median, spread = distribution
    return median * math.exp(spread * rng.standard_normal())


def _lump(
    rng: np.random.Generator, radius: float, *, roughness: float, stretch: float
) -> np.ndarray:
    """A polygon. `roughness` and `stretch` are the spreads of its log radius and log aspect."""
    count = int(rng.integers(*CORNERS))
    sector = math.tau / count
    angles = sector * (np.arange(count) + rng.uniform(0.15, 0.85, count)) - math.pi
    radius *= math.sqrt(sector / math.sin(sector))  # keeps the area of the circle
    radii = radius * np.exp(roughness * rng.standard_normal(count).clip(-2, 2))
    elongation = math.exp(stretch * min(abs(rng.standard_normal()), 2) / 2)
    reach = math.ceil(radii.max() * elongation) + 1
    x, y = np.arange(-reach, reach + 1) + rng.uniform(-0.5, 0.5, (2, 1))
    turned = (x + 1j * y[:, None]) * direction(rng)
    points = turned.real / elongation + 1j * turned.imag * elongation

    corners = radii * np.exp(1j * angles)
    sides = corners - np.roll(corners, 1)
    facing = np.searchsorted(angles, np.angle(points)) % count
    depth = ((points - corners[facing]) * (np.abs(sides) / sides)[facing]).imag
    return (depth + 0.5).clip(0, 1).astype(np.float32)


def _hair(
    rng: np.random.Generator,
    length: float,
    size: float,
    *,
    joint: float = HAIR_JOINT,
    curliness: float = 0.55,
) -> np.ndarray:
    """A chain of strokes that curls, kinks and varies in thickness; `joint` is their length."""
    joints = math.ceil(length / joint)
    curl = rng.normal(
        0, curliness / math.sqrt(joints)
    )  # radians a joint; long hairs seldom close a loop
    bends = rng.normal(curl, np.where(rng.random(joints) < HAIR_KINKS, 0.9, 0.2))
    steps = direction(rng) * np.exp(1j * bends.cumsum()) * size * length / joints
    points = np.append(0, steps.cumsum())
    radii = size * _draw(rng, HAIR_RADIUS) * rng.lognormal(0, 0.2, joints + 1)
    return _chain(rng, points, radii)


def _chain(rng: np.random.Generator, points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    margin = radii.max() + 1 + rng.random()
    points += complex(margin - points.real.min(), margin - points.imag.min())
    shape = math.ceil(points.imag.max() + margin), math.ceil(points.real.max() + margin)
    return silhouette(map(Stroke, points[:-1], points[1:], radii[:-1], radii[1:]), shape)
