"""Where compiled kernels are kept. Does not import numba, so that asking is quick."""

import fcntl
import getpass
import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
PATCHED = ("0.68.",)  # the versions of numba on which `numba_patches` has been tested


@cache
def compiler_version() -> str:
    return metadata.version("numba")


def is_patched() -> bool:
    """Whether kernels are compiled with `numba_patches`, or else by numba as it comes."""
    return compiler_version().startswith(PATCHED) and not os.environ.get("RESTORE_PLAIN_NUMBA")


@cache
def cache_root() -> Path:
    """The first usable of NUMBA_CACHE_DIR, the user's cache and the temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home]):
        if _usable(folder := Path(parent, "film-restore")):
            return folder
    folder = Path(tempfile.gettempdir(), f"film-restore-{getpass.getuser()}")
    # Cached kernels are code: never load them from a folder that someone else made.
    if _usable(folder) and folder.stat().st_uid == os.getuid():
        return folder
    return Path(tempfile.mkdtemp(prefix="film-restore-"))


@contextmanager
def cache_lock(name: str) -> Iterator[None]:
    """Exclude the other processes that use this cache."""
    with open(cache_root() / f"{name}.lock", "a") as lock:
        with suppress(OSError):  # a file system without locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _processor() -> tuple[str, ...]:
    """What numba compiles for."""
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    overrides = (os.environ.get(f"NUMBA_CPU_{name}", "") for name in ("NAME", "FEATURES"))
    return platform.machine(), get_host_cpu_name(), get_host_cpu_features().flatten(), *overrides


@cache
def cache_folder(subpackage: str) -> Path:
    """A folder named after the source that a subpackage's kernels are built from.

    numba notices a change to a kernel's own file only, not to the kernels that it calls. Each kind
    of processor has its own folder too: where locks do not reach across nodes, two kinds that
    shared an index could leave it naming each other's code.
    """
    compiler = compiler_version(), is_patched()
    digest = hashlib.sha256(repr((PACKAGE, sys.version, compiler, _processor())).encode())
    for name in sorted({"numerics", subpackage}):
        for path in sorted((PACKAGE / name).rglob("[!_]*.py")):  # an __init__ has no kernels
            digest.update(path.read_bytes() + str(path.stat().st_mtime).encode())
    return cache_root() / f"{subpackage}-{digest.hexdigest()[:16]}"
