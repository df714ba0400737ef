"""Write a video file, with all that the source said about its pictures."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
from av.container import OutputContainer

from restore.errors import InputError, RestoreError
from restore.media import colour
from restore.media.atomic import replacing
from restore.media.colour import Encoding, convert
from restore.media.film import Film, Frame, VideoTags
from restore.media.fitting import Fitting
from restore.media.names import usual_step
from restore.media.presentation import NO_CROP, Presentation, display_matrix, matrix_orientation
from restore.media.stills.codecs import extension
from restore.media.timecode import advance_timecode, timecode_at_rate
from restore.media.timing import Clock, parse_rate
from restore.media.video import avi, matroska, quicktime
from restore.media.video.encoders import CONTAINERS, choose_encoder, untagged
from restore.media.video.planes import format_name, to_frame
from restore.media.video.tracks import SideTracks, Track, lasting

_CENTRED_CHROMA = 2
_FIELD_SHOWN_FIRST = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}  # by FFmpeg's field order
_AVI_TAGS = frozenset({"aspect", "rate", "timecode"})
_TAGS = _AVI_TAGS | {"orientation", "crop", "colour"}
_LONGEST_AVI_FRAME = 60_000  # frame periods; FFmpeg refuses more
_LONGEST_TAIL = 3600  # seconds of sound after the last frame; more is a damaged timestamp


def fit_to_video(film: Film, ending: str) -> Fitting:
    return Fitting(film, _AVI_TAGS if ending == ".avi" else _TAGS)


class VideoOutput:
    parallel = False

    def __init__(
        self, film: Film, path: Path, codec: str | None, fps: str | None, audio: bool
    ) -> None:
        self._film, self._path, ending = film, path, extension(path.name)
        self._container, _ = CONTAINERS[ending]
        self._fitting = fitting = fit_to_video(film, ending)
        self._size = fitting.shape[0], fitting.shape[1]
        self._encoder = choose_encoder(path, ending, codec, self._wanted_encoding(), self._size)
        self._tags = _output_tags(film, fitting.encoding, self._encoder.encoding)
        own = Clock.of(film)
        rate = parse_rate(fps) if fps else own.rate
        self._clock = self._suited(own if rate == own.rate else Clock.regular(rate, len(film)))
        timecode = timecode_at_rate(fitting.presentation.timecode, own.rate, rate)
        self._shown = replace(fitting.presentation, timecode=timecode)
        if audio and self._tags.audio_tracks and rate != own.rate:
            raise InputError(
                f"{path}: a new frame rate would put the sound out of step; "
                "--no-audio leaves the sound out"
            )
        self._side = SideTracks(film, self._container, audio=audio, retimed=rate != own.rate)
        self._lead = Fraction(self._tags.sound_lead if self._side.has_sound else 0)
        self.lossy = not (self._encoder.lossless and self._encoder.encoding.holds(fitting.encoding))
        self.least_bytes = round(self._size[0] * self._size[1] * self._encoder.least_bits / 8)
        self.warning = "" if film.masks else self._warning(ending)
        self._dry_run()

    def paths(self, indices: Iterable[int]) -> list[Path]:
        return [self._path for _ in islice(indices, 1)]

    def write(self, frames: Iterable[tuple[int, Frame]]) -> None:
        frames = iter(frames)
        if (first := next(frames, None)) is None:
            return
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with replacing(self._path) as temporary:
                self._encode(temporary, chain([first], frames), first[0])
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise OSError(error.errno, error.strerror, str(self._path)) from error
            raise RestoreError(f"{self._path}: encoding failed: {error.strerror}") from error

    def _wanted_encoding(self) -> Encoding:
        fitting = self._fitting
        wanted = untagged(fitting.encoding, self._size)
        if self._container != "avi" or wanted == fitting.encoding:
            return fitting.encoding
        if self._film.as_stored:
            fitting.lost.append("range and colour matrix")
            return fitting.encoding
        fitting.changed.append("converted to the range and colour matrix that players assume")
        return wanted

    def _suited(self, clock: Clock) -> Clock:
        """The clock as the container keeps it."""
        if self._container != "avi":
            return (clock if self._container == "matroska" else clock.unrounded()).fine()
        in_frames = clock.in_frames()
        if not in_frames or max(b - a for a, b in pairwise(in_frames.edges)) > _LONGEST_AVI_FRAME:
            raise InputError(f"{self._path}: AVI cannot hold a variable frame rate; use .mkv")
        return in_frames

    def _warning(self, ending: str) -> str:
        lost = self._fitting.lost
        if self._container == "avi" and self._lead * self._clock.rate >= 1:
            lost.append(f"sound before the first frame ({float(self._lead):.2f} s)")
        lost += self._side.lost
        sound = "the sound is encoded again as AAC, with loss" * self._side.lossy
        return "; ".join(filter(None, [self._fitting.warning(ending), sound]))

    def _dry_run(self) -> None:
        """Write an empty film to memory, so that FFmpeg refuses now and not after hours of work."""
        try:
            with self._opened(io.BytesIO(), 0, self._picture_start() - self._lead):
                pass
        except av.FFmpegError as error:
            (height, width), sound = self._size, " with the source's sound" * self._side.has_sound
            raise InputError(
                f"{self._path}: cannot hold {width}x{height} {self._tags.pixel_format} "
                f"as {self._encoder.library}{sound} ({error.strerror})"
            ) from error

    def _encode(self, path: Path, frames: Iterable[tuple[int, Frame]], first: int) -> None:
        edges, tick, start = self._clock.edges, self._clock.tick, self._picture_start()
        # The output begins with the picture, or with earlier sound where it can have that.
        zero = edges[first] if first or self._container == "avi" else -round(self._lead / tick)
        origin = end = start + zero * tick
        with self._opened(path, first, origin) as (container, stream, tracks):
            stamp = _Stamp(self._size, self._tags, self._shown, tick)
            durations: dict[int | None, int] = {}
            for index, (pixels, *_) in frames:
                frame = stamp(self._picture(pixels), edges[index] - zero)
                durations[frame.pts] = edges[index + 1] - edges[index]
                _mux(container, stream.encode(frame), durations)
                end = start + edges[index + 1] * tick + _LONGEST_TAIL * (index + 2 == len(edges))
                for track in tracks:
                    track.write_until(end)
            _mux(container, stream.encode(None), durations)
            for track in tracks:
                track.finish()
            self._side.add_chapters(container, origin, end)
        with path.open("r+b") as file:
            self._state_shape(file)

    def _picture_start(self) -> Fraction:
        """In seconds of the source."""
        tags = self._film.video
        return tags.timestamps[0] * Fraction(tags.time_base) if tags else Fraction(0)

    def _picture(self, pixels: np.ndarray) -> av.VideoFrame:
        self._film.check(pixels)
        target = self._encoder.encoding
        return to_frame(convert(self._fitting(pixels), self._fitting.encoding, target), target)

    @property
    def _patches_matroska(self) -> bool:
        shown = self._shown
        return self._container == "matroska" and bool(shown.aspect or shown.crop != NO_CROP)

    def _state_shape(self, file: BinaryIO) -> None:
        """PyAV can tell no muxer of a crop, nor Matroska's or AVI's of the pixel aspect."""
        (height, width), shown = self._size, self._shown
        if self._patches_matroska:
            matroska.set_shape(file, width, height, Fraction(shown.aspect or 1), shown.crop)
        elif self._container == "avi" and shown.aspect:
            avi.set_aspect(file, width, height, Fraction(shown.aspect), self._clock.rate)
        elif shown.crop != NO_CROP:
            quicktime.set_aperture(file, width, height, shown.crop)

    @contextmanager
    def _opened(
        self, file: Path | io.BytesIO, first: int, origin: Fraction
    ) -> Iterator[tuple[OutputContainer, av.VideoStream, list[Track]]]:
        container = av.open(file, "w", self._container, metadata_errors="surrogateescape")
        try:
            container.metadata.update(lasting(self._tags.file_metadata))
            stream = self._add_stream(container)
            self._set_timecode(container, stream, first)
            with self._side.added(container, origin, excerpt=first > 0) as tracks:
                container.start_encoding()
                yield container, stream, tracks
        except BaseException:
            with suppress(av.FFmpegError):  # the first failure is the one to report
                container.close()
            raise
        container.close()

    def _add_stream(self, container: OutputContainer) -> av.VideoStream:
        tags, shown, clock = self._tags, self._shown, self._clock
        options = self._encoder.options | {"chroma_sample_location": str(tags.chroma_location)}
        stream = container.add_stream(self._encoder.library, clock.rate, options)
        assert isinstance(stream, av.VideoStream)
        stream.metadata.update(lasting(tags.stream_metadata))
        if self._patches_matroska:
            stream.metadata["title"] = stream.metadata.get("title", "") + matroska.ROOM
        if (
            tags.display_matrix
            and (matrix_orientation(tags.display_matrix) or 1) == shown.orientation
        ):
            stream.set_display_matrix(tags.display_matrix)  # which may also move or tilt it
        elif shown.orientation != 1:
            stream.set_display_matrix(display_matrix(shown.orientation))
        context = stream.codec_context
        context.height, context.width = self._size
        context.pix_fmt = tags.pixel_format
        context.time_base = stream.time_base = clock.tick
        context.color_range, context.colorspace = tags.colour_range, tags.matrix
        context.color_primaries, context.color_trc = shown.primaries, shown.transfer
        context.field_order = tags.field_order
        if tags.field_order in _FIELD_SHOWN_FIRST:
            context.flags |= av.codec.context.Flags.interlaced_dct
        if shown.aspect:
            context.sample_aspect_ratio = Fraction(shown.aspect)
        return stream

    def _set_timecode(self, container: OutputContainer, stream: av.VideoStream, first: int) -> None:
        """Where the source had it, and for the whole file."""
        clock, numbers = self._clock, self._film.numbers
        frames = round(clock.edges[first] * clock.tick * clock.rate)
        if self._film.names:
            frames = (numbers[first] - numbers[0]) // usual_step(numbers)
        if timecode := advance_timecode(self._shown.timecode, frames, clock.rate):
            for metadata in (container.metadata, stream.metadata):
                metadata.update({key: timecode for key in metadata if key.lower() == "timecode"})
            container.metadata["timecode"] = timecode


class _Stamp:
    """Put the tags on each frame too, since some codecs take them from there."""

    def __init__(
        self, size: tuple[int, int], tags: VideoTags, shown: Presentation, tick: Fraction
    ) -> None:
        self._tags, self._shown, self._tick = tags, shown, tick
        # PyAV cannot set a frame's aspect or field order, but FFmpeg's filters can.
        self._graph = graph = av.filter.Graph()
        graph.threads = 1
        graph.link_nodes(
            graph.add_buffer(None, size[1], size[0], tags.pixel_format, time_base=tick),
            graph.add("setsar", f"{shown.aspect or 0}:max=65535"),
            graph.add("setfield", _FIELD_SHOWN_FIRST.get(tags.field_order, "prog")),
            graph.add("buffersink"),
        ).configure()

    def __call__(self, frame: av.VideoFrame, timestamp: int) -> av.VideoFrame:
        self._graph.vpush(frame)
        frame, tags = self._graph.vpull(), self._tags
        frame.pts, frame.time_base = timestamp, self._tick
        frame.color_range, frame.colorspace = tags.colour_range, tags.matrix
        frame.color_primaries, frame.color_trc = self._shown.primaries, self._shown.transfer
        return frame


def _mux(
    container: OutputContainer, packets: list[av.Packet], durations: dict[int | None, int]
) -> None:
    for packet in packets:
        packet.duration = durations.pop(packet.pts)  # without it, MP4 drops the last frame
        container.mux(packet)


def _output_tags(film: Film, source: Encoding, target: Encoding) -> VideoTags:
    """The source's tags, corrected for whatever conversion the codec needs."""
    name = format_name(target)
    blank = VideoTags(
        pixel_format=name, rate="", time_base="", timestamps=(), last_duration=0, field_order=1
    )
    tags = replace(film.video or blank, pixel_format=name)
    if film.masks:  # they keep the picture's shape and timing, but not its colour or sound
        tags = replace(blank, display_matrix=tags.display_matrix)
    inherited = film.video and not film.masks and target.colour == source.colour
    if not inherited or target.full_range != source.full_range:
        stated = colour.FULL_RANGE if target.full_range else colour.LIMITED_RANGE
        tags = replace(tags, colour_range=stated)
    if inherited and not target.has_matrix_of(source):
        tags = replace(tags, matrix=target.matrix)
    if not inherited:
        matrices = {"yuv": target.matrix, "rgb": colour.RGB_MATRIX, "grey": colour.UNKNOWN}
        location = 0 if target.chroma_cell == (1, 1) else _CENTRED_CHROMA
        tags = replace(tags, matrix=matrices[target.colour], chroma_location=location)
    return tags
