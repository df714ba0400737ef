"""Files that appear whole or not at all, also after the machine crashes."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

from restore.media.prefetch import write_behind


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, which becomes `path` if all goes well."""
    # The same name every time, so that a rerun clears away what a killed process left. A hash,
    # because the real name may already be as long as the file system allows.
    temporary = path.with_name(f".{sha256(os.fsencode(path.name)).hexdigest()[:16]}.part")
    temporary.unlink(missing_ok=True)
    try:
        yield temporary
        sync(temporary, forget=True)
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def sync(path: Path, forget: bool = False) -> None:
    """Wait until a file's bytes, or a folder's names, are on the disk; then `forget` their copy."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # a drop folder can be written to and not read
        return
    try:
        os.fsync(descriptor)
        if forget:
            write_behind(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # it has no fsync
            raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        os.close(descriptor)
