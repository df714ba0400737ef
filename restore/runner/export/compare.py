"""Before and after, side by side, as they should look."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from restore.media import Film
from restore.media.presentation import NO_CROP
from restore.media.text.lut import Lut
from restore.media.viewing import upright, upright_shape, viewable
from restore.records import Tone


def paired_film(film: Film, result_shape: tuple[int, ...]) -> Film:
    """Describes the pairs. Their pixels are turned and square, so no player needs a tag."""
    (height, width), after = upright_shape(film), upright_shape(film.reshaped(result_shape))
    pairs = film.as_masks().reshaped((max(height, after[0]), width + after[1], 3))
    return replace(
        pairs, presentation=replace(pairs.presentation, orientation=1, aspect="", crop=NO_CROP)
    )


def side_by_side(
    film: Film, tone: Tone, lut: Lut | None, source: np.ndarray, results: Sequence[np.ndarray]
) -> np.ndarray:
    """A pair for each result. Frames that were rebuilt in a gap have black beside them."""

    def shown(pixels: np.ndarray) -> np.ndarray:
        own = film.reshaped(pixels.shape)
        return upright(own, viewable(own, tone, pixels, lut))

    before, afters = shown(source), np.stack(list(map(shown, results)))
    (height, width, _), (count, tall, wide, _) = before.shape, afters.shape
    pairs = np.zeros((count, max(height, tall), width + wide, 3), np.uint8)
    pairs[0, :height, :width], pairs[:, :tall, width:] = before, afters
    return pairs
