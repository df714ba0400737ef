"""TIFF. The wrapper is a line of JSON, then any bytes of the file that are kept as they were.

Scanners write their samples as one uncompressed block. Every byte round such a block is kept, so
an unrepaired frame comes back byte for byte. Other files are rebuilt from their tags.
"""

import io
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC, PLANARCONFIG, RESUNIT, TiffFile, TiffPage

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.stills import Portable, Still

logging.getLogger("tifffile").addHandler(logging.NullHandler())

_MAX_VERBATIM_BYTES = 2**20  # beyond this the rest of the file is other pictures, not tags
_LOSSLESS = {
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
}
# Tags that say how the old samples were stored, or point to other places in the old file.
_STORAGE_TAGS = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293),
    *(317, 320, 322, 323, 324, 325, 330, 338, 339, 347, 400, *range(512, 522), *range(529, 533)),
    *(32997, 32998, 34665, 34853, 37724, 40965),
}
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _PROFILE = 282, 283, 296, 34675
_UNITS_PER_METRE = {RESUNIT.INCH: 1 / 0.0254, RESUNIT.CENTIMETER: 100.0}
_PLAIN: dict[str, Any] = {
    "byteorder": "<",
    "planar": False,
    "white_is_zero": False,
    "compression": COMPRESSION.NONE,
    "predictor": False,
    "extrasamples": [],
    "resolution": None,
    "unit": RESUNIT.NONE,
    "tags": [],  # [code, type, count, the value's bytes in hex]
    "block_offset": None,  # where the samples go among the verbatim bytes
}


def read(path: Path) -> Still:
    with path.open("rb") as stream, TiffFile(stream) as file:
        page = _only_page(file)
        encoding = _encoding(page)
        style = _style(page)
        samples = page.asarray(maxworkers=1, squeeze=False)
        verbatim = _round_the_block(page)
        if verbatim:
            style["block_offset"] = page.dataoffsets[0]
    # (planes, depth, height, width, interleaved samples), of which the first or last is 1
    pixels = np.moveaxis(samples, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    pixels = np.ascontiguousarray(pixels, encoding.dtype)
    if style["white_is_zero"]:
        pixels = _negative(pixels, encoding)
    return Still(pixels, encoding, _pack(style, verbatim))


def write(path: Path, still: Still) -> None:
    style, verbatim = _unpack(still.wrapper)
    samples = _negative(still.pixels, still.encoding) if style["white_is_zero"] else still.pixels
    if style["planar"]:
        samples = np.moveaxis(samples, -1, 0)
    with path.open("wb") as file:
        if verbatim:
            stored = np.ascontiguousarray(samples, samples.dtype.newbyteorder(style["byteorder"]))
            offset = style["block_offset"]
            file.writelines([verbatim[:offset], stored.data, verbatim[offset:]])
        else:
            samples = samples[..., 0] if still.encoding.channels == 1 else samples
            samples = samples.astype(bool) if still.encoding.bits == 1 else samples
            encoded = io.BytesIO()  # written by NumPy, a full disk would lose its error number
            tifffile.imwrite(encoded, samples, **_options(style, still.encoding))
            file.write(encoded.getbuffer())


def nearest(encoding: Encoding) -> Encoding:
    # Few programs read the other depths, so only a TIFF source, with its wrapper, gets them.
    return encoding if encoding.floating else replace(encoding, bits=8 * encoding.dtype.itemsize)


def unwrap(wrapper: bytes) -> Portable:
    style, _ = _unpack(wrapper)
    profile = b"".join(bytes.fromhex(tag[3]) for tag in style["tags"] if tag[0] == _PROFILE)
    if not style["resolution"] or style["unit"] not in _UNITS_PER_METRE:
        return Portable(profile)
    across, down = (n / d * _UNITS_PER_METRE[style["unit"]] for n, d in style["resolution"])
    return Portable(profile, (across, down))


def wrap(portable: Portable) -> bytes:
    style = dict(_PLAIN)
    if profile := portable.profile:
        style["tags"] = [[_PROFILE, DATATYPE.UNDEFINED, len(profile), profile.hex()]]
    if portable.pixels_per_metre:
        style["resolution"] = [[round(count), 100] for count in portable.pixels_per_metre]
        style["unit"] = RESUNIT.CENTIMETER
    return _pack(style, b"")


def _pack(style: dict[str, Any], verbatim: bytes) -> bytes:
    return json.dumps(style, separators=(",", ":")).encode() + b"\n" + verbatim


def _unpack(wrapper: bytes) -> tuple[dict[str, Any], bytes]:
    line, _, verbatim = wrapper.partition(b"\n")
    return _PLAIN | json.loads(line or b"{}"), verbatim


def _only_page(file: TiffFile) -> TiffPage:
    pages = [page for page in file.pages if isinstance(page, TiffPage) and not page.is_reduced]
    if not pages:
        raise ValueError("it is truncated, or holds no picture")
    page = pages[0]
    if len(pages) > 1 or page.imagedepth > 1:
        raise ValueError("it holds several pictures; give each frame its own file")
    check_size(page.imagewidth, page.imagelength)
    # tifffile would fill missing strips with black.
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    whole = [at and size and at + size <= file.filehandle.size for at, size in segments]
    if len(segments) < np.prod(page.chunked) or not all(whole):
        raise ValueError("it is truncated")
    claimed_bits = page.size * page.bitspersample
    if page.compression == COMPRESSION.NONE and claimed_bits > 8 * file.filehandle.size:
        raise ValueError("it is truncated: its header claims more pixels than it holds")
    return page


def _encoding(page: TiffPage) -> Encoding:
    grey = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    if not (grey or decoded_to_rgb or page.photometric == PHOTOMETRIC.RGB):
        model = getattr(page.photometric, "name", page.photometric)
        raise ValueError(f"its colour model is {model}, not grey or RGB")
    extra = page.samplesperpixel - (1 if grey else 3)
    if extra not in (0, 1):
        raise ValueError(f"it has {page.samplesperpixel} channels")
    sample = str(page.dtype)
    if sample not in ("bool", "uint8", "uint16", "float16", "float32", "float64"):
        raise ValueError(f"its samples are {sample}, not floats or unsigned of up to 16 bits")
    return Encoding(
        "grey" if grey else "rgb", page.bitspersample, bool(extra), floating="float" in sample
    )


def _negative(pixels: np.ndarray, encoding: Encoding) -> np.ndarray:
    """Turn white-is-zero grey into black-is-zero, and back."""
    flipped = pixels.copy()
    flipped[..., 0] ^= 2**encoding.bits - 1
    return flipped


def _style(page: TiffPage) -> dict[str, Any]:
    """All that `write` needs to rebuild the file."""
    resolution = [page.tags.valueof(code) for code in (_X_RESOLUTION, _Y_RESOLUTION)]
    handled = _STORAGE_TAGS | {_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT}
    file = page.parent.filehandle
    tags = []
    for tag in page.tags.values():
        if tag.code not in handled and tag.dtype not in (DATATYPE.IFD, DATATYPE.IFD8):
            file.seek(tag.valueoffset)
            tags.append([tag.code, tag.dtype, tag.count, file.read(tag.valuebytecount).hex()])
    lossless = page.compression in _LOSSLESS
    return {
        "byteorder": page.parent.byteorder,
        "planar": page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1,
        "white_is_zero": page.photometric == PHOTOMETRIC.MINISWHITE and page.sampleformat == 1,
        # A second lossy pass would change pixels outside the repairs.
        "compression": page.compression if lossless else COMPRESSION.ADOBE_DEFLATE,
        "predictor": page.predictor != 1 and page.compression != COMPRESSION.NONE,
        "extrasamples": list(page.extrasamples),
        "resolution": resolution
        if all(isinstance(r, tuple) and r[1] for r in resolution)
        else None,
        "unit": page.resolutionunit,
        "tags": tags,
    }


def _round_the_block(page: TiffPage) -> bytes:
    """The file without its samples, if they are one plain block; otherwise nothing."""
    file = page.parent.filehandle
    plain = page.is_final and not page.is_tiled and page.bitspersample in (8, 16, 32)
    if not plain or file.size - page.nbytes > _MAX_VERBATIM_BYTES:
        return b""
    file.seek(0)
    head = file.read(page.dataoffsets[0])
    file.seek(page.dataoffsets[0] + page.nbytes)
    return head + file.read()


def _options(style: dict[str, Any], encoding: Encoding) -> dict[str, Any]:
    grey = "miniswhite" if style["white_is_zero"] else "minisblack"
    layout = "separate" if style["planar"] else "contig"
    packed = encoding.bits not in (1, 8, 16, 32, 64)
    return {
        "byteorder": style["byteorder"],
        "photometric": grey if encoding.colour == "grey" else "rgb",
        "planarconfig": layout if encoding.channels > 1 else None,
        "extrasamples": (style["extrasamples"] or ["unassalpha"]) if encoding.alpha else None,
        "bitspersample": encoding.bits if packed else None,
        # tifffile cannot compress samples that are not whole bytes.
        "compression": None if packed else style["compression"],
        "predictor": style["predictor"] and encoding.bits >= 8 and not packed,
        "resolution": style["resolution"] and tuple(map(tuple, style["resolution"])),
        "resolutionunit": style["unit"],
        "extratags": [_extra_tag(style["byteorder"], *tag) for tag in style["tags"]],
        "software": False,
        "metadata": None,
        "maxworkers": 1,
    }


def _extra_tag(byteorder: str, code: int, kind: int, count: int, text: str) -> tuple[Any, ...]:
    value: Any = bytes.fromhex(text)
    if kind in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):  # as bytes, tifffile counts them twice
        integer = "u4" if kind == DATATYPE.RATIONAL else "i4"
        value = np.frombuffer(value, byteorder + integer).tolist()
    return code, kind, count, value, True
