"""Anti-aliased strokes and paint, on float32 canvases."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

Box = tuple[slice, slice]


class Stroke(NamedTuple):
    """A straight, tapering line with round ends. Points are complex, x + iy, in pixels."""

    start: complex
    end: complex
    start_radius: float
    end_radius: float

    def moved(self, offset: complex) -> "Stroke":
        return self._replace(start=self.start + offset, end=self.end + offset)


def bounds(strokes: Iterable[Stroke], shape: Sequence[int], margin: float = 1.0) -> Box:
    """The part of a canvas that the strokes can touch; empty when they miss it."""
    ends = [end for s in strokes for end in ((s.start, s.start_radius), (s.end, s.end_radius))]

    def span(centres: list[float], length: int) -> slice:
        low = min(c - radius for c, (_, radius) in zip(centres, ends, strict=True)) - margin
        high = max(c + radius for c, (_, radius) in zip(centres, ends, strict=True)) + margin
        return slice(min(max(int(low), 0), length), min(max(int(high) + 1, 0), length))

    return span([p.imag for p, _ in ends], shape[0]), span([p.real for p, _ in ends], shape[1])


def stroke_coordinates(stroke: Stroke, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel of a box, how far it lies along the stroke and to its side, in pixels."""
    heading = complex(stroke.end - stroke.start)
    heading = heading / abs(heading) if heading else 1 + 0j
    y = np.arange(box[0].start, box[0].stop, dtype=np.float32)[:, None] - float(stroke.start.imag)
    x = np.arange(box[1].start, box[1].stop, dtype=np.float32) - float(stroke.start.real)
    return x * heading.real + y * heading.imag, y * heading.real - x * heading.imag


def coverage(stroke: Stroke, along: np.ndarray, aside: np.ndarray, edge: float = 1.0) -> np.ndarray:
    """The share of each pixel inside the stroke, whose outline is a ramp `edge` pixels wide."""
    length = max(float(abs(stroke.end - stroke.start)), 1e-6)
    nearest = along.clip(0, length)
    taper = float(stroke.end_radius - stroke.start_radius) / length
    radius = float(stroke.start_radius) + taper * nearest
    distance = np.sqrt((along - nearest) ** 2 + aside**2)
    # The cap keeps a stroke thinner than its own edge from gaining weight.
    return np.minimum((radius - distance) / edge + 0.5, 2 * radius / edge).clip(0, 1)


def silhouette(strokes: Iterable[Stroke], shape: Sequence[int]) -> np.ndarray:
    """The coverage, (H, W), of several strokes together."""
    cover = np.zeros(shape[:2], np.float32)
    for stroke in strokes:
        box = bounds([stroke], shape)
        np.maximum(cover[box], coverage(stroke, *stroke_coordinates(stroke, box)), out=cover[box])
    return cover


def paint(canvas: np.ndarray, alpha: np.ndarray, colour: np.ndarray | float) -> None:
    """Mix a colour into an (H, W, C) canvas in place, with an (H, W) opacity."""
    canvas += alpha[..., None] * (colour - canvas)
