"""Dirt laid on film, with a record of where each blotch went."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.simulate import outlines
from restore.simulate.drawing import Stroke, paint, silhouette
from restore.simulate.random import clouds, log_uniform
from restore.simulate.sampling import quantise

OUTLINES = (outlines.dust, outlines.flake, outlines.short_hair, outlines.long_hair)
OUTLINE_SHARES = (0.40, 0.35, 0.18, 0.07)  # small dirt is the commonest
SPACING = 24.0  # px of frame side per blotch: about 20 on a standard-definition frame
DIRT_WIDTH = 1000  # px; in wider frames the dirt grows with the scan's resolution
SIZE = (0.25, 0.8)  # of the outlines, which are larger than dirt looks in standard definition
FOCUS = (0.25, 0.75)  # px of Gaussian blur from the scanner's optics
OUTLINE_BLUR = 0.48  # px at size 1; dirt that is enlarged has its own soft edge enlarged too
TEETH = (1.0, 3.0)  # px at size 1; enlarged dirt shows a rough edge
OPACITY = (0.6, 1.0)  # light leaks through and round small dirt
DARK_SHARE = 0.55  # dirt on the print is dark; dirt on the negative prints light
DARK_TONES, LIGHT_TONES = (0.0, 30.0), (220.0, 255.0)  # grey levels
FAINTEST = 0.02  # opacity; anything fainter is lost in grain, so it is neither laid nor labelled

# With `variety`, the share of the blotches that is of each further kind.
VARIETIES = {
    "plain": 0.5,
    "speck": 0.18,
    "stain": 0.13,
    "blur": 0.08,
    "solid": 0.095,
    "tear": 0.015,
}
MOTTLED_SHARE = 0.25  # uneven in thickness
TINTED_SHARE = 0.2  # coloured, as dirt seen through a negative's orange mask is
ONE_LAYER_SHARE = 0.1  # damage to a single dye layer
BORDER_SHARE = 0.08  # centred on the frame's edge, besides those that reach it by chance
GATE_HAIR_LENGTH, GATE_HAIR_JOINTS = (0.15, 0.35), 8  # of the frame's height; straight pieces
TWO_LAYERS = (slice(0, 2), slice(1, 3), slice(0, 3, 2))
TINT = 40.0  # grey levels, standard deviation in each channel


class Blotch(NamedTuple):
    alpha: np.ndarray  # (H, W) opacity
    colour: np.ndarray | float  # one level, one for each channel, or (H, W, 1)
    layers: slice = slice(None)  # the channels it covers


def soil(
    film: np.ndarray,
    rng: np.random.Generator,
    *,
    scale: float = 1.0,
    density: float = 1.0,
    variety: bool = False,
    kind: str = "plain",
) -> tuple[np.ndarray, np.ndarray]:
    """Lay dust, flakes and hair on a uint8 (T, H, W, C) clip.

    `scale` multiplies the blotches' size and `density` their number. `variety` adds stains, hard
    specks, out-of-focus blobs, torn emulsion, and dirt that is mottled, coloured or cut off.
    Without it, all the dirt is of one `kind`, a name in KINDS.

    Returns the dirty clip and uint16 (T, H, W) labels, which number each frame's blotches from 1,
    later ones over earlier. Where the label is 0 the pixel is unchanged.
    """
    dirty, labels = np.empty_like(film), np.zeros(film.shape[:3], np.uint16)
    for index, frame in enumerate(film):
        canvas = frame.astype(np.float32)
        labels[index] = soil_frame(
            canvas, rng, scale=scale, density=density, variety=variety, kind=kind
        )
        dirty[index] = quantise(canvas)
    return dirty, labels


def soil_frame(
    canvas: np.ndarray,
    rng: np.random.Generator,
    *,
    scale: float = 1.0,
    density: float = 1.0,
    variety: bool = False,
    kind: str = "plain",
) -> np.ndarray:
    """As `soil`, in place, on one (H, W, C) frame of float32 grey levels. Returns its labels."""
    height, width, channels = canvas.shape
    labels = np.zeros((height, width), np.uint16)
    make, usual = KINDS[kind]
    for number in range(rng.poisson(usual * density * math.sqrt(height * width) / SPACING)):
        blotch = varied_blotch(rng, scale, channels) if variety else make(rng, scale)
        place = anywhere if variety else _inside
        corner = place(rng, np.array([height, width]), np.array(blotch.alpha.shape))
        lay(blotch, corner, canvas, labels, number + 1)
    return labels


def soil_lasting(
    film: np.ndarray, rng: np.random.Generator, *, scale: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """As `soil`, but each frame's dirt stays in place for two or three frames."""
    turns = np.repeat(rng.integers(1 << 31, size=len(film)), rng.integers(2, 4, len(film)))
    frames = (
        soil(frame[None], np.random.default_rng(seed), scale=scale, density=0.5)
        for frame, seed in zip(film, turns, strict=False)
    )
    dirty, labels = map(np.concatenate, zip(*frames, strict=True))
    return dirty, labels


def blot(clip: np.ndarray, *spots: tuple[int, float, float, float], tone: float = 5) -> np.ndarray:
    """A copy with an opaque, slightly ragged blotch at each (frame, row, column, radius)."""
    dirty = clip.copy()
    y, x = np.indices(clip.shape[1:3])
    for frame, row, column, radius in spots:
        edge = radius * (1 + 0.15 * np.sin(3 * np.arctan2(y - row, x - column) + frame + row))
        dirty[frame][np.hypot(y - row, x - column) <= edge] = tone
    return dirty


def _outline(rng: np.random.Generator, size: float) -> np.ndarray:
    cover = OUTLINES[rng.choice(len(OUTLINES), p=OUTLINE_SHARES)](rng, size)
    if size < 1:  # the teeth would vanish in the blur
        return cover
    return outlines.frayed(rng, cover, size * rng.uniform(*TEETH))


def _tone(rng: np.random.Generator) -> float:
    return rng.uniform(*(DARK_TONES if rng.random() < DARK_SHARE else LIGHT_TONES))


def _blurred(cover: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(np.pad(cover, math.ceil(2.5 * sigma)), sigma, mode="constant")


def plain_blotch(rng: np.random.Generator, scale: float) -> Blotch:
    size = scale * rng.uniform(*SIZE)
    cover = _blurred(_outline(rng, size), math.hypot(rng.uniform(*FOCUS), OUTLINE_BLUR * size))
    return Blotch(cover * rng.uniform(*OPACITY), _tone(rng))


def fine_blotch(rng: np.random.Generator, scale: float) -> Blotch:
    """Dust whose size is in pixels, whatever the scale."""
    cover = _blurred(outlines.mote(rng), rng.uniform(*FOCUS))
    return Blotch(cover * rng.uniform(*OPACITY), _tone(rng))


def torn_blotch(rng: np.random.Generator, scale: float) -> Blotch:
    """Lost or decayed emulsion: clear or opaque, and perhaps with a stained shore."""
    cover = _blurred(outlines.tear(rng, scale * rng.uniform(*SIZE)), rng.uniform(*FOCUS))
    tone = rng.uniform(235, 255) if rng.random() < 0.7 else rng.uniform(*DARK_TONES)
    if rng.random() < 0.5:
        return Blotch(cover, tone)
    width = rng.uniform(1, 4)
    stain = _blurred(cover, width)
    cover = np.pad(cover, (len(stain) - len(cover)) // 2)
    stain = (stain * (1.5 + clouds(rng, stain.shape, 3 * width))).clip(0, 0.9)
    alpha = cover + (1 - cover) * stain
    return Blotch(alpha, (tone * cover / np.maximum(alpha, 1e-3))[..., None])


def abraded_blotch(rng: np.random.Generator, scale: float) -> Blotch:
    cover = _blurred(outlines.abrasion(rng), rng.uniform(*FOCUS))
    return Blotch(cover * rng.uniform(0.2, 0.75), _tone(rng))


def faint_blotch(rng: np.random.Generator, scale: float) -> Blotch:
    alpha, colour, _ = plain_blotch(rng, scale * rng.uniform(1, 1.7))
    return Blotch(alpha * rng.uniform(0.2, 0.5), colour)


def soft_blotch(rng: np.random.Generator, scale: float) -> Blotch:
    """Printed in from an earlier generation, and so out of focus."""
    growth = rng.uniform(0.7, 2.3)
    alpha, colour, _ = plain_blotch(rng, scale * growth)
    return Blotch(_blurred(alpha, scale * growth * rng.uniform(0.7, 1.6)), colour)


def tinted_blotch(rng: np.random.Generator, scale: float) -> Blotch:
    """Damage to one or two of three dye layers."""
    first = int(rng.integers(3))
    layers = slice(first, first + 1) if rng.random() < 0.6 else TWO_LAYERS[first]
    return plain_blotch(rng, scale)._replace(layers=layers)


def gate_hair(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Blotch, np.ndarray]:
    """A dark hair that reaches in from the top or the bottom of a frame, and its corner."""
    height, width = shape
    length, radius = height * rng.uniform(*GATE_HAIR_LENGTH), max(width / DIRT_WIDTH, 1) * 1.4
    bends = rng.normal(0, 0.25, GATE_HAIR_JOINTS).cumsum().clip(-1, 1)
    points = length + np.append(0, (1j * np.exp(1j * bends) * length / len(bends)).cumsum())
    strokes = (Stroke(start, end, radius, radius) for start, end in pairwise(points))
    alpha = 0.9 * silhouette(strokes, (math.ceil(length + radius), math.ceil(2 * length)))
    left, hangs = int(rng.uniform(0.15, 0.85) * width - length), rng.random() < 0.5
    corner = np.array([0 if hangs else height - len(alpha), left])
    return Blotch(alpha if hangs else alpha[::-1], rng.uniform(*DARK_TONES)), corner


# How each kind is drawn, and how many times as common as plain dirt it is.
KINDS = {
    "plain": (plain_blotch, 1.0),
    "fine": (fine_blotch, 2.5),
    "abraded": (abraded_blotch, 7.0),
    "faint": (faint_blotch, 1.0),
    "soft": (soft_blotch, 0.6),
    "tinted": (tinted_blotch, 1.0),
}


def varied_blotch(rng: np.random.Generator, scale: float, channels: int) -> Blotch:
    size = scale * log_uniform(rng, 0.15, 1.2)  # wider than SIZE at both ends
    colour: np.ndarray | float = _tone(rng)
    kind = rng.choice(list(VARIETIES), p=list(VARIETIES.values()))
    if kind == "speck":
        return Blotch(outlines.speck(rng), colour)
    if kind == "stain":  # either faint, or dense but of a middle tone
        alpha = _blurred(_outline(rng, 1.5 * size), rng.uniform(0.5, 2))
        if rng.random() < 0.5:
            alpha *= rng.uniform(0.15, 0.5)
        else:
            alpha, colour = (
                alpha * rng.uniform(*OPACITY),
                rng.uniform(DARK_TONES[1], LIGHT_TONES[0]),
            )
    elif kind == "blur":  # on the base side of the film or on the optics
        alpha = _blurred(outlines.flake(rng, 2 * size), 2 * size * rng.uniform(1.5, 4))
        alpha *= rng.uniform(0.3, 0.9) / alpha.max()
    elif kind == "solid":
        alpha = _outline(rng, size)
    elif kind == "tear":
        alpha = _blurred(outlines.tear(rng, scale * rng.uniform(*SIZE)), rng.uniform(*FOCUS))
    else:
        alpha, colour, _ = plain_blotch(rng, scale)

    if rng.random() < MOTTLED_SHARE:
        alpha *= (0.75 + 0.25 * clouds(rng, alpha.shape, scale * rng.uniform(2, 6))).clip(0.15, 1)
    if channels > 1 and rng.random() < TINTED_SHARE:
        colour = rng.normal(colour, TINT, channels).clip(0, 255)
    elif channels > 1 and rng.random() < ONE_LAYER_SHARE:
        layer = int(rng.integers(channels))
        return Blotch(alpha, colour, slice(layer, layer + 1))
    return Blotch(alpha, colour)


def _inside(rng: np.random.Generator, frame: np.ndarray, blotch: np.ndarray) -> np.ndarray:
    """A top left corner that keeps the blotch whole, if the frame is large enough."""
    slack = frame - blotch
    return rng.integers(np.minimum(slack, 0), np.maximum(slack, 0) + 1)


def anywhere(rng: np.random.Generator, frame: np.ndarray, blotch: np.ndarray) -> np.ndarray:
    """A top left corner that keeps only the blotch's centre in the frame."""
    centre = rng.integers(frame)
    if rng.random() < BORDER_SHARE:
        axis = rng.integers(2)
        centre[axis] = rng.choice([0, frame[axis] - 1])
    return centre - blotch // 2


def lay(
    blotch: Blotch, corner: np.ndarray, canvas: np.ndarray, labels: np.ndarray, number: int
) -> None:
    top, left = np.maximum(corner, 0)
    bottom, right = np.minimum(corner + blotch.alpha.shape, labels.shape)
    part = np.s_[top - corner[0] : bottom - corner[0], left - corner[1] : right - corner[1]]
    alpha = blotch.alpha[part]
    shows = alpha >= FAINTEST
    colour = (
        blotch.colour[part]
        if isinstance(blotch.colour, np.ndarray) and blotch.colour.ndim == 3
        else blotch.colour
    )
    paint(canvas[top:bottom, left:right, blotch.layers], alpha * shows, colour)
    labels[top:bottom, left:right][shows] = number
