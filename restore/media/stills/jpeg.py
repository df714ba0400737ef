"""JPEG, for reading. The wrapper is that of the PNG file which it comes back as."""

import io
import warnings
from dataclasses import replace
from pathlib import Path

import imagecodecs
from PIL.JpegImagePlugin import JpegImageFile

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.presentation import valid_aspect
from restore.media.stills import exif, png
from restore.media.stills.codecs import Portable, Still

_UNITS_PER_METRE = {1: 1 / 0.0254, 2: 100.0}  # JFIF's inches and centimetres
_MOST_PIXELS_A_BYTE = 8 * 64 * 4  # a block costs a bit at least; the 4 is a margin


def read(path: Path) -> Still:
    data = path.read_bytes()
    header = _header(data)
    (width, height), channels, info = header.size, header.layers, header.info
    check_size(width, height)
    if channels not in (1, 3):
        raise ValueError("it is not 8-bit grey or RGB")
    if width * height > _MOST_PIXELS_A_BYTE * len(data):
        raise ValueError(f"it is too short for the {width}x{height} pixels that its header claims")
    pixels = imagecodecs.jpeg8_decode(data).reshape(height, width, channels)
    (across, down), tags = info.get("jfif_density", (0, 0)), info.get("exif", b"")
    scale = _UNITS_PER_METRE.get(info.get("jfif_unit", 0))
    resolution = (across * scale, down * scale) if scale else exif.pixels_per_metre(tags)
    portable = Portable(info.get("icc_profile") or b"", resolution)
    shown = portable.presentation(exif.orientation(tags))
    if across != down:  # with no unit too, they give the shape of a pixel
        shown = replace(shown, aspect=valid_aspect(down, across))
    return Still(pixels, Encoding("grey" if channels == 1 else "rgb", 8), png.wrap(portable), shown)


def _header(data: bytes) -> JpegImageFile:
    """Pillow reads as far as the first scan."""
    stream = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):  # of damaged Exif
            header = JpegImageFile(stream)
    except (SyntaxError, OSError) as error:
        raise ValueError(f"it is truncated, damaged or not an 8-bit JPEG: {error}") from error
    if data.find(b"\xff\xd9", stream.tell()) < 0:  # libjpeg would fill the rest with grey
        raise ValueError("it is truncated")
    return header
