"""Which files a reel's exports have written, so that they overwrite nothing else."""

import errno
import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from restore.errors import InputError, RestoreError
from restore.media.atomic import sync
from restore.reel import DamagedFile, Reel

PENDING = "pending"  # claimed by an export that may have been killed before it noted the file
READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


def identity(path: Path) -> str | None:
    """Changes when the file does; None if there is none."""
    try:
        status = path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return f"{status.st_size}:{status.st_mtime_ns}"


def _is_cut_short(found: str, known: str) -> bool:
    """Whether a file is as a crash leaves one: empty, or shorter with no later write."""
    (size, time), (known_size, _, known_time) = found.split(":"), known.partition(":")
    return size == "0" or (time == known_time and int(size) < int(known_size))


class ExportLog:
    """One chunk's files in one folder: each name's identity, and a stamp of what it holds."""

    def __init__(self, reel: Reel | None, folder: Path, chunk: int) -> None:
        self._reel, self._folder = reel, folder
        self._entries: dict[str, list[str]] = {}
        if reel:
            # Relative, so that a reel and its output can be moved together.
            place = os.fsencode(os.path.relpath(folder, os.path.realpath(reel.path)))
            self._name = f"exports/{hashlib.sha256(place).hexdigest()[:12]}-{chunk:06d}"
            with suppress(DamagedFile):
                self._entries = reel.note(self._name) or {}

    def refuse_foreign(self, paths: list[Path]) -> None:
        for path in paths:
            if (found := identity(path)) is not None:
                known = self._entries.get(path.name, [None])[0]
                if known not in (found, PENDING) and not (known and _is_cut_short(found, known)):
                    why = "has changed since it was written" if known else "is not from this reel"
                    raise InputError(f"{path}: exists and {why}; pass --force to overwrite it")

    def holds(self, path: Path, stamp: str) -> bool:
        return self._entries.get(path.name) == [identity(path), stamp]

    @contextmanager
    def writing(self, stamps: Mapping[Path, str]) -> Iterator[None]:
        self._note({path.name: [PENDING, ""] for path in stamps})
        yield
        sync(self._folder)  # or a crash could keep this record and bring back the older files
        self._note({path.name: [identity(path) or "", stamp] for path, stamp in stamps.items()})

    def _note(self, entries: dict[str, list[str]]) -> None:
        self._entries |= entries
        if self._reel:
            try:
                self._reel.put_note(self._name, self._entries)
            except RestoreError as error:
                # A read-only reel can still be exported. On a full disk the export must stop,
                # or it would later take its own files for someone else's.
                if getattr(error.__cause__, "errno", None) not in READ_ONLY:
                    raise
