"""Describe and decode a video file."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain, pairwise
from pathlib import Path

import av
import av.logging
import numpy as np
from av.container import InputContainer

from restore.errors import InputError
from restore.media import matroska
from restore.media.colour import FULL_RANGE, encoding_of
from restore.media.film import Film, Frame, VideoTags
from restore.media.limits import check_size
from restore.media.planes import encoding_of_format, to_pixels
from restore.media.truncation import refuse_truncated

# Left to itself FFmpeg takes text files and stills for video, and follows playlists elsewhere.
_OPEN_OPTIONS = {
    "format_whitelist": "matroska,mov,avi,mxf,mpeg,mpegts,dv,nut,ogg,flv,asf,yuv4mpegpipe",
    "protocol_whitelist": "file",
}

Timing = tuple[int | None, int]  # a frame's timestamp and duration, in ticks


@contextmanager
def opened(path: Path) -> Iterator[InputContainer]:
    try:
        container = av.open(path, options=_OPEN_OPTIONS, metadata_errors="surrogateescape")
    except av.FFmpegError as error:
        cause = error.strerror if isinstance(error, OSError) else "damaged, or not a known format"
        raise InputError(f"{path}: cannot be read: {cause}") from error
    with container:
        yield container


def packets(path: Path, streams: list[av.stream.Stream]) -> Iterator[av.Packet]:
    """The packets of these streams that hold anything."""
    container = streams[0].container
    assert isinstance(container, InputContainer)
    try:
        yield from (packet for packet in container.demux(streams) if packet.size)
    except av.FFmpegError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def open_video(path: Path) -> Film:
    refuse_truncated(path)
    with opened(path) as container:
        stream = _picture_stream(path, container)
        try:
            check_size(stream.width or 1, stream.height or 1)
        except ValueError as error:
            raise InputError(f"{path}: cannot be read: {error}") from error
        first = next(_decode(path, stream), None)
        if first is None:
            raise InputError(f"{path}: holds no frames")
        if not (encoding := encoding_of_format(first.format.name)):
            raise InputError(f"{path}: the pixel format {first.format.name} is not supported")
        tags = _tags(path, stream, first)
    return Film(
        kind="video",
        path=str(path),
        height=first.height,
        width=first.width,
        channels=encoding.channels,
        dtype=encoding.dtype.name,
        bits=encoding.bits,
        colour=encoding.colour,
        alpha=encoding.alpha,
        chroma_cell=encoding.chroma_cell,
        numbers=tuple(range(1, len(tags.timestamps) + 1)),
        video=tags,
    )


def read_video(film: Film, indices: Iterable[int]) -> Iterator[Frame]:
    assert film.video
    path, encoding = Path(film.path), encoding_of(film)
    expected = f"{film.width}x{film.height} {film.video.pixel_format}"
    with opened(path) as container:
        frames = enumerate(_decode(path, _picture_stream(path, container)))
        for previous, index in pairwise(chain([-1], indices)):
            if not previous < index < len(film):
                raise IndexError(f"index {index} is out of order, or outside {film}")
            frame = next((frame for at, frame in frames if at == index), None)
            if frame is None:
                raise InputError(f"{path}: ends before frame {index + 1} of {len(film)}")
            if (found := f"{frame.width}x{frame.height} {frame.format.name}") != expected:
                raise InputError(f"{path}: frame {index + 1} is {found}, not {expected}")
            yield Frame(to_pixels(frame, encoding), b"")


def _picture_stream(path: Path, container: InputContainer) -> av.VideoStream:
    for stream in container.streams.video:
        if stream.disposition & av.stream.Disposition.attached_pic:
            continue
        if stream.codec_context is None:
            raise InputError(f"{path}: there is no decoder for its video")
        return stream
    raise InputError(f"{path}: holds no video")


def _decode(path: Path, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    """Every frame in order. Damage is refused, where FFmpeg would paint over it."""
    count = 0
    try:
        for packet in chain(packets(path, [stream]), [None]):
            frames, intact = _decode_packet(stream, packet)
            if not intact:
                raise InputError(f"{path}: frame {count + 1} is damaged or truncated")
            count += len(frames)
            yield from frames
    except av.FFmpegError as error:
        raise InputError(f"{path}: frame {count + 1} cannot be read: {error.strerror}") from error


def _decode_packet(
    stream: av.VideoStream, packet: av.Packet | None
) -> tuple[list[av.VideoFrame], bool]:
    """The frames that the packet completes, and whether they are sound."""
    if packet is not None and packet.is_corrupt:
        return [], False
    if stream.codec_context.name != "ffv1":
        frames = stream.decode(packet)
        return frames, not any(frame.is_corrupt for frame in frames)
    # FFV1 tells of a failed checksum only in the log, whose errors PyAV counts at any level.
    level, errors = av.logging.get_level(), av.logging.get_last_error()[0]
    av.logging.set_level(av.logging.PANIC)
    try:
        return stream.decode(packet), av.logging.get_last_error()[0] == errors
    finally:
        av.logging.set_level(level)


def _tags(path: Path, stream: av.VideoStream, first: av.VideoFrame) -> VideoTags:
    rate = stream.guessed_rate or stream.average_rate or Fraction(24)
    time_base = stream.time_base or 1 / rate
    timings = _timings(path)
    period = max(1 / (rate * time_base), Fraction(1))
    timestamps = _ascending(timings, period)
    last_duration = timings[-1][1] or round(period)
    matrix = first.side_data.get("DISPLAYMATRIX")
    return VideoTags(
        pixel_format=first.format.name,
        rate=str(rate),
        time_base=str(time_base),
        timestamps=timestamps,
        last_duration=last_duration,
        aspect=str(stream.sample_aspect_ratio or ""),
        display_matrix=tuple(np.frombuffer(bytes(matrix), np.int32).tolist()) if matrix else (),
        field_order=stream.codec_context.field_order,
        colour_range=FULL_RANGE if "yuvj" in first.format.name else int(first.color_range),
        matrix=int(first.colorspace),
        primaries=int(first.color_primaries),
        transfer=int(first.color_trc),
        chroma_location=_chroma_location(stream),
        audio_tracks=len(stream.container.streams.audio),
        file_metadata=tuple(stream.container.metadata.items()),
        stream_metadata=tuple(stream.metadata.items()),
    )


def _timings(path: Path) -> list[Timing]:
    """One entry for each frame that decoding gives. The count in a header is often wrong."""
    with opened(path) as container:
        stream = _picture_stream(path, container)
        codec = stream.codec_context.codec
        if not (codec.intra_only or codec.name == "ffv1"):
            # Here a packet may be half a frame, a hidden one, or one that cannot be decoded.
            return [(frame.pts, frame.duration) for frame in _decode(path, stream)]
        timings: list[Timing] = []
        for packet in packets(path, [stream]):
            if packet.is_corrupt:
                raise InputError(f"{path}: frame {len(timings) + 1} is damaged or truncated")
            if not packet.is_discard:  # cut off by an edit list
                timings.append((packet.pts, packet.duration or 0))
        return timings


def _ascending(timings: list[Timing], period: Fraction) -> tuple[int, ...]:
    """The file's own timestamps if they make sense, or else regular ones."""
    # Sorted, because AVI stamps frames in the order of decoding, not of display.
    known = sorted({timestamp for timestamp, _ in timings if timestamp is not None})
    if len(known) == len(timings):
        return tuple(known)
    start = known[0] if known else 0
    return tuple(start + round(index * period) for index in range(len(timings)))


def _chroma_location(stream: av.VideoStream) -> int:
    """PyAV has no attribute for this, but it shows in a Matroska header made from the stream."""
    header = io.BytesIO()
    try:
        with av.open(header, "w", "matroska", options={"fflags": "bitexact"}) as container:
            container.add_stream_from_template(stream, opaque=True)
            container.start_encoding()
    except (av.FFmpegError, ValueError):
        return 0
    return matroska.chroma_location(header.getvalue())
