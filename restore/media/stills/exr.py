"""OpenEXR, through OpenImageIO. The wrapper is the header as JSON."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO as oiio

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.presentation import NO_CROP, Presentation, valid_aspect
from restore.media.stills.codecs import Portable, Still
from restore.media.stills.openimageio import damaged, reading, write_image
from restore.media.timecode import pack_timecode, unpack_timecode
from restore.media.timing import valid_rate

TAGS = frozenset({"aspect", "crop", "border", "rate", "timecode", "linear", "infrared"})
_MAGIC = b"v/1\x01"
_NAMES = {1: ["Y"], 2: ["Y", "A"], 3: ["R", "G", "B"], 4: ["R", "G", "B", "A"]}
_INFRARED = ("IR", "I", "INFRARED")
_LOSSLESS = ("none", "rle", "zips", "zip", "piz", "htj2k32", "htj2k256", "zstd")
_GEOMETRY = (
    *("x", "y", "full_x", "full_y", "full_width", "full_height"),
    *("tile_width", "tile_height", "tile_depth"),
)
# These describe the old file's storage, or ask for reduced copies that would hold the dirt.
_STALE = {
    *("oiio:subimages", "oiio:RowsPerChunk", "openexr:chunkCount", "openexr:levelmode"),
    *("openexr:roundingmode", "openexr:dwaCompressionLevel", "textureformat"),
}


def read(path: Path) -> Still:
    with path.open("rb") as stream:
        if stream.read(4) != _MAGIC:
            raise ValueError("it is not an OpenEXR file")
    with reading(path, ".exr") as file:
        spec = oiio.ImageSpec(file.spec())
        encoding = _encoding(spec)
        if spec.deep or file.seek_subimage(1, 0):
            raise ValueError("it is deep, or has several parts")
        pixels = None
        if _reaches_the_end(file, spec):
            pixels = file.read_image(0, 0, 0, spec.nchannels, spec.format)
        if pixels is None:
            raise damaged(file)
    infrared = encoding.alpha and _short_names(spec)[-1] in _INFRARED
    pixels = pixels.reshape(spec.height, spec.width, -1)
    return Still(pixels, encoding, _header(spec), _presentation(spec), infrared)


def write(path: Path, still: Still) -> None:
    height, width, channels = still.pixels.shape
    spec: Any = oiio.ImageSpec(
        width, height, channels, "half" if still.encoding.bits == 16 else "float"
    )
    header = json.loads(still.wrapper) if still.wrapper else _header_for(still)
    spec.channelnames = list(map(_as_utf8, header["names"]))
    spec.alpha_channel = channels - 1 if still.encoding.alpha and not still.infrared else -1
    spec.channelformats = tuple(map(oiio.TypeDesc, header["formats"]))
    for field, value in header["geometry"].items():
        setattr(spec, field, value)
    spec.attribute("DateTime", "")  # or OpenImageIO would put in the present time
    for key, kind, value in header["attributes"]:
        _set_attribute(spec, key, kind, value)
    if spec.get_string_attribute("compression") not in _LOSSLESS:
        spec.attribute("compression", "zip")  # a second lossy pass would change every pixel
    write_image(path, ".exr", spec, still.pixels)


def nearest(encoding: Encoding) -> Encoding:
    bits = min(encoding.bits, 32) if encoding.floating else 32
    return replace(encoding, bits=bits, floating=True)


def unwrap(wrapper: bytes) -> Portable:
    return Portable()


def wrap(portable: Portable) -> bytes:
    return b""


def _presentation(spec: Any) -> Presentation:
    """The crop is what the data window has beyond the display window."""
    top, left = spec.full_y - spec.y, spec.full_x - spec.x
    crop = top, spec.height - spec.full_height - top, left, spec.width - spec.full_width - left
    sides = spec.height, spec.height, spec.width, spec.width
    near = all(-2 * side <= margin < side for margin, side in zip(crop, sides, strict=True))
    frames, seconds = spec.getattribute("FramesPerSecond", oiio.TypeRational) or (0, 0)
    timecode, _ = spec.getattribute("smpte:TimeCode", oiio.TypeTimeCode) or (0, 0)
    return Presentation(
        aspect=valid_aspect(spec.get_float_attribute("PixelAspectRatio"), 1),
        crop=crop if near else NO_CROP,
        rate=valid_rate(frames / seconds) if seconds else "",
        timecode=unpack_timecode(timecode),
        linear=True,
    )


def _header_for(still: Still) -> dict[str, Any]:
    (height, width, channels), shown = still.pixels.shape, still.presentation
    top, bottom, left, right = shown.crop
    window = {"full_width": width - left - right, "full_height": height - top - bottom}
    attributes: list[Any] = [["PixelAspectRatio", "float", float(Fraction(shown.aspect or 1))]]
    if shown.rate:
        attributes.append(["FramesPerSecond", "rational", Fraction(shown.rate).as_integer_ratio()])
    if (timecode := pack_timecode(shown.timecode)) is not None:
        attributes.append(["smpte:TimeCode", "timecode", (timecode, 0)])
    return {
        "names": [*_NAMES[channels - 1], _INFRARED[0]] if still.infrared else _NAMES[channels],
        "formats": [],
        "geometry": {"x": -left, "y": -top, **window},
        "attributes": attributes,
    }


def _set_attribute(spec: Any, key: str, kind: str, value: Any) -> None:
    """OpenImageIO gives text that is not UTF-8, but takes it back only as one string's bytes."""
    key = _as_utf8(key)
    if kind == "string":
        spec.attribute(key, value.encode(errors="surrogateescape"))
        return
    if isinstance(value, list | tuple):
        value = tuple(_as_utf8(each) if isinstance(each, str) else each for each in value)
    spec.attribute(key, oiio.TypeDesc(kind), value)


def _as_utf8(text: str) -> str:
    return text.encode(errors="replace").decode()


def _short_names(spec: Any) -> list[str]:
    return [name.rpartition(".")[2].upper() for name in spec.channelnames]


def _encoding(spec: Any) -> Encoding:
    check_size(spec.width, spec.height)
    names = _short_names(spec)
    plain = [*names[:-1], "A"] if names[-1] in _INFRARED else names
    if len(names) != 1 and plain != _NAMES.get(len(names)):
        listed = ", ".join(names[:8])
        raise ValueError(f"its channels are {listed}, not grey or RGB with alpha or infrared")
    if not {str(kind) for kind in (spec.format, *spec.channelformats)} <= {"half", "float"}:
        raise ValueError("its samples are not half or float")
    colour_channels = len(names) > 2
    bits = 16 if str(spec.format) == "half" else 32
    return Encoding("rgb" if colour_channels else "grey", bits, len(names) in (2, 4), floating=True)


def _reaches_the_end(file: Any, spec: Any) -> bool:
    """Try the last row or tile, before allocating all that the header claims."""
    if not spec.tile_width:
        return file.read_scanline(spec.y + spec.height - 1, 0) is not None
    x = spec.x + (spec.width - 1) // spec.tile_width * spec.tile_width
    y = spec.y + (spec.height - 1) // spec.tile_height * spec.tile_height
    check_size(spec.tile_width, spec.tile_height)
    return file.read_tile(x, y, 0) is not None


def _header(spec: Any) -> bytes:
    attributes = [
        [item.name, _type_name(item.type), np.asarray(item.value).tolist()]
        for item in spec.extra_attribs
        if item.name not in _STALE and item.value is not None
    ]
    header = {
        "names": spec.channelnames,
        "formats": [str(kind) for kind in spec.channelformats],
        "geometry": {field: getattr(spec, field) for field in _GEOMETRY},
        "attributes": attributes,
    }
    return json.dumps(header, separators=(",", ":")).encode()


def _type_name(kind: Any) -> str:
    """`str` alone loses what makes these three more than integers."""
    named = {
        "timecode": oiio.TypeTimeCode,
        "keycode": oiio.TypeKeyCode,
        "rational": oiio.TypeRational,
    }
    return next((name for name, known in named.items() if kind == known), str(kind))
