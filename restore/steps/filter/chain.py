"""Whole-frame filters, one after another."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from restore.levels import as_levels, as_samples
from restore.parallel.tile import Tile
from restore.records import Tone
from restore.steps.filter import diffusion
from restore.steps.filter.shapes import framing
from restore.steps.filter.spec import Spec, parse
from restore.steps.filter.table import FAMILIES

BRIGHTEST = 255 * 65504.0  # levels; the most that half floats hold, and safe to square in float32


def draw(pixels: np.ndarray, tone: Tone, specs: Sequence[str], tile: Tile) -> np.ndarray:
    """A whole frame through the filters, in the source's type, the same on every rank of `tile`."""
    # Y, Cb and Cr can lie outside R, G and B, and linear light above white.
    bounded = pixels.dtype.kind != "f" and tone.colour != "yuv"
    limits = (0, 255) if bounded else (-BRIGHTEST, BRIGHTEST)
    alpha = pixels[..., tone.colours :]
    with np.errstate(over="ignore"):  # infinities are clipped
        levels = as_levels(pixels, tone).clip(-BRIGHTEST, BRIGHTEST)
        for spec in map(parse, specs):
            kept = framing(spec, levels.shape)
            result = np.atleast_3d(_filtered(levels, spec, tile))
            levels = np.broadcast_to(result, kept.shape).astype(np.float32).clip(*limits)
            alpha = alpha[np.ix_(kept.rows, kept.columns)]
    if levels.shape[2] != tone.colours:
        tone = tone._replace(colour="rgb")
    return as_samples(levels, np.dstack([np.empty_like(levels, pixels.dtype), alpha]), tone)


def _filtered(levels: np.ndarray, spec: Spec, tile: Tile) -> np.ndarray:
    name = spec.name.replace("-", "_")
    values = {key.replace("-", "_"): value for key, value in spec.values.items()}
    family = next(family for family, filters in FAMILIES.items() if spec.name in filters)
    if family != "Diffusion":
        return getattr(import_module(f"{__package__}.{family.lower()}"), name)(levels, **values)
    if levels.shape[:2] != tile.frame.shape:  # an earlier filter has changed the size
        grid = len(tile.row_cuts) - 1, len(tile.column_cuts) - 1
        tile = Tile.split(levels.shape, tile.comm, *grid)
    if any(box.empty for box in tile.boxes):
        tile = tile.unsplit
    return getattr(diffusion, name)(levels, tile, **values)
