"""The layers of the integer networks, which take one window at a time through one block of memory.

A tensor is uint8 (groups, side + 2, columns, GROUP): its channels go in groups, and its border is
the padding.

Products are summed in 32 bits. Weights have seven, so that a processor without VNNI can first add
four products of a hidden layer in 16 bits. Its result differs only where four large weights of one
sign all meet nearly the greatest activation.
"""

from typing import Any

import numpy as np

from restore.numerics.instructions import HAS_AVX512, HAS_DOT_PRODUCTS, as_bytes, with_products
from restore.numerics.jit import f32, i32, inner, kernel, leaf, routine, u8, u16
from restore.numerics.vectors import (
    Vector,
    cast,
    full,
    interleaved,
    joined,
    lane,
    load,
    rearrangement,
    store,
    view,
)
from restore.numerics.windows import SIDE

GROUP = 8  # channels
HALF, OUTPUTS = GROUP // 2, 2 * GROUP  # channels that one step takes twice, and that it gives
STRIP = 4  # pixels of a row, which share the reading of a step's weights
STRIPS = 2 if HAS_AVX512 else 1  # one above another, whose sums the registers hold
BYTES = STRIP * GROUP  # of a strip of one group
ZERO = 128  # the byte of an input that stands for nothing; in other tensors it is 0

INPUT, CONVOLUTION, SUM = range(3)
LAYER = np.dtype(
    [
        ("kind", "i8"),
        ("start", "i8"),  # of its tensor in the memory
        ("groups", "i8"),
        ("side", "i8"),
        ("columns", "i8"),  # at least a strip and the border; a narrower row is followed by junk
        ("source", "i8"),  # a layer; for an input, its first plane
        ("other", "i8"),  # the larger layer of a sum; for an input, its last plane
        ("size", "i8"),  # of the kernel
        ("corner", "i8"),  # of the first output's kernel; -1 is in the padding
        ("stride", "i8"),
        ("step", "i8"),  # its first among the weights
        ("terms", "i8"),  # its first among the gains and biases
    ]
)
Layer = Any  # one such record

first_groups = rearrangement(lambda n: (i for i in range(n) if i % OUTPUTS < GROUP))
second_groups = rearrangement(lambda n: (i for i in range(n) if i % OUTPUTS >= GROUP))
doubled = rearrangement(lambda n: (i // OUTPUTS * GROUP + i % GROUP for i in range(2 * n)))


def as_steps(weights: np.ndarray) -> np.ndarray:
    """(outputs, inputs, rows, columns) as (steps, 2, OUTPUTS) words of HALF inputs each."""
    lacking = -len(weights) % OUTPUTS, -weights.shape[1] % GROUP, 0, 0
    weights = np.pad(weights, [(0, count) for count in lacking])
    steps = weights.reshape(len(weights) // OUTPUTS, OUTPUTS, -1, 2, HALF, weights[0, 0].size)
    return steps.transpose(0, 2, 5, 3, 1, 4).ravel().view(np.int32).reshape(-1, 2, OUTPUTS)


def as_terms(gains: np.ndarray, biases: np.ndarray) -> np.ndarray:
    """(groups / 2, 2, OUTPUTS). An output is its sum times a gain, plus a bias, as a byte."""
    padded = np.pad([gains, biases + 0.5], [(0, 0), (0, -len(gains) % OUTPUTS)])
    return padded.reshape(2, -1, OUTPUTS).swapaxes(0, 1).astype(np.float32)


@kernel
def run_layers(
    planes: np.ndarray,
    layers: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
) -> np.ndarray:
    """Each window's last tensor, from its (planes, SIDE, SIDE)."""
    last = layers[-1]
    out = np.empty((len(planes), last.groups, last.side + 2, last.columns, GROUP), np.uint8)
    size = out[0].size if len(out) else 0
    memory = np.zeros(last.start + size, np.uint8)
    for layer in layers:
        if layer.kind == INPUT:
            memory[layer.start : _place(layer, layer.groups, -1, -1)] = ZERO
    for n in range(len(planes)):
        for layer in layers:
            if layer.kind == INPUT:
                _take(planes[n, layer.source : layer.other + 1], layer, memory)
            elif layer.kind == SUM:
                _add(layers[layer.source], layers[layer.other], layer, terms[layer.terms], memory)
            else:
                _convolve(layers[layer.source], layer, weights, terms, memory)
        for i in range(0, size, OUTPUTS):
            store(out, n * size + i, load(memory, last.start + i, OUTPUTS))
    return out


@leaf
def _place(layer: Layer, group: int, y: int, x: int) -> int:
    return layer.start + ((group * (layer.side + 2) + y + 1) * layer.columns + x + 1) * GROUP


@routine
def _take(planes: np.ndarray, layer: Layer, memory: np.ndarray) -> None:
    for group in range(layer.groups):
        some = planes[group * GROUP :]
        for y in range(SIDE):
            low, high = _four_planes(some, 0, y), _four_planes(some, HALF, y)
            store(memory, _place(layer, group, y, 0), view(interleaved(low, high), u8))


@leaf
def _four_planes(planes: np.ndarray, first: int, y: int) -> Vector:
    low = view(interleaved(_row(planes, first, y), _row(planes, first + 1, y)), u16)
    high = view(interleaved(_row(planes, first + 2, y), _row(planes, first + 3, y)), u16)
    return view(interleaved(low, high), i32)


@leaf
def _row(planes: np.ndarray, plane: int, y: int) -> Vector:
    """The last plane stands in for those that fill its group, whose weights are 0."""
    return load(planes, (min(plane, len(planes) - 1) * SIDE + y) * SIDE, SIDE)


@inner
def _convolve(
    source: Layer, layer: Layer, weights: np.ndarray, terms: np.ndarray, memory: np.ndarray
) -> None:
    places, count = np.empty(source.groups * layer.size**2, np.int64), 0
    for group in range(source.groups):
        for y in range(layer.corner, layer.corner + layer.size):
            for x in range(layer.corner, layer.corner + layer.size):
                places[count], count = _place(source, group, y, x), count + 1
    pair, last = 0, layer.groups // 2 - 1
    while pair <= last:
        own = weights[layer.step + pair * count :], terms[layer.terms + pair :]
        # The same loops, with constants: the stride, the strips and the pairs at a time, `small`.
        both = HAS_AVX512 and HAS_DOT_PRODUCTS and pair < last and layer.side > 1
        if both:
            _groups(source, layer, pair, places, own, memory, (layer.stride, STRIPS, 2, True))
        elif source.kind == INPUT and not HAS_DOT_PRODUCTS:
            _groups(source, layer, pair, places, own, memory, (layer.stride, STRIPS, 1, False))
        elif layer.side == 1:
            _groups(source, layer, pair, places, own, memory, (1, 1, 1, True))
        elif layer.stride == 1:
            _groups(source, layer, pair, places, own, memory, (1, STRIPS, 1, True))
        else:
            _groups(source, layer, pair, places, own, memory, (2, STRIPS, 1, True))
        pair += 1 + both


@leaf
def _groups(
    source: Layer, layer: Layer, pair: int, places: np.ndarray, own: tuple[np.ndarray, np.ndarray],
    memory: np.ndarray, how: tuple[int, int, int, bool],
) -> None:  # fmt: skip
    """Make one or two pairs of groups.

    `places` are those of the first output's inputs, step by step; `own` has weights and terms.
    """
    (weights, terms), (stride, rows, pairs, small), zero = own, how, full(OUTPUTS, i32(0))
    pitch, apart = stride * GROUP, _place(layer, 1, 0, 0) - _place(layer, 0, 0, 0)
    down, below = source.columns * pitch, layer.columns * GROUP
    for y in range(0, layer.side, rows):
        for x in range(0, layer.side, STRIP):
            upper = lower = next_upper = next_lower = zero, zero, zero, zero
            for step in range(len(places)):
                place, first = places[step] + y * down + x * pitch, _weights(weights, step)
                second = _weights(weights, step + (pairs - 1) * len(places))
                upper = _strip(upper, memory, place, pitch, first, small)
                if pairs == 2:
                    next_upper = _strip(next_upper, memory, place, pitch, second, small)
                if rows == 2:
                    lower = _strip(lower, memory, place + down, pitch, first, small)
                if pairs == 2:
                    next_lower = _strip(next_lower, memory, place + down, pitch, second, small)
            target = _place(layer, 2 * pair, y, x)
            _put(upper, terms[0], memory, target, apart)
            if rows == 2:
                _put(lower, terms[0], memory, target + below, apart)
            if pairs == 2:
                _put(next_upper, terms[1], memory, target + 2 * apart, apart)
                _put(next_lower, terms[1], memory, target + 2 * apart + below, apart)


@leaf
def _weights(weights: np.ndarray, step: int) -> tuple[Vector, Vector]:
    place = 2 * step * OUTPUTS
    return load(weights, place, OUTPUTS), load(weights, place + OUTPUTS, OUTPUTS)


@leaf
def _strip(
    sums: tuple[Vector, ...], memory: np.ndarray, place: int, pitch: int,
    weights: tuple[Vector, ...], small: bool,
) -> tuple[Vector, ...]:  # fmt: skip
    """One step for each pixel of a strip."""
    return (
        with_products(sums[0], _group(memory, place), weights, small),
        with_products(sums[1], _group(memory, place + pitch), weights, small),
        with_products(sums[2], _group(memory, place + 2 * pitch), weights, small),
        with_products(sums[3], _group(memory, place + 3 * pitch), weights, small),
    )


@leaf
def _group(memory: np.ndarray, place: int) -> tuple[Vector, Vector]:
    """Each half of a pixel's group of channels, in every lane."""
    low, high = view(load(memory, place, HALF), i32), view(load(memory, place + HALF, HALF), i32)
    return full(OUTPUTS, lane(low, 0)), full(OUTPUTS, lane(high, 0))


@leaf
def _put(
    sums: tuple[Vector, ...], terms: np.ndarray, memory: np.ndarray, place: int, apart: int
) -> None:
    gains, biases = _each_pixel(load(terms, 0, OUTPUTS)), _each_pixel(load(terms, OUTPUTS, OUTPUTS))
    strip = joined(joined(sums[0], sums[1]), joined(sums[2], sums[3]))
    levels = as_bytes(cast(strip, f32) * gains + biases)
    store(memory, place, first_groups(levels))
    store(memory, place + apart, second_groups(levels))


@leaf
def _each_pixel(group: Vector) -> Vector:
    return joined(joined(group, group), joined(group, group))


@routine
def _add(small: Layer, large: Layer, layer: Layer, gains: np.ndarray, memory: np.ndarray) -> None:
    """The smaller is as large as the other, half as wide, or one pixel; its pixels are repeated."""
    side, narrow, first_gain, second_gain = layer.side, small.side, gains[0, 0], gains[0, 1]
    for group in range(layer.groups):
        for y in range(side):
            there = _place(small, group, y if narrow == side else 0 if narrow == 1 else y // 2, 0)
            here, target = _place(large, group, y, 0), _place(layer, group, y, 0)
            for x in range(0, side * GROUP, BYTES):
                if narrow == side:
                    first = load(memory, there + x, BYTES)
                elif narrow == 1:
                    first = _each_pixel(load(memory, there, GROUP))
                else:
                    first = doubled(load(memory, there + x // 2, OUTPUTS))
                second = cast(load(memory, here + x, BYTES), f32) * second_gain + 0.5
                store(memory, target + x, as_bytes(cast(first, f32) * first_gain + second))
