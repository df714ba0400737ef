"""A chunk of a reel that links to its source: checksums in place of the frames."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from xxhash import xxh3_64_hexdigest as checksum

from restore.errors import InputError
from restore.media import Film, Frame, fingerprint, read_frames
from restore.media.prefetch import will_read_file
from restore.media.source import damaged_frame
from restore.parallel.tile import Box
from restore.reel.arrays import get_json, put_json
from restore.reel.files import checked, is_there, opened
from restore.reel.frames import PutFrame

KEPT_WRAPPERS = 4  # so that asking for a frame's pixels and then its wrapper is one read


class Link(NamedTuple):
    fingerprint: str
    pixels: str  # checksums
    wrapper: str
    verbatim: bool


def pixel_checksum(pixels: np.ndarray) -> str:
    return checksum(np.ascontiguousarray(pixels).reshape(-1).view(np.uint8).data)


@contextmanager
def putting_links(file: h5py.File, fingerprints: list[str]) -> Iterator[PutFrame]:
    links: list[Link] = []

    def put(frame: Frame) -> None:
        sums = pixel_checksum(frame.pixels), checksum(frame.wrapper)
        links.append(Link(fingerprints[len(links)], *sums, frame.verbatim))

    yield put
    put_json(file, "notes", links)


class LinkFile:
    """Reads as a `FrameFile` does. `first` is the index of its first frame."""

    def __init__(self, path: Path, film: Film, first: int, remedy: str, relink: str) -> None:
        self.film, self.first, self.relink = film, first, relink
        with checked(path, remedy), opened(path) as file:
            self.links = [Link(*each) for each in get_json(file, "notes")]
        self.fingerprints = [link.fingerprint for link in self.links]
        self.verbatim = [link.verbatim for link in self.links]
        self._wrappers: dict[int, bytes] = {}

    def frame(self, place: int) -> Frame:
        film, index, link = self.film, self.first + place, self.links[place]
        try:
            (frame,) = [damaged_frame(film, index)] if link.verbatim else read_frames(film, [index])
        except (InputError, FileNotFoundError) as error:
            if is_there(film.file(index)):
                raise self._changed(index, str(error).partition(": ")[2]) from error
            raise InputError(
                f"{film.file(index)}: is missing, and the reel only links to it. Put it back, or "
                f"if the source has moved, run: {self.relink}"
            ) from error
        if pixel_checksum(frame.pixels) != link.pixels:
            raise self._changed(index, "its pixels differ")
        # Another release or library may make another wrapper of the very same file.
        if checksum(frame.wrapper) != link.wrapper and fingerprint(film, index) != link.fingerprint:
            raise self._changed(index, "its other bytes differ")
        self._wrappers = dict([*self._wrappers.items(), (place, frame.wrapper)][-KEPT_WRAPPERS:])
        return frame

    def pixels(self, place: int, box: Box | None = None) -> np.ndarray:
        pixels = self.frame(place).pixels
        if box is None or box.shape == pixels.shape[:2]:
            return pixels
        return pixels[box.top : box.bottom, box.left : box.right].copy()

    def wrapper(self, place: int) -> bytes:
        with suppress(KeyError):
            return self._wrappers[place]
        return self.frame(place).wrapper

    def will_read(self, place: int) -> None:
        if self.film.names:
            will_read_file(self.film.file(self.first + place))

    def _changed(self, index: int, how: str) -> InputError:
        return InputError(
            f"{self.film.file(index)}: frame {self.film.numbers[index]} has changed since the reel "
            f"was linked to it ({how}). Nothing is lost; put the original back, and run the same "
            "command"
        )
