"""What `restore doctor` says of the machine and the ranks."""

import platform
import socket
from collections import Counter
from importlib import metadata

from restore.cli.summary import listed
from restore.numerics.cache import cache_folder, cache_root
from restore.parallel import launch
from restore.parallel.communicator import Communicator
from restore.parallel.grid import usable_cores
from restore.stages import PROGRAMS
from restore.version import VERSION


def diagnosis(world: Communicator) -> str:
    """Collective: every rank reports its host."""
    hosts = Counter(world.allgather(socket.gethostname()))
    started = launch.launcher()
    ready = [name for name in map(str, PROGRAMS) if any(cache_folder(name).glob("ready-*"))]
    versions = f"Python {platform.python_version()}, numba {metadata.version('numba')}"
    lines = {
        "version": f"film-restore {VERSION}, {versions}",
        "MPI library": launch.library(),
        "launcher": started[0] if started else f"none; -n uses {launch.mpiexec()}",
        "ranks": f"{world.size}; rank 0 may use {usable_cores()} cores",
        "hosts": listed([f"{host} ({ranks})" for host, ranks in hosts.items()]),
        "kernel cache": f"{cache_root()}; compiled: {', '.join(ready) or 'nothing yet'}",
    }
    return "\n".join(f"{label:14}{text}" for label, text in lines.items())
