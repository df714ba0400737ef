"""The orientation and the resolution in an Exif block, as JPEG and PNG carry one."""

import struct

from restore.media.presentation import valid_orientation

_ORIENTATION, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 274, 282, 283, 296
_UNITS_PER_METRE = {2: 1 / 0.0254, 3: 100.0}  # inches and centimetres
_SHORT, _LONG, _RATIONAL = 3, 4, 5


def orientation(block: bytes) -> int:
    return valid_orientation(_numbers(block).get(_ORIENTATION))


def pixels_per_metre(block: bytes) -> tuple[float, float] | None:
    tags = _numbers(block)
    scale = _UNITS_PER_METRE.get(int(tags.get(_RESOLUTION_UNIT, 2)), 0)
    across, down = (tags.get(code, 0) * scale for code in (_X_RESOLUTION, _Y_RESOLUTION))
    return (across, down) if across and down else None


def with_orientation(value: int) -> bytes:
    """A block that says nothing else."""
    return struct.pack(">2sHIHHHIH2xI", b"MM", 42, 8, 1, _ORIENTATION, _SHORT, 1, value, 0)


def _numbers(block: bytes) -> dict[int, float]:
    """The numeric tags of the first directory, as far as it can be read."""
    order, tags = "<" if block.startswith(b"II") else ">", {}
    try:
        (start,) = struct.unpack_from(order + "I", block, 4)
        (count,) = struct.unpack_from(order + "H", block, start)
        for at in range(start + 2, start + 2 + 12 * count, 12):
            code, kind, value = struct.unpack_from(order + "HH4xI", block, at)
            if kind == _SHORT:
                (tags[code],) = struct.unpack_from(order + "H", block, at + 8)
            elif kind == _LONG:
                tags[code] = value
            elif kind == _RATIONAL and value + 8 <= len(block):
                above, below = struct.unpack_from(order + "II", block, value)
                tags[code] = above / below if below else 0
    except struct.error:
        pass
    return tags
