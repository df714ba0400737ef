"""A benchmark's cases: each clip with ordinary dirt, and six situations that trip removers up."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from restore.simulate import weather
from restore.simulate.dirt import DIRT_WIDTH, soil, soil_lasting
from restore.simulate.film import as_film
from restore.simulate.sampling import quantise
from restore.simulate.scenes import throw

SHOT = 5  # frames between cuts; so short that most frames are near one
HEAVY_FLICKER = 0.08  # standard deviation of the gain, as in hand-cranked film
HEAVY_GRAIN = 8.0  # grey levels, as in fast 16 mm stock
LARGE_SCALE = 5.0  # times the ordinary size, and as many times fewer
BALL_FRAMES, BALL_SIZE, BALL_TONE = 12, 7.0, 250.0  # frames, px, grey level: it looks like dust
BALL_SPEED = 0.07  # frame widths per frame; it never overlaps its last position
RAIN = 6e-4  # streaks a pixel
SILENT_RATE, VIDEO_RATE = 18, 24  # frames per second; every third picture is shown twice
CODEC_NOISE = 0.7  # grey levels; a repeated frame is never an exact copy after compression


class Case(NamedTuple):
    truth: np.ndarray
    dirty: np.ndarray
    labels: np.ndarray


def cases(
    clips: Mapping[str, np.ndarray], seed: int, *, only: str = "*", variety: bool = False
) -> Iterator[tuple[str, Case]]:
    """The named cases that match the glob `only`; a case is the same whichever others are made.

    The hard situations are made from the two clips with the smallest frames.
    """
    by_area = sorted(clips.values(), key=lambda clip: clip.shape[1] * clip.shape[2])
    first, second = by_area[0], by_area[:2][-1]
    recipes = {
        name: partial(_soiled, clip, scale=max(clip.shape[2] / DIRT_WIDTH, 1))
        for name, clip in clips.items()
    } | {
        "hard-ball": partial(_ball, first),
        "hard-cuts": partial(_cuts, first, second),
        "hard-flicker": partial(_soiled, first, flicker=HEAVY_FLICKER),
        "hard-grain": partial(_soiled, second, grain=HEAVY_GRAIN),
        "hard-large": partial(_soiled, first, scale=LARGE_SCALE, density=1 / LARGE_SCALE),
        "hard-repeats": partial(_repeats, first),
    }
    return _made(recipes, seed, only, variety)


def worn_cases(
    clips: Mapping[str, np.ndarray], seed: int, *, only: str = "*"
) -> Iterator[tuple[str, Case]]:
    """Damage that is not plain, and rain that is not damage, on the clips in turn.

    Fine dust is laid on the clip with the largest frames.
    """
    by_area = sorted(clips.values(), key=lambda clip: clip.shape[1] * clip.shape[2])
    others: dict[str, Callable[..., Case]] = {
        kind: partial(_soiled, kind=kind) for kind in ("abraded", "faint", "soft")
    }
    turns = zip((others | {"lasting": _lasting, "rain": _rain}).items(), cycle(by_area))
    recipes = {name: partial(recipe, clip) for (name, recipe), clip in turns}
    return _made({"fine": partial(_soiled, by_area[-1], kind="fine")} | recipes, seed, only, False)


def _made(
    recipes: Mapping[str, Callable[..., Case]], seed: int, only: str, variety: bool
) -> Iterator[tuple[str, Case]]:
    for name, recipe in recipes.items():
        if fnmatchcase(name, only):
            yield name, recipe(np.random.default_rng([zlib.crc32(name.encode()), seed]), variety)


def _soiled(
    clip: np.ndarray,
    rng: np.random.Generator,
    variety: bool,
    *,
    scale: float = 1.0,
    density: float = 1.0,
    kind: str = "plain",
    **stock: float,
) -> Case:
    truth = as_film(clip, rng, **stock)
    return Case(truth, *soil(truth, rng, scale=scale, density=density, variety=variety, kind=kind))


def _lasting(clip: np.ndarray, rng: np.random.Generator, variety: bool) -> Case:
    truth = as_film(clip, rng)
    return Case(truth, *soil_lasting(truth, rng))


def _rain(clip: np.ndarray, rng: np.random.Generator, variety: bool) -> Case:
    wet = clip.astype(np.float32)
    weather.rain(wet, rng, density=RAIN)
    return _soiled(quantise(wet), rng, variety)


def _ball(clip: np.ndarray, rng: np.random.Generator, variety: bool) -> Case:
    thrown = throw(
        clip[:BALL_FRAMES],
        rng,
        count=2,  # each is in view for only part of the clip
        size=BALL_SIZE,
        speed=BALL_SPEED * clip.shape[2],
        tone=BALL_TONE,
        shutter=0,
        birds=0,
    )
    return _soiled(thrown, rng, variety, density=0.5)


def _cuts(first: np.ndarray, second: np.ndarray, rng: np.random.Generator, variety: bool) -> Case:
    """Four grey shots: the start of each clip, then the end of each, mirrored."""
    height, width = map(min, first.shape[1:3], second.shape[1:3])
    pair = [clip[:, :height, :width] for clip in (first, second)]
    shots = [clip[:SHOT] for clip in pair] + [np.flip(clip[-SHOT:], axis=2) for clip in pair]
    greys = [quantise(shot.mean(axis=-1, keepdims=True)) for shot in shots]
    return _soiled(np.concatenate(greys), rng, variety)


def _repeats(clip: np.ndarray, rng: np.random.Generator, variety: bool) -> Case:
    """Up to a second of silent film transferred to video, so that its dirt repeats too."""
    film = _soiled(clip[:SILENT_RATE], rng, variety)
    shown = np.arange(len(film.truth) * VIDEO_RATE // SILENT_RATE) * SILENT_RATE // VIDEO_RATE
    truth, dirty, labels = (array[shown] for array in film)
    noise = CODEC_NOISE * rng.standard_normal(truth.shape, np.float32)
    return Case(quantise(truth + noise), quantise(dirty + noise), labels)
