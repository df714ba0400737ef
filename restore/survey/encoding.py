"""Whether a scan is video, log, linear light or a negative, and the curve that shows it.

Grain is about equally strong at all the levels that a viewer sees. So the way in which it grows
with the stored value tells the encodings apart, together with the range of values in use.
"""

from typing import NamedTuple

import numpy as np

from restore.levels import CINEON_BLACK, CINEON_WHITE, FROM_YUV, GAMMA, mixed, viewed
from restore.records import Curve, Tone

PATCH = 6  # pixels; the side of the squares that are sampled
BANDS = 12  # of stored values, in each of which the grain is measured
LEAST_IN_BAND = 20  # patches
SMOOTHEST = 0.15  # this share of a band's patches is taken to show grain alone
DOUBT = 2.0  # standard errors; without grain, the detail that is measured follows no law
# Exponents of the grain's growth with the stored value. Video has about 0, linear light 0.55, and
# a negative from 1, if its grain is even in density, to 1.5.
LINEAR_GROWTH = 0.3
LOG_GROWTHS = (-0.45, -0.15)  # the second where the values keep to Cineon's black and white
LINEAR_RATIO = 0.03  # of the least value to the greatest
NEGATIVE_RATIOS = (0.035, 0.2)
# Most of a negative is dense. The higher its median lies in its range, the more growth is asked.
NEGATIVE_GROWTHS = ((0.17, 0.33), (0.45, 0.9))
STEEP_GROWTH, STEEP_RATIOS = 1.15, (0.004, 0.33)
LEAST_GRAIN = 3.8  # levels, in second differences; rounding to 8 bits gives 1.4
LOG_BLACKS = (0.07, 0.27)  # of the scale: where the darkest of a log scan lies,
LOG_WHITE = 0.9  # and what the brightest stays under
CINEON_SLACK = 0.002  # of the scale; a black this near to code 95 was put there
MASK = (0.75, 0.58)  # an orange mask passes less than these shares of green and blue, against red
MASKED_SHARE = 0.9  # of the pixels, which then have more red than green
MASKED_BLACK = (0.15, 0.03)  # red's least over its greatest, in 8 bits and in more
TINT = 0.02  # natural-log units; the colours of a tinted print stray less from one line
LEAST_DENSITY = 0.45  # the range of a negative, below which it is not stretched further
MARGIN = 0.04  # of a negative's range, for what lies beyond the sampled black and white
LEAST_WHITE = 0.13  # of the scale; dimmer linear light is not brightened further
# Of the scale. A thin log scan's white is put this far over its highlights, but no lower than this.
LOG_HEADROOM, LEAST_LOG_WHITE = 0.02, 0.5


class Header(NamedTuple):
    """What a source says of itself."""

    encoding: str = ""  # see `stated_encoding`
    limited: bool = False  # black is at 16 and white at 235, in 8-bit terms


def find_curve(patches: np.ndarray, tone: Tone, header: Header, asked: str) -> Curve | None:
    """None for a scan that needs none. `patches` is (frames, places, rows, columns, colours)."""
    floating, deep = patches.dtype.kind == "f", tone.full > 255
    usual = "linear" if floating else "video"
    if asked == usual:
        return None
    step = (tone.full + 1) / 256
    zero, span = (16 * step, 219 * step) if header.limited else (0.0, tone.full)
    if asked == "auto":
        middles = (_as_rgb(patches[:, :, 1, 1], tone) - zero) / span
        if _has_orange_mask(middles.reshape(-1, tone.colours), floating or deep):
            asked = "negative"
        elif header.encoding == "linear":
            asked = "linear"
        elif not floating and header.encoding != "video" and (deep or header.encoding == "log"):
            grey = patches[..., int(tone.colour == "rgb")].reshape(-1, PATCH, PATCH)
            if header.encoding == "log" or (grey % 257).any():  # or it is 8-bit video, widened
                asked = _guess((grey.astype(np.float32) - zero) / span, header.encoding)
    if asked in ("auto", usual):
        return None
    values = (_as_rgb(patches[:, :, ::2, ::2], tone) - zero) / span
    ends = _ends(values.reshape(len(values), -1, tone.colours), asked)
    blacks, whites = (tuple((zero + span * each).round(5).tolist()) for each in ends)
    return Curve(asked, blacks, whites)


def _as_rgb(samples: np.ndarray, tone: Tone) -> np.ndarray:
    values = np.nan_to_num(samples.astype(np.float32), posinf=0, neginf=0)
    if tone.colour == "yuv":
        values[..., 1:] -= tone.full / 2
        values = mixed(values, FROM_YUV)
    return values


def _has_orange_mask(values: np.ndarray, deep: bool) -> bool:
    """A sunset has true blacks, a faded print has pale whites, and a tinted one has one hue."""
    if values.shape[1] < 3 or np.mean(values[:, 0] > values[:, 1]) < MASKED_SHARE:
        return False
    low, middle, high = np.quantile(values, (0.005, 0.5, 0.995), axis=0)
    if any((each[1:] >= np.multiply(MASK, each[0])).any() for each in (middle, high)):
        return False
    if high[2] > high[1] or low[0] < MASKED_BLACK[deep] * high[0]:
        return False
    densities = np.log(values.clip(1e-4))
    return bool(np.linalg.eigvalsh(np.cov(densities.T))[1] > TINT**2)


def _guess(patches: np.ndarray, stated: str) -> str:
    """From (patches, rows, columns) of grey on a scale from 0 to 1."""
    patches = patches[(patches.max(axis=(1, 2)) > 0) & (patches.min(axis=(1, 2)) < 1)]  # no matte
    if len(patches) < BANDS * LEAST_IN_BAND:
        return "log" if stated == "log" else "video"
    shares = 0.001, 0.005, 0.1, 0.5, 0.999
    least, low, shadows, median, high = np.quantile(patches[:, ::2, ::2], shares)
    if stated == "log" and shadows > LOG_BLACKS[0] / 2:  # headers are often wrong
        return "log"
    bands, ratio = _grain_by_band(patches, max(low, 0), high), low / high
    growth = _growth(bands)
    middle = (median - low) / max(high - low, 1e-6)
    needed = np.interp(middle, *NEGATIVE_GROWTHS)
    if (growth > needed and NEGATIVE_RATIOS[0] < ratio < NEGATIVE_RATIOS[1]) or (
        growth > STEEP_GROWTH and STEEP_RATIOS[0] < ratio < STEEP_RATIOS[1]
    ):
        return "negative" if _has_grain(bands, "negative", high, low) else "video"
    if growth > LINEAR_GROWTH and ratio < LINEAR_RATIO:
        return "linear" if _has_grain(bands, "linear", 0, 1) else "video"
    if not LOG_BLACKS[0] < low < LOG_BLACKS[1] or high > LOG_WHITE:
        return "video"
    nominal = least > CINEON_BLACK - CINEON_SLACK and high < CINEON_WHITE + CINEON_SLACK
    if stated == "cineon" or (nominal and least < CINEON_BLACK + CINEON_SLACK):
        return "log"
    falls = growth < LOG_GROWTHS[int(nominal)]
    return "log" if falls and _has_grain(bands, "log", CINEON_BLACK, CINEON_WHITE) else "video"


def _grain_by_band(patches: np.ndarray, low: float, high: float) -> np.ndarray:
    """Rows of a stored value, the grain at it, and the number of patches that show that."""
    # Second differences in both directions leave the grain, and nothing of an edge along either.
    details = np.abs(np.diff(np.diff(patches, 2, axis=1), 2, axis=2)).mean(axis=(1, 2))
    # The darkest values are left out: their grain is clipped, or in the toe of a curve.
    edges = np.linspace(np.sqrt(low), np.sqrt(high), BANDS + 4)[2:-1] ** 2
    bands, found = np.searchsorted(edges, patches.mean(axis=(1, 2))), []
    for band in range(1, len(edges)):
        inside = details[bands == band]
        if len(inside) >= LEAST_IN_BAND and (grain := np.quantile(inside, SMOOTHEST)):
            found.append((edges[band - 1 : band + 1].mean(), grain, len(inside)))
    return np.array(found)


def _growth(bands: np.ndarray) -> float:
    """The exponent of the power law from a value to its grain, less its doubt, towards 0."""
    if len(bands) < BANDS // 3:
        return 0.0
    values, grains, counts = bands.T
    fit, covariance = np.polyfit(np.log(values), np.log(grains), 1, w=counts**0.25, cov=True)
    return float(np.sign(fit[0]) * max(abs(fit[0]) - DOUBT * np.sqrt(covariance[0, 0]), 0))


def _has_grain(bands: np.ndarray, encoding: str, black: float, white: float) -> bool:
    """Whether there is grain at every level, and not merely detail in a picture without any."""
    tone = Tone(0, 1023, 1023, "grey", curve=Curve(encoding, (black,), (white,)))
    values, grains = bands[:, :1], bands[:, 1:2]
    seen = np.abs(viewed(values + grains / 2, tone) - viewed(values - grains / 2, tone))
    return bool(np.quantile(seen, 0.2) > LEAST_GRAIN)


def _ends(values: np.ndarray, encoding: str) -> tuple[np.ndarray, np.ndarray]:
    """Each colour's black and white, on a scale from 0 to 1."""
    # Neither dirt nor a few frames of leader should set them.
    lows, highs = np.quantile(values, (0.002, 0.998), axis=1).astype(float)
    low, high = np.quantile(lows, 0.1, axis=0), np.quantile(highs, 0.9, axis=0)
    if encoding == "negative":  # colour by colour, which takes the mask off
        high = high.clip(1e-3)
        density = np.log10(high / low.clip(1e-3 * high)).clip(LEAST_DENSITY)
        return high * 10 ** (MARGIN * density), high / 10 ** ((1 + MARGIN) * density)
    thin = np.clip(high.max() + LOG_HEADROOM, LEAST_LOG_WHITE, CINEON_WHITE)
    black, white = {
        "log": (np.clip(low.min(), CINEON_BLACK / 2, CINEON_BLACK), max(high.max(), thin)),
        "linear": (0.0, np.clip(high.max() / 0.85**GAMMA, LEAST_WHITE, 1)),
        "video": (0.0, max(high.max(), 1)),
    }[encoding]
    return np.full(len(low), black), np.full(len(low), white)
