"""Middlebury .flo files of optical flow."""

import struct
from pathlib import Path

import numpy as np

from restore.errors import InputError
from restore.media.atomic import replacing

_HEADER = struct.Struct("<4sii")  # magic, width, height
_MAGIC = b"PIEH"


def write_flo(path: str | Path, flow: np.ndarray) -> None:
    """Write a (height, width, 2) field of displacements in pixels, x then y."""
    if flow.ndim != 3 or flow.shape[2] != 2:
        raise ValueError(f"flow must have shape (height, width, 2), not {flow.shape}")
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        file.write(_HEADER.pack(_MAGIC, flow.shape[1], flow.shape[0]))
        file.write(np.ascontiguousarray(flow, "<f4").data)


def read_flo(path: str | Path) -> np.ndarray:
    """Read a (height, width, 2) float32 field of displacements in pixels, x then y."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise InputError(f"{path}: not a .flo file")
    _, width, height = _HEADER.unpack_from(data)
    if min(width, height) < 1 or len(data) != _HEADER.size + 8 * width * height:
        raise InputError(f"{path}: its length does not fit a {width}x{height} flow field")
    flow = np.frombuffer(data, "<f4", offset=_HEADER.size)
    return flow.reshape(height, width, 2).astype(np.float32)
