"""Comparing a few points with an image, at many shifts at a time."""

import numpy as np

from restore.numerics.instructions import gaps
from restore.numerics.jit import leaf, u8, u16
from restore.numerics.vectors import Vector, full, interleaved, load, view

LANES = 32  # shifts
WORDS = LANES // 2


@leaf
def point_costs(
    image: np.ndarray, start: int, offsets: np.ndarray, levels: np.ndarray, cap: int
) -> Vector:
    """Σ min(|image[start + offsets[k] + i] − levels[k]|, cap) of bytes for i < LANES, uint16."""
    # Widening bytes is slow, so each two are added as one word, and the odd one also alone.
    both = odd = full(WORDS, u16(0))
    for k in range(len(offsets)):
        seen = load(image, start + offsets[k], LANES)
        words = view(min(gaps(seen, full(LANES, u8(levels[k]))), cap), u16)
        both, odd = both + words, odd + (words >> 8)
    return interleaved(both - (odd << 8), odd)
