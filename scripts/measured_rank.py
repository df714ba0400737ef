#!/usr/bin/env python3
"""Run `restore` with these arguments, and print one line of JSON about what this rank used.

Needs Linux.
"""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from restore.cli.main import leave, main
from restore.runner import require as status
from restore.runner.export.destination import Destination
from restore.runner.job import Job

AUDITED = {"open", "os.rename", "os.remove", "os.mkdir", "os.listdir", "os.scandir"}
used: dict[str, float] = Counter()  # type: ignore[assignment]


def counted(call: Callable[..., Any]) -> Callable[..., Any]:
    def counting(*arguments: Any, **options: Any) -> Any:
        used["metadata_calls"] += 1
        return call(*arguments, **options)

    return counting


def audit(event: str, _: object) -> None:
    if event in AUDITED:
        used["metadata_calls"] += 1


def divided_loop(share: Callable[..., Iterator[int]]) -> Callable[..., Iterator[int]]:
    def sharing(*arguments: Any) -> Iterator[int]:
        used["divided_cpu"] -= time.thread_time()
        yield from share(*arguments)
        used["divided_cpu"] += time.thread_time()

    return sharing


def divided_call(call: Callable[..., Any], shared: Callable[..., object]) -> Callable[..., Any]:
    """`shared` tells from the arguments whether ranks divide this call's work."""

    def timing(*arguments: Any) -> Any:
        start = time.thread_time()
        result = call(*arguments)
        used["divided_cpu"] += (time.thread_time() - start) * bool(shared(*arguments))
        return result

    return timing


def from_proc(name: str) -> dict[str, str]:
    return dict(line.split(":", 1) for line in Path("/proc/self", name).read_text().splitlines())


def measure(arguments: list[str]) -> None:
    sys.addaudithook(audit)
    for name in ("stat", "lstat", "fsync"):
        setattr(os, name, counted(getattr(os, name)))
    # All the work that more ranks would divide.
    Job.share = divided_loop(Job.share)  # type: ignore[method-assign]
    status.tally = divided_call(status.tally, lambda *_: True)
    Destination._check = divided_call(Destination._check, lambda _, reel, __: reel)  # type: ignore[method-assign]
    main(arguments)
    io = {name: int(count) for name, count in from_proc("io").items()}
    used["cpu"], used["undivided_cpu"] = time.process_time(), time.thread_time()
    used["undivided_cpu"] -= used.pop("divided_cpu")
    used["data_calls"] = io["syscr"] + io["syscw"]
    used["read"], used["written"] = io["rchar"], io["wchar"]
    # getrusage would count the parent's memory too.
    used["peak_mb"] = int(from_proc("status")["VmHWM"].split()[0]) / 1024
    os.write(1, f"{json.dumps(used)}\n".encode())
    leave()


if __name__ == "__main__":
    measure(sys.argv[1:])
