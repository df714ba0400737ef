"""Write one file a frame."""

from collections.abc import Callable, Iterable
from pathlib import Path

from restore.media.atomic import replacing
from restore.media.colour import Encoding, convert, encoding_of
from restore.media.film import Film, Frame
from restore.media.stills import Still, codec_for, writable_name


class SequenceOutput:
    parallel = True

    def __init__(self, film: Film, folder: Path, names: Callable[[int], str]) -> None:
        """`names` gives the file name for a frame's index."""
        self._film, self._folder, self._names = film, folder, names
        self._same_format = bool(film.names) and codec_for(film.names[0]) is codec_for(names(0))
        self._wrapped_by = codec_for(writable_name(film.names[0])) if film.names else None
        self._source = self._target = encoding_of(film)
        if film.colour == "yuv":
            self._target = Encoding("rgb", film.bits, film.alpha)
        if not self._same_format:
            self._target = codec_for(names(0)).nearest(self._target)
        self.lossy = not self._target.holds(self._source)

    def paths(self, indices: Iterable[int]) -> list[Path]:
        return [self._folder / self._names(index) for index in indices]

    def write(self, frames: Iterable[tuple[int, Frame]]) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        for index, frame in frames:
            with replacing(self._folder / self._names(index)) as temporary:
                self._write(temporary, frame)
            del frame  # before the next is made

    def _write(self, path: Path, frame: Frame) -> None:
        (pixels, wrapper, verbatim), codec = frame, codec_for(self._names(0))
        self._film.check(pixels)
        if verbatim and self._same_format:
            path.write_bytes(wrapper)
            return
        wrapper = b"" if verbatim else wrapper
        if wrapper and self._wrapped_by and self._wrapped_by is not codec:
            wrapper = codec.wrap(self._wrapped_by.unwrap(wrapper))
        codec.write(path, Still(convert(pixels, self._source, self._target), self._target, wrapper))
