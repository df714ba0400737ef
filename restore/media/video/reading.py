"""Describe a video file, and read its frames."""

import io
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, pairwise
from pathlib import Path

import av
import numpy as np

from restore.errors import InputError
from restore.media.colour import FULL_RANGE, encoding_of
from restore.media.film import Film, Frame, VideoTags
from restore.media.limits import check_size
from restore.media.presentation import NO_CROP, Presentation, is_unusual_profile, matrix_orientation
from restore.media.timecode import is_timecode
from restore.media.timing import DEFAULT_RATE, LEAP, MAX_RATE, Timing, continuous, fitting_rate
from restore.media.video import matroska, sound
from restore.media.video.decoding import decode, opened, packets, picture_stream
from restore.media.video.planes import encoding_of_format, to_pixels
from restore.media.video.tracks import extras_of
from restore.media.video.truncation import refuse_truncated

_CLOCKS_THAT_JUMP = ("mpeg", "mpegts", "ogg")  # files of these formats are joined end to end


def open_video(path: Path) -> Film:
    refuse_truncated(path)
    with opened(path) as container:
        stream = picture_stream(path, container)
        try:
            check_size(stream.width or 1, stream.height or 1)
        except ValueError as error:
            raise InputError(f"{path}: cannot be read: {error}") from error
        first = next(decode(path, stream), None)
        if first is None:
            raise InputError(f"{path}: holds no frames")
        if not (encoding := encoding_of_format(first.format.name)):
            raise InputError(f"{path}: the pixel format {first.format.name} is not supported")
        header = _matroska_header(stream)
        tags = _tags(path, stream, first, header)
        shown = _presentation(stream, first, header, tags)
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
        presentation=shown,
    )


def read_video(film: Film, indices: Iterable[int]) -> Iterator[Frame]:
    assert film.video
    path, tags = Path(film.path), film.video
    with opened(path) as container:
        frames = enumerate(decode(path, picture_stream(path, container)))
        held: dict[int, av.VideoFrame] = {}  # two film frames can have a field in one video frame
        for previous, index in pairwise(chain([-1], indices)):
            if not previous < index < len(film):
                raise IndexError(f"index {index} is out of order, or outside {film}")
            top = tags.top_fields[index] if tags.top_fields else index
            bottom = tags.bottom_fields[index] if tags.top_fields else index
            held = {n: held.get(n) or _skip_to(film, frames, n) for n in sorted({top, bottom})}
            pixels = to_pixels(held[top], encoding_of(film))
            if bottom != top:
                _weave(pixels, to_pixels(held[bottom], encoding_of(film)), film.chroma_cell[0])
            yield Frame(pixels, b"")


def _skip_to(film: Film, frames: Iterator[tuple[int, av.VideoFrame]], index: int) -> av.VideoFrame:
    assert film.video
    frame = next((frame for at, frame in frames if at == index), None)
    if frame is None:
        raise InputError(f"{film.path}: ends before frame {index + 1} of {len(film)}")
    expected = f"{film.width}x{film.height} {film.video.pixel_format}"
    if (found := f"{frame.width}x{frame.height} {frame.format.name}") != expected:
        raise InputError(f"{film.path}: frame {index + 1} is {found}, not {expected}")
    return frame


def _weave(top: np.ndarray, bottom: np.ndarray, chroma_rows: int) -> None:
    """Put the bottom field into `top`. Lines of chroma, too, belong to the fields in turn."""
    lines = np.arange(len(top))
    for channel in range(top.shape[2]):
        odd = (lines // chroma_rows if channel in (1, 2) else lines) % 2 == 1
        top[odd, :, channel] = bottom[odd, :, channel]


def _tags(path: Path, stream: av.VideoStream, first: av.VideoFrame, header: bytes) -> VideoTags:
    container = stream.container
    assert isinstance(container, av.container.InputContainer)
    stated = stream.guessed_rate, stream.average_rate, stream.codec_context.framerate
    guesses = [rate for rate in stated if rate and 0 < rate <= MAX_RATE] or [DEFAULT_RATE]
    rate = guesses[0]
    time_base = stream.time_base or 1 / rate
    timings = _timings(path)
    period = max(1 / (rate * time_base), Fraction(1))
    leap = LEAP / time_base if container.format.name in _CLOCKS_THAT_JUMP else None
    timestamps, shifts = continuous(timings, period, leap)
    joins = [shift * time_base for shift in shifts]
    courses = [_course(path, n, joins) for n in range(len(container.streams.audio))]
    start = timestamps[0] * time_base
    earliest = min([start, *(each.start for each in courses if each.start is not None)])
    matrix = first.side_data.get("DISPLAYMATRIX")
    return VideoTags(
        pixel_format=first.format.name,
        rate=str(fitting_rate(guesses, timestamps, time_base)),
        time_base=str(time_base),
        timestamps=tuple(timestamps),
        last_duration=max(timings[-1][1], 0) or round(period),
        joins=tuple(map(str, joins)),
        display_matrix=tuple(np.frombuffer(bytes(matrix), np.int32).tolist()) if matrix else (),
        field_order=stream.codec_context.field_order,
        colour_range=FULL_RANGE if "yuvj" in first.format.name else int(first.color_range),
        matrix=int(first.colorspace),
        chroma_location=matroska.chroma_location(header),
        audio_tracks=len(courses),
        sound_lead=str(start - earliest),
        sound_with_gaps=tuple(n for n, each in enumerate(courses) if each.has_gaps),
        sound_with_jumps=tuple(n for n, each in enumerate(courses) if each.has_jumps),
        extras=extras_of(container),
        file_metadata=tuple(container.metadata.items()),
        stream_metadata=tuple(stream.metadata.items()),
    )


def _presentation(
    stream: av.VideoStream, first: av.VideoFrame, header: bytes, tags: VideoTags
) -> Presentation:
    top, bottom, left, right = crop = matroska.crop(header)
    data = [item for track in stream.container.streams.data for item in track.metadata.items()]
    metadata = *tags.stream_metadata, *tags.file_metadata, *data
    texts = [text for key, text in metadata if key.lower() == "timecode"]
    profile = first.side_data.get("ICC_PROFILE")
    return Presentation(
        orientation=matrix_orientation(tags.display_matrix) or 1,
        aspect=str(stream.sample_aspect_ratio or ""),
        crop=crop if top + bottom < first.height and left + right < first.width else NO_CROP,
        rate=tags.rate,
        timecode=next(filter(is_timecode, texts), ""),
        primaries=int(first.color_primaries),
        transfer=int(first.color_trc),
        profile=is_unusual_profile(bytes(profile) if profile else b""),
    )


def _course(path: Path, track: int, joins: list[Fraction]) -> sound.Course:
    with opened(path) as container:
        return sound.follow(path, container.streams.audio[track], joins)


def _timings(path: Path) -> list[Timing]:
    """One entry for each frame that decoding gives. The count in a header is often wrong."""
    with opened(path) as container:
        stream = picture_stream(path, container)
        codec = stream.codec_context.codec
        if not (codec.intra_only or codec.name == "ffv1"):
            # Here a packet may be half a frame, a hidden one, or one that cannot be decoded.
            return [(frame.pts, frame.duration) for frame in decode(path, stream)]
        timings: list[Timing] = []
        for packet in packets(path, stream):
            if packet.is_corrupt:
                raise InputError(f"{path}: frame {len(timings) + 1} is damaged or truncated")
            if not packet.is_discard:  # cut off by an edit list
                timings.append((packet.pts, packet.duration or 0))
        return timings


def _matroska_header(stream: av.VideoStream) -> bytes:
    """PyAV has no attribute for chroma siting or the crop, but they show in a header made so."""
    header, options = io.BytesIO(), {"fflags": "bitexact", "allow_raw_vfw": "1"}
    try:
        with av.open(header, "w", "matroska", options=options) as container:
            container.add_stream_from_template(stream, opaque=True)
            container.start_encoding()
    except (av.FFmpegError, ValueError):
        return b""
    return header.getvalue()
