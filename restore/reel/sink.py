"""A file for HDF5 to write through Python, and not by its name."""

import io
import os
from typing import Any

import h5py

from restore.media.prefetch import STEP, write_behind

# From HDF5 1.10 on, a file's own structure carries checksums.
LAYOUT = ("v110", "v110")


class Sink(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one."""

    failure: OSError | None = None
    read_soon = True  # whether what is written is worth its place in the cache

    def write(self, data: Any) -> int:
        whole = memoryview(data).cast("B")
        self.write_at(whole, place := self.tell())
        self.seek(place + len(whole))
        return len(whole)

    def write_at(self, data: memoryview, place: int) -> None:
        done = 0
        try:
            while done < len(data) and not self.failure:
                done += os.pwrite(self.fileno(), data[done:], place + done)
        except OSError as error:
            self.failure = error
        if done >= STEP and not self.failure:
            write_behind(self.fileno(), place if self.read_soon else 0)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


class NewFile(h5py.File):
    """Large arrays go straight to its `sink`: h5py would hold up every other thread's files."""

    def __init__(self, sink: Sink) -> None:
        super().__init__(sink, "w", libver=LAYOUT)
        self.sink = sink
