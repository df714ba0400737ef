"""Make a film show in an output as it does in its source, whatever tags the output lacks."""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

import numpy as np

from restore.media.colour import encoding_of
from restore.media.film import Film
from restore.media.presentation import NO_CROP, TURNS


class Fitting:
    """The frames to write, the tags to write with them, and what the user must be told.

    `tags` names what the output has a place for: fields of `Presentation`, "colour" for its
    primaries and transfer, "border" for a negative crop, and "infrared". The pixels are turned or
    cropped in place of a missing tag, unless the film's must stay as they are stored.
    """

    def __init__(self, film: Film, tags: Collection[str]) -> None:
        shown = film.presentation
        self.encoding, self.infrared = encoding_of(film), film.infrared and "infrared" in tags
        self.changed: list[str] = []
        self.lost: list[str] = []
        self._turn, self._crop = 1, NO_CROP
        self._drops_infrared = film.infrared and not self.infrared
        if shown.crop != NO_CROP and ("border" if min(shown.crop) < 0 else "crop") not in tags:
            if film.as_stored:
                self.lost.append("clean aperture")
            else:
                self._crop = shown.crop
                self.changed.append("cropped to the clean aperture")
            shown = replace(shown, crop=NO_CROP)
        if shown.orientation != 1 and "orientation" not in tags:
            if film.as_stored:
                self.lost.append("orientation")
            else:
                self._turn = shown.orientation
                self.changed.append("turned to the source's orientation")
            shown = replace(shown, orientation=1)
        self.transposed = TURNS[self._turn][0]
        top, bottom, left, right = self._crop
        height, width = film.height - top - bottom, film.width - left - right
        if self.transposed:
            height, width = width, height
            shown = replace(shown, aspect=shown.aspect and str(1 / Fraction(shown.aspect)))
        shown = replace(shown, crop=_turned_crop(shown.crop, self._turn))
        if not self._keeps_cells(film):
            self.encoding = replace(self.encoding, chroma_cell=(1, 1))
        if self._drops_infrared:
            self.encoding = replace(self.encoding, alpha=False)
        self.presentation, self.shape = shown, (height, width, self.encoding.channels)
        self.lost += self._without_a_place(film, tags)

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        """A frame's pixels, in `self.encoding`."""
        return self.framed(pixels[..., :-1] if self._drops_infrared else pixels)

    def framed(self, image: np.ndarray) -> np.ndarray:
        """Any (height, width, channels) array, cropped and turned as the frames are."""
        if self._crop != NO_CROP:
            top, bottom, left, right = (max(side, 0) for side in self._crop)
            image = image[top : len(image) - bottom, left : image.shape[1] - right]
            border = np.maximum(np.negative(self._crop), 0).reshape(2, 2)
            image = np.pad(image, [*border, (0, 0)])
        transposed, down, across = TURNS[self._turn]
        return np.ascontiguousarray(
            (image.swapaxes(0, 1) if transposed else image)[::down, ::across]
        )

    def warning(self, extension: str) -> str:
        """One sentence, or none if the output's own tags say all that the source's did."""
        parts = []
        if self.lost:
            parts.append(f"{extension} has no place for the source's {_listed(self.lost)}")
        if self.changed:
            parts.append(f"to show rightly as {extension}, the frames are {_listed(self.changed)}")
        return "; ".join(parts)

    def _keeps_cells(self, film: Film) -> bool:
        """Whether the pixels that shared a chroma sample still fill a cell of the same shape."""
        rows, columns = film.chroma_cell
        if (self._turn, self._crop) == (1, NO_CROP):
            return True
        edges = np.add(self._crop, (0, -film.height, 0, -film.width))
        aligned = not np.mod(edges, (rows, rows, columns, columns)).any()
        return aligned and (rows == columns or not self.transposed)

    def _without_a_place(self, film: Film, tags: Collection[str]) -> list[str]:
        shown = self.presentation
        stated = {
            "aspect": shown.aspect not in ("", "1") and f"pixel aspect ({shown.aspect})",
            "rate": shown.rate and f"frame rate ({shown.rate})",
            "timecode": shown.timecode and f"timecode ({shown.timecode})",
            "colour": shown.is_wide_gamut_or_hdr and "colour primaries and transfer",
            "profile": shown.profile and "ICC colour profile",
            "linear": shown.linear and "linear light (the values are kept, and will look dark)",
            "infrared": film.infrared and "infrared channel",
        }
        if "linear" in tags and not self.encoding.floating:
            stated["gamma"] = "gamma (the values are kept, and will look pale)"
        return [words for tag, words in stated.items() if words and tag not in tags]


def _turned_crop(crop: tuple[int, ...], orientation: int) -> tuple[int, ...]:
    transposed, down, across = TURNS[orientation]
    vertical, horizontal = (crop[2:], crop[:2]) if transposed else (crop[:2], crop[2:])
    return *vertical[::down], *horizontal[::across]


def _listed(things: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(things[:-1]), things[-1]]))
