"""The source's frames, a chunk to a file."""

from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from restore.media import Film, Frame
from restore.parallel.tile import Box
from restore.reel.files import PIECE, checked, get_json, opened, put_array, put_json, writing


def stored_shape(film: Film) -> tuple[int, ...]:
    """Grey frames have no channel axis, as image libraries expect."""
    return film.shape if film.channels > 1 else film.shape[:2]


def write_frames(path: Path, film: Film, frames: Iterable[Frame], fingerprints: list[str]) -> None:
    shape = stored_shape(film)
    # Bands of rows, so that a rank reads little more than its own block.
    most = max(PIECE // (film.width * film.channels * np.dtype(film.dtype).itemsize), 1)
    band = -(-film.height // -(-film.height // most))
    with writing(path) as file:
        pixels = file.create_dataset(
            "frames", (len(fingerprints), *shape), film.dtype, chunks=(1, band, *shape[1:]),
            fletcher32=True, fill_time="never",
        )  # fmt: skip
        wrappers, verbatim = [], []
        for place, frame in zip(range(len(fingerprints)), frames, strict=False):
            pixels[place] = frame.pixels.reshape(shape)
            wrappers.append(frame.wrapper)
            verbatim.append(frame.verbatim)
        if len(wrappers) < len(fingerprints):
            raise ValueError(f"{path}: too few frames")
        put_array(file, "wrappers", np.frombuffer(b"".join(wrappers), np.uint8))
        ends = np.cumsum([0, *map(len, wrappers)]).tolist()
        put_json(
            file,
            "notes",
            {"fingerprints": fingerprints, "wrapper_ends": ends, "verbatim": verbatim},
        )


class FrameFile:
    """One chunk of frames, open for reading."""

    def __init__(self, path: Path, film: Film, cure: str) -> None:
        self.path, self.film, self.cure = path, film, cure
        with checked(path, cure):
            self._file: h5py.File = opened(path)
            self._pixels = self._file["frames"]
            notes = get_json(self._file, "notes")
        self.fingerprints: list[str] = notes["fingerprints"]
        self.verbatim: list[bool] = notes["verbatim"]  # damaged: the wrapper is the whole file
        self._ends: list[int] = notes["wrapper_ends"]

    def pixels(self, place: int, box: Box | None = None) -> np.ndarray:
        """(rows, columns, channels) of the chunk's frame `place`, whole or within `box`."""
        top, bottom, left, right = box or Box(0, self.film.height, 0, self.film.width)
        with checked(self.path, self.cure):
            block = self._pixels[place, top:bottom, left:right]
        return block.reshape(bottom - top, right - left, self.film.channels)

    def wrapper(self, place: int) -> bytes:
        with checked(self.path, self.cure):
            return self._file["wrappers"][self._ends[place] : self._ends[place + 1]].tobytes()
