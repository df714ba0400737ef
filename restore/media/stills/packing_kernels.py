"""Kernels for the usual layout of a film scan: three 10-bit samples to a 32-bit word."""

import numpy as np

from restore.numerics.jit import kernel, leaf

u32 = np.uint32


@leaf
def _swapped(word: np.uint32) -> np.uint32:
    ends = u32(word << u32(24)) | u32(word >> u32(24))
    return u32(ends | u32(word << u32(8)) & u32(0xFF0000) | u32(word >> u32(8)) & u32(0xFF00))


@kernel
def unpack(words: np.ndarray, swap: bool, low: int, values: np.ndarray) -> None:
    """Both arrays are flat. The first sample is the highest, and `low` bits below are spare."""
    shift = u32(low & 2)
    for n in range(len(words)):
        word = u32((_swapped(words[n]) if swap else words[n]) >> shift)
        values[3 * n] = word >> u32(20) & u32(1023)
        values[3 * n + 1] = word >> u32(10) & u32(1023)
        values[3 * n + 2] = word & u32(1023)


@kernel
def pack(values: np.ndarray, swap: bool, low: int, words: np.ndarray) -> None:
    shift = u32(low & 2)
    for n in range(len(words)):
        word = u32(values[3 * n]) << u32(20) | u32(values[3 * n + 1]) << u32(10)
        word = u32(u32(word | u32(values[3 * n + 2])) << shift)
        words[n] = _swapped(word) if swap else word
