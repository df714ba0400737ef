"""Runs the command in a fork of a process that has its kernels loaded, which saves two seconds."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload(["preload"])
os.environ["PYTHONPATH"] = os.pathsep.join(  # the server is not told pytest's path
    [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
)


def forked(arguments, timeout):
    with tempfile.TemporaryDirectory() as folder:
        streams = Path(folder, "out"), Path(folder, "err")
        child = SERVER.Process(target=_main, args=(arguments, streams, dict(os.environ)))
        child.start()
        child.join(timeout)
        if child.is_alive():
            child.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        return subprocess.CompletedProcess(
            arguments, child.exitcode, *(path.read_text() for path in streams)
        )


def _main(arguments, streams, environment):
    from restore.cli import main

    os.environ.clear()
    os.environ.update(environment)
    for stream, path in zip((sys.stdout, sys.stderr), streams, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    main(arguments)
