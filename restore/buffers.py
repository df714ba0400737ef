"""Memory for frames, of which the last to be let go serves the next.

In the heap, small arrays would settle in the gap that a frame leaves, and a rank would grow by
several frames. Outside it, each frame's pages would have to be faulted in anew.
"""

import math
import mmap
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

LEAST = 1 << 22  # bytes

_spare: deque[mmap.mmap] = deque(maxlen=1)


def empty_frame(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """As `np.empty`."""
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) < LEAST:
        return np.empty(shape, dtype)
    memory = None
    with suppress(IndexError):
        memory = _spare.pop()
    if memory is None or len(memory) != size:
        memory = _mapped(size)
    flat = np.frombuffer(memory, dtype)  # every view of it keeps this one alive
    weakref.finalize(flat, _spare.append, memory)
    return flat.reshape(shape)


def _mapped(size: int) -> mmap.mmap:
    try:
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"no room for {size:,} bytes") from error
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def copied_frame(pixels: np.ndarray) -> np.ndarray:
    copy = empty_frame(pixels.shape, pixels.dtype)
    copy[...] = pixels
    return copy
