"""Getting the kernels ready before the work starts, so that ranks never race to compile them."""

import fcntl
import hashlib
import platform
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

import numpy as np

from restore.media import Film
from restore.numerics.cache import cache_folder, cache_root
from restore.parallel.tile import Tile
from restore.pipeline.job import Job
from restore.pipeline.stages import STAGES
from restore.records import Cast, Mask, Motion, Tone

SIDE = 64  # pixels; a rehearsal's frames are just large enough to have a pyramid


def warm_up(job: Job, film: Film, programs: Iterable[tuple[str, str]]) -> None:
    """Load or compile the kernels of each (stage, method), for this kind of sample."""
    programs = sorted(programs)
    marks = [_mark(film, *program) for program in programs]
    if not job.world.once(lambda: all(mark.exists() for mark in marks)):
        job.say("Compiling for this machine. It takes under a minute, and is done only once.")
    for program, mark in zip(programs, marks, strict=True):
        with _compiler_turn(mark):
            _rehearse(film, *program)


def _mark(film: Film, stage: str, method: str) -> Path:
    """A file that says that the cache holds a program's kernels for this processor."""
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    processor = platform.machine(), get_host_cpu_name(), get_host_cpu_features().flatten()
    kind = film.dtype, film.colour, method, processor, metadata.version("numba"), sys.version
    return cache_folder(stage) / f"ready-{hashlib.sha256(repr(kind).encode()).hexdigest()[:16]}"


@contextmanager
def _compiler_turn(mark: Path) -> Iterator[None]:
    """One process at a time compiles, of whatever job; the rest wait and then only load."""
    if not mark.exists():
        with open(cache_root() / "lock", "a") as lock:
            with suppress(OSError):  # a file system without locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            if not mark.exists():
                yield
                mark.parent.mkdir(exist_ok=True)
                mark.touch()
                return
    yield


def _rehearse(film: Film, stage: str, method: str) -> None:
    """Run a stage on a few tiny frames with a speck."""
    from restore.pipeline.scenes import Scenes

    full = 1.0 if np.dtype(film.dtype).kind == "f" else 255.0
    frames = np.full((3, SIDE, SIDE, film.channels), 0.2 * full).astype(film.dtype)
    frames[1, 30:35, 30:35] = full
    if stage not in STAGES:
        from restore.survey.measure import Surveyor

        Surveyor(frames.__getitem__, len(frames), film.colour)(1)
        return
    cast = Cast(1, (0, 2), (-1, 1), Tone(0.0, 0.99 * full, full, film.colour))
    scene = Scenes(lambda index, _: frames[index], Tile.alone((SIDE, SIDE)))(cast)
    speck = np.array([[row, 30, 35] for row in range(30, 35)], np.int32)
    records = {
        "flow": Motion(np.zeros((2, 2, SIDE, SIDE), np.int16), 1.0, 0, 0.0, []),
        "detect": Mask(speck, np.ones(len(speck), np.float32), 1, 25),
    }
    STAGES[stage].compute(scene, records, STAGES[stage].settings(method=method))
