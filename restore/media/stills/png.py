"""PNG. The wrapper is the file's own chunks, less the picture data.

libpng decodes, but sees only the chunks it must, so it has no gamma to apply or warning to print.
Encoding is done here, which keeps every chunk and is five times as fast as libpng's lightest.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import imagecodecs
import numpy as np

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.presentation import UNSTATED, Presentation, valid_aspect
from restore.media.stills import exif
from restore.media.stills.codecs import Portable, Still

TAGS = frozenset({"orientation", "aspect", "colour", "profile"})
Chunk = tuple[bytes, bytes]  # type, contents

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBBBBB")  # width, height, bits, colour type, two zeros, interlacing
_RESOLUTION = struct.Struct(">IIB")  # across, down, 1 if per metre
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by number of channels
_INDEXED = 3
_DEPTHS = {0: (1, 2, 4, 8, 16), 2: (8, 16), _INDEXED: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
_LONGEST_SIDE = 1_000_000  # libpng's limit
_UP_FILTER = 2
_LONGEST_PROFILE = 2**24  # bytes
_BEST_DEFLATE = 1032  # the ratio that Deflate cannot exceed
_PALETTE_CHUNKS = {b"PLTE", b"tRNS", b"bKGD", b"hIST", b"sBIT"}  # wrong once the palette is gone
_STALE_CHUNKS = {b"iDOT", b"dSIG"}  # offsets into the old picture data, and its signature


def read(path: Path) -> Still:
    chunks = list(_split(path.read_bytes()))
    named = dict(chunks)
    if b"acTL" in named:
        raise ValueError("it is an animated PNG, not one frame")
    if b"IHDR" not in named or b"IDAT" not in named:
        raise ValueError("it holds no picture")
    width, height, bits, colour_type, *methods = _HEADER.unpack(named[b"IHDR"])
    check_size(width, height)
    depths = _DEPTHS.get(colour_type, ())
    if (
        bits not in depths
        or methods not in ([0, 0, 0], [0, 0, 1])
        or max(width, height) > _LONGEST_SIDE
    ):
        raise ValueError("its header describes a picture that PNG cannot hold")
    held = sum(len(contents) for kind, contents in chunks if kind == b"IDAT")
    if width * height * bits > 8 * _BEST_DEFLATE * held:
        raise ValueError(f"it is too short for the {width}x{height} pixels that its header claims")
    needed = {b"IHDR", b"IDAT", b"IEND"}
    if colour_type == _INDEXED:
        needed |= {b"PLTE", b"tRNS"}
        bits = 8
    pixels = imagecodecs.png_decode(_join(chunk for chunk in chunks if chunk[0] in needed))
    pixels = pixels.reshape(height, width, -1)
    if bits < 8:
        pixels >>= 8 - bits  # libpng stretched them to 0..255
    channels = pixels.shape[2]
    encoding = Encoding("grey" if channels < 3 else "rgb", bits, alpha=channels in (2, 4))
    return Still(pixels, encoding, _join(_without_picture(chunks)), _presentation(named))


def write(path: Path, still: Still) -> None:
    chunks = list(_split(still.wrapper or wrap(Portable())))
    if b"IHDR" not in dict(chunks):  # or the frame was a PNG, whose own chunks say it all
        chunks = [*(_chunks_for(still.presentation) | dict(chunks)).items()]
    samples, bits = still.pixels, still.encoding.bits
    colour_type = _COLOUR_TYPES[samples.shape[2]]
    named = dict(chunks)
    if b"IHDR" in named and (old := _HEADER.unpack(named[b"IHDR"]))[3] == _INDEXED:
        indices = _palette_indices(samples, named[b"PLTE"], named.get(b"tRNS", b""))
        if indices is None:
            chunks = [chunk for chunk in chunks if chunk[0] not in _PALETTE_CHUNKS]
        else:
            samples, bits, colour_type = indices, old[2], _INDEXED
    header = _HEADER.pack(samples.shape[1], samples.shape[0], bits, colour_type, 0, 0, 0)
    picture = _compress(samples, bits)
    body = [(kind, picture if kind == b"IDAT" else data) for kind, data in chunks]
    path.write_bytes(_join([(b"IHDR", header), *(chunk for chunk in body if chunk[0] != b"IHDR")]))


def nearest(encoding: Encoding) -> Encoding:
    if encoding.channels == 1 and encoding.bits in (1, 2, 4):
        return encoding
    return replace(encoding, bits=8 if encoding.bits <= 8 else 16, floating=False)


def unwrap(wrapper: bytes) -> Portable:
    return _portable(dict(_split(wrapper)) if wrapper else {})


def wrap(portable: Portable) -> bytes:
    chunks = []
    if portable.profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(portable.profile)))
    if portable.pixels_per_metre and max(portable.pixels_per_metre) < 2**31:
        chunks.append((b"pHYs", _RESOLUTION.pack(*map(round, portable.pixels_per_metre), 1)))
    return _join([*chunks, (b"IDAT", b""), (b"IEND", b"")])


def _portable(named: dict[bytes, bytes]) -> Portable:
    profile = b""
    with suppress(zlib.error):
        packed = named.get(b"iCCP", b"").partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _LONGEST_PROFILE)
    across, down, metric = _resolution(named)
    return Portable(profile, (across, down) if metric else None)


def _resolution(named: dict[bytes, bytes]) -> tuple[int, ...]:
    return _RESOLUTION.unpack_from(named.get(b"pHYs", b"") + bytes(_RESOLUTION.size))


def _presentation(named: dict[bytes, bytes]) -> Presentation:
    shown = _portable(named).presentation(exif.orientation(named.get(b"eXIf", b"")))
    across, down, _ = _resolution(named)
    primaries, transfer, *_ = named.get(b"cICP", b"") + bytes([UNSTATED] * 2)
    return replace(shown, aspect=valid_aspect(down, across), primaries=primaries, transfer=transfer)


def _chunks_for(shown: Presentation) -> dict[bytes, bytes]:
    chunks = {}
    if shown.is_wide_gamut_or_hdr:
        chunks[b"cICP"] = bytes([shown.primaries, shown.transfer, 0, 1])  # RGB, at full range
    if shown.aspect not in ("", "1"):
        width, height = Fraction(shown.aspect).as_integer_ratio()
        chunks[b"pHYs"] = _RESOLUTION.pack(height, width, 0)
    if shown.orientation != 1:
        chunks[b"eXIf"] = exif.with_orientation(shown.orientation)
    return chunks


def _split(data: bytes) -> Iterator[Chunk]:
    if not data.startswith(_SIGNATURE):
        raise ValueError("it is not a PNG file")
    start, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if end + 4 > len(data):
            raise ValueError("it is truncated")
        kind, contents = data[start + 4 : start + 8], data[start + 8 : end]
        if _checksum(kind, contents) != data[end : end + 4]:
            raise ValueError(f"it is damaged: the chunk at byte {start} fails its checksum")
        yield kind, contents
        start = end + 4


def _join(chunks: Iterable[Chunk]) -> bytes:
    parts = [_SIGNATURE]
    for kind, contents in chunks:
        parts += len(contents).to_bytes(4), kind, contents, _checksum(kind, contents)
    return b"".join(parts)


def _checksum(kind: bytes, contents: bytes) -> bytes:
    return zlib.crc32(contents, zlib.crc32(kind)).to_bytes(4)


def _without_picture(chunks: list[Chunk]) -> list[Chunk]:
    """One empty IDAT stays, to mark the picture's place."""
    place = [kind for kind, _ in chunks].index(b"IDAT")
    after = [chunk for chunk in chunks[place:] if chunk[0] != b"IDAT"]
    kept = [*chunks[:place], (b"IDAT", b""), *after]
    return [chunk for chunk in kept if chunk[0] not in _STALE_CHUNKS]


def _palette_indices(pixels: np.ndarray, colours: bytes, opacities: bytes) -> np.ndarray | None:
    """(height, width, 1) indices, or None if a repair brought in a colour that is not there."""
    palette = np.frombuffer(colours, np.uint8).reshape(-1, 3)
    opacity = np.frombuffer(opacities.ljust(len(palette), b"\xff"), np.uint8, len(palette))
    channels = pixels.shape[2]
    place_values = 256 ** np.arange(channels)
    known = np.column_stack([palette, opacity])[:, :channels] @ place_values
    wanted = pixels @ place_values
    order = np.argsort(known, kind="stable")
    indices = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return indices.astype(np.uint8)[..., None] if (known[indices] == wanted).all() else None


def _compress(samples: np.ndarray, bits: int) -> bytes:
    rows = samples.reshape(len(samples), -1)
    if bits == 16:
        rows = rows.astype(">u2").view(np.uint8)
    elif bits < 8:
        digits = np.unpackbits(rows[..., None], axis=2)[..., -bits:]
        rows = np.packbits(digits.reshape(len(rows), -1), axis=1)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _UP_FILTER
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    # Grain has no repeated strings, so searching for them costs much and gains nothing.
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return deflate.compress(filtered.data) + deflate.flush()
