"""JPEG, for reading. The wrapper is that of the PNG file which it comes back as."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import imagecodecs

from restore.media import png
from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.stills import Portable, Still

_JFIF, _EXIF, _PROFILE, _SCAN = 0xE0, 0xE1, 0xE2, 0xDA
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_PER_INCH, _PER_CENTIMETRE = 1 / 0.0254, 100.0
_MOST_PIXELS_A_BYTE = 8 * 64 * 4  # a block costs a bit at least; the 4 is a margin


def read(path: Path) -> Still:
    data = path.read_bytes()
    segments = list(_segments(data))
    headers = [body for marker, body in segments if marker in _FRAME_HEADERS]
    if not headers:
        raise ValueError("it holds no picture")
    bits, height, width, channels = struct.unpack_from(">BHHB", headers[0])
    check_size(width, height)
    if bits != 8 or channels not in (1, 3):
        raise ValueError("it is not 8-bit grey or RGB")
    if width * height > _MOST_PIXELS_A_BYTE * len(data):
        raise ValueError(f"it is too short for the {width}x{height} pixels that its header claims")
    pixels = imagecodecs.jpeg8_decode(data).reshape(height, width, channels)
    parts = [
        body[12:]  # a serial number, the count of parts, and then the part
        for marker, body in segments
        if marker == _PROFILE and body.startswith(b"ICC_PROFILE\0")
    ]
    portable = Portable(b"".join(part[2:] for part in sorted(parts)), _resolution(segments))
    return Still(pixels, Encoding("grey" if channels == 1 else "rgb", 8), png.wrap(portable))


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """(marker, contents) up to the first scan."""
    if not data.startswith(b"\xff\xd8"):
        raise ValueError("it is not a JPEG file")
    at, marker = 2, 0
    while marker != _SCAN:
        if at + 4 > len(data) or data[at] != 0xFF:
            raise ValueError("it is truncated or damaged")
        if (marker := data[at + 1]) == 0xFF:
            at += 1
            continue
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        yield marker, data[at + 4 : end]
        at = end
    if data.find(b"\xff\xd9", at) < 0:  # libjpeg would fill the rest with grey
        raise ValueError("it is truncated")


def _resolution(segments: list[tuple[int, bytes]]) -> tuple[float, float] | None:
    for marker, body in segments:
        with suppress(struct.error, KeyError, ZeroDivisionError):  # absent, or has no unit
            if marker == _JFIF and body.startswith(b"JFIF\0"):
                unit, across, down = struct.unpack_from(">BHH", body, 7)
                scale = {1: _PER_INCH, 2: _PER_CENTIMETRE}[unit]
                return across * scale, down * scale
            if marker == _EXIF and body.startswith(b"Exif\0\0"):
                return _exif_resolution(body[6:])
    return None


def _exif_resolution(tiff: bytes) -> tuple[float, float] | None:
    order = "<" if tiff.startswith(b"II") else ">"
    (start,) = struct.unpack_from(order + "I", tiff, 4)
    (count,) = struct.unpack_from(order + "H", tiff, start)
    tags = dict(struct.unpack_from(order + "H6x4s", tiff, start + 2 + 12 * n) for n in range(count))
    unit = struct.unpack_from(order + "H", tags[296])[0] if 296 in tags else 2
    scale = {2: _PER_INCH, 3: _PER_CENTIMETRE}[unit]
    places = (struct.unpack(order + "I", tags[code])[0] for code in (282, 283))
    across, down = (
        n / d * scale for n, d in (struct.unpack_from(order + "II", tiff, at) for at in places)
    )
    return (across, down) if max(across, down) < 2**31 else None
