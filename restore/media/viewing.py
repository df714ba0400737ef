"""Any scan as an 8-bit picture to look at. The curve is the film's, never one frame's."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from PIL import Image

from restore.levels import GAMMA, viewed
from restore.media.colour import Encoding, convert, encoding_of
from restore.media.film import Film
from restore.media.presentation import TURNS
from restore.media.text.lut import Lut
from restore.records import Tone

KNEE = 0.8  # share of white above which floating-point highlights are rolled off
SHOWN = Encoding("rgb", 32, floating=True)
BAND = 16  # rows that are looked up at a time, so that their widened indices stay in cache


def viewable(film: Film, tone: Tone, pixels: np.ndarray, lut: Lut | None = None) -> np.ndarray:
    """(rows, columns, 3) uint8 RGB: through the LUT, or else the curve that `tone` describes."""
    encoding, samples = encoding_of(film), pixels[..., : 1 if film.colour == "grey" else 3]
    if encoding.floating:
        light = np.nan_to_num(samples.astype(np.float32), posinf=65504, neginf=0)
        shown = lut.shaped(light) if lut else _floating(tone, light)
    elif film.colour == "yuv":
        shown = _graded(encoding, tone, lut, convert(pixels, encoding, SHOWN))
    else:
        shown = _looked_up(_table(encoding, tone, lut), samples)
    shown = shown if shown.shape[2] == 3 else shown.repeat(3, axis=2)
    return lut.through_cube(shown) if lut else shown


def mapping(film: Film, tone: Tone, lut: Lut | None) -> str:
    """What `viewable` does, in words."""
    if lut:
        return f"code values through {lut.name}"
    if tone.curve:
        return f"{tone.curve.encoding} made viewable, by the film's own black and white"
    if film.bits <= 8:
        return "code values as they are"
    if encoding_of(film).floating:
        return f"linear light through gamma {GAMMA}, with highlights rolled off"
    return f"codes {max(tone.black, 0):.0f} to {tone.white:.0f} from black to white"


def square_shape(film: Film) -> tuple[int, int]:
    """The frame's rows and columns once its pixels are square. Neither shrinks."""
    aspect = float(Fraction(film.presentation.aspect or 1))
    return round(film.height / min(aspect, 1)), round(film.width * max(aspect, 1))


def upright_shape(film: Film) -> tuple[int, int]:
    height, width = square_shape(film)
    return (width, height) if TURNS[film.presentation.orientation][0] else (height, width)


def upright(film: Film, picture: np.ndarray) -> np.ndarray:
    """A viewable picture with square pixels, turned as the source says."""
    transposed, down, across = TURNS[film.presentation.orientation]
    picture = resized(picture, square_shape(film), Image.Resampling.BICUBIC)
    return (picture.swapaxes(0, 1) if transposed else picture)[::down, ::across]


def resized(
    picture: np.ndarray, shape: tuple[int, int], how: Image.Resampling = Image.Resampling.BOX
) -> np.ndarray:
    if shape == picture.shape[:2]:
        return picture
    return np.asarray(Image.fromarray(picture).resize(shape[::-1], how))


@lru_cache(4)
def _table(encoding: Encoding, tone: Tone, lut: Lut | None) -> np.ndarray:
    """(1 or 3, codes): what each code is shown as, for all channels or for each."""
    values = _greys(encoding, np.arange(2**encoding.bits))[None, :, None]
    table = _graded(encoding, tone, lut, values.repeat(tone.colours, axis=2))[0].T
    return np.ascontiguousarray(table[:1] if (table == table[0]).all() else table)


def _looked_up(table: np.ndarray, samples: np.ndarray) -> np.ndarray:
    (height, width, colours), (curves, codes) = samples.shape, table.shape
    shown = np.empty((height, width, max(colours, curves)), np.uint8)
    offsets = np.tile(np.arange(curves) * codes, (width, 1))
    for y in range(0, height, BAND):
        places = samples[y : y + BAND] + offsets if curves > 1 else samples[y : y + BAND]
        table.take(places, mode="clip", out=shown[y : y + BAND])
    return shown


def _greys(encoding: Encoding, codes: np.ndarray) -> np.ndarray:
    """What these luma codes stand for, from 0 to 1 over the encoding's legal range."""
    grey = Encoding("grey", encoding.bits, full_range=encoding.full_range)
    return convert(codes.reshape(1, -1, 1), grey, SHOWN)[0, :, 0]


def _graded(encoding: Encoding, tone: Tone, lut: Lut | None, values: np.ndarray) -> np.ndarray:
    """`values` are grey or RGB, from 0 to 1 over the legal range."""
    if lut:  # ten bits may be stored in sixteen
        return lut.shaped(values * ((2**encoding.bits - 1) / tone.full))
    if tone.curve:
        zero, one = _greys(encoding, np.array([0, tone.full]))
        codes = (values - zero) * (tone.full / (one - zero))
        return _as_bytes(viewed(codes, tone._replace(colour="rgb")) / 255)
    if encoding.bits <= 8:
        return _as_bytes(values)
    black, white = _greys(encoding, np.array([tone.black, tone.white])).clip(0, 1)
    return _as_bytes((values - black) / max(white - black, 2.0**-encoding.bits))


def _floating(tone: Tone, light: np.ndarray) -> np.ndarray:
    values = light.clip(0, None) ** np.float32(1 / GAMMA)
    if tone.curve:
        return _as_bytes(viewed(values, tone) / 255)
    black, white = max(tone.black, 0.0), min(tone.white, 1.0)
    # A film that is all above white, as one stored in nits may be, is scaled as a whole.
    white = white if black < white / 2 else tone.white
    values = (values - black) / (white - black)
    if tone.white > white:
        over = np.maximum(values - KNEE, 0)
        values = np.minimum(values, KNEE) + (1 - KNEE) * over / (over + 1 - KNEE)
    return _as_bytes(values)


def _as_bytes(values: np.ndarray) -> np.ndarray:
    return np.rint(255 * values.clip(0, 1)).astype(np.uint8)
