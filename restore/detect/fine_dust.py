"""The search of a large frame at full size, for dust that its working level cannot show."""

import math

import numpy as np

from restore.detect.candidates import Candidates
from restore.detect.outline import Outliner, Pixels
from restore.detect.prefilter import Sensitivity
from restore.detect.pyramid import Pyramid
from restore.detect.spikes import Seeds, full_size_grain, seeds
from restore.numerics.jit import kernel
from restore.numerics.windows import SIDE, STEP

LIKELY = 2.0  # log-odds of a pixel
PLAIN = 5.0  # times the misfit round it, the contrast of a spike that is seldom anything but dust
BUSIEST = 1.5  # times the most misfit round such a spike, that of a block which may hold one
DUSTY = 1 / 90  # specks to each pixel of a frame's side
LEAST_YIELD = 0.45  # specks found to each window, under which the search stops
SPECK, FIBRE = 6, 5  # working pixels: an area and a thickness that are better seen at full size
SLIGHT = 1600  # summed squares of spikes; less is not worth a second look, but in a dusty frame
SETTLED = 5.0  # log-odds on the working level that need no second look


def fine_dust(pyramid: Pyramid, how: Sensitivity, coarse: Candidates, judged: np.ndarray) -> Pixels:
    """Look at full size, at the plainest spikes and at what the working level left in doubt.

    Busy picture has many other spikes at that size. They are worth their time in a dusty frame.
    `judged` flags the working level's cells that have had a look there.
    """
    settled = ((coarse.odds > SETTLED) & (coarse.area > SPECK)) | (coarse.thickness > FIBRE)
    found, doubtful = (cells_under(coarse, chosen, judged) for chosen in (settled, ~settled))
    how = how._replace(deviations=how.deviations * full_size_grain(pyramid))
    outliner = Outliner(pyramid, 0)
    height, width = outliner.covered.shape
    known = found
    for _ in range(pyramid.working):
        known = _doubled(known)
    known = known[:height, :width]
    quiet = (how.levels + how.deviations * float(pyramid.exposure.noise.min())) / 2
    spikes = seeds(pyramid, 0, how._replace(busiest=BUSIEST * quiet), found | judged)
    plain = (spikes.misfit < quiet) & (spikes.contrast > PLAIN * spikes.misfit + how.levels)
    dusty = _is_dusty(outliner, spikes.where(plain), known)
    spikes = seeds(pyramid, 0, how, found if dusty else found | ~doubtful)
    outliner.look(spikes.y, spikes.x, known, spikes.contrast**2, 0 if dusty else SLIGHT)
    return outliner.pixels()


def _is_dusty(outliner: Outliner, plain: Seeds, known: np.ndarray) -> bool:
    """Look at the plainest spikes first, and at more for as long as they turn out to be dust."""
    plain = plain.where(np.argsort(-plain.contrast / (plain.misfit + 1), kind="stable"))
    plain = plain.where(np.sort(np.unique(_squares(plain.y, plain.x), return_index=True)[1]))
    count = usual = math.ceil(DUSTY * np.sqrt(known.size) * STEP)
    while True:
        outliner.look(plain.y[:count], plain.x[:count], known)
        y, x, odds, _ = outliner.pixels()
        specks = len(np.unique(_squares(y, x)[odds > LIKELY]))
        if count >= len(plain.y) or specks < LEAST_YIELD * count:
            return specks > usual
        count *= 2


def _doubled(cells: np.ndarray) -> np.ndarray:
    """Each as 2×2. Two flags make one word, which is far quicker than repeating them."""
    return (cells * np.uint16(0x0101)).view(bool).repeat(2, 0)


def _squares(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A number for the window-sized square that each lies in."""
    return (y // SIDE).astype(np.int64) << 32 | x // SIDE


@kernel
def cells_under(found: Candidates, chosen: np.ndarray, like: np.ndarray) -> np.ndarray:
    cells = np.zeros(like.shape, np.bool_)
    for run, owner in enumerate(found.owners):
        y, start, stop = found.runs[run]
        if chosen[owner]:
            cells[y // STEP, start // STEP : (stop - 1) // STEP + 1] = True
    return cells
