"""The small perceptrons of the film method; scripts/train.py makes their weights."""

from functools import cache
from importlib.resources import files

import numpy as np

from restore.numerics.jit import f32, inner, leaf

WEIGHTS = "weights.npz"
BATCH = 128  # samples at a time, so that every layer stays in the first-level cache

# Three layers, each (outputs, inputs + 1) with the bias last.
Network = tuple[np.ndarray, np.ndarray, np.ndarray]


@cache
def network(name: str) -> Network:
    """`triage` picks the suspects to look at, `pixel` outlines them, and `region` judges."""
    with files(__package__).joinpath(WEIGHTS).open("rb") as file, np.load(file) as stored:
        first, second, third = (stored[f"{name}{n}"].astype(np.float32) for n in range(3))
    return first, second, third


@leaf
def squash(value: float, scale: float) -> float:
    """Odd, rising and bounded by 1, which it is half way to at `scale`."""
    return f32(value) / (abs(f32(value)) + f32(scale))


@inner
def log_odds(network: Network, features: np.ndarray) -> np.ndarray:
    """The output for each column of `features`."""
    count = features.shape[1]
    out = np.empty((1, count), np.float32)
    first = np.empty((len(network[0]), BATCH), np.float32)
    second = np.empty((len(network[1]), BATCH), np.float32)
    for start in range(0, count, BATCH):
        size = min(BATCH, count - start)
        _layer(network[0], features, start, first, 0, size, f32(0))
        _layer(network[1], first, 0, second, 0, size, f32(0))
        _layer(network[2], second, 0, out, start, size, f32(-np.inf))
    return out[0]


@leaf  # so that no sum is reordered, and a sample's place in its batch does not matter
def _layer(
    weights: np.ndarray, inputs: np.ndarray, start: int, outputs: np.ndarray, to: int, size: int,
    floor: float,
) -> None:  # fmt: skip
    """Inputs come in fours, which spares three of every four passes over the sums."""
    for unit in range(len(weights)):
        out, w = outputs[unit, to:], weights[unit]
        for i in range(size):
            out[i] = w[-1]
        for k in range(0, len(w) - 1, 4):
            a, b = inputs[k, start:], inputs[k + 1, start:]
            c, d = inputs[k + 2, start:], inputs[k + 3, start:]
            wa, wb, wc, wd = w[k], w[k + 1], w[k + 2], w[k + 3]
            for i in range(size):
                out[i] += (wa * a[i] + wb * b[i]) + (wc * c[i] + wd * d[i])
        for i in range(size):
            out[i] = max(out[i], floor)


@inner
def lone_log_odds(network: Network, features: np.ndarray) -> float:
    """The output for one sample, for which `log_odds` would mostly be setting up its loops."""
    values = features[:, 0].copy()
    for layer in range(3):
        weights = network[layer]
        sums = weights[:, -1].copy()
        for k in range(values.size):
            value = max(values[k], f32(0)) if layer else values[k]
            for unit in range(sums.size):
                sums[unit] += weights[unit, k] * value
        values = sums
    return values[0]
