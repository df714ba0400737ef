"""Write a video file, with all that the source said about its pictures."""

import io
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path

import av
import numpy as np
from av.container import OutputContainer

from restore.errors import InputError, RestoreError
from restore.media import colour, matroska
from restore.media.atomic import replacing
from restore.media.colour import Encoding, convert, encoding_of
from restore.media.encoders import CONTAINERS, choose_encoder
from restore.media.film import Film, Frame, VideoTags
from restore.media.planes import format_name, to_frame
from restore.media.sound import SoundCopier
from restore.media.stills import extension
from restore.media.timing import DEFAULT_RATE, Clock, advance_timecode, parse_rate
from restore.media.video_in import opened

_CENTRED_CHROMA = 2
_FIELD_SHOWN_FIRST = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}  # by FFmpeg's field order
# Metadata that describes the old file's bytes, and would be false of the new.
_STALE_METADATA = (
    *("encoder", "duration", "bps", "number_of_", "_statistics_"),
    *("vendor_id", "major_brand", "minor_version", "compatible_brands"),
)


class VideoOutput:
    parallel = False

    def __init__(self, film: Film, path: Path, codec: str | None, fps: str | None) -> None:
        self._film, self._path = film, path
        self._container, _ = CONTAINERS[extension(path.name)]
        self._encoder = choose_encoder(path, film, codec, extension(path.name))
        self._source = encoding_of(film)
        self._tags = _output_tags(film, self._source, self._encoder.encoding)
        self._clock = self._choose_clock(fps)
        self.lossy = not (self._encoder.lossless and self._encoder.encoding.holds(self._source))
        # PyAV gives the Matroska muxer no way to learn the pixel aspect.
        self._patches_aspect = self._container == "matroska" and bool(self._tags.aspect)
        self._rehearse()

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

    def _choose_clock(self, fps: str | None) -> Clock:
        rate, tags = parse_rate(fps) if fps else None, self._film.video
        if not tags or rate not in (None, Fraction(tags.rate)):
            if self._tags.audio_tracks:
                raise InputError(f"{self._path}: a new frame rate would put the sound out of step")
            return Clock.regular(rate or DEFAULT_RATE, len(self._film))
        clock = Clock.of(tags)
        if self._container != "avi":
            return clock if self._container == "matroska" else clock.unrounded()
        if not (in_frames := clock.in_frames()):
            raise InputError(f"{self._path}: AVI cannot hold a variable frame rate; use .mkv")
        return in_frames

    def _rehearse(self) -> None:
        """Write a header to memory, so that FFmpeg refuses now and not after hours of work."""
        try:
            with self._opened(io.BytesIO(), first=0):
                pass
        except av.FFmpegError as error:
            film, sound = self._film, " with the source's sound" * bool(self._tags.audio_tracks)
            raise InputError(
                f"{self._path}: cannot hold {film.width}x{film.height} {self._tags.pixel_format} "
                f"as {self._encoder.library}{sound} ({error.strerror})"
            ) from error

    def _encode(self, file: Path, frames: Iterable[tuple[int, Frame]], first: int) -> None:
        edges, tick = self._clock.edges, self._clock.tick
        origin = self._origin(first)
        with self._opened(file, first) as (container, stream, sound):
            stamp = _Stamp(self._film, self._tags, tick)
            durations: dict[int | None, int] = {}
            for index, (pixels, *_) in frames:
                frame = stamp(self._picture(pixels), edges[index] - origin)
                durations[frame.pts] = edges[index + 1] - edges[index]
                _mux(container, stream.encode(frame), durations)
                if sound:
                    sound.copy_until(edges[index + 1] * tick if index + 2 < len(edges) else None)
            _mux(container, stream.encode(None), durations)
        if self._patches_aspect:
            matroska.set_aspect(
                file, self._film.width, self._film.height, Fraction(self._tags.aspect)
            )

    def _origin(self, first: int) -> int:
        """The tick that becomes zero. An excerpt starts at zero, and so must an AVI."""
        return self._clock.edges[first] if first or self._container == "avi" else 0

    def _picture(self, pixels: np.ndarray) -> av.VideoFrame:
        self._film.check(pixels)
        target = self._encoder.encoding
        return to_frame(convert(pixels, self._source, target), target)

    @contextmanager
    def _opened(
        self, file: Path | io.BytesIO, first: int
    ) -> Iterator[tuple[OutputContainer, av.VideoStream, SoundCopier | None]]:
        container = av.open(file, "w", self._container, metadata_errors="surrogateescape")
        try:
            with ExitStack() as stack:
                container.metadata.update(self._metadata(self._tags.file_metadata, first))
                stream = self._add_stream(container, first)
                sound = (
                    self._add_sound(container, first, stack) if self._tags.audio_tracks else None
                )
                container.start_encoding()
                yield container, stream, sound
        except BaseException:
            with suppress(av.FFmpegError):  # the first failure is the one to report
                container.close()
            raise
        container.close()

    def _add_sound(self, container: OutputContainer, first: int, stack: ExitStack) -> SoundCopier:
        path = Path(self._film.path)
        if not path.exists():
            raise InputError(f"{path}: is missing, and the sound has to be copied from it")
        source = stack.enter_context(opened(path))
        if len(source.streams.audio) != self._tags.audio_tracks:
            raise InputError(f"{path}: its audio tracks have changed since it was first read")
        origin = self._origin(first) * self._clock.tick
        return SoundCopier(path, source, container, origin=origin, excerpt=first > 0)

    def _add_stream(self, container: OutputContainer, first: int) -> av.VideoStream:
        tags, clock = self._tags, self._clock
        options = self._encoder.options | {"chroma_sample_location": str(tags.chroma_location)}
        stream = container.add_stream(self._encoder.library, clock.rate, options)
        assert isinstance(stream, av.VideoStream)
        stream.metadata.update(self._metadata(tags.stream_metadata, first))
        if self._patches_aspect:
            stream.metadata["title"] = stream.metadata.get("title", "") + matroska.ROOM
        stream.set_display_matrix(tags.display_matrix or None)
        context = stream.codec_context
        context.width, context.height = self._film.width, self._film.height
        context.pix_fmt = tags.pixel_format
        context.time_base = stream.time_base = clock.tick
        context.color_range, context.colorspace = tags.colour_range, tags.matrix
        context.color_primaries, context.color_trc = tags.primaries, tags.transfer
        context.field_order = tags.field_order
        if tags.field_order in _FIELD_SHOWN_FIRST:
            context.flags |= av.codec.context.Flags.interlaced_dct
        if tags.aspect:
            context.sample_aspect_ratio = Fraction(tags.aspect)
        return stream

    def _metadata(self, items: Iterable[tuple[str, str]], first: int) -> dict[str, str]:
        kept = {key: text for key, text in items if not key.lower().startswith(_STALE_METADATA)}
        for key in kept:
            if key.lower() == "timecode":
                kept[key] = advance_timecode(kept[key], first, self._clock.rate)
        return kept


class _Stamp:
    """Put the tags on each frame too, since some codecs take them from there."""

    def __init__(self, film: Film, tags: VideoTags, tick: Fraction) -> None:
        self._tags, self._tick = tags, tick
        # PyAV cannot set a frame's aspect or field order, but FFmpeg's filters can.
        self._graph = graph = av.filter.Graph()
        graph.threads = 1
        graph.link_nodes(
            graph.add_buffer(None, film.width, film.height, tags.pixel_format, time_base=tick),
            graph.add("setsar", f"{tags.aspect or 0}:max=65535"),
            graph.add("setfield", _FIELD_SHOWN_FIRST.get(tags.field_order, "prog")),
            graph.add("buffersink"),
        ).configure()

    def __call__(self, frame: av.VideoFrame, timestamp: int) -> av.VideoFrame:
        self._graph.vpush(frame)
        frame, tags = self._graph.vpull(), self._tags
        frame.pts, frame.time_base = timestamp, self._tick
        frame.color_range, frame.colorspace = tags.colour_range, tags.matrix
        frame.color_primaries, frame.color_trc = tags.primaries, tags.transfer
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
        tags = replace(blank, aspect=tags.aspect, display_matrix=tags.display_matrix)
    inherited = film.video and not film.masks and target.colour == source.colour
    if not inherited or target.full_range != source.full_range:
        stated = colour.FULL_RANGE if target.full_range else colour.LIMITED_RANGE
        tags = replace(tags, colour_range=stated)
    if not inherited:
        matrices = {"yuv": target.matrix, "rgb": colour.RGB_MATRIX, "grey": colour.UNKNOWN}
        location = 0 if target.chroma_cell == (1, 1) else _CENTRED_CHROMA
        tags = replace(tags, matrix=matrices[target.colour], chroma_location=location)
    return tags
