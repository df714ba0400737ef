"""The trained networks that look at windows.

They work in integers, so that no window's output depends on its batch. docs/training.md has the
format of their files.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from restore.numerics import convolution
from restore.numerics.convolution import GROUP, LAYER, OUTPUTS, STRIP, ZERO, as_steps, as_terms
from restore.numerics.vectors import CACHE_LINE
from restore.numerics.windows import SIDE

WEIGHTS = Path(__file__).resolve().parent.parent / "weights"
BATCH = 12  # windows at a time, whose planes stay in the second-level cache


class Coding(NamedTuple):
    """A tensor's byte stands for (byte − zero) × scale."""

    scale: float
    zero: int = 0


INPUT = Coding(1 / 32, ZERO)


class Network:
    def __init__(self, path: Path) -> None:
        self._layers: list[np.ndarray] = []
        self._codings: list[Coding] = []
        self._steps: list[np.ndarray] = []
        self._terms: list[np.ndarray] = []
        with np.load(path) as arrays:
            graph, first = json.loads(arrays["graph"].item()), 0
            for planes in graph["inputs"]:
                last, groups = first + planes - 1, -(-planes // GROUP)
                self._append(INPUT, groups, SIDE, kind=convolution.INPUT, source=first, other=last)
                first += planes
            for layer in graph["layers"]:
                self._convolution(layer, arrays) if "name" in layer else self._sum(layer)
        steps, (scale, zero) = np.concatenate(self._steps), self._codings[-1]
        terms = np.ascontiguousarray(np.concatenate(self._terms))
        self._arrays = np.stack(self._layers), _aligned(steps), terms
        self.coding = scale, zero
        self.values = ((np.arange(256) - zero) * scale).astype(np.float32)

    def __call__(self, planes: np.ndarray) -> np.ndarray:
        """From the inputs' uint8 (windows, planes, SIDE, SIDE) to tensors of places in `values`."""
        return convolution.run_layers(planes, *self._arrays)

    def _append(self, coding: Coding, groups: int, side: int, **fields: int) -> None:
        sizes = (each["groups"] * (each["side"] + 2) * each["columns"] for each in self._layers)
        fields |= {"groups": groups, "side": side, "columns": max(side, STRIP) + 2}
        fields |= {"start": GROUP * sum(sizes), "step": sum(map(len, self._steps))}
        fields["terms"] = sum(map(len, self._terms))
        self._layers.append(np.array(tuple(fields.get(n, 0) for n in LAYER.names or ()), LAYER))
        self._codings.append(coding)

    def _convolution(self, layer: dict[str, Any], arrays: Any) -> None:
        (source,), coding = layer["inputs"], Coding(*layer["coding"])
        weights, scales, biases = (
            arrays[f"{layer['name']}.{part}"] for part in ("weights", "scales", "biases")
        )
        given = self._codings[source]
        gains = given.scale * scales / coding.scale
        nothing = given.zero * weights.sum((1, 2, 3))  # each sum, of an input that is all zero
        terms = as_terms(gains, biases / coding.scale + coding.zero - gains * nothing)
        self._append(
            coding, 2 * len(terms), layer["side"], kind=convolution.CONVOLUTION, source=source,
            size=weights.shape[2], corner=layer["corner"], stride=layer["stride"],
        )  # fmt: skip
        self._steps.append(as_steps(weights))
        self._terms.append(terms)

    def _sum(self, layer: dict[str, Any]) -> None:
        (small, large), coding = layer["inputs"], Coding(*layer["coding"])
        groups = int(self._layers[large]["groups"])
        self._append(coding, groups, layer["side"], kind=convolution.SUM, source=small, other=large)
        gains = np.zeros((1, 2, OUTPUTS), np.float32)
        gains[0, 0, :2] = [self._codings[k].scale / coding.scale for k in (small, large)]
        self._terms.append(gains)


def _aligned(array: np.ndarray) -> np.ndarray:
    memory = np.empty(array.nbytes + CACHE_LINE, np.uint8)
    copy = memory[-memory.ctypes.data % CACHE_LINE :][: array.nbytes].view(array.dtype)
    copy[:] = array.ravel()
    return copy.reshape(array.shape)


@cache
def network(name: str) -> Network:
    return Network(WEIGHTS / f"{name}.npz")
