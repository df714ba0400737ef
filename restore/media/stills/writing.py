"""Write one file a frame."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from math import prod
from pathlib import Path

from restore.errors import InputError
from restore.media.atomic import replacing
from restore.media.colour import Encoding, convert
from restore.media.film import Film, Frame
from restore.media.fitting import Fitting
from restore.media.names import usual_step
from restore.media.presentation import Presentation
from restore.media.stills.codecs import Still, codec_for, extension, writable_name
from restore.media.timecode import advance_timecode, pack_timecode
from restore.media.timing import DEFAULT_RATE, Clock

_LONGEST_SIDES = {".tga": 2**16 - 1}
_UNCOMPRESSED = (".dpx", ".bmp", ".tif", ".tiff")  # when they are made from another format


def still_places(film: Film) -> Callable[[int], range]:
    """For a frame's index, the places of its stills, from 0.

    A frame that a video holds over dropped ones is repeated, so that sound stays in step with it.
    """
    slots = Clock.of(film).slots() if film.video and not film.as_stored else None
    edges = slots or range(len(film) + 1)
    return lambda index: range(edges[index], edges[index + 1])


def fit_to_stills(film: Film, name: str) -> Fitting:
    """For frames with a name like this one."""
    codec = codec_for(writable_name(name))
    own = bool(film.names) and codec_for(writable_name(film.names[0])) is codec
    # Programs ignore DPX's orientation or disagree about it, so only a DPX source gets it.
    unsafe = {"orientation"} if extension(name) == ".dpx" and not own else set()
    return Fitting(film, codec.TAGS - unsafe)


class SequenceOutput:
    parallel = True

    def __init__(self, film: Film, folder: Path, names: Callable[[int], str]) -> None:
        """`names` gives the file name for one of the `still_places`."""
        self._film, self._folder, self._names = film, folder, names
        self._places, self._step = still_places(film), usual_step(film.numbers)
        self._codec = codec = codec_for(names(0))
        self._same_format = bool(film.names) and codec_for(film.names[0]) is codec
        self._wrapped_by = codec_for(writable_name(film.names[0])) if film.names else None
        self._fitting = fitting = fit_to_stills(film, names(0))
        self._target = fitting.encoding
        if film.colour == "yuv":
            self._target = Encoding("rgb", film.bits, fitting.encoding.alpha)
        if not self._same_format:
            self._target = codec.nearest(self._target)
        self.lossy = not self._target.holds(fitting.encoding)
        ending = extension(names(0))
        if max(fitting.shape) > _LONGEST_SIDES.get(ending, 2**31):
            raise InputError(f"{folder / names(0)}: cannot hold {film.width}x{film.height} pixels")
        self.least_bytes, self._has_folder = 0, False
        if ending in _UNCOMPRESSED and self._wrapped_by is not codec:
            self.least_bytes = (
                prod(fitting.shape[:2]) * self._target.channels * self._target.bits // 8
            )
        self._note_timing()
        self.warning = "" if film.masks else fitting.warning(ending)

    def paths(self, indices: Iterable[int]) -> list[Path]:
        return [self._folder / self._names(n) for index in indices for n in self._places(index)]

    def write(self, frames: Iterable[tuple[int, Frame]]) -> None:
        for index, frame in frames:
            self.start([(index, frame)])()
            del frame  # before the next is made

    def start(self, frames: Iterable[tuple[int, Frame]]) -> Callable[[], None]:
        """Write a few frames. What is returned waits for the disk, and gives them their names."""
        if not self._has_folder:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._has_folder = True
        with ExitStack() as files:
            for index, frame in frames:
                for place in self._places(index):
                    temporary = files.enter_context(replacing(self._folder / self._names(place)))
                    self._write(temporary, frame, place)
            return files.pop_all().close

    def _note_timing(self) -> None:
        film, fitting = self._film, self._fitting
        timecode = fitting.presentation.timecode
        if timecode and "timecode" in self._codec.TAGS and pack_timecode(timecode) is None:
            fitting.lost.append(f"timecode ({timecode})")
        if not film.video:
            return
        if repeats := self._places(len(film) - 1).stop - len(film):
            fitting.changed.append(f"repeated where the video dropped frames ({repeats:,} in all)")
        elif not Clock.of(film).is_regular():
            fitting.lost.append("uneven timing")
        fitting.lost += ["sound"] * bool(film.video.audio_tracks) + list(film.video.extras)

    def _write(self, path: Path, frame: Frame, place: int) -> None:
        (pixels, wrapper, verbatim), codec, fitting = frame, self._codec, self._fitting
        self._film.check(pixels)
        if verbatim and self._same_format:
            path.write_bytes(wrapper)
            return
        wrapper = b"" if verbatim else wrapper
        shown = self._shown(place)
        if wrapper and self._wrapped_by and self._wrapped_by is not codec:
            portable = self._wrapped_by.unwrap(wrapper)
            wrapper = codec.wrap(portable.transposed() if fitting.transposed else portable)
        pixels = convert(fitting(pixels), fitting.encoding, self._target)
        codec.write(path, Still(pixels, self._target, wrapper, shown, fitting.infrared))

    def _shown(self, place: int) -> Presentation:
        """With the timecode of this still."""
        shown, numbers = self._fitting.presentation, self._film.numbers
        frames = place if self._film.video else (numbers[place] - numbers[0]) // self._step
        rate = Fraction(shown.rate or DEFAULT_RATE)
        return replace(shown, timecode=advance_timecode(shown.timecode, frames, rate))
