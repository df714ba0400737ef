"""A file for HDF5 to read through Python, and not by its name.

So a failed read keeps its errno, and can be tried again; HDF5 takes no lock, which shared file
systems handle badly and a finished file does not need; and it is no matter how else this process
has the file open.
"""

import errno
import io
import os
from pathlib import Path
from typing import Any

from restore.media.retry import retried


class ReadFile(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(retried(lambda: os.open(path, os.O_RDONLY)))
        self._path = path
        self._identity = retried(lambda: _identity(self.fileno()))

    def __del__(self) -> None:
        self.close()  # without a warning, once nothing reads from it any more

    def readinto(self, buffer: Any) -> int:
        place = self.tell()
        count = self.read_at(buffer, place)
        self.seek(place + count)
        return count

    def read_at(self, buffer: Any, offset: int) -> int:
        def read() -> int:
            return os.preadv(self.fileno(), [buffer], offset)

        def again() -> int:
            self._reopen()
            return read()

        return retried(read, again)

    def _reopen(self) -> None:
        """A stale handle stays so. A file that has been replaced has its parts in other places."""
        fresh = os.open(self._path, os.O_RDONLY)
        try:
            if _identity(fresh) != self._identity:
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            os.dup2(fresh, self.fileno(), inheritable=False)
        finally:
            os.close(fresh)


def _identity(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_size, status.st_mtime_ns
