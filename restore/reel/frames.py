"""The source's frames, a chunk to a file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from restore.media import Film, Frame
from restore.parallel.tile import Box
from restore.reel.arrays import PIECE, SlabWriter, Stored, get_json, put_array, put_json
from restore.reel.files import checked, opened
from restore.reel.sink import NewFile

BAND = 16 * PIECE  # bytes of whole rows that are read at a time for a block of fewer columns
PutFrame = Callable[[Frame], None]


def stored_shape(film: Film) -> tuple[int, ...]:
    """Grey frames have no channel axis, as image libraries expect."""
    return film.shape if film.channels > 1 else film.shape[:2]


@contextmanager
def putting_frames(file: NewFile, film: Film, fingerprints: list[str]) -> Iterator[PutFrame]:
    pixels = SlabWriter(file, "frames", (len(fingerprints), *stored_shape(film)), film.dtype)
    wrappers, verbatim = [], []

    def put(frame: Frame) -> None:
        pixels.put(frame.pixels)
        wrappers.append(frame.wrapper)
        verbatim.append(frame.verbatim)

    yield put
    pixels.close()
    put_array(file, "wrappers", np.frombuffer(b"".join(wrappers), np.uint8))
    ends = np.cumsum([0, *map(len, wrappers)]).tolist()
    notes = {"fingerprints": fingerprints, "wrapper_ends": ends, "verbatim": verbatim}
    put_json(file, "notes", notes)


class FrameFile:
    """One chunk of frames, open for reading."""

    def __init__(self, path: Path, film: Film, remedy: str) -> None:
        self.path, self.film, self.remedy = path, film, remedy
        with checked(path, remedy):
            file = opened(path)
            self._pixels, self._wrappers = Stored(file, "frames"), Stored(file, "wrappers")
            notes = get_json(file, "notes")
        self.fingerprints: list[str] = notes["fingerprints"]
        self.verbatim: list[bool] = notes["verbatim"]  # damaged: the wrapper is the whole file
        self._ends: list[int] = notes["wrapper_ends"]

    def frame(self, place: int) -> Frame:
        return Frame(self.pixels(place), self.wrapper(place), self.verbatim[place])

    def will_read(self, place: int) -> None:
        self._pixels.will_read(place)

    def pixels(self, place: int, box: Box | None = None) -> np.ndarray:
        """(rows, columns, channels) of the chunk's frame `place`, whole or within `box`."""
        film = self.film
        top, bottom, left, right = box or Box(0, film.height, 0, film.width)
        stride = film.width * film.channels * np.dtype(film.dtype).itemsize

        def rows(first: int, stop: int) -> np.ndarray:
            with checked(self.path, self.remedy):
                data = self._pixels.part(place, first * stride, stop * stride)
            return data.view(film.dtype).reshape(-1, film.width, film.channels)

        if right - left == film.width:
            return rows(top, bottom)
        block, band = (
            np.empty((bottom - top, right - left, film.channels), film.dtype),
            BAND // stride + 1,
        )
        for y in range(top, bottom, band):
            block[y - top : y - top + band] = rows(y, min(y + band, bottom))[:, left:right]
        return block

    def wrapper(self, place: int) -> bytes:
        with checked(self.path, self.remedy):
            return self._wrappers.part(0, *self._ends[place : place + 2]).tobytes()
