"""TIFF. The wrapper is a line of JSON, then any bytes of the file that are kept as they were.

Scanners write their samples as one uncompressed block. Every byte round such a block is kept, so
an unrepaired frame comes back byte for byte. Other files are rebuilt from their tags.
"""

import io
import json
import logging
import struct
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import (
    COMPRESSION,
    DATATYPE,
    EXTRASAMPLE,
    PHOTOMETRIC,
    PLANARCONFIG,
    RESUNIT,
    TiffFile,
    TiffPage,
)

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.presentation import valid_aspect, valid_orientation
from restore.media.stills.codecs import Portable, Still

logging.getLogger("tifffile").addHandler(logging.NullHandler())

TAGS = frozenset({"orientation", "aspect", "profile", "infrared"})
_MOST_PAGES = 64  # a picture and its reduced copies are fewer
_MOST_CLASSIC_BYTES = 2**32 - 2**25  # more samples than this need BigTIFF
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
_ORIENTATION, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _PROFILE = 274, 282, 283, 296, 34675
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
        pages = _pages(file)
        page, encoding = pages[0], _encoding(pages[0])
        styles = [_style(each) for each in pages]
        parts = [_pixels(each, style) for each, style in zip(pages, styles, strict=True)]
        verbatim = _round_the_blocks(pages)
        for each, style in zip(pages, styles, strict=True) if verbatim else ():
            style["block_offset"] = each.dataoffsets[0]
        orientation = valid_orientation(page.tags.valueof(_ORIENTATION))
    style, pixels = styles[0], parts[0]
    # Alpha has to be declared as such. Scanners leave their infrared channel unspecified.
    infrared = len(pages) > 1 or (encoding.alpha and not any(style["extrasamples"]))
    if len(pages) > 1:
        style["infrared_page"] = styles[1]
        pixels, encoding = np.dstack(parts), replace(encoding, alpha=True)
    shown = _portable(style).presentation(orientation)
    if style["resolution"]:  # with no unit too, it gives the shape of a pixel
        across, down = (count / length for count, length in style["resolution"])
        shown = replace(shown, aspect=valid_aspect(down, across))
    return Still(pixels, encoding, _pack(style, verbatim), shown, infrared)


def write(path: Path, still: Still) -> None:
    style, verbatim = _unpack(still.wrapper)
    _complete(style, still)
    pages = [(style, still.pixels, still.encoding)]
    if "infrared_page" in style:
        colour = replace(still.encoding, alpha=False)
        pages = [
            (style, still.pixels[..., :3], colour),
            (style["infrared_page"], still.pixels[..., 3:], replace(colour, colour="grey")),
        ]
    with path.open("wb") as file:
        if verbatim:
            rest = io.BytesIO(verbatim)
            for page in sorted(pages, key=lambda page: page[0]["block_offset"]):
                samples = _stored(*page)
                order = samples.dtype.newbyteorder(style["byteorder"])
                file.write(rest.read(page[0]["block_offset"] - file.tell()))
                file.write(np.ascontiguousarray(samples, order).data)
            file.write(rest.read())
            return
        encoded = io.BytesIO()  # written by NumPy, a full disk would lose its error number
        big = still.pixels.nbytes > _MOST_CLASSIC_BYTES
        with tifffile.TiffWriter(encoded, bigtiff=big, byteorder=style["byteorder"]) as writer:
            for page in pages:
                writer.write(_stored(*page), **_options(page[0], page[2]))
        file.write(encoded.getbuffer())


def nearest(encoding: Encoding) -> Encoding:
    # Few programs read the other depths, so only a TIFF source, with its wrapper, gets them.
    return encoding if encoding.floating else replace(encoding, bits=8 * encoding.dtype.itemsize)


def unwrap(wrapper: bytes) -> Portable:
    return _portable(_unpack(wrapper)[0])


def wrap(portable: Portable) -> bytes:
    style = dict(_PLAIN)
    if profile := portable.profile:
        style["tags"] = [[_PROFILE, DATATYPE.UNDEFINED, len(profile), profile.hex()]]
    if portable.pixels_per_metre and max(portable.pixels_per_metre) < 2**31:
        style["resolution"] = [[round(count), 100] for count in portable.pixels_per_metre]
        style["unit"] = RESUNIT.CENTIMETER
    return _pack(style, b"")


def _pack(style: dict[str, Any], verbatim: bytes) -> bytes:
    return json.dumps(style, separators=(",", ":")).encode() + b"\n" + verbatim


def _unpack(wrapper: bytes) -> tuple[dict[str, Any], bytes]:
    line, _, verbatim = wrapper.partition(b"\n")
    return _PLAIN | json.loads(line or b"{}"), verbatim


def _portable(style: dict[str, Any]) -> Portable:
    profile = b"".join(bytes.fromhex(tag[3]) for tag in style["tags"] if tag[0] == _PROFILE)
    if not style["resolution"] or style["unit"] not in _UNITS_PER_METRE:
        return Portable(profile)
    across, down = (n / d * _UNITS_PER_METRE[style["unit"]] for n, d in style["resolution"])
    return Portable(profile, (across, down))


def _complete(style: dict[str, Any], still: Still) -> None:
    """Add the tags that the wrapper lacks."""
    shown = still.presentation
    if shown.orientation != 1 and all(tag[0] != _ORIENTATION for tag in style["tags"]):
        value = struct.pack(style["byteorder"] + "H", shown.orientation)
        style["tags"] = [*style["tags"], [_ORIENTATION, DATATYPE.SHORT, 1, value.hex()]]
    if not style["resolution"] and (resolution := Portable().resolution_for(shown)):
        style["resolution"], style["unit"] = [[count, 1] for count in resolution], RESUNIT.NONE
    if still.infrared:
        style["extrasamples"] = [EXTRASAMPLE.UNSPECIFIED]


def _pages(file: TiffFile) -> list[TiffPage]:
    """The picture, and then its infrared scan if that has a page of its own."""
    listed = islice(file.pages, _MOST_PAGES)
    pages = [page for page in listed if isinstance(page, TiffPage) and not page.is_reduced]
    if not pages:
        raise ValueError("it is truncated, or holds no picture")
    forms = {(p.imagelength, p.imagewidth, p.bitspersample, p.dtype) for p in pages}
    channels = [page.samplesperpixel for page in pages]
    if pages[0].imagedepth > 1 or len(forms) > 1 or (len(pages) > 1 and channels != [3, 1]):
        raise ValueError("it holds several pictures; give each frame its own file")
    for page in pages:
        _check_whole(page)
    return pages


def _check_whole(page: TiffPage) -> None:
    file = page.parent
    check_size(page.imagewidth, page.imagelength)
    # tifffile would fill missing strips with black.
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    whole = [at and size and at + size <= file.filehandle.size for at, size in segments]
    if len(segments) < np.prod(page.chunked) or not all(whole):
        raise ValueError("it is truncated")
    claimed_bits = page.size * page.bitspersample
    if page.compression == COMPRESSION.NONE and claimed_bits > 8 * file.filehandle.size:
        raise ValueError("it is truncated: its header claims more pixels than it holds")


def _pixels(page: TiffPage, style: dict[str, Any]) -> np.ndarray:
    encoding, samples = _encoding(page), page.asarray(maxworkers=1, squeeze=False)
    # (planes, depth, height, width, interleaved samples), of which the first or last is 1
    pixels = np.moveaxis(samples, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    pixels = np.ascontiguousarray(pixels, encoding.dtype)
    return _negative(pixels, encoding) if style["white_is_zero"] else pixels


def _stored(style: dict[str, Any], pixels: np.ndarray, encoding: Encoding) -> np.ndarray:
    samples = _negative(pixels, encoding) if style["white_is_zero"] else pixels
    if style["planar"]:
        samples = np.moveaxis(samples, -1, 0)
    samples = samples[..., 0] if encoding.channels == 1 else samples
    return samples.astype(bool) if encoding.bits == 1 else samples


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
        "resolution": resolution if all(map(_is_ratio, resolution)) else None,
        "unit": page.resolutionunit if page.resolutionunit in list(RESUNIT) else RESUNIT.NONE,
        "tags": tags,
    }


def _is_ratio(value: Any) -> bool:
    pair = isinstance(value, tuple) and len(value) == 2
    return pair and all(isinstance(n, int) and 0 <= n < 2**32 for n in value) and value[1] > 0


def _round_the_blocks(pages: list[TiffPage]) -> bytes:
    """The file without its samples, if each page has them in one plain block; otherwise nothing."""
    file = pages[0].parent.filehandle
    plain = all(p.is_final and not p.is_tiled and p.bitspersample in (8, 16, 32) for p in pages)
    if not plain or file.size - sum(page.nbytes for page in pages) > _MAX_VERBATIM_BYTES:
        return b""
    rest = b""
    file.seek(0)
    for start, length in sorted((page.dataoffsets[0], page.nbytes) for page in pages):
        if start < file.tell():
            raise ValueError("it is damaged: its pages overlap")
        rest += file.read(start - file.tell())
        file.seek(start + length)
    return rest + file.read()


def _options(style: dict[str, Any], encoding: Encoding) -> dict[str, Any]:
    grey = "miniswhite" if style["white_is_zero"] else "minisblack"
    layout = "separate" if style["planar"] else "contig"
    packed = encoding.bits not in (1, 8, 16, 32, 64)
    return {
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
