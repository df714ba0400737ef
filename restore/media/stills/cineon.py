"""Cineon, for reading. The wrapper is that of the DPX file which it comes back as."""

import struct
from pathlib import Path

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.stills import dpx
from restore.media.stills.codecs import Still
from restore.media.stills.packing import FILLED_A, FILLED_B, Packing

_ORDERS = {b"\x80\x2a\x5f\xd7": ">", b"\xd7\x5f\x2a\x80": "<"}
_METHODS = {5: FILLED_A, 6: FILLED_B}  # 32-bit cells, justified left and right
_GENERIC_HEADER, _WHOLE_HEADER = 1024, 2048  # bytes
_PRINTING_DENSITY = 1


def read(path: Path) -> Still:
    with path.open("rb") as file:
        header = file.read(_WHOLE_HEADER)
        if not (order := _ORDERS.get(header[:4])):
            raise ValueError("it is not a Cineon file")
        if len(header) < _GENERIC_HEADER:
            raise ValueError("it is truncated")
        (offset,) = struct.unpack_from(order + "I", header, 4)
        forms = {struct.unpack_from(order + "BxII", header, at) for at in (198, 226, 254)}
        interleave, cells, signed, gap = struct.unpack_from(order + "BBBxI", header, 680)
        bits, width, height = forms.pop()
        method = _METHODS.get(cells & 0x7F)
        if forms or (header[193], bits, interleave) != (3, 10, 0) or signed == 1 or not method:
            raise ValueError("it is not 10-bit RGB with one pixel to a word")
        check_size(width, height)
        stride = 4 * width + (0 if gap == 2**32 - 1 else gap)
        if offset < _GENERIC_HEADER or offset + height * stride > path.stat().st_size:
            raise ValueError("it is truncated")
        file.seek(offset)
        values, _ = Packing.of(10, method, order, 3).read(file, height, stride, 3 * width)
    pixels = values.reshape(height, width, 3)
    translated = _dpx_header(header[:offset], order, pixels.shape)
    return Still(pixels, Encoding("rgb", 10), dpx.enclose(translated), dpx.presentation(translated))


def _dpx_header(old: bytes, order: str, shape: tuple[int, ...]) -> bytearray:
    new = dpx.new_header(shape, 10)
    new[769] = old[192] if old[192] < 8 else 0  # orientation
    new[801] = new[802] = _PRINTING_DENSITY
    new[1556:1588] = old[844:876]  # the scanner
    if len(old) == _WHOLE_HEADER and struct.unpack_from(order + "I", old, 12)[0]:
        *keycode, gauge, position, rate, label, slate = struct.unpack_from(
            order + "3BxII32sII32s100s", old, _GENERIC_HEADER
        )
        fields = zip(keycode, (2, 2, 2, 6, 4), strict=True)
        new[1664:1680] = b"".join(
            b"%0*d" % (digits, value) if value < 10**digits else bytes(digits)
            for value, digits in fields
        )
        struct.pack_into(">32sI", new, 1680, gauge, position)
        struct.pack_into(">I", new, 1724, rate)
        struct.pack_into("32s100s", new, 1732, label, slate)
    return new
