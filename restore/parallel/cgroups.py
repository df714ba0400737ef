"""The limits that a container, a service manager or a scheduler has put on this process."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cpu_limit() -> float:
    """Cores' worth of time; infinite where there is no quota."""
    quotas = [*_read("", "cpu.max"), *_read("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((quota / period for quota, period in quotas), default=math.inf)


def memory_limit() -> float:
    """Bytes; infinite where there is no limit."""
    limits = [*_read("", "memory.max"), *_read("memory", "memory.limit_in_bytes")]
    return min((limit for (limit,) in limits), default=math.inf)


def _read(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for our group and each above it that has a limit.

    Version 2 of cgroups has one tree, whose controller is "".
    """
    try:
        lines = MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (MOUNT / controller / each for each in (group, *group.parents)):
                with suppress(OSError):  # a container sees only its own group, as the top one
                    words = " ".join((folder / name).read_text() for name in names).split()
                    if all(map(str.isdecimal, words)):  # not "max" or "-1"
                        yield list(map(int, words))
