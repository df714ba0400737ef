"""Asking the operating system to read ahead, or to write behind, while the work goes on."""

import os
from contextlib import suppress
from pathlib import Path

STEP = 1 << 20  # bytes; Linux fetches little more than this for one request


def will_read(descriptor: int, start: int, stop: int) -> None:
    if hasattr(os, "posix_fadvise") and stop - start >= STEP:
        with suppress(OSError):
            for at in range(start, stop, STEP):
                os.posix_fadvise(descriptor, at, min(STEP, stop - at), os.POSIX_FADV_WILLNEED)


def will_read_file(path: Path) -> None:
    """Any fault of the file is left for the read itself to report."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            will_read(descriptor, 0, os.fstat(descriptor).st_size)
        finally:
            os.close(descriptor)


def write_behind(descriptor: int, start: int = 0) -> None:
    """Linux starts to send a file to the disk from `start` on, and frees the pages that are there.

    That leaves a sync little to wait for. And the next write gets those pages, where it would else
    push other files out of the cache or, in a virtual machine, wait for the host to supply more.
    """
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, start, 0, os.POSIX_FADV_DONTNEED)
