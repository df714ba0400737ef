"""The formats of one frame a file. To add one, write a `Codec` module and list it in `MODULES`."""

import errno
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, Protocol, cast

import numpy as np

from restore.errors import InputError, RestoreError
from restore.media.colour import Encoding

MODULES = {
    ".cin": "cineon",
    ".dpx": "dpx",
    ".exr": "exr",
    ".jpeg": "jpeg",
    ".jpg": "jpeg",
    ".png": "png",
    ".tif": "tiff",
    ".tiff": "tiff",
}
# These modules have only `read`, which gives a wrapper of the format that they come back as.
WRITTEN_AS = {".cin": ".dpx", ".jpeg": ".png", ".jpg": ".png"}
FORMAT_NAMES = "DPX, TIFF, EXR, PNG, Cineon or JPEG"
WRITABLE_NAMES = "DPX, TIFF, EXR or PNG"


class Still(NamedTuple):
    pixels: np.ndarray  # (height, width, channels), C-contiguous, in native byte order
    encoding: Encoding
    wrapper: bytes


class Portable(NamedTuple):
    """The part of a wrapper that means the same in every format."""

    profile: bytes = b""  # ICC
    pixels_per_metre: tuple[float, float] | None = None  # across, down


class Codec(Protocol):
    """What a format's module provides. Each understands its own wrappers and the empty one."""

    def read(self, path: Path) -> Still:
        """Raise any exception, with the cause as its text, if the file is not whole."""

    def write(self, path: Path, still: Still) -> None: ...

    def nearest(self, encoding: Encoding) -> Encoding:
        """The format's best home for grey or RGB samples: `encoding` itself if it can be."""

    def unwrap(self, wrapper: bytes) -> Portable: ...

    def wrap(self, portable: Portable) -> bytes: ...


def extension(name: str) -> str:
    _, dot, ending = name.rpartition(".")
    return dot + ending.lower() if dot else ""


def is_still(name: str) -> bool:
    return extension(name) in MODULES


def writable_name(name: str) -> str:
    """The name itself, unless its format is only read."""
    ending = extension(name)
    return name[: -len(ending)] + WRITTEN_AS[ending] if ending in WRITTEN_AS else name


def codec_for(name: str) -> Codec:
    return cast(Codec, import_module(f"restore.media.{MODULES[extension(name)]}"))


def read_still(path: Path) -> Still:
    codec = codec_for(path.name)
    try:
        if path.stat().st_size == 0:
            raise ValueError("the file is empty")
        return codec.read(path)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # on a damaged file a decoder can fail in any way at all
        cause = getattr(error, "strerror", None) or error
        if isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE):
            # The file may be sound, so --skip-damaged must not take it for damaged.
            raise RestoreError(f"{path}: cannot be read: {cause}") from error
        raise InputError(f"{path}: cannot be read: {cause}") from error
