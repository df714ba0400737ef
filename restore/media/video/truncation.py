"""Notice a video file that was cut short, which FFmpeg would read as a shorter film."""

import os
from pathlib import Path
from typing import BinaryIO

from restore.errors import InputError
from restore.media.video import matroska


def refuse_truncated(path: Path) -> None:
    """Compare the length of a Matroska, AVI, MOV or MP4 file with what its structure states."""
    with path.open("rb") as file:
        head = file.read(256)
        if head.startswith(b"\x1a\x45\xdf\xa3"):
            stated = matroska.stated_length(head)
        elif head.startswith(b"RIFF"):
            stated = _end_of_riff(file)
        else:
            stated = _end_of_atoms(file)
    if (size := path.stat().st_size) < stated:
        raise InputError(f"{path}: is truncated: it has {size} bytes of {stated}")


def _end_of_riff(file: BinaryIO) -> int:
    end = 0
    while (header := _read_at(file, end + end % 2, 8)).startswith(b"RIFF"):
        size = int.from_bytes(header[4:], "little")
        if size == 0xFFFFFFFF:  # written as a stream
            break
        end += end % 2 + 8 + size
    return end


def _end_of_atoms(file: BinaryIO) -> int:
    end = 0
    known = (b"ftyp", b"wide", b"free", b"skip", b"uuid", b"moov", b"moof", b"mdat")
    while (header := _read_at(file, end, 16))[4:8] in known:
        size = int.from_bytes(header[:4])
        if size == 1:  # the real size follows, in 64 bits
            size = int.from_bytes(header[8:])
        if not 8 <= size < 2**48:  # it runs to the end of the file
            break
        end += size
    return end


def _read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    return os.pread(file.fileno(), count, offset)
