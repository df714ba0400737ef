#!/usr/bin/env python3
"""Kill each command at random moments, fill the disk at the same moments, and resume.

After either, every file of the reel must be sound. The same command must then leave the finished
chunks alone, and end with the bits of an unbroken run. Linux only.

With --disk the work is done on that file system, which is really filled; give it a small one, as
from `mount -t tmpfs -o size=32m none FOLDER`. Otherwise a limit on file size makes writes fail.
"""

import argparse
import json
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from restore.cli import main as restore
from restore.errors import RestoreError
from restore.media import open_source, read_frames
from restore.parallel import launch
from restore.reel.files import check_all
from restore.simulate import blot

COMMANDS = {
    "ingest": "ingest source trial/reel",
    "flow": "flow trial/reel",
    "detect": "detect trial/reel",
    "remove": "remove trial/reel",
    "correct": "correct trial/reel corrections.csv",
    "export": "export trial/reel trial/frames",
    "export video": "export trial/reel trial/film.mkv",
}
FRAMES, HEIGHT, WIDTH = 16, 64, 80  # four chunks, each done in milliseconds
VARYING = ("seconds", "job", "team")  # in a result's note, from one run to the next
TIME_OUT = 120  # seconds
LARGEST_DISK = 1 << 30  # bytes; a larger one is not meant to be filled
TRIAL = Path("trial")


def make_inputs() -> None:
    """A pan with a blotch on each frame, and corrections in three chunks."""
    noise = np.random.default_rng(0).normal(size=(HEIGHT, WIDTH + FRAMES))
    wide = (128 + 150 * ndimage.gaussian_filter(noise, 2)).clip(0, 255).astype(np.uint8)
    clean = np.stack([wide[:, n : n + WIDTH] for n in range(FRAMES)])
    dirty = blot(clean, *((n, 12 + 13 * (n % 4), 15 + 23 * (n % 3), 4) for n in range(FRAMES)))
    Path("source").mkdir()
    for number, frame in enumerate(dirty, 1):
        iio.imwrite(f"source/{number:04d}.png", frame)
    rows = (f"2,reject,0,0,{WIDTH},{HEIGHT}", "7,repair,2,2,6,6", "14,repair,70,50,5,8")
    Path("corrections.csv").write_text("\n".join(rows))


def load_kernels() -> None:
    """So that a command's time goes to its work, and not to starting."""
    restore(["run", "source", "-o", "rehearsal", "-n", "1", "-q"])


def as_rank(arguments: list[str]) -> None:
    """Print every rank's process id once all are ready, and run the command."""
    world = launch.join()
    pids = world.gather(os.getpid())
    if world.is_root:
        print(*pids, flush=True)
    restore([*arguments, "-q"])


class Running:
    """A command at the start of its work: a fork of this process, or ranks under mpiexec."""

    def __init__(self, name: str, ranks: int) -> None:
        arguments = COMMANDS[name].split()
        (out, to_out), (self._errors, to_errors) = os.pipe(), os.pipe()
        if not (pid := os.fork()):
            os.dup2(to_out, 1)
            os.dup2(to_errors, 2)
            self._become(arguments, ranks)
        os.close(to_out)
        os.close(to_errors)
        self._pid, self._out = pid, os.fdopen(out)
        self.ranks = [int(word) for word in self._out.readline().split()]
        if not self.ranks:
            raise AssertionError(f"it did not start: {self.finish()[1]}")

    @staticmethod
    def _become(arguments: list[str], ranks: int) -> None:
        try:
            if ranks > 1:
                line = [launch.mpiexec(), "-n", str(ranks), sys.executable, __file__, "--rank"]
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                os.execve(
                    line[0], line + arguments, os.environ | {"MPIEXEC_TIMEOUT": str(TIME_OUT)}
                )
            signal.alarm(TIME_OUT)
            as_rank([*arguments, "-n", "1"])
        except SystemExit as leaving:
            os._exit(int(leaving.code or 0))
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)

    def finish(self) -> tuple[int, str]:
        """The exit status, and all that it said."""
        with os.fdopen(self._errors) as errors, self._out:
            said = errors.read() + self._out.read()
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1]), said


@contextmanager
def killed(ranks: list[int]) -> Iterator[None]:
    with suppress(ProcessLookupError):
        os.kill(random.choice(ranks), signal.SIGKILL)
    yield


@contextmanager
def writes_failing(ranks: list[int]) -> Iterator[None]:
    for pid in ranks:
        with suppress(ProcessLookupError):
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, 0))
    yield


@contextmanager
def disk_filled(ranks: list[int]) -> Iterator[None]:
    def send(number: int) -> None:
        for pid in ranks:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    send(signal.SIGSTOP)  # filling takes longer than some commands do
    with tempfile.TemporaryFile(dir=".", buffering=0) as ballast:
        for size in (1 << 20, 1 << 9):
            with suppress(OSError):
                while True:
                    ballast.write(bytes(size))
        send(signal.SIGCONT)
        yield


def contents() -> dict[str, Any]:
    """All that the commands have made, less the times and identities that no two runs share."""
    found: dict[str, Any] = {}
    for path in TRIAL.rglob("*"):
        if path.suffix == ".part" and path.parent.name in ("reel", "exports"):
            continue  # a note of a few hundred bytes, which a rival job might be writing
        if path.suffix == ".mkv":
            film = open_source(str(path))
            found[str(path)] = [f.pixels.tobytes() for f in read_frames(film, range(len(film)))]
        elif path.suffix == ".h5" and path.parent.name != "exports":
            with h5py.File(path) as file:
                for name in (n for n in file if n != "identity" and not file[n].is_virtual):
                    data = file[name][()].tobytes()
                    found[f"{path}:{name}"] = _lasting(data) if name == "notes" else data
        elif path.suffix != ".h5" and path.is_file():
            found[str(path)] = path.read_bytes()
    return found


def _lasting(notes: bytes) -> Any:
    return json.loads(notes, object_hook=lambda d: {k: d[k] for k in d if k not in VARYING})


def chunk_files() -> set[tuple[Path, int]]:
    paths = TRIAL.glob("reel/*/[0-9]*.h5")
    return {(path, path.stat().st_mtime_ns) for path in paths if path.parent.name != "exports"}


def require(condition: object, otherwise: object) -> None:
    if not condition:
        raise AssertionError(otherwise)


def run_through(name: str) -> float:
    """Returns the seconds that it took."""
    running, start = Running(name, 1), time.monotonic()
    status, said = running.finish()
    require(status == 0, f"{name} ended with {status}: {said}")
    return time.monotonic() - start


def trial(name: str, ranks: int, moment: float, fault: Callable[..., Any], expected: Any) -> bool:
    """Returns whether the fault stopped the command, which may have been past its last write."""
    shutil.rmtree(TRIAL)
    shutil.copytree(f"before {name}", TRIAL)
    before, running = chunk_files(), Running(name, ranks)
    time.sleep(moment)
    with fault(running.ranks):
        status, said = running.finish()
    if status and fault is not killed:
        cause = "No space left|free space" if fault is disk_filled else "File too large"
        named = any(words in said for words in cause.split("|"))
        one_error = said.count("restore: error") == 1 and "Traceback" not in said
        require(status == 1 and named and one_error, f"it ended with {status}: {said}")
    for path in TRIAL.rglob("*.h5"):
        check_all(path)
    finished = chunk_files() - before
    run_through(name)
    require(finished <= chunk_files(), "a finished chunk was made again")
    found = contents()
    wrong = sorted(key for key in found | expected if found.get(key) != expected.get(key))
    require(not wrong, f"unlike the unbroken run: {wrong}")
    return status != 0


def campaign(kills: int, with_mpi: int, full: Callable[..., Any]) -> None:
    make_inputs()
    load_kernels()
    os.remove("rehearsal.reel/lock")  # this process holds it, and ranks will rehearse there too
    TRIAL.mkdir()
    seconds, expected = {}, {}
    for name in COMMANDS:
        shutil.copytree(TRIAL, f"before {name}")
        seconds[name], expected[name] = run_through(name), contents()
    counts: Counter[tuple[str, str]] = Counter()
    for number in range(kills):
        name, ranks = list(COMMANDS)[number % len(COMMANDS)], 2 if number < with_mpi else 1
        moment = random.uniform(0, seconds[name])
        try:
            while not trial(name, ranks, moment, killed, expected[name]):
                moment = random.uniform(0, moment)  # it had ended by then
            counts[name, "kills"] += 1
            counts[name, "stops"] += trial(name, ranks, moment, full, expected[name])
        except (AssertionError, RestoreError) as error:
            sys.exit(f"{name}, on {ranks} ranks, after {moment:.4f} s: {error}")
    for name in COMMANDS:
        print(f"{name}: {counts[name, 'kills']} kills; a full disk stopped {counts[name, 'stops']}")
    print(f"interrupt: {2 * kills} passed, 0 failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="how many in all (200)")
    parser.add_argument("--mpi", type=int, default=14, help="how many of them on two ranks (14)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--disk", metavar="FOLDER", help="a small file system that may be filled")
    parser.add_argument("--rank", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.rank:
        load_kernels()
        return as_rank(args.rank)
    if args.disk and shutil.disk_usage(args.disk).total > LARGEST_DISK:
        parser.error(f"{args.disk}: is on a file system of over 1 GiB, which will not be filled")
    random.seed(args.seed)
    with (
        tempfile.TemporaryDirectory(dir=args.disk and os.path.abspath(args.disk)) as folder,
        chdir(folder),
    ):
        campaign(args.kills, args.mpi, disk_filled if args.disk else writes_failing)


if __name__ == "__main__":
    main()
