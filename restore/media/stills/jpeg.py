"""JPEG, for reading. The wrapper is that of the PNG file which it comes back as."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.presentation import valid_aspect
from restore.media.stills import exif, png
from restore.media.stills.codecs import Portable, Still

_JFIF, _EXIF, _PROFILE, _SCAN = 0xE0, 0xE1, 0xE2, 0xDA
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_UNITS_PER_METRE = {1: 1 / 0.0254, 2: 100.0}  # JFIF's inches and centimetres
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
    jfif, tags = _segment(segments, _JFIF, b"JFIF\0"), _segment(segments, _EXIF, b"Exif\0\0")
    unit, across, down = struct.unpack_from(">2xBHH", jfif + bytes(7))
    scale = _UNITS_PER_METRE.get(unit)
    resolution = (across * scale, down * scale) if scale else exif.pixels_per_metre(tags)
    portable = Portable(b"".join(part[2:] for part in sorted(parts)), resolution)
    shown = portable.presentation(exif.orientation(tags))
    if across != down:  # with no unit too, they give the shape of a pixel
        shown = replace(shown, aspect=valid_aspect(down, across))
    return Still(pixels, Encoding("grey" if channels == 1 else "rgb", 8), png.wrap(portable), shown)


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


def _segment(segments: list[tuple[int, bytes]], marker: int, label: bytes) -> bytes:
    """What follows the label in the first such segment, if there is one."""
    found = (body for each, body in segments if each == marker and body.startswith(label))
    return next(found, b"")[len(label) :]
