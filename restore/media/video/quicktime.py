"""The little of MOV and MP4 that PyAV does not reach: the clean aperture."""

import struct
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

_TO_THE_FIRST_TRACKS_FORMAT = (b"trak", b"mdia", b"minf", b"stbl", b"stsd")
_LIST_HEADER = 8  # bytes of `stsd` before its entries


def set_aperture(file: BinaryIO, width: int, height: int, crop: tuple[int, ...]) -> None:
    """Hide the edges of the first track. FFmpeg writes the index last, so no picture moves."""
    top, bottom, left, right = crop
    size, centre = (
        (width - left - right, 1, height - top - bottom, 1),
        (left - right, 2, top - bottom, 2),
    )
    aperture = struct.pack(">I4s8i", 40, b"clap", *size, *centre)
    start = next(at for name, at in _boxes(file, 0) if name == b"moov")
    file.seek(start)
    index, parents = bytearray(file.read()), [0]
    for wanted in _TO_THE_FIRST_TRACKS_FORMAT:
        children = _boxes(BytesIO(index), parents[-1] + 8)
        parents.append(next(at for name, at in children if name == wanted))
    parents.append(entry := parents[-1] + 8 + _LIST_HEADER)
    end = entry + int.from_bytes(index[entry : entry + 4])
    index[end:end] = aperture
    for at in parents:
        index[at : at + 4] = (int.from_bytes(index[at : at + 4]) + len(aperture)).to_bytes(4)
    file.seek(start)
    file.write(index)


def _boxes(file: BinaryIO, at: int) -> Iterator[tuple[bytes, int]]:
    """The name and the place of each box in a row."""
    while True:
        file.seek(at)
        size, name, long_size = struct.unpack(">I4sQ", file.read(16))
        yield name, at
        at += long_size if size == 1 else size
