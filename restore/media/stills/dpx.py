"""DPX (SMPTE 268). The wrapper is all of the file that is not a sample, deflated.

That is the header, the trailer and, unless they are all zero, the spare bits among the samples.
"""

import struct
import zlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.presentation import Presentation, valid_aspect
from restore.media.stills.codecs import Portable, Still
from restore.media.stills.packing import FILLED_A, FILLED_B, PACKED, Packing
from restore.media.timecode import pack_timecode, unpack_timecode
from restore.media.timing import valid_rate

TAGS = frozenset({"orientation", "aspect", "rate", "timecode"})
LUMA, RGB, RGBA, ABGR = 6, 50, 51, 52
_CHANNELS = {**dict.fromkeys((0, 1, 2, 3, 4, LUMA), 1), RGB: 3, RGBA: 4, ABGR: 4}
_ORDERS = {b"SDPX": ">", b"XPDS": "<"}
_ORIENTATIONS = (1, 2, 4, 3, 5, 6, 8, 7)  # Exif's, in the order of DPX's
_ORIENTATION, _ASPECT, _FILM_RATE, _TIMECODE, _VIDEO_RATE = 768, 1628, 1724, 1920, 1940  # bytes
_DEPTHS = (8, 10, 12, 16)
_GENERIC_HEADER, _WHOLE_HEADER = 1664, 2048  # bytes
_UNDEFINED = 2**32 - 1
_LENGTHS = struct.Struct("<QQ")  # of a wrapper's header and trailer
# Numeric fields, which are all ones when undefined. Undefined text is all zeros.
_NUMERIC = (
    *((660, 664), (784, 800), *((at, at + 40) for at in range(852, 1356, 72))),
    *((1408, 1432), (1620, 1644), (1712, 1732), (1920, 1931), (1932, 1972)),
)


class _Layout(NamedTuple):
    shape: tuple[int, int, int]
    backwards: bool  # ABGR
    packing: Packing
    offset: int
    rows: int  # 1 if each row starts where the last one ended, even inside a word
    stride: int  # bytes

    @property
    def end(self) -> int:
        return self.offset + self.rows * self.stride


def read(path: Path) -> Still:
    with path.open("rb") as file:
        layout = _layouts(file.read(_GENERIC_HEADER), path.stat().st_size)[0]
        file.seek(0)
        header, (height, width, channels) = file.read(layout.offset), layout.shape
        samples = height * width * channels // layout.rows
        values, padding = layout.packing.read(file, layout.rows, layout.stride, samples)
        trailer = file.read()
    pixels = values.reshape(layout.shape)
    if layout.backwards:
        pixels = pixels[..., ::-1].copy()
    encoding = Encoding("grey" if channels == 1 else "rgb", layout.packing.bits, channels == 4)
    wrapper = _bundle(header, trailer, padding, layout.end + len(trailer))
    return Still(pixels, encoding, wrapper, presentation(header[:_WHOLE_HEADER]))


def write(path: Path, still: Still) -> None:
    wrapper = still.wrapper or enclose(_header_for(still))
    (size,), contents = struct.unpack_from("<Q", wrapper), zlib.decompress(wrapper[8:])
    head, tail = _LENGTHS.unpack_from(contents)
    body = memoryview(contents)[_LENGTHS.size :]
    # The layout that the file was read with, which an earlier release may have chosen otherwise.
    layouts = _layouts(bytes(body[:_GENERIC_HEADER]), size)
    layout = next(each for each in layouts if (each.offset, each.end) == (head, size - tail))
    pixels = still.pixels[..., ::-1] if layout.backwards else still.pixels
    with path.open("wb") as file:
        file.write(body[:head])
        layout.packing.write(
            file, pixels.reshape(layout.rows, -1), layout.stride, body[head + tail :]
        )
        file.write(body[head : head + tail])


def nearest(encoding: Encoding) -> Encoding:
    bits = next((depth for depth in _DEPTHS if depth >= encoding.bits), 16)
    colour = "rgb" if encoding.alpha else encoding.colour
    if colour == "grey" and bits in (10, 12):
        bits = 16  # programs disagree about the order of luma samples in a word
    return replace(encoding, colour=colour, bits=bits, floating=False)


def unwrap(wrapper: bytes) -> Portable:
    return Portable()


def wrap(portable: Portable) -> bytes:
    return b""


def presentation(header: bytes | bytearray) -> Presentation:
    order = _ORDERS[bytes(header[:4])]
    turn, _, *size = struct.unpack_from(order + "HHII", header, _ORIENTATION)
    pixel = struct.unpack_from(order + "II", header, _ASPECT)
    # Some writers put the size of the frame where that of a pixel belongs.
    stated = _UNDEFINED not in pixel and list(pixel) != size
    shown = Presentation(
        orientation=_ORIENTATIONS[turn] if turn < len(_ORIENTATIONS) else 1,
        aspect=valid_aspect(*pixel) if stated else "",
    )
    if len(header) < _WHOLE_HEADER:
        return shown
    film, video = (
        struct.unpack_from(order + "f", header, at)[0] for at in (_FILM_RATE, _VIDEO_RATE)
    )
    timecode = unpack_timecode(*struct.unpack_from(order + "I", header, _TIMECODE))
    return replace(shown, rate=valid_rate(film) or valid_rate(video), timecode=timecode)


def _header_for(still: Still) -> bytearray:
    header, shown = new_header(still.pixels.shape, still.encoding.bits), still.presentation
    struct.pack_into(">H", header, _ORIENTATION, _ORIENTATIONS.index(shown.orientation))
    if shown.aspect:
        struct.pack_into(">II", header, _ASPECT, *Fraction(shown.aspect).as_integer_ratio())
    for at in (_FILM_RATE, _VIDEO_RATE) if shown.rate else ():
        struct.pack_into(">f", header, at, Fraction(shown.rate))
    if (timecode := pack_timecode(shown.timecode)) is not None:
        struct.pack_into(">I", header, _TIMECODE, timecode)
    return header


def new_header(shape: tuple[int, ...], bits: int) -> bytearray:
    """A big-endian header that states the layout and leaves the rest undefined."""
    height, width, channels = shape
    method = FILLED_A if bits in (10, 12) else PACKED
    length = Packing.of(bits, method, ">", channels).length(width * channels)
    stride = _whole_words(length)
    size = min(_WHOLE_HEADER + height * stride, _UNDEFINED)
    header = bytearray(_WHOLE_HEADER)
    for start, end in _NUMERIC:
        header[start:end] = b"\xff" * (end - start)
    sizes = size, 1, _GENERIC_HEADER, _WHOLE_HEADER - _GENERIC_HEADER, 0
    struct.pack_into(">4sI8s5I", header, 0, b"SDPX", _WHOLE_HEADER, b"V2.0", *sizes)
    struct.pack_into("100s", header, 160, b"film-restore")
    struct.pack_into(">HHII", header, 768, 0, 1, width, height)
    descriptor = {1: LUMA, 3: RGB, 4: RGBA}[channels]
    struct.pack_into(">4BHHI", header, 800, descriptor, 0, 0, bits, method, 0, _WHOLE_HEADER)
    # FFmpeg takes this padding for granted, but OpenImageIO must be told.
    struct.pack_into(">I", header, 812, stride - length)
    return header


def enclose(header: bytes | bytearray) -> bytes:
    """The wrapper for a header made by `new_header`."""
    return _bundle(bytes(header), b"", b"", int.from_bytes(header[16:20]))


def header_of(wrapper: bytes) -> bytes:
    """The generic header that a wrapper holds."""
    return zlib.decompress(wrapper[8:])[_LENGTHS.size :][:_GENERIC_HEADER]


def _bundle(header: bytes, trailer: bytes, padding: bytes, size: int) -> bytes:
    """The file's size goes first, because the layout can depend on it."""
    contents = b"".join([_LENGTHS.pack(len(header), len(trailer)), header, trailer, padding])
    return struct.pack("<Q", size) + zlib.compress(contents, 1)


def _layouts(header: bytes, size: int) -> list[_Layout]:
    """The ways in which the file can hold its picture, the right one first."""
    if not (order := _ORDERS.get(header[:4])):
        raise ValueError("it is not a DPX file")
    if len(header) < _GENERIC_HEADER:
        raise ValueError("it is truncated")
    offset, stated_size = struct.unpack_from(order + "I8xI", header, 4)
    elements, width, height, signed = struct.unpack_from(order + "HIII", header, 770)
    descriptor, bits, method, coded, own_offset, gap = struct.unpack_from(
        order + "B2xBHHII", header, 800
    )
    check_size(width, height)
    if descriptor not in _CHANNELS:
        raise ValueError(f"its descriptor is {descriptor}, not luma, RGB or RGBA")
    if 1 < elements <= 8 and descriptor != RGB:  # after RGB, a matte can ride in the trailer
        raise ValueError(f"its channels are {elements} separate image elements")
    if bits not in _DEPTHS or signed == 1 or coded == 1:
        raise ValueError("its samples are not plain unsigned integers of 8, 10, 12 or 16 bits")
    if bits in (10, 12) and method not in (PACKED, FILLED_A, FILLED_B):
        raise ValueError(f"its packing is {method}, which DPX does not define")
    # The element's own offset overrules the file's, where it is given.
    offsets = [at for at in (own_offset, offset) if _GENERIC_HEADER <= at < _UNDEFINED]
    if not offsets:
        raise ValueError("its header puts the picture inside the header")
    channels = _CHANNELS[descriptor]
    packing = Packing.of(bits, method, order, channels)
    stride = _whole_words(packing.length(width * channels) + (0 if gap == _UNDEFINED else gap))
    shape = height, width, channels
    padded = _Layout(shape, descriptor == ABGR, packing, offsets[0], height, stride)
    unbroken = padded._replace(rows=1, stride=packing.length(height * width * channels))
    if padded.end == unbroken.end and (width * channels) % len(packing.places) == 0:
        runs_on = False  # the same thing, and quicker by rows
    elif bits == 10 and method != PACKED and gap in (0, _UNDEFINED) and _runs_rows_on(header):
        runs_on = True
    else:
        # Other writers do so unannounced. Only an exact fit tells that from a file cut short.
        runs_on = size == unbroken.end < padded.end and stated_size != padded.end
    best, other = (unbroken, padded) if runs_on else (padded, unbroken)
    # If the offsets differ and only the file's puts the last row at the end, the other is damaged.
    offsets.sort(key=lambda at: best._replace(offset=at).end != size)
    layouts = [each._replace(offset=at) for each in (best, other) for at in offsets]
    if (end := layouts[0].end) > size:
        raise ValueError(f"it is truncated: {size} bytes, where its header needs {end}")
    return layouts


def _runs_rows_on(header: bytes) -> bool:
    creators = b"Lasergraphics Inc.", b"DIAMANT-Film"
    return header.startswith(b"Scanity", 1556) or header.startswith(creators, 160)


def _whole_words(length: int) -> int:
    return length + -length % 4
