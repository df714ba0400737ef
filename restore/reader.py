"""Reading a reel from Python."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restore.parallel.communicator import Communicator
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.runner.job import Job, Silent
from restore.runner.require import require, require_picture
from restore.runner.views import Views
from restore.stages import DETECT, FLOW


class ReelReader:
    """A reel, open for reading. Nothing is written to it, and it takes no lock.

    Frames are counted from 0, and `len` gives their number. Pictures are (rows, columns, channels)
    in the source's own type, code values and colour encoding. A result that is missing or stale
    raises `InputError`, which names the command that makes it. Open the reel again after that.

    Args:
        path: The reel's folder.

    Raises:
        InputError: If it is not a reel, is damaged, or is not fully ingested.

    Examples:
        >>> import restore
        >>> reel = restore.ReelReader("clean.reel")  # of `restore run data/sample -o clean/`
        >>> len(reel), reel.numbers[0], reel.source(5).shape
        (12, 1, (240, 320, 1))
        >>> changed = (reel.result(5) != reel.source(5)).any(axis=2)
        >>> bool(changed.any()), bool(changed[~reel.mask(5)].any())
        (True, False)
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._reel = Reel(os.fspath(path))
        self._plan, self._job = load_plan(self._reel), Job(Communicator(), Silent())
        self._views = Views(self._reel, self._plan)

    def __len__(self) -> int:
        return len(self._reel.film)

    @property
    def numbers(self) -> tuple[int, ...]:
        """Each frame's number in the source."""
        return self._reel.film.numbers

    @property
    def colour(self) -> str:
        """What the channels are, before any alpha: `"grey"`, `"rgb"` or `"yuv"`."""
        return self._reel.film.colour

    @property
    def cuts(self) -> list[int]:
        """Indices of the first frames of new shots."""
        return list(self._plan.timeline.shot_starts)

    def source(self, index: int) -> NDArray[Any]:
        """The frame as it was scanned."""
        return self._reel.pixels(self._only(index).start)

    def mask(self, index: int) -> NDArray[np.bool_]:
        """(rows, columns), True where the frame is repaired."""
        require(self._job, self._reel, self._plan, [FLOW, DETECT], only := self._only(index))
        return self._views.mask(only.start).pixels[..., 0] > 0

    def result(self, index: int) -> NDArray[Any]:
        """The frame with its repairs and whole-frame steps, as `restore export` writes it."""
        require_picture(self._job, self._reel, self._plan, only := self._only(index))
        return self._views.pictures(only.start)[0]

    def _only(self, index: int) -> range:
        if not -len(self) <= index < len(self):
            raise IndexError(f"{self._reel.path}: has {len(self)} frames, and no index {index}")
        return range(index % len(self), index % len(self) + 1)
