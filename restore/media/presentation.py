"""How a film's pictures are to be shown: what every reader finds out, and every writer is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

UNSTATED = 2  # among the code points of ITU-T H.273
NO_CROP: tuple[int, ...] = (0, 0, 0, 0)
# By Exif orientation: whether to transpose, and then the direction of the rows and of the columns.
TURNS = {
    1: (False, 1, 1),
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}

_ORDINARY_PRIMARIES = (1, UNSTATED, 4, 5, 6, 7)  # those of BT.709 and standard definition
_ORDINARY_TRANSFERS = (1, UNSTATED, 4, 5, 6, 7, 13, 14, 15)  # gamma curves, sRGB's among them
_WIDEST_PIXEL = 8  # times its height; a header that says more holds something else in that place


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """Fractions are text, such as "24000/1001", which is empty when the source does not say.

    The range and the matrix are part of `Encoding`, since the samples mean nothing without them.
    """

    orientation: int = 1  # as Exif numbers it
    aspect: str = ""  # a stored pixel's width over its height
    crop: tuple[int, ...] = NO_CROP  # hidden at the top, bottom, left, right; negative adds black
    rate: str = ""  # frames a second
    timecode: str = ""  # of the first frame
    primaries: int = UNSTATED
    transfer: int = UNSTATED
    profile: bool = False  # the frames carry an ICC profile, and it is not sRGB's
    linear: bool = False  # the samples are proportional to light, as in OpenEXR

    @property
    def is_wide_gamut_or_hdr(self) -> bool:
        """Whether it would look wrong to a viewer that was not told the primaries and transfer."""
        return self.primaries not in _ORDINARY_PRIMARIES or self.transfer not in _ORDINARY_TRANSFERS


def valid_orientation(value: object) -> int:
    return int(value) if isinstance(value, int) and value in TURNS else 1


def display_matrix(orientation: int) -> tuple[int, ...]:
    """In the fixed point of FFmpeg and QuickTime."""
    transposed, down, across = TURNS[orientation]
    a, b, c, d = (0, down, across, 0) if transposed else (across, 0, 0, down)
    return a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30


def matrix_orientation(matrix: Sequence[int]) -> int | None:
    """None if the display matrix turns the picture by other than right angles."""
    if not matrix:
        return 1
    least = max(abs(matrix[n]) for n in (0, 1, 3, 4)) // 1000
    signs = [(matrix[n] > least) - (matrix[n] < -least) for n in (0, 1, 3, 4)]
    known = {each: [display_matrix(each)[n] >> 16 for n in (0, 1, 3, 4)] for each in TURNS}
    return next((each for each in TURNS if known[each] == signs), None)


def valid_aspect(width: float, height: float) -> str:
    """The aspect of a pixel of this size; empty if no pixel has that shape."""
    if not (height > 0 and 1 / _WIDEST_PIXEL <= width / height <= _WIDEST_PIXEL):
        return ""
    exact = Fraction(width / height)
    simple = exact.limit_denominator(120)  # undoes the rounding of a resolution to whole numbers
    return str(simple if abs(simple / exact - 1) < 2e-4 else exact.limit_denominator(4096))


def is_unusual_profile(profile: bytes) -> bool:
    return bool(profile) and not any(
        "sRGB".encode(coding) in profile for coding in ("ascii", "utf-16-be")
    )
