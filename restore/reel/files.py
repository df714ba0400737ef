"""HDF5 files that appear whole or not at all, and that show it when they are damaged."""

import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from restore.errors import InputError, RestoreError
from restore.reel.arrays import Stored

# From HDF5 1.10 on, a file's own structure carries checksums.
LAYOUT = ("v110", "v110")
PARTIAL = ".part"


class DamagedFile(InputError):
    def __init__(self, path: Path, cause: object, cure: str = "") -> None:
        super().__init__(f"{path}: is damaged ({cause})" + (f"; {cure}" if cure else ""))
        self.path, self.cause = path, cause


class _Sink(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    """A new file under a temporary name, flushed to disk and renamed if all goes well."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with _as_failure(path):
            path.parent.mkdir(exist_ok=True)
            sink = _Sink(temporary, "w+")
        with sink:
            try:
                with h5py.File(sink, "w", libver=LAYOUT) as file:
                    yield file
            finally:
                with _as_failure(path):
                    if sink.failure:
                        raise sink.failure
            with _as_failure(path):
                os.fsync(sink.fileno())
                temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


@contextmanager
def _as_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RestoreError(
            f"{path}: cannot be written ({error.strerror}). Finished chunks are kept; "
            "once that is mended, the same command resumes"
        ) from error


@contextmanager
def checked(path: Path, cure: str = "") -> Iterator[None]:
    """Report whatever HDF5 makes of a damaged file as that file's damage."""
    try:
        yield
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it") from error
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        text = str(error)
        cause = "it is cut short" if "truncated" in text else "a checksum or its structure is wrong"
        raise DamagedFile(path, cause if path.exists() else "it is missing", cure) from error


def opened(path: Path) -> h5py.File:
    # No HDF5 locks: shared file systems handle them badly, and a finished file never changes.
    return h5py.File(path, "r", driver="sec2", locking=False)


def check_all(path: Path) -> None:
    """Test every checksum of a file."""
    with checked(path), opened(path) as file:
        for name in file:
            if not file[name].is_virtual:
                Stored(file, name).check()
