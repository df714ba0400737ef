"""The layers of the integer networks, which take one window at a time through one block of memory.

A tensor is uint8 (groups, side + 2, columns, GROUP): its channels go in groups, and its border is
the padding.

Products are summed in 16 bits, which is far faster than in 32. For that, weights have seven bits,
and each step's sum loses its lowest two. A total stops at its limit. One step's sum could wrap, but
only where four large weights of one sign all meet nearly the greatest activation.
"""

from typing import Any

import numpy as np

from restore.numerics.instructions import as_bytes, byte_products, word_products
from restore.numerics.jit import f32, i16, i32, inner, kernel, leaf, routine, u8, u16
from restore.numerics.vectors import (
    Vector,
    cast,
    full,
    interleaved,
    joined,
    lane,
    limited_sum,
    load,
    rearrangement,
    shuffle,
    store,
    view,
)
from restore.numerics.windows import SIDE

GROUP = 8  # channels
HALF, OUTPUTS = GROUP // 2, 2 * GROUP  # channels that one step takes twice, and that it gives
PRODUCTS, SUMS = OUTPUTS * HALF, OUTPUTS * 2  # of half a step
STRIP = 4  # pixels, which share the reading of a step's weights
BYTES, STRIP_SUMS = STRIP * GROUP, 2 * STRIP * GROUP  # of a strip of one group
ZERO = 128  # the byte of an input that stands for nothing; in other tensors it is 0
DROPPED = 2  # bits; the greatest totals seen in the trained networks then use 0.7 of the range
LOST = 2.1  # what a step's two sums lose by that, on average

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

first_groups = shuffle(lambda n: (i for i in range(2 * n) if i % SUMS < OUTPUTS))
second_groups = shuffle(lambda n: (i for i in range(2 * n) if i % SUMS >= OUTPUTS))
doubled = rearrangement(lambda n: (i // OUTPUTS * GROUP + i % GROUP for i in range(2 * n)))


def as_steps(weights: np.ndarray) -> np.ndarray:
    """(outputs, inputs, rows, columns) as (steps, 2, OUTPUTS, HALF), in the order of their use."""
    lacking = -len(weights) % OUTPUTS, -weights.shape[1] % GROUP, 0, 0
    weights = np.pad(weights, [(0, count) for count in lacking])
    steps = weights.reshape(len(weights) // OUTPUTS, OUTPUTS, -1, 2, HALF, weights[0, 0].size)
    return steps.transpose(0, 2, 5, 3, 1, 4).reshape(-1, 2, OUTPUTS, HALF)


def zero_sums(steps: np.ndarray) -> np.ndarray:
    """What each step's sums come to on an input that is all ZERO. They may wrap."""
    return (ZERO * steps.reshape(-1, 2, SUMS, 2).sum((1, 3))).astype(np.int16)


def as_terms(gains: np.ndarray, biases: np.ndarray, steps: int) -> np.ndarray:
    """(groups, 2, GROUP). An output is its sum times a gain, plus a bias, rounded to a byte."""
    terms = [gains * (1 << DROPPED), biases + gains * steps * LOST + 0.5]
    padded = np.pad(terms, [(0, 0), (0, -len(gains) % OUTPUTS)])
    return padded.reshape(2, -1, GROUP).swapaxes(0, 1).astype(np.float32)


@kernel
def run_layers(
    planes: np.ndarray,
    layers: np.ndarray,
    weights: np.ndarray,
    zeros: np.ndarray,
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
                _convolve(layers[layer.source], layer, weights, zeros, terms, memory)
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
    source: Layer, layer: Layer, weights: np.ndarray, zeros: np.ndarray, terms: np.ndarray,
    memory: np.ndarray,
) -> None:  # fmt: skip
    places, count = np.empty(source.groups * layer.size**2, np.int64), 0
    for group in range(source.groups):
        for y in range(layer.corner, layer.corner + layer.size):
            for x in range(layer.corner, layer.corner + layer.size):
                places[count], count = _place(source, group, y, x), count + 1
    for group in range(0, layer.groups, 2):
        step, own = layer.step + group // 2 * count, terms[layer.terms + group :]
        if source.kind == INPUT:  # the same loops, with and without a subtraction
            _two_groups(
                source, layer, group, places, weights[step:], zeros[step:], own, memory, True
            )
        else:
            _two_groups(source, layer, group, places, weights[step:], zeros, own, memory, False)


@leaf
def _two_groups(
    source: Layer, layer: Layer, group: int, places: np.ndarray, weights: np.ndarray,
    zeros: np.ndarray, terms: np.ndarray, memory: np.ndarray, of_input: bool,
) -> None:  # fmt: skip
    """`places` are those of the first output's inputs, step by step."""
    pitch, side, ones = layer.stride * GROUP, layer.side, full(STRIP_SUMS, i16(1))
    apart = _place(layer, 1, 0, 0) - _place(layer, 0, 0, 0)
    for y in range(side):
        row, target = y * source.columns, _place(layer, group, y, 0)
        for x in range(0, side, STRIP):
            a = b = c = d = zero = full(SUMS, i16(0))
            for step in range(len(places)):
                if of_input:
                    zero = load(zeros, step * SUMS, SUMS)
                low = load(weights, 2 * step * PRODUCTS, PRODUCTS)
                own = low, load(weights, (2 * step + 1) * PRODUCTS, PRODUCTS), zero
                place = places[step] + (row + x) * pitch
                a = limited_sum(a, _step(memory, place, own))
                b = limited_sum(b, _step(memory, place + pitch, own))
                c = limited_sum(c, _step(memory, place + 2 * pitch, own))
                d = limited_sum(d, _step(memory, place + 3 * pitch, own))
            early, late, place = joined(a, b), joined(c, d), target + x * GROUP
            store(
                memory, place, _activated(word_products(first_groups(early, late), ones), terms[0])
            )
            sums = word_products(second_groups(early, late), ones)
            store(memory, place + apart, _activated(sums, terms[1]))


@leaf
def _step(memory: np.ndarray, place: int, weights: tuple[Vector, ...]) -> Vector:
    """Two sums for each output, of one pixel's group of channels."""
    low, high, zero = weights
    sums = byte_products(_four_bytes(memory, place), low)
    return sums + byte_products(_four_bytes(memory, place + HALF), high) - zero >> DROPPED


@leaf
def _four_bytes(memory: np.ndarray, place: int) -> Vector:
    return view(full(OUTPUTS, lane(view(load(memory, place, HALF), i32), 0)), u8)


@leaf
def _activated(sums: Vector, terms: np.ndarray) -> Vector:
    gains, biases = _each_pixel(load(terms, 0, GROUP)), _each_pixel(load(terms, GROUP, GROUP))
    return as_bytes(cast(sums, f32) * gains + biases)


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
