"""The video codecs that can be written, and the samples that each is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import av

from restore.errors import InputError
from restore.media.colour import Encoding, assumed_matrix
from restore.media.video.planes import format_name

Size = tuple[int, int]  # height, width


@dataclass(frozen=True)
class Encoder:
    library: str  # FFmpeg's name for it
    encoding: Encoding
    options: dict[str, str]
    lossless: bool = False
    least_bits: float = 0  # that a pixel of a film scan takes, where the codec's rate is fixed


def _ffv1(source: Encoding, size: Size) -> Encoder:
    """Version 3, every frame a key frame, with checksums: what archives ask for."""
    formats = {format.name for format in av.Codec("ffv1", "w").video_formats or ()}
    whole = replace(source, bits=min(max(source.bits, 8), 16), floating=False)
    candidates = [whole, replace(whole, bits=16), replace(whole, bits=16, chroma_cell=(1, 1))]
    fallback = Encoding("rgb", 16, source.alpha)  # for deep grey with alpha
    encoding = next((e for e in candidates if format_name(e) in formats), fallback)
    options = {"level": "3", "g": "1", "slicecrc": "1", "coder": "range_tab"}
    if not _can_be_sliced(size, encoding):
        options = {"level": "1", "g": "1", "coder": "range_tab"}
    return Encoder("ffv1", encoding, options, lossless=True)


def _can_be_sliced(size: Size, encoding: Encoding) -> bool:
    """Version 3 refuses tiny frames, and can silently lose a part cell of 4:1:1 or 4:1:0 chroma."""
    sides = zip(size, encoding.chroma_cell, strict=True)
    return all(side >= 8 and (cell < 4 or side % cell == 0) for side, cell in sides)


def _prores(source: Encoding, size: Size) -> Encoder:
    """422 HQ, or 4444 where there is full chroma or alpha to keep."""
    full = source.alpha or (source.colour != "grey" and source.chroma_cell == (1, 1))
    cell = (1, 1) if full else (1, 2)
    encoding = Encoding("yuv", 10, source.alpha, cell, full_range=False, matrix=source.matrix)
    return Encoder("prores_ks", encoding, {"profile": "4444" if full else "hq"}, least_bits=2.5)


def _h264(source: Encoding, size: Size) -> Encoder:
    """A YUV source's own format where H.264 has it; otherwise the 4:2:0 that all players take."""
    encoding = Encoding("yuv", 8, chroma_cell=(2, 2), full_range=False)
    if source.colour == "yuv":
        cell = source.chroma_cell if source.chroma_cell in ((2, 2), (1, 1)) else (1, 2)
        encoding = replace(source, bits=min(source.bits, 10), alpha=False, chroma_cell=cell)
    if size[0] % encoding.chroma_cell[0] or size[1] % encoding.chroma_cell[1]:
        encoding = replace(encoding, chroma_cell=(1, 1))  # H.264 cannot crop half a cell
    return Encoder("libx264", encoding, {"crf": "16", "preset": "fast"})


_ENCODERS: dict[str, Callable[[Encoding, Size], Encoder]] = {
    "ffv1": _ffv1,
    "prores": _prores,
    "h264": _h264,
}
# By extension: FFmpeg's name for the container, and its codecs with the default first.
CONTAINERS = {
    ".mkv": ("matroska", ("ffv1", "prores", "h264")),
    ".avi": ("avi", ("ffv1",)),
    ".mov": ("mov", ("prores", "h264")),
    ".mp4": ("mp4", ("h264",)),
}


def choose_encoder(
    path: Path, ending: str, codec: str | None, source: Encoding, size: Size
) -> Encoder:
    _, codecs = CONTAINERS[ending]
    name = (codec or codecs[0]).lower().replace(".", "")
    if name not in codecs:
        raise InputError(
            f"{path}: the codec for {ending} must be {' or '.join(codecs)}, not {codec}"
        )
    return _ENCODERS[name](source, size)


def untagged(source: Encoding, size: Size) -> Encoding:
    """The encoding that shows as `source` does where there is no tag for range or matrix."""
    if source.colour != "yuv":
        return replace(source, full_range=True)
    plain = replace(source, full_range=False, matrix=assumed_matrix(*size[::-1]))
    if plain.has_matrix_of(source) and not source.full_range:
        return source
    return replace(plain, bits=min(source.bits + 2, 16))  # so that no two codes become one
