"""The network that judges a frame's candidates together. scripts/training/classifier.py has why."""

import math
from functools import cache

import numpy as np

from restore.detect.evidence import PLACE
from restore.numerics.jit import at, f32, i32, inner, kernel, leaf
from restore.numerics.network import WEIGHTS
from restore.numerics.vectors import Vector, cast, floor, full, load, store, view

GROUP = 192  # candidates at most, since each is compared with every other
LANES, WIDE = 8, 32
FARTHEST = -30.0  # the logarithm of the least closeness


def classify(evidence: np.ndarray) -> np.ndarray:
    """The log-odds that each candidate is dirt, from its features."""
    odds = np.empty(len(evidence), np.float32)
    for group in groups(len(evidence)):
        odds[group] = judged(_weights(), evidence[group])
    return odds


def groups(count: int) -> list[slice]:
    """Candidates that are judged together, each group from all over the frame."""
    step = math.ceil(count / GROUP)
    return [slice(first, None, step) for first in range(step)]


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS / "classifier.npz") as arrays:
        return dict(arrays)


def judged(weights: dict[str, np.ndarray], features: np.ndarray) -> np.ndarray:
    """The log-odds of one group. A layer's weights are (inputs + 1, outputs), the biases last."""
    scaled = ((features[:, :-PLACE] - weights["mean"]) / weights["spread"]).clip(-5, 5)
    own = _silu(_linear(_silu(_linear(scaled, weights["own.0"])), weights["own.2"]))
    keys = _linear(np.hstack([own, scaled]), weights["keys"]) / 2
    values = _sigmoid(_linear(own, weights["values"]))
    counts = _counts(keys, np.ascontiguousarray(features[:, -PLACE:]), values, weights["reaches"])
    hidden = _silu(_linear(np.hstack([own, np.log(4 * counts + 1)]), weights["decision.0"]))
    return features[:, 0] + _linear(hidden, weights["decision.2"])[:, 0]


def _sigmoid(values: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * values)


def _silu(values: np.ndarray) -> np.ndarray:
    return values * _sigmoid(values)


@kernel
def _linear(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Not by BLAS, which would spread over the cores of other ranks."""
    outputs = weights.shape[1]
    out = np.empty((len(inputs), outputs), np.float32)
    part, sums = np.zeros((len(weights), WIDE), np.float32), np.empty(WIDE, np.float32)
    for first in range(0, outputs, WIDE):
        count = min(WIDE, outputs - first)
        for k in range(len(weights)):
            for i in range(count):
                part[k, i] = weights[k, at(first + i)]
        for n in range(len(inputs)):
            total = load(part, (len(part) - 1) * WIDE, WIDE)
            for k in range(inputs.shape[1]):
                total += load(part, k * WIDE, WIDE) * inputs[n, k]
            store(sums, 0, total)
            for i in range(count):
                out[n, at(first + i)] = sums[i]
    return out


@kernel
def _counts(
    keys: np.ndarray, places: np.ndarray, values: np.ndarray, reaches: np.ndarray
) -> np.ndarray:
    """For each head, the sum of the others' values, each weighted by how close its key lies."""
    count, heads = len(keys), len(reaches)
    dimensions, kept = keys.shape[1] // heads, values.shape[1] // heads
    points = np.zeros((dimensions + PLACE, count + LANES), np.float32)
    own, counts = np.zeros((count, LANES), np.float32), np.empty_like(values)
    for head in range(heads):
        for n in range(count):
            for k in range(dimensions):
                points[k, n] = keys[n, head * dimensions + k]
            for k in range(PLACE):
                points[dimensions + k, n] = places[n, k] / reaches[head]
            for k in range(kept):
                own[n, k] = values[n, head * kept + k]
        sums = _weighted_by_closeness(points, own)
        for n in range(count):
            for k in range(kept):
                counts[n, head * kept + k] = sums[n, k]
    return counts


@inner
def _weighted_by_closeness(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums, closeness = np.zeros_like(values), np.empty(points.shape[1], np.float32)
    for n in range(len(values)):
        for first in range(0, n, LANES):
            squares = full(LANES, f32(0))
            for k in range(len(points)):
                apart = load(points[k], first, LANES) - points[k, n]
                squares += apart * apart
            store(closeness, first, _exp(max(squares * -0.5, FARTHEST)))
        own, total = load(values, n * LANES, LANES), full(LANES, f32(0))
        for other in range(n):
            total += load(values, other * LANES, LANES) * closeness[other]
            store(sums, other * LANES, load(sums, other * LANES, LANES) + own * closeness[other])
        store(sums, n * LANES, total)
    return sums


@leaf
def _exp(powers: Vector) -> Vector:
    """Good to four digits: a power of two, times the series of the rest."""
    twos = floor(powers * math.log2(math.e) + 0.5)
    rest = powers - twos * math.log(2)
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24))))
    return series * view(cast(twos, i32) + 127 << 23, f32)
