"""Open a video file, and take its packets and pictures in order."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import av
import av.logging
from av.container import InputContainer

from restore.errors import InputError

# Left to itself FFmpeg takes text files and stills for video, and follows playlists elsewhere.
_OPEN_OPTIONS = {
    "format_whitelist": "matroska,mov,avi,mxf,mpeg,mpegts,dv,nut,ogg,flv,asf,yuv4mpegpipe",
    "protocol_whitelist": "file",
}


@contextmanager
def opened(path: Path) -> Iterator[InputContainer]:
    try:
        container = av.open(path, options=_OPEN_OPTIONS, metadata_errors="surrogateescape")
    except av.FFmpegError as error:
        cause = error.strerror if isinstance(error, OSError) else "damaged, or not a known format"
        raise InputError(f"{path}: cannot be read: {cause}") from error
    with container:
        yield container


def packets(path: Path, stream: av.stream.Stream) -> Iterator[av.Packet]:
    """The stream's packets that hold anything. Its container can give no others after this."""
    container = stream.container
    assert isinstance(container, InputContainer)
    if stream.type != "video":  # spares reading the pictures, in formats that have an index
        for other in container.streams.video:
            other.discard = av.stream.Discard.all
    try:
        for packet in container.demux(stream):
            if container.format.name == "mpegts":
                packet.is_corrupt = False  # also set where files were joined; the decoder can tell
            if packet.size:
                yield packet
    except av.FFmpegError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def picture_streams(container: InputContainer) -> list[av.VideoStream]:
    cover = av.stream.Disposition.attached_pic
    return [stream for stream in container.streams.video if not stream.disposition & cover]


def picture_stream(path: Path, container: InputContainer) -> av.VideoStream:
    if not (streams := picture_streams(container)):
        raise InputError(f"{path}: holds no video")
    if streams[0].codec_context is None:
        raise InputError(f"{path}: there is no decoder for its video")
    return streams[0]


def decode(path: Path, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    """Every frame in order. Damage is refused, where FFmpeg would paint over it."""
    count = 0
    try:
        for packet in chain(packets(path, stream), [None]):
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
