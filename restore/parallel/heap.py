"""How much freed memory the C library keeps. Only glibc can be told."""

import ctypes
from contextlib import suppress

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # mallopt's parameters


def keep_freed_memory() -> None:
    """It is slow to fault in again."""
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 1 << 25)  # glibc's most
        mallopt(M_TRIM_THRESHOLD, 1 << 27)
        mallopt(M_ARENA_MAX, 1)  # or the threads that read and write each keep their own


def return_freed_memory() -> None:
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
