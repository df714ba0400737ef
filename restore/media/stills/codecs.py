"""The formats of one frame a file. To add one, write a `Codec` and list it in `CODECS`."""

from fractions import Fraction
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple, Protocol, cast

import numpy as np

from restore.errors import InputError, RestoreError
from restore.media.colour import Encoding
from restore.media.presentation import Presentation, is_unusual_profile, valid_aspect
from restore.media.retry import may_pass, retried

CODECS = {
    ".bmp": "bitmaps:BMP",
    ".cin": "cineon",
    ".dpx": "dpx",
    ".exr": "exr",
    ".j2c": "bitmaps:CODE_STREAM",
    ".j2k": "bitmaps:CODE_STREAM",
    ".jp2": "bitmaps:JP2",
    ".jpeg": "jpeg",
    ".jpg": "jpeg",
    ".png": "png",
    ".tga": "bitmaps:TARGA",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".webp": "bitmaps:WEBP",
}
# Of these only `read` is used, which gives a wrapper of the format that they come back as.
WRITTEN_AS = {".cin": ".dpx", ".jpeg": ".png", ".jpg": ".png", ".webp": ".png"}
FORMAT_NAMES = "DPX, TIFF, EXR, PNG, JPEG 2000, BMP, Targa, Cineon, JPEG or WebP"
WRITABLE_NAMES = "DPX, TIFF, EXR, PNG, JPEG 2000, BMP or Targa"

_SCREEN = 2835  # pixels a metre, or 72 an inch: the resolution that means "not known"


class Still(NamedTuple):
    """A writer takes from `presentation` whatever the wrapper does not say itself."""

    pixels: np.ndarray  # (height, width, channels), C-contiguous, in native byte order
    encoding: Encoding
    wrapper: bytes
    presentation: Presentation = Presentation()
    infrared: bool = False  # what the encoding calls alpha is an infrared scan


class Portable(NamedTuple):
    """The part of a wrapper that means the same in every format."""

    profile: bytes = b""  # ICC
    pixels_per_metre: tuple[float, float] | None = None  # across, down

    def presentation(self, orientation: int) -> Presentation:
        across, down = self.pixels_per_metre or (0, 0)
        return Presentation(
            orientation=orientation,
            aspect=valid_aspect(down, across),
            profile=is_unusual_profile(self.profile),
        )

    def resolution_for(self, shown: Presentation) -> tuple[float, float] | None:
        """For formats that can tell the pixels' aspect only by their resolution."""
        if self.pixels_per_metre or shown.aspect in ("", "1"):
            return self.pixels_per_metre
        width, height = Fraction(shown.aspect).as_integer_ratio()
        scale = max(_SCREEN // height, 1)
        return height * scale, width * scale

    def transposed(self) -> "Portable":
        resolution = self.pixels_per_metre
        return self._replace(pixels_per_metre=resolution and resolution[::-1])


class Codec(Protocol):
    """What a format provides. Each understands its own wrappers and the empty one."""

    TAGS: frozenset[str]  # what it has a place for, as `Fitting` names it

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
    return extension(name) in CODECS


def writable_name(name: str) -> str:
    """The name itself, unless its format is only read."""
    ending = extension(name)
    return name[: -len(ending)] + WRITTEN_AS[ending] if ending in WRITTEN_AS else name


def codec_for(name: str) -> Codec:
    return cast(Codec, resolve_name(f"restore.media.stills.{CODECS[extension(name)]}"))


def read_still(path: Path) -> Still:
    codec = codec_for(path.name)

    def read() -> Still:
        if path.stat().st_size == 0:
            raise ValueError("the file is empty")
        return codec.read(path)

    try:
        return retried(read)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # on a damaged file a decoder can fail in any way at all
        cause = getattr(error, "strerror", None) or error
        if may_pass(error):
            # The file may be sound, so --skip-damaged must not take it for damaged.
            raise RestoreError(f"{path}: cannot be read: {cause}") from error
        raise InputError(f"{path}: cannot be read: {cause}") from error
