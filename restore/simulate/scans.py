"""Film as scanners deliver it: in other encodings, and with its margins in view."""

import numpy as np
from scipy import ndimage

from restore.levels import CINEON_BLACK, CINEON_WHITE, stored
from restore.records import Curve

# A negative passes this share of the light at black and at white: 0.002 of density for each code.
BASE, DENSEST = 10 ** (-2.046 * CINEON_BLACK), 10 ** (-2.046 * CINEON_WHITE)
ENDS = {"log": (CINEON_BLACK, CINEON_WHITE), "linear": (0.0, 1.0), "negative": (BASE, DENSEST)}
ORANGE_MASK = (1.0, 0.45, 0.25)  # of red, green and blue, the share that it passes
MARGIN, FRAME_LINE, SLIVER = 0.16, 0.04, 0.04  # of the picture's width, and of its height
OPAQUE, CLEAR, TRACK_LEVEL = 10.0, 255.0, 225.0  # grey levels
PERFORATIONS = 4  # to a frame
MARGIN_GRAIN = 1.5  # grey levels


def encode(levels: np.ndarray, encoding: str) -> np.ndarray:
    """(..., colours) levels that a viewer sees, as the shares of full scale that a scan holds."""
    shares = stored(levels.astype(np.float32).clip(0, 255), encoding, *ENDS[encoding])
    return shares * ORANGE_MASK if encoding == "negative" and levels.shape[-1] == 3 else shares


def curve_of(encoding: str, colours: int, full: float) -> Curve:
    """The curve that undoes `encode`, for samples whose full scale is `full`."""
    ends = full * encode(np.array([[0], [255]]).repeat(colours, axis=1), encoding)
    return Curve(encoding, *map(tuple, ends.tolist()))


def margins(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows above and below a picture, and the columns on each side, that `overscan` adds."""
    return round(FRAME_LINE * shape[0]) + round(SLIVER * shape[0]), round(MARGIN * shape[1])


def overscan(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(rows, columns, colours) levels as a print shows them.

    Perforations are on the left and a variable-area sound track on the right. Beyond the frame
    lines lie slivers of the frames before and after.
    """
    (height, width, colours), (above, beside) = picture.shape, margins(picture.shape)
    rows = np.arange(height + 2 * above, dtype=np.float32)[:, None]
    places = np.abs(np.arange(beside, dtype=np.float32) - beside / 2)  # from a margin's middle
    pitch = (height + FRAME_LINE * height) / PERFORATIONS
    along = np.abs((rows + rng.normal(0, 0.7)) % pitch - pitch / 2)
    holes = np.minimum(0.2 * pitch - along, 0.27 * beside - places).clip(0, 1)
    sound = ndimage.gaussian_filter1d(rng.standard_normal(len(rows)), max(height / 150, 1))
    track = (beside * (0.18 + 0.14 * np.tanh(sound / sound.std()))[:, None] - places).clip(0, 1)

    film = np.full((len(rows), width + 2 * beside), OPAQUE, np.float32)
    film[:, :beside] += (CLEAR - OPAQUE) * holes
    film[:, width + beside :] += (TRACK_LEVEL - OPAQUE) * track
    film += MARGIN_GRAIN * rng.standard_normal(film.shape, np.float32)
    film = film[..., None].repeat(colours, axis=2)
    window, sliver = film[:, beside : width + beside], round(SLIVER * height)
    window[above : height + above] = picture
    window[:sliver], window[len(rows) - sliver :] = picture[height - sliver :], picture[:sliver]
    return film
