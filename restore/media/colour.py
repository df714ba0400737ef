"""What code values mean, and conversion for when the output cannot hold the source's own."""

from dataclasses import dataclass

import numpy as np

from restore.levels import cell_means, mixed
from restore.media.film import Colour, Film

LIMITED_RANGE, FULL_RANGE = 1, 2  # FFmpeg's values
RGB_MATRIX, BT709, UNKNOWN, BT601 = 0, 1, 2, 6  # code points of ITU-T H.273

# The shares of red and blue in luma, by matrix.
_LUMA_WEIGHTS = {
    BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),
    5: (0.299, 0.114),
    BT601: (0.299, 0.114),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}


@dataclass(frozen=True)
class Encoding:
    """How an array of samples stands for a picture."""

    colour: Colour
    bits: int
    alpha: bool = False
    chroma_cell: tuple[int, int] = (1, 1)
    full_range: bool = True
    matrix: int = BT709  # matters to YUV only
    floating: bool = False

    @property
    def channels(self) -> int:
        return (1 if self.colour == "grey" else 3) + self.alpha

    @property
    def dtype(self) -> np.dtype:
        if self.floating:
            return np.dtype(f"float{self.bits}")
        return np.dtype(np.uint8 if self.bits <= 8 else np.uint16)

    def holds(self, source: "Encoding") -> bool:
        """Whether conversion from `source` to this can be undone exactly."""
        if source.floating:
            return self == source
        return (
            self.colour in (source.colour, "rgb" if source.colour == "grey" else None)
            and self.bits >= source.bits
            and self.alpha >= source.alpha
            # A further bit leaves room for every code of the full range within the limited one.
            and (
                self.full_range == source.full_range
                or (source.full_range and self.bits > source.bits)
            )
            and self.has_matrix_of(source)
            and not any(np.mod(source.chroma_cell, self.chroma_cell))
        )

    def has_matrix_of(self, other: "Encoding") -> bool:
        return self.colour != "yuv" or _LUMA_WEIGHTS[self.matrix] == _LUMA_WEIGHTS[other.matrix]


def assumed_matrix(width: int, height: int) -> int:
    """What a player takes untagged YUV to have."""
    return BT601 if width < 1280 and height <= 576 else BT709


def encoding_of(film: Film) -> Encoding:
    """The film's encoding, with what a player would assume where tags are missing."""
    tags = None if film.masks else film.video
    stated = tags.colour_range if tags else FULL_RANGE
    full_range = {
        "yuv": stated == FULL_RANGE,
        "grey": stated != LIMITED_RANGE,
        "rgb": True,
    }[film.colour]
    matrix = BT709
    if film.colour == "yuv" and tags and tags.matrix in _LUMA_WEIGHTS:
        matrix = tags.matrix
    elif film.colour == "yuv":
        matrix = assumed_matrix(film.width, film.height)
    floating = np.dtype(film.dtype).kind == "f"
    return Encoding(
        film.colour, film.bits, film.alpha, film.chroma_cell, full_range, matrix, floating
    )


def to_display(film: Film, pixels: np.ndarray) -> np.ndarray:
    """(height, width, 3) uint8 RGB to look at. Alpha and colour profiles are ignored."""
    return convert(pixels, encoding_of(film), Encoding("rgb", 8))


def convert(pixels: np.ndarray, source: Encoding, target: Encoding) -> np.ndarray:
    """Re-encode (height, width, channels) samples. YUV to YUV of the same matrix avoids RGB."""
    if source == target:
        return pixels
    zero, span = _levels(source)
    values = (pixels.astype(np.float32) - zero) / span
    picture = _change_colour(values[..., : source.channels - source.alpha], source, target)
    if target.chroma_cell != (1, 1):
        picture[..., 1:] = cell_means(picture[..., 1:], target.chroma_cell)
    if target.alpha:
        picture = np.dstack([picture, values[..., -1]])
    if target.floating:
        return picture.astype(target.dtype, order="C")
    zero, span = _levels(target)
    codes = np.nan_to_num(np.rint(picture * span + zero), copy=False)
    return codes.clip(0, 2**target.bits - 1).astype(target.dtype, order="C")


def _levels(encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """For each channel, the code value of zero and the number of codes in one unit."""
    peak = 1 if encoding.floating else 2**encoding.bits - 1
    step = 2.0 ** (encoding.bits - 8)
    luma = (0, peak) if encoding.full_range else (16 * step, 219 * step)
    chroma = (128 * step, peak if encoding.full_range else 224 * step)
    levels = {"grey": [luma], "rgb": [luma] * 3, "yuv": [luma, chroma, chroma]}[encoding.colour]
    zero, span = np.array(levels + [(0, peak)] * encoding.alpha, np.float32).T
    return zero, span


def _change_colour(picture: np.ndarray, source: Encoding, target: Encoding) -> np.ndarray:
    if source.colour == target.colour and target.has_matrix_of(source):
        return picture
    if source.colour == "grey":
        return picture * np.array([1, 1, 1] if target.colour == "rgb" else [1, 0, 0], np.float32)
    matrix = np.linalg.inv(_rgb_to_yuv(source.matrix)) if source.colour == "yuv" else np.eye(3)
    if target.colour == "yuv":
        matrix = _rgb_to_yuv(target.matrix) @ matrix
    return mixed(picture, matrix)


def _rgb_to_yuv(matrix: int) -> np.ndarray:
    red, blue = _LUMA_WEIGHTS[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    unit = np.eye(3)
    return np.array([luma, (unit[2] - luma) / (2 - 2 * blue), (unit[0] - luma) / (2 - 2 * red)])
