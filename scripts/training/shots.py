"""Endless short, clean shots made from a folder of footage, full of hard motion."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from restore.simulate import scenes, weather
from restore.simulate.random import clouds, direction, log_uniform
from restore.simulate.sampling import quantise
from training.overlays import add_walkers, cast_shadows, pass_posts, paste_figure, paste_scraps
from training.sources import LENGTH, Random, Source, busy_point, sampled, some_times


def shot(
    sources: Sequence[Source],
    rng: Random,
    shape: tuple[int, int],
    enlarged: float = 1,
    distractors: float = 1,
) -> np.ndarray:
    """A float32 (T, H, W, 1 or 3) shot, with weave but no grain.

    `distractors` multiplies the share of shots with picture that looks just like dirt.
    """
    source = sources[int(rng.integers(len(sources)))]
    zoom = enlarged * log_uniform(rng, 0.45, 1.25)
    clip = _filmed(
        source.frames[some_times(source, rng)], busy_point(source, rng), zoom, shape, rng
    )
    if rng.random() < 0.35:
        for _ in range(rng.integers(1, 4)):
            paste_figure(clip, sources, rng)
    if rng.random() < 0.22:
        paste_scraps(clip, sources, rng)
    if rng.random() < 0.15:
        cast_shadows(clip, rng)
    if rng.random() < 0.12:
        pass_posts(clip, sources, rng)
    if rng.random() < 0.1:
        add_walkers(clip, source, rng)
    clip = _graded(clip, rng)
    if rng.random() < 0.08 * distractors:
        size = rng.uniform(4, 11) if rng.random() < 0.5 else None
        clip = scenes.throw(quantise(clip), rng, count=int(rng.integers(1, 5)), size=size).astype(
            np.float32
        )
    for paint, share in ((weather.rain, 0.05), (weather.spray, 0.035), (weather.glints, 0.04)):
        if rng.random() < share * distractors**0.6:
            paint(clip, rng)
    if rng.random() < 0.04 * (distractors - 1):  # only its tracks tell it from dust
        weather.snow(clip, rng, scale=1 if enlarged == 1 else 1.5)
    return clip


def calm_shot(sources: Sequence[Source], rng: Random, shape: tuple[int, int]) -> np.ndarray:
    """In grey and often dim, at the source's own pace, and with nothing added."""
    source = sources[int(rng.integers(len(sources)))]
    frames = source.frames[rng.integers(max(len(source.frames) - LENGTH, 1)) :][:LENGTH]
    aim = complex(frames.shape[2] * rng.random(), frames.shape[1] * rng.random())
    clip = _filmed(frames, aim, log_uniform(rng, 0.45, 1), shape, rng, calm=True)
    return _graded(clip, rng).mean(3, keepdims=True) * np.float32(rng.uniform(0.4, 1))


def _filmed(
    frames: np.ndarray,
    aim: complex,
    zoom: float,
    shape: tuple[int, int],
    rng: Random,
    calm: bool = False,
) -> np.ndarray:
    """Through a second camera, which may pan, shake, jump, or look at a reflection in water."""
    (count, height, width, _), (rows, columns) = frames.shape, shape
    room = np.maximum(np.array([width, height]) - np.array([columns, rows]) / zoom, 0) / 2
    offset = np.clip([aim.real - width / 2, aim.imag - height / 2], -room, room)
    centre = complex(width / 2 + offset[0], height / 2 + offset[1])
    turn = np.exp(1j * rng.choice([0, 0, math.pi / 2, rng.uniform(0, math.tau)]))
    moving = rng.random() < (0.1 if calm else 0.4)
    pan = moving * log_uniform(rng, 0.5, 20) * direction(rng)
    spin = moving * (rng.random() < 0.4) * complex(*rng.normal(0, 0.012, 2))
    weave = rng.choice([0.0, 0.3, 0.6, 0.6, 1.5]) * (rng.normal(size=(count, 2)) @ [1, 1j])
    if rng.random() < 0.04:  # a splice
        weave[rng.integers(count)] += 1j * rng.normal(0, 0.06 * rows)
    y, x = np.indices(shape, np.float32)
    pixels = (x - columns / 2 + 1j * (y - rows / 2)).astype(np.complex64)
    ripples = (
        _ripples(rng, count, shape)
        if rng.random() < 0.15 and not calm
        else np.zeros((count, 1, 1), np.complex64)
    )
    clip = np.empty((count, rows, columns, frames.shape[3]), np.float32)
    for index, frame in enumerate(frames):
        time = index - count / 2
        places = pixels + ripples[index] + complex(pan * time + weave[index])
        clip[index] = sampled(
            frame,
            (centre + places * complex(turn * np.exp(spin * time) / zoom)).astype(np.complex64),
        )
    return clip


def _ripples(rng: Random, count: int, shape: tuple[int, int]) -> np.ndarray:
    """Complex displacements that change smoothly in space and quickly in time."""
    size, period = log_uniform(rng, 5, 30), log_uniform(rng, 1.2, 5)
    knots = (
        int(count / period) + 2,
        int(shape[0] / size) + 2,
        int(shape[1] / size / rng.uniform(1, 4)) + 2,
    )
    noise = torch.from_numpy(rng.standard_normal((2, knots[1], knots[2], knots[0]), np.float32))
    frames = functional.interpolate(noise.flatten(1, 2), count, mode="linear", align_corners=True)
    frames = frames.unflatten(1, knots[1:]).permute(3, 0, 1, 2)
    down, across = functional.interpolate(frames, shape, mode="bicubic").numpy().swapaxes(0, 1)
    shore = (clouds(rng, shape, 150) + 0.5).clip(0, 1)
    return (across + 1j * down) * (shore * size * log_uniform(rng, 0.1, 0.9))


def _graded(clip: np.ndarray, rng: Random) -> np.ndarray:
    """In other colours, or none, and with another contrast."""
    mixing = np.eye(3)[:, rng.permutation(3) if rng.random() < 0.3 else np.arange(3)]
    mixing = 1 / 3 + (mixing - 1 / 3) * log_uniform(rng, 0.4, 2.6)
    if rng.random() < 0.28:  # coloured light, or a faded print
        mixing *= rng.uniform(0.05, 1.3, 3)
    if rng.random() < 0.38:
        mixing = rng.dirichlet([4, 6, 2])[:, None]
    elif rng.random() < 0.06:  # toned, or grey in a colour file
        mixing = np.full((3, 1), 1 / 3) * rng.normal(1, 0.08 * rng.integers(2), 3)
    clip = (clip.reshape(-1, 3) @ (mixing / 255).astype(np.float32)).reshape(*clip.shape[:3], -1)
    if rng.random() < 0.12:
        clip = 1 - clip
    contrast, middle = log_uniform(rng, 0.7, 1.5), float(clip[0, ::8, ::8].mean())
    if rng.random() < 0.05:  # nearly blank, as a sky or a title card is
        level, contrast = rng.uniform(0.05, 0.95), rng.uniform(0, 0.15)
        clip, middle = clip + (level - middle), level
    lift = rng.uniform(-0.4, 0.7)  # of the middle tones
    for frame in clip:
        frame[:] = (middle + contrast * (frame - middle)).clip(0, 1)
        frame *= 255 * (1 + lift) - 255 * lift * frame
    return clip
