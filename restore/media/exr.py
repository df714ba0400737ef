"""OpenEXR, through OpenImageIO. The wrapper is the header as JSON."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import OpenImageIO as oiio

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.stills import Portable, Still

# Each rank has one core. To OpenEXR, -1 means no pool.
oiio.attribute("threads", 1)
oiio.attribute("exr_threads", -1)

_MAGIC = b"v/1\x01"
_NAMES = {1: ["Y"], 2: ["Y", "A"], 3: ["R", "G", "B"], 4: ["R", "G", "B", "A"]}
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
        if stream.read(4) != _MAGIC:  # or OpenImageIO would try every other format
            raise ValueError("it is not an OpenEXR file")
    with _plain_name(path) as name:
        file: Any = oiio.ImageInput.open(name)
    if not file:
        raise ValueError(f"it is truncated or damaged: {_one_line(oiio.geterror())}")
    try:
        spec = oiio.ImageSpec(file.spec())
        encoding = _encoding(spec)
        if spec.deep or file.seek_subimage(1, 0):
            raise ValueError("it is deep, or has several parts")
        pixels = None
        if _reaches_the_end(file, spec):
            pixels = file.read_image(0, 0, 0, spec.nchannels, spec.format)
        if pixels is None:
            raise ValueError(f"it is truncated or damaged: {_one_line(file.geterror())}")
    finally:
        file.geterror()  # one left unfetched is printed at exit
        file.close()
    return Still(pixels.reshape(spec.height, spec.width, -1), encoding, _header(spec))


def write(path: Path, still: Still) -> None:
    height, width, channels = still.pixels.shape
    header = json.loads(still.wrapper or b"{}")
    spec: Any = oiio.ImageSpec(
        width, height, channels, "half" if still.encoding.bits == 16 else "float"
    )
    spec.channelnames = header.get("names", _NAMES[channels])
    spec.alpha_channel = channels - 1 if still.encoding.alpha else -1
    spec.channelformats = tuple(map(oiio.TypeDesc, header.get("formats", ())))
    for field, value in header.get("geometry", {}).items():
        setattr(spec, field, value)
    spec.attribute("DateTime", "")  # or OpenImageIO would put in the present time
    for key, kind, value in header.get("attributes", ()):
        spec.attribute(key, oiio.TypeDesc(kind), tuple(value) if isinstance(value, list) else value)
    if spec.get_string_attribute("compression") not in _LOSSLESS:
        spec.attribute("compression", "zip")  # a second lossy pass would change every pixel
    file: Any = oiio.ImageOutput.create("openexr")
    with _plain_name(path) as name:
        written = file.open(name, spec) and file.write_image(still.pixels)
    if not (file.close() and written):
        raise OSError(f"{path}: cannot be written: {_one_line(file.geterror())}")
    # OpenEXR finishes the file in a destructor, which hides a full disk.
    try:
        whole = read(path).pixels.shape == still.pixels.shape
    except ValueError:
        whole = False
    if not whole:
        raise OSError(f"{path}: was not written whole; the disk may be full")


def nearest(encoding: Encoding) -> Encoding:
    bits = min(encoding.bits, 32) if encoding.floating else 32
    return replace(encoding, bits=bits, floating=True)


def unwrap(wrapper: bytes) -> Portable:
    return Portable()


def wrap(portable: Portable) -> bytes:
    return b""


@contextmanager
def _plain_name(path: Path) -> Iterator[str]:
    """OpenImageIO takes only UTF-8 names, so any other is reached through a link."""
    if str(path).isprintable():
        yield str(path)
        return
    with TemporaryDirectory() as folder:
        link = Path(folder, "frame.exr")
        link.symlink_to(path.absolute())
        yield str(link)


def _encoding(spec: Any) -> Encoding:
    check_size(spec.width, spec.height)
    names = [name.rpartition(".")[2].upper() for name in spec.channelnames]
    if len(names) != 1 and names != _NAMES.get(len(names)):
        raise ValueError(f"its channels are {', '.join(names[:8])}, not grey or RGB, and alpha")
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


def _one_line(message: str) -> str:
    return message.strip().partition("\n")[0]
