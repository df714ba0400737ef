"""The orientation and the resolution in an Exif block, as JPEG and PNG carry one."""

import warnings
from contextlib import suppress
from typing import Any

from PIL import ExifTags, Image

from restore.media.presentation import valid_orientation

_TAG = ExifTags.Base
_UNITS_PER_METRE = {2: 1 / 0.0254, 3: 100.0}  # inches and centimetres


def orientation(block: bytes) -> int:
    return valid_orientation(_number(block, _TAG.Orientation))


def pixels_per_metre(block: bytes) -> tuple[float, float] | None:
    scale = _UNITS_PER_METRE.get(_number(block, _TAG.ResolutionUnit) or 2, 0)
    across, down = (_number(block, tag) * scale for tag in (_TAG.XResolution, _TAG.YResolution))
    return (across, down) if across and down else None


def with_orientation(value: int) -> bytes:
    """A block that says nothing else."""
    tags = Image.Exif()
    tags[_TAG.Orientation] = value
    return tags.tobytes().removeprefix(b"Exif\0\0")


def _number(block: bytes, tag: int) -> Any:
    """0 unless the tag holds one positive number. A damaged block can fail in any way."""
    if block:
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            (tags := Image.Exif()).load(block)
            if (value := tags[tag]) > 0:
                return value if isinstance(value, int) else float(value)
    return 0
