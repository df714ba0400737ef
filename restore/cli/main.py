"""Running a command: starting its ranks, and turning whatever stops it into one message."""

import gc
import os
import signal
import sys
import threading
import traceback
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from restore.errors import InputError, RestoreError, Stopped
from restore.parallel import heap, launch, slurm

THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
REPEAT_INTERRUPT = 1.0  # seconds after which a Ctrl-C that has had no effect is raised again


def command() -> NoReturn:
    """`restore`, as a process of its own."""
    main()
    leave()


def leave() -> NoReturn:
    """Exit with 0, and without the quarter of a second that Python takes to dismantle numba."""
    if "numba" not in sys.modules or launch.launcher():  # MPI must be shut down in order
        sys.exit(0)
    with suppress(OSError):
        for stream in filter(None, [sys.stdout, sys.stderr]):
            stream.flush()
        os._exit(0)
    sys.exit(1)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 2 for bad usage or input, or 1 for any other failure."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    launched = launch.launcher()
    speaks = not launched or launched[2] == 0
    _keep_to_one_core()
    try:
        from restore.cli.parser import parse  # only now, since NumPy starts its threads on import

        _start(parse(arguments, speaks), arguments, speaks)
    except (RestoreError, OSError, KeyboardInterrupt) as error:
        status, message = _failure(error)
        if speaks:
            print(message, file=sys.stderr, flush=True)
        elif launched and launched[0] != "srun":
            threading.Event().wait(1)  # a launcher ends all at the first exit: let rank 0 speak
        sys.exit(status)


def _start(args: Namespace, arguments: Sequence[str], speaks: bool) -> None:
    # A request to stop waits until there is a job to hear it.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    heap.keep_freed_memory()
    gc.set_threshold(700, 10, 100)  # a full search of the compiler's objects takes 0.1 s
    from restore.cli import commands

    if args.command in commands.SERIAL:
        if speaks:
            commands.SERIAL[args.command](args)
        return
    if not launch.launcher() and (ranks := commands.ranks_wanted(args)) > 1:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
        launch.relaunch(ranks, arguments)

    from restore.cli.display import Terminal
    from restore.runner.job import Job

    job = Job(launch.join(), Terminal(quiet=args.quiet))
    # Not from the handler itself, which may interrupt a message to the queue.
    signal.signal(signal.SIGUSR1, lambda *_: threading.Thread(target=job.queue.stop_soon).start())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
    ctrl_c = _CtrlC()
    try:
        commands.COLLECTIVE[args.command](job, args)
        job.queue.close()
    except (Exception, KeyboardInterrupt) as error:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if isinstance(error, Stopped) and args.requeue and job.world.is_root:
            job.say(f"restore: {error}")  # first, since the scheduler ends the job at once
            slurm.requeue()
        job.queue.fail(*_failure(KeyboardInterrupt() if ctrl_c.heard else error, job.world.rank))


class _CtrlC:
    """Raises KeyboardInterrupt until it takes effect, and remembers that it did.

    Raised in Python code that a kernel or HDF5 has called, it comes out as some other error, and in
    a finaliser it is dropped.
    """

    def __init__(self) -> None:
        self.heard = False
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._raise)

    def _raise(self, *_: object) -> None:
        self.heard = True
        again = threading.Timer(
            REPEAT_INTERRUPT, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]
        )
        again.daemon = True
        again.start()
        raise KeyboardInterrupt


def _failure(error: BaseException, rank: int = 0) -> tuple[int, str]:
    if isinstance(error, RestoreError):
        return 2 if isinstance(error, InputError) else 1, f"restore: error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return 1, "restore: interrupted. Finished chunks are kept; the same command resumes."
    if isinstance(error, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 1, "restore: error: the output was closed"
    if isinstance(error, OSError) and error.strerror:
        where = f"{error.filename}: " if error.filename else ""
        return 1, f"restore: error: {where}{error.strerror}; once mended, the same command resumes"
    if isinstance(error, MemoryError):
        return 1, "restore: error: out of memory; use fewer ranks a node, or ask for more memory"
    trace = "".join(traceback.format_exception(error))
    return 1, f"{trace}restore: error: rank {rank} failed ({error!r}); finished chunks are kept"


def _keep_to_one_core() -> None:
    """Ranks are the parallelism."""
    for library in THREAD_POOLS:
        os.environ[f"{library}_NUM_THREADS"] = "1"
