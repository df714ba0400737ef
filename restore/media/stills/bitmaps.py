"""BMP, Targa, JPEG 2000 and WebP, read through OpenImageIO. The wrapper is that of a PNG file."""

from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import OpenImageIO as oiio

from restore.media.colour import Encoding
from restore.media.limits import check_size
from restore.media.presentation import valid_aspect, valid_orientation
from restore.media.stills import png
from restore.media.stills.codecs import Portable, Still
from restore.media.stills.openimageio import damaged, reading, write_image

_PLAIN_COLOUR_BOX = b"\0\0\0\x0fcolr"  # of a JP2 file, where it only names a colour space


@dataclass(frozen=True)
class _Bitmap:
    """A `Codec` for 8-bit formats."""

    ending: str
    TAGS: frozenset[str] = frozenset()

    unwrap = staticmethod(png.unwrap)
    wrap = staticmethod(png.wrap)

    def read(self, path: Path) -> Still:
        with reading(path, self.ending) as file:
            spec = oiio.ImageSpec(file.spec())
            check_size(spec.width, spec.height)
            if file.seek_subimage(1, 0):
                raise ValueError("it is an animation, not one frame")
            if spec.nchannels > 4 or str(spec.format) not in ("uint8", "uint16"):
                raise ValueError(f"it has {spec.nchannels} channels of {spec.format}")
            if (pixels := file.read_image(0, 0, 0, spec.nchannels, spec.format)) is None:
                raise damaged(file)
        pixels, bits = self._samples(pixels.reshape(spec.height, spec.width, -1), spec)
        channels, portable = pixels.shape[2], _portable(spec)
        shown = portable.presentation(valid_orientation(spec.getattribute("Orientation")))
        if aspect := valid_aspect(spec.get_float_attribute("PixelAspectRatio"), 1):
            shown = replace(shown, aspect=aspect)
        encoding = Encoding("grey" if channels < 3 else "rgb", bits, alpha=channels in (2, 4))
        return Still(pixels, encoding, png.wrap(portable), shown)

    def write(self, path: Path, still: Still) -> None:
        height, width, channels = still.pixels.shape
        spec: Any = oiio.ImageSpec(width, height, channels, "uint8")
        spec.alpha_channel = channels - 1 if still.encoding.alpha else -1
        spec.attribute("oiio:UnassociatedAlpha", 1)
        aspect = Fraction(still.presentation.aspect or 1)
        spec.attribute("PixelAspectRatio", float(aspect))
        if resolution := png.unwrap(still.wrapper).resolution_for(still.presentation):
            spec.attribute("ResolutionUnit", "m")
            spec.attribute("XResolution", round(resolution[0]))
            spec.attribute("YResolution", round(resolution[1]))
        write_image(path, self.ending, spec, still.pixels)

    def nearest(self, encoding: Encoding) -> Encoding:
        return Encoding("rgb" if encoding.alpha else encoding.colour, 8, encoding.alpha)

    def _samples(self, pixels: np.ndarray, spec: Any) -> tuple[np.ndarray, int]:
        """The file's own code values, and their depth."""
        if self.ending != ".webp" and pixels.shape[2] == 4 and not pixels[..., 3].any():
            pixels = pixels[..., :3].copy()  # the fourth byte only fills a word
        return pixels, 8 * pixels.itemsize


class _Jpeg2000(_Bitmap):
    """Written by imagecodecs, since OpenImageIO spoils small frames and bare code streams."""

    def write(self, path: Path, still: Still) -> None:
        grey = still.encoding.colour == "grey"
        data = bytes(
            imagecodecs.jpeg2k_encode(
                still.pixels[..., 0] if grey else still.pixels,
                level=0,
                reversible=True,
                codecformat="jp2" if self.ending == ".jp2" else "j2k",
                colorspace=imagecodecs.JPEG2K.CLRSPC["GRAY" if grey else "SRGB"],
                planar=False,
                bitspersample=still.encoding.bits,
            )
        )
        if "profile" in self.TAGS and (profile := png.unwrap(still.wrapper).profile):
            data = _with_profile(data, profile)
        path.write_bytes(data)

    def nearest(self, encoding: Encoding) -> Encoding:
        return replace(super().nearest(encoding), bits=min(encoding.bits, 16))

    def _samples(self, pixels: np.ndarray, spec: Any) -> tuple[np.ndarray, int]:
        word = 8 * pixels.itemsize
        bits = spec.get_int_attribute("oiio:BitsPerSample", word)
        if not word - 8 < bits <= word:
            raise ValueError(f"its samples have {bits} bits, not 1 to 16")
        return pixels >> word - bits, bits  # OpenImageIO stretched them to fill the word


def _portable(spec: Any) -> Portable:
    profile = spec.getattribute("ICCProfile")
    across, down = (spec.get_float_attribute(f"{axis}Resolution") for axis in "XY")
    metric = spec.get_string_attribute("ResolutionUnit") == "m" and min(across, down) > 0
    return Portable(
        b"" if profile is None else bytes(np.asarray(profile, np.uint8)),
        (across, down) if metric else None,
    )


def _with_profile(jp2: bytes, profile: bytes) -> bytes:
    header, colour = jp2.index(b"jp2h") - 4, jp2.index(_PLAIN_COLOUR_BOX)
    box = (11 + len(profile)).to_bytes(4) + b"colr\x02\0\0" + profile
    size = int.from_bytes(jp2[header : header + 4]) + len(box) - 15
    return jp2[:header] + size.to_bytes(4) + jp2[header + 4 : colour] + box + jp2[colour + 15 :]


BMP = _Bitmap(".bmp", frozenset({"aspect"}))
TARGA = _Bitmap(".tga", frozenset({"aspect"}))
WEBP = _Bitmap(".webp")  # only read: libwebp, as OpenImageIO calls it, changes transparent pixels
JP2 = _Jpeg2000(".jp2", frozenset({"profile"}))
CODE_STREAM = _Jpeg2000(".j2k")
