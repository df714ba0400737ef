"""The fill's network, its examples and its loss."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy import ndimage
from torch import nn

from restore import runs as rows
from restore.numerics.regions import mask_of
from restore.numerics.windows import SIDE
from restore.remove import features as planes
from restore.remove import refine
from restore.remove.donors import OWN, PICTURES, SMOOTH, places_in_mask
from restore.remove.repair import first_fill
from restore.settings import RemoveSettings
from restore.simulate.random import clouds, log_uniform
from restore.simulate.sampling import quantise
from training.layers import block, doubled
from training.loop import Batch, crops, swapped
from training.prints import STAINS, PrintMaker, frame_windows

MOST_WINDOWS = 64  # from a frame
HIDDEN = 7.0  # grey levels; errors up to this hide in grain, and count for little
TIGHT = 0.2  # share of the masks that leave out a soft or stained rim
CUT = 0.2  # share of the masks that miss pieces of their blotches
INPUTS = {"planes": planes.PLANES}


class Network(nn.Module):
    """A U-Net that weighs the pictures at every pixel."""

    def __init__(self) -> None:
        super().__init__()
        self.at32 = nn.Sequential(nn.Conv2d(planes.PLANES, 16, 1), nn.ReLU(inplace=True))
        self.at16 = block(16, 32, 3, 2)
        self.at8 = block(32, 48, 3, 2)
        self.at4 = nn.Sequential(block(48, 48, 3, 2), block(48, 48))
        self.up8 = block(48, 32)
        self.up16 = block(32, 16)
        self.up32 = nn.Sequential(
            nn.Conv2d(16, 16, 1), nn.ReLU(inplace=True), nn.Conv2d(16, refine.OUTPUTS, 1)
        )

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        at32 = self.at32(inputs)
        at16 = self.at16(at32)
        at8 = self.at8(at16)
        up8 = self.up8(doubled(self.at4(at8)) + at8)
        return self.up32(doubled(self.up16(doubled(up8) + at16)) + at32)


def examples(maker: PrintMaker) -> Iterator[Batch]:
    """One print's windows in which the first fill is in doubt, under masks as a detector draws."""
    rng, (truth, dirty, _) = maker.rng, maker.print(dirtier=2.5, also=STAINS)
    for index, frames, motion in frame_windows(dirty, rng):
        error = np.maximum.reduce(
            [*np.abs(dirty[index].astype(np.int16) - truth[index]).transpose(2, 0, 1)]
        )
        least = rng.integers(15, 60) if rng.random() < TIGHT else rng.integers(3, 9)
        masked = ndimage.binary_dilation(error > least, iterations=rng.choice([1, 1, 2, 3]))
        if rng.random() < CUT:
            masked &= clouds(rng, masked.shape, log_uniform(rng, 6, 40)) > -0.8
        runs = rows.from_image(masked)
        mask = mask_of(runs, np.ones(len(runs), np.float32))
        if not mask.pixels:
            continue
        first, _ = first_fill(frames, motion, mask, RemoveSettings())
        corners = rng.permutation(refine.doubtful_windows(frames, mask, first))[:MOST_WINDOWS]
        if not len(corners):
            continue
        places = places_in_mask(mask.runs, corners)
        pictures, inputs = refine.donors(refine.footage(frames, motion), first, corners, places)
        # One colour of each window stands for all three.
        every, colour = np.arange(len(corners)), rng.integers(truth.shape[3], size=len(corners))
        own = pictures[:, OWN]
        luma = (own[:, 0] + 2 * own[:, own.shape[1] // 2] + own[:, -1]) / 4
        shape = len(corners), -1, SIDE, SIDE
        yield {
            "planes": inputs,
            "pictures": quantise(pictures[every, :, colour]).reshape(shape),
            "chroma": quantise(128 + own[every, colour] - luma).reshape(shape),
            "truth": crops(truth[index], corners)[every, :, :, colour].reshape(shape),
        }


# The planes in the order that they would have if time ran backwards.
BACKWARDS = {
    "planes": swapped(
        planes.PLANES,
        [(planes.DIFFERENCES + 2 * k, 2) for k in range(SMOOTH, PICTURES, 2)],
    ),
    "pictures": swapped(PICTURES, [(k, 1) for k in range(SMOOTH, PICTURES, 2)]),
}


def loss(output: torch.Tensor, batch: dict[str, torch.Tensor]) -> torch.Tensor:
    """Of each window: the root of its visible error, lest a hopeless one drown the rest."""
    masked = (batch["planes"][:, planes.MASK] > 0).nonzero(as_tuple=True)
    said, pictures, chroma, truth = (
        each.permute(0, 2, 3, 1)[masked]
        for each in (output, batch["pictures"], batch["chroma"], batch["truth"])
    )
    mixed = (said[:, :PICTURES].softmax(1) * pictures).sum(1) + refine.LIFT_UNIT * said[
        :, refine.LIFT
    ]
    mixed = mixed + refine.SATURATION_UNIT * said[:, refine.SATURATION] * (chroma[:, 0] - 128)
    error = (mixed - truth[:, 0]).abs()
    cost = (error - HIDDEN).relu() ** 2 + 0.03 * error**2 + 1e-3 * (said**2).sum(1)
    return (torch.zeros(len(output)).index_add(0, masked[0], cost) + 1000).sqrt() - 1000**0.5
