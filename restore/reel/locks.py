"""Keeping two jobs off the same chunks.

These are the kernel's byte-range locks on one empty file, so they end with the process that holds
them, however it dies. Where a file system has no locks the job goes on: every file is replaced
whole and stamped with its settings, so two jobs can waste work but not mix it up.
"""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from restore.errors import InputError, RestoreError
from restore.reel.files import unwritable

LOCK_TIMEOUT = 3.0  # seconds; the ranks of a job that was just killed take a moment to go
PLAN_BYTE, FIRST_CHUNK_BYTE = 0, 1
JOBS_BYTE = 1 << 30  # past every chunk's; jobs share it, and live review's worker needs it alone
ENOTSUPP = 524  # Linux's internal "not supported", which some file systems let out
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, ENOTSUPP)


class Locks:
    def __init__(self, reel: Path) -> None:
        self.reel = reel
        self._descriptor: int | None = None
        self._is_alone = False

    def hold(self) -> None:
        """Keep live review from writing results until `release`. Waits for its chunk in flight."""
        if not self._is_alone:
            with suppress(RestoreError):  # a reel that is only read may be read-only
                self._lock(fcntl.LOCK_SH, JOBS_BYTE, 1)

    def hold_alone(self) -> bool:
        """Make jobs wait until `release`, unless one is on the reel already."""
        self._is_alone = self._lock(fcntl.LOCK_EX | fcntl.LOCK_NB, JOBS_BYTE, 1)
        return self._is_alone

    def claim(self, chunks: range) -> None:
        """Hold these chunks until `release`, or refuse because another job has some of them."""
        self.hold()
        deadline = time.monotonic() + LOCK_TIMEOUT
        while not self._lock(
            fcntl.LOCK_EX | fcntl.LOCK_NB, FIRST_CHUNK_BYTE + chunks.start, len(chunks)
        ):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{self.reel}: another job is working on these frames; wait for it to end, "
                    "or give each job a --part of its own"
                )
            time.sleep(0.1)

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor, self._is_alone = None, False

    @contextmanager
    def planning(self) -> Iterator[None]:
        """A short turn at the reel's shared notes."""
        self._lock(fcntl.LOCK_EX, PLAN_BYTE, 1)
        try:
            yield
        finally:
            self._lock(fcntl.LOCK_UN, PLAN_BYTE, 1)

    def _lock(self, how: int, start: int, length: int) -> bool:
        if self._descriptor is None:
            try:
                self._descriptor = os.open(self.reel / "lock", os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                raise unwritable(self.reel, "cannot be written", error) from error
        try:
            fcntl.lockf(self._descriptor, how, length, start)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                return False
            if error.errno not in NO_LOCKS:
                raise unwritable(self.reel, "cannot be locked", error) from error
        return True
