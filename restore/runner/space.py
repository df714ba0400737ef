"""Making sure of the room on disk before the long work starts."""

import math
import os
import shutil
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from restore.errors import RestoreError
from restore.media import Film

RESULT_BYTES = 600_000  # a frame's flow, mask and repair, unless the frame itself is smaller
LOSSLESS, LOSSY = 0.4, 0.01  # the least that compression is expected to leave of a frame


def frame_bytes(film: Film) -> int:
    return math.prod(film.shape) * np.dtype(film.dtype).itemsize


def reel_bytes(film: Film, frames: int, linked: bool) -> int:
    return frames * (frame_bytes(film) * (not linked) + min(frame_bytes(film), RESULT_BYTES))


def output_bytes(film: Film, path: Path, lossy: bool, frames: int) -> int:
    """About what frames take in a file like `path`."""
    source = film.file(0)
    if not lossy and source.suffix.lower() == path.suffix.lower() and source.is_file():
        return source.stat().st_size * frames // (1 if film.names else len(film))
    return int(frames * frame_bytes(film) * (LOSSY if lossy else LOSSLESS))


def require_space(needs: Iterable[tuple[Path, int]]) -> None:
    """Refuse unless each file system has room for all that is bound for it."""
    totals: Counter[int] = Counter()
    for path, size in needs:
        full = Path(os.path.abspath(path))
        place = next(folder for folder in (full, *full.parents) if folder.exists())
        totals[device := place.stat().st_dev] += size
        if size and totals[device] > (free := shutil.disk_usage(place).free):
            raise RestoreError(
                f"{path}: not enough free space: about {_size(totals[device])} is needed and "
                f"{_size(free)} is free. Nothing is lost; make room, and run the same command"
            )


def _size(count: int) -> str:
    unit, name = next(
        pair
        for pair in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"))
        if count >= pair[0] or pair[0] == 1e6
    )
    return f"{count / unit:.1f} {name}"
