"""Masks that somebody painted, and a scanner's infrared defect maps."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from restore import runs as rows
from restore.errors import InputError
from restore.media.colour import encoding_of
from restore.media.film import Film
from restore.media.source import open_source, read_frames

SHADOW = 0.75  # of the clear film's infrared level; less gets through a defect
FLECKED = 0.5  # of the scale; lossy or noisy masks are cut here, and others just above zero
_LOSSY = (".jpg", ".jpeg", ".webp")


class MaskSource:
    """Masks by frame number; a frame without a file has none. One unnumbered picture serves all.

    `sparse` says that they mark little, so that a bright one must be dark marks on clear film.
    """

    def __init__(self, text: str, film: Film, sparse: bool) -> None:
        self.masks = masks = open_source(text)
        self.sparse = sparse
        if masks.shape[:2] != film.shape[:2]:
            raise InputError(
                f"{masks.file(0)}: is {masks.width}x{masks.height}, "
                f"but the film's frames are {film.width}x{film.height}"
            )
        self.for_all = len(masks.names) == 1 and not re.search(r"\d", masks.file(0).stem)
        indices = {number: index for index, number in enumerate(film.numbers)}
        numbers = masks.numbers
        if masks.kind != "sequence":
            if len(masks) != len(film):
                raise InputError(f"{text}: has {len(masks)} frames, but the film has {len(film)}")
            numbers = film.numbers
        strays = [place for place, number in enumerate(numbers) if number not in indices]
        if strays and not self.for_all:
            raise InputError(
                f"{masks.file(strays[0])}: the film has no frame {numbers[strays[0]]}; "
                f"its frames are {film.numbers[0]}-{film.numbers[-1]}"
            )
        self.places = {indices.get(number): place for place, number in enumerate(numbers)}

    def runs(self, indices: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        wanted = [index for index in indices if self.for_all or index in self.places]
        frames = read_frames(self.masks, [0] if self.for_all else [self.places[n] for n in wanted])
        found = [rows.from_image(self._marked(frame.pixels)) for frame in frames] if wanted else []
        return zip(wanted, found * len(wanted) if self.for_all else found, strict=True)

    def _marked(self, pixels: np.ndarray) -> np.ndarray:
        masks = self.masks
        last = pixels[..., -1]
        # DPX has no infrared channel, so scanners put theirs in the place of alpha.
        in_alpha = self.sparse and masks.alpha and masks.file(0).suffix.lower() == ".dpx"
        if masks.infrared or (in_alpha and np.median(last[::4, ::4]) > 0):
            return last < SHADOW * np.median(last[::4, ::4])
        if masks.alpha and not last.all():  # paint on a clear layer
            return last > 0
        level = pixels[..., : 3 if masks.colour == "rgb" else 1].max(2)
        full = 1.0 if encoding_of(masks).floating else 2.0**masks.bits - 1
        ground = float(np.median(level[::4, ::4]))
        if self.sparse and ground > full / 4:
            return level < SHADOW * ground
        lossy = masks.kind == "video" or masks.file(0).suffix.lower() in _LOSSY
        return level > (FLECKED * full if lossy or 0 < ground <= full / 4 else 0)
