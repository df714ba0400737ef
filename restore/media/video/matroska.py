"""The little of Matroska that PyAV does not reach: shape, crop, chroma siting and length."""

import zlib
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO, NamedTuple

# Appended to a track's title while it is written, to reserve the bytes that `set_shape` needs.
ROOM = " " * 56

_SEGMENT, _TRACKS, _TRACK, _NAME, _VIDEO = 0x18538067, 0x1654AE6B, 0xAE, 0x536E, 0xE0
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_COLOUR, _SITING_ACROSS, _SITING_DOWN = 0x55B0, 0x55B7, 0x55B8
_CROPS = (0x54BB, 0x54AA, 0x54CC, 0x54DD)  # top, bottom, left, right
_CRC, _VOID = 0xBF, 0xEC
_RATIO_UNIT = 3
_CHROMA_LOCATIONS = {(1, 2): 1, (2, 2): 2, (1, 1): 3, (2, 1): 4}  # FFmpeg's, by siting
_HEAD_BYTES = 2**22  # the track list comes well before this


class _Element(NamedTuple):
    name: int
    start: int  # of its contents
    end: int


def stated_length(head: bytes) -> int:
    """The length in bytes that a file's first bytes promise, at least."""
    segment = _find(head, _SEGMENT)
    return segment.end if segment else 0


def chroma_location(head: bytes) -> int:
    """That of the first track, as FFmpeg numbers it; 0 if it is not stated."""
    path = (_SEGMENT, _TRACKS, _TRACK, _VIDEO, _COLOUR)
    across, down = _find(head, *path, _SITING_ACROSS), _find(head, *path, _SITING_DOWN)
    if not (across and down):
        return 0
    return _CHROMA_LOCATIONS.get((head[across.start], head[down.start]), 0)


def crop(head: bytes) -> tuple[int, ...]:
    """The pixels that the first track hides at its top, bottom, left and right."""
    found = (_find(head, _SEGMENT, _TRACKS, _TRACK, _VIDEO, side) for side in _CROPS)
    return tuple(int.from_bytes(head[each.start : each.end]) if each else 0 for each in found)


def set_shape(
    file: BinaryIO, width: int, height: int, pixel_aspect: Fraction, crop: tuple[int, ...]
) -> None:
    """State the shape of the first track, whose title ends in `ROOM`. Nothing else moves."""
    file.seek(0)
    head = bytearray(file.read(_HEAD_BYTES))
    tracks, track = _find(head, _SEGMENT, _TRACKS), _find(head, _SEGMENT, _TRACKS, _TRACK)
    assert tracks and track
    sides = zip(_CROPS, crop, strict=True)
    shape = b"".join(_encode(name, _integer(pixels)) for name, pixels in sides if pixels)
    shape += _display_size(width - sum(crop[2:]), height - sum(crop[:2]), pixel_aspect)
    head[track.start : track.end] = _reshaped(bytes(head[track.start : track.end]), shape)
    if checksum := _find(head, _SEGMENT, _TRACKS, _CRC):
        value = zlib.crc32(head[checksum.end : tracks.end])
        head[checksum.start : checksum.end] = value.to_bytes(4, "little")
    file.seek(tracks.start)
    file.write(head[tracks.start : tracks.end])


def _display_size(width: int, height: int, pixel_aspect: Fraction) -> bytes:
    if pixel_aspect == 1:
        return b""  # square pixels are the default
    across, down = (pixel_aspect * width / height).limit_denominator(2**20).as_integer_ratio()
    values = {_DISPLAY_WIDTH: across, _DISPLAY_HEIGHT: down, _DISPLAY_UNIT: _RATIO_UNIT}
    return b"".join(_encode(name, _integer(value)) for name, value in values.items())


def _reshaped(track: bytes, shape: bytes) -> bytes:
    """The track's contents with the shape put in and the room taken out, at the same length."""
    new = b""
    for name, contents in _contents(track):
        if name == _NAME:
            contents = contents.removesuffix(ROOM.encode())
        elif name == _VIDEO:
            old_shape = (_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT)
            kept = (_encode(*child) for child in _contents(contents) if child[0] not in old_shape)
            contents = b"".join(kept) + shape
        if contents and name != _VOID:
            new += _encode(name, contents)
    return new + _encode(_VOID, bytes(len(track) - len(new) - 3), size_bytes=2)


def _integer(value: int) -> bytes:
    return value.to_bytes((value.bit_length() + 7) // 8)


def _encode(name: int, contents: bytes, size_bytes: int = 1) -> bytes:
    while len(contents) >= 2 ** (7 * size_bytes) - 1:
        size_bytes += 1
    return _integer(name) + _integer(len(contents) | 1 << 7 * size_bytes) + contents


def _contents(data: bytes) -> Iterator[tuple[int, bytes]]:
    return ((name, data[start:end]) for name, start, end in _children(data, 0, len(data)))


def _find(data: bytes | bytearray, *names: int) -> _Element | None:
    """The first element down this path of names."""
    element: _Element | None = _Element(0, 0, len(data))
    for name in names:
        if element:
            children = _children(data, element.start, element.end)
            element = next((child for child in children if child.name == name), None)
    return element


def _children(data: bytes | bytearray, start: int, end: int) -> Iterator[_Element]:
    # Names and sizes are integers whose leading zeros count their further bytes.
    while start < min(end, len(data)):
        size_at = start + 9 - data[start].bit_length()
        if size_at >= len(data):
            return
        size_bytes = 9 - data[size_at].bit_length()
        contents = size_at + size_bytes
        size = int.from_bytes(data[size_at:contents]) % 2 ** (7 * size_bytes)
        if size == 2 ** (7 * size_bytes) - 1:  # all ones: unknown, so it runs to the end
            size = end - contents
        yield _Element(int.from_bytes(data[start:size_at]), contents, contents + size)
        start = contents + size
