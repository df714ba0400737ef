"""HDF5 files that appear whole or not at all, and that show it when they are damaged."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from restore.errors import InputError, RestoreError
from restore.media.atomic import sync
from restore.media.retry import retried
from restore.reel.arrays import Stored
from restore.reel.reading import ReadFile
from restore.reel.sink import NewFile, Sink

PARTIAL = ".part"
RESUMES = "Finished chunks are kept; once that is mended, the same command resumes"


class DamagedFile(InputError):
    def __init__(self, path: Path, cause: object, remedy: str = "") -> None:
        super().__init__(f"{path}: is damaged ({cause})" + (f"; {remedy}" if remedy else ""))
        self.path, self.cause = path, cause


@contextmanager
def writing(path: Path) -> Iterator[NewFile]:
    """A new file under a temporary name, flushed to disk and renamed if all goes well."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with _as_failure(path):
            if not path.parent.is_dir():
                path.parent.mkdir(exist_ok=True)
                sync(path.parent.parent)
            sink = Sink(temporary, "w+")
        with sink:
            try:
                with NewFile(sink) as file:
                    yield file
            finally:
                with _as_failure(path):
                    if sink.failure:
                        raise sink.failure
            with _as_failure(path):
                os.fsync(sink.fileno())
                temporary.replace(path)
                sync(path.parent)  # so that after a crash no later file is there without this one
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


@contextmanager
def _as_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RestoreError(f"{path}: cannot be written ({error.strerror}). {RESUMES}") from error


def unwritable(path: str | Path, what: str, error: OSError) -> RestoreError:
    """The error for a place that the user named: bad input, unless the file system is at fault."""
    message = f"{path}: {what} ({error.strerror})"
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.ESTALE):
        return RestoreError(f"{message}. {RESUMES}")
    return InputError(message)


@contextmanager
def checked(path: Path, remedy: str = "") -> Iterator[None]:
    """Report what HDF5 makes of a damaged file as damage, and a failed read as what it is."""
    try:
        yield
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it") from error
    except (FileNotFoundError, NotADirectoryError) as error:
        raise DamagedFile(path, "it is missing", remedy) from error
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        if isinstance(error, OSError) and error.errno:  # HDF5's own errors have no number
            raise RestoreError(f"{path}: cannot be read ({error.strerror}). {RESUMES}") from error
        text = str(error)
        cause = "it is cut short" if "truncated" in text else "a checksum or its structure is wrong"
        raise DamagedFile(path, cause, remedy) from error


def is_there(path: Path) -> bool:
    """Unlike `os.path.exists`, never takes a failing file system for a missing file."""
    with checked(path):
        try:
            retried(lambda: os.stat(path))
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG):
                return False
            raise
    return True


def opened(path: Path) -> ReadFile:
    return ReadFile(path)


def check_all(path: Path) -> None:
    """Test every checksum of a file."""
    with checked(path), opened(path) as file:
        with h5py.File(file, "r") as contents:
            names = [name for name in contents if not contents[name].is_virtual]
        for name in names:
            Stored(file, name).check()
