"""Reads that a shared file system fails for a moment, as when its server is replaced."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from restore.errors import RestoreError

T = TypeVar("T")

PAUSES = (0.1, 1.0, 4.0)  # seconds before each further try


def may_pass(error: BaseException | None) -> bool:
    """Whether an error, or its cause, is the file system's and says nothing of the file."""
    if isinstance(error, OSError):
        return error.errno in (errno.EIO, errno.ESTALE)
    return error is not None and may_pass(error.__cause__)


def retried(read: Callable[[], T], again: Callable[[], T] | None = None) -> T:
    """What `read` returns. `again` takes its place after a failure, if that needs more."""
    for pause in PAUSES:
        try:
            return read()
        except (OSError, RestoreError) as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
        read = again or read
    return read()
