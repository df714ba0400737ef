"""The vector type against NumPy, and x86's own instructions against their portable forms."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from restore.numerics import instructions, vectors
from restore.numerics.instructions import with_products
from restore.numerics.vectors import bits, cast, interleaved, load, store, thirds, total, where

RNG = np.random.default_rng(0)
LANES = 64


def extremes(dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    values = RNG.integers(low, high, LANES, dtype, endpoint=True)
    values[:4], values[4:8] = high, low + 1
    return values


def lanes_of(operation, a, b, like):
    out = np.empty_like(like)
    run = numba.njit(
        lambda a, b, out: store(out, 0, operation(load(a, 0, LANES), load(b, 0, LANES)))
    )
    run(a, b, out)
    return out


@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
def test_integers_keep_their_type_and_wrap(dtype):
    a, b = extremes(dtype), extremes(dtype)[::-1].copy()
    mixed = numba.njit(lambda a, b: where(a < b, min(a * b, 99), (3 - a >> 2) | max(a, b) << 1))
    twin = np.where(a < b, np.minimum(a * b, 99), (3 - a >> 2) | np.maximum(a, b) << 1)
    assert np.array_equal(lanes_of(mixed, a, b, twin), twin)


def test_lanes_are_rearranged_and_reduced():
    @numba.njit
    def run(values, out):
        picked = thirds(load(values, 1, 24))
        store(out, 0, interleaved(picked, abs(picked) / 2))
        return bits(picked > 0), total(cast(picked, np.int32))

    values, out = RNG.normal(0, 50, 25).astype(np.float32), np.empty((8, 2), np.float32)
    picked = values[1::3]
    assert run(values, out) == ((picked > 0) @ (1 << np.arange(8)), picked.astype(int).sum())
    assert np.array_equal(out.T, [picked, np.abs(picked) / 2])


def in_sums(values, count):
    return values.reshape(-1, count).sum(1)


SHORT = -32768, 32767
TWINS = {
    "byte_products": ("u1", "i1", "i2", lambda a, b: in_sums(a * b, 2).clip(*SHORT)),
    "word_products": ("i2", "i2", "i4", lambda a, b: in_sums(a * b, 2)),
    "fraction_of": ("i2", "i2", "i2", lambda a, b: a * b + (1 << 14) >> 15),
    "limited_sum": ("i2", "i2", "i2", lambda a, b: (a + b).clip(*SHORT)),
    "gap_sums": ("u1", "u1", "u8", lambda a, b: in_sums(np.abs(a - b), 8)),
}


@pytest.mark.parametrize("name", TWINS)
def test_instruction(name):
    first, second, result, twin = TWINS[name]
    a, b = extremes(first), extremes(second)
    expected = twin(a.astype(int), b.astype(int))
    assert np.array_equal(
        lanes_of(
            getattr(instructions, name, None) or getattr(vectors, name),
            a,
            b,
            expected.astype(result),
        ),
        expected,
    )


def test_instruction_that_looks_up():
    tables, indices = extremes("u1"), extremes("u1") % 16
    twin = np.take_along_axis(tables.reshape(-1, 16), indices.reshape(-1, 16), 1).ravel()
    assert np.array_equal(lanes_of(instructions.looked_up, tables, indices, twin), twin)


@pytest.mark.parametrize(("largest", "small"), [(64, False), (32, True)])
def test_instruction_that_adds_products(largest, small):
    @numba.njit
    def run(sums, a, b):
        unsigned, signed = (load(a, 0, 16), load(a, 16, 16)), (load(b, 0, 16), load(b, 16, 16))
        store(sums, 0, with_products(load(sums, 0, 16), unsigned, signed, small))

    a, b = RNG.integers(0, 256, (2, 16, 4), "u1"), RNG.integers(-largest, largest, (2, 16, 4), "i1")
    a[:, 0], b[:, 0], sums = 255, -largest, np.arange(16, dtype=np.int32)
    run(sums, a.view(np.int32), b.view(np.int32))
    assert np.array_equal(sums, np.arange(16) + (a * b.astype(int)).sum((0, 2)))


@pytest.mark.parametrize("features", ["", "+avx,+avx2"][: 1 + instructions.HAS_AVX2])
def test_a_processor_without_them_gets_the_same(features):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    subprocess.run([*command, "-k", "instruction"], env=plain, check=True, timeout=200)
