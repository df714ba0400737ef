"""Any scan as an 8-bit picture to look at. The curve is the film's, never one frame's."""

import numpy as np

from restore.media.colour import Encoding, convert, encoding_of, to_display
from restore.media.film import Film
from restore.records import Tone

GAMMA = 2.2  # of a display; the survey measures floating-point samples through the same curve
LOG_FORMATS = (".dpx", ".cin")  # their headers are seldom right about the curve, so are not asked
LOG_CONTRAST = 0.6  # share of an S curve; its toe and shoulder keep 0.4 of their slope
KNEE = 0.8  # share of white above which floating-point highlights are rolled off
SHOWN = Encoding("rgb", 32, floating=True)


def viewable(film: Film, tone: Tone, pixels: np.ndarray) -> np.ndarray:
    """(rows, columns, 3) uint8 RGB, with the range that the film uses spread over the display's."""
    if film.bits <= 8:
        return to_display(film, pixels)
    encoding = encoding_of(film)
    if encoding.floating:
        light = np.nan_to_num(pixels[..., : tone.colours].astype(np.float32))
        black, white = max(tone.black, 0.0), min(tone.white, 1.0)
        values = light.clip(0, None) ** np.float32(1 / GAMMA)
        # A film that is all above white, as one stored in nits may be, is scaled as a whole.
        white = white if black < white / 2 else tone.white
        shown = _as_bytes(_rolled_off((values - black) / (white - black), tone.white > white))
    elif film.colour == "yuv":
        shown = _graded(film, tone, convert(pixels, encoding, SHOWN))
    else:
        curve = _graded(film, tone, _greys(encoding, np.arange(2**film.bits)))
        shown = curve.take(pixels[..., : tone.colours], mode="clip")
    return shown if shown.shape[2] == 3 else shown.repeat(3, axis=2)


def mapping(film: Film, tone: Tone) -> str:
    """What `viewable` does, in words."""
    if film.bits <= 8:
        return "code values as they are"
    if encoding_of(film).floating:
        return f"linear light through gamma {GAMMA}, with highlights rolled off"
    curve = ", through a gentle S curve for log" if _is_log(film) else ""
    return f"codes {max(tone.black, 0):.0f} to {tone.white:.0f} from black to white{curve}"


def _is_log(film: Film) -> bool:
    return bool(film.names) and film.names[0].lower().endswith(LOG_FORMATS)


def _greys(encoding: Encoding, codes: np.ndarray) -> np.ndarray:
    """What these luma codes stand for, from 0 to 1 over the encoding's legal range."""
    grey = Encoding("grey", encoding.bits, full_range=encoding.full_range)
    return convert(codes.reshape(1, -1, 1), grey, SHOWN)[0, :, 0]


def _graded(film: Film, tone: Tone, values: np.ndarray) -> np.ndarray:
    black, white = _greys(encoding_of(film), np.array([tone.black, tone.white])).clip(0, 1)
    values = ((values - black) / max(white - black, 2.0**-film.bits)).clip(0, 1)
    if _is_log(film):
        values += LOG_CONTRAST * (values * values * (3 - 2 * values) - values)
    return _as_bytes(values)


def _rolled_off(values: np.ndarray, has_highlights: bool) -> np.ndarray:
    if not has_highlights:
        return values
    over = np.maximum(values - KNEE, 0)
    return np.minimum(values, KNEE) + (1 - KNEE) * over / (over + 1 - KNEE)


def _as_bytes(values: np.ndarray) -> np.ndarray:
    return np.rint(255 * values.clip(0, 1)).astype(np.uint8)
