"""The little of AVI that PyAV does not reach: the shape of the picture."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

_HEAD_BYTES = 2**22  # the first picture comes well before this
_FIRST_CHUNK = 12  # bytes into a list, after its name, size and kind


def set_aspect(file: BinaryIO, width: int, height: int, aspect: Fraction, rate: Fraction) -> None:
    """Give the first stream OpenDML's video properties, in room taken from FFmpeg's padding."""
    largest = max(int((2**16 - 1) / (1 + aspect * width / height)), 1)  # both get 16 bits
    across, down = (aspect * width / height).limit_denominator(largest).as_integer_ratio()
    frame = 0, 0, round(rate), width, height, down, min(across, 2**16 - 1), width, height
    one_field = 1, height, width, height, width, 0, 0, 0, 0
    properties = struct.pack("<4sI5I2H2I9I", b"vprp", 68, *frame, *one_field)
    file.seek(0)
    head = bytearray(file.read(_HEAD_BYTES))
    headers, padding = _find(head, 0, b"hdrl"), _find(head, 0, b"JUNK")
    stream = _find(head, headers, b"strl")
    end, stream_end = _end(head, padding), _end(head, stream)
    for at, change in ((headers, 1), (stream, 1), (padding, -1)):
        size = _end(head, at) - at - 8 + change * len(properties)
        struct.pack_into("<I", head, at + 4, size)
    head[stream_end:stream_end] = properties
    file.seek(0)
    file.write(head[:end])


def _find(head: bytearray, parent: int, name: bytes) -> int:
    """The place of the first chunk with this name, or list of this kind."""
    return next(
        at for at in _chunks(head, parent) if name in (head[at : at + 4], head[at + 8 : at + 12])
    )


def _chunks(head: bytearray, parent: int) -> Iterator[int]:
    at = parent + _FIRST_CHUNK
    while at < len(head):
        yield at
        at = _end(head, at)


def _end(head: bytearray, at: int) -> int:
    size = int.from_bytes(head[at + 4 : at + 8], "little")
    return at + 8 + size + size % 2
