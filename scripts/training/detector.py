"""The detector's network, its examples and its loss."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy import ndimage
from torch import nn
from torch.nn import functional

from restore.detect import features as planes
from restore.detect.prefilter import Sensitivity
from restore.detect.pyramid import Pyramid
from restore.detect.spikes import full_size_grain, seeds
from restore.numerics.pyramid import halve
from restore.numerics.windows import SIDE, STEP, cover, no_cells
from training.layers import block, doubled
from training.loop import Batch, crops, swapped
from training.prints import PrintMaker, frame_windows

GENEROUS = Sensitivity(6.0, 2.4, 0.2, 1.5)  # so that the network knows more than it will be shown
FINE = Sensitivity(6.0, 2.4, 0.5, 0.0)  # at the full size of a large frame
USUAL_AREA = 100  # pixels
VISIBLE = 5  # grey levels; a pixel that dirt changes by less may be called either
MOST_WINDOWS = 90  # from a frame, so that no one frame swamps a batch
INPUTS = {"near": planes.PLANES, "wide": planes.CONTEXT_PLANES}


class Network(nn.Module):
    """A U-Net on the window, joined at its narrowest by an encoder of the context."""

    def __init__(self) -> None:
        super().__init__()
        self.at32 = nn.Sequential(nn.Conv2d(planes.PLANES, 16, 1), nn.ReLU(inplace=True))
        self.at16 = block(16, 32, 3, 2)
        self.at8 = nn.Sequential(block(32, 48, 3, 2), block(48, 48))
        self.at4 = block(48, 64, 3, 2)
        self.context = block(planes.CONTEXT_PLANES, 16, 4, 2)
        self.nearby = block(16, 64, 5, pad=0)
        self.far = nn.Sequential(block(16, 32, 3, 2), block(32, 32, 3, 2), block(32, 64, 4, pad=0))
        self.up4 = nn.Sequential(block(64, 96), block(96, 48, 1))
        self.up8 = block(48, 32)
        self.up16 = nn.Sequential(block(32, 16), nn.Conv2d(16, 4, 1), nn.PixelShuffle(2))

    def forward(self, near: torch.Tensor, wide: torch.Tensor) -> torch.Tensor:
        at16 = self.at16(self.at32(near))
        at8 = self.at8(at16)
        context = self.context(wide)
        at4 = self.at4(at8) + self.nearby(context[:, :, 4:12, 4:12]) + self.far(context)
        up8 = self.up8(doubled(self.up4(at4)) + at8)
        return self.up16(doubled(up8) + at16)


def examples(maker: PrintMaker) -> Iterator[Batch]:
    """The windows of one print: wherever it has a spike, or dirt."""
    rng, (truth, dirty, labels) = maker.rng, maker.print()
    for index, frames, motion in frame_windows(dirty, rng):
        pyramid = Pyramid(frames, motion)
        for level in {0, pyramid.working}:
            error = dirty[index].astype(np.float32) - truth[index]
            for _ in range(level):
                error = halve(error, (0, 0), ((len(error) + 1) // 2, (error.shape[1] + 1) // 2))
            error = (
                np.abs(error[..., 0])
                if error.shape[2] == 1
                else np.maximum.reduce([np.abs(error[..., c]) for c in range(3)])
            )
            refs = pyramid.at(level)
            label = labels[index, :: 1 << level, :: 1 << level]
            # A blotch counts for more than its area if it is small, and for less if it is large.
            areas = np.bincount(label[error > VISIBLE], minlength=label.max() + 1)
            worth = ((USUAL_AREA / (areas + 1)) ** 0.5).clip(0.35, 3.5).astype(np.float32)
            how = GENEROUS
            if level < pyramid.working:
                how = FINE._replace(deviations=FINE.deviations * full_size_grain(pyramid))
            found = seeds(pyramid, level, how, no_cells(frames.frame.working.luma.shape))
            places = np.concatenate([np.column_stack(found[:2]), np.argwhere(error > 20)[::4]])
            y, x = rng.permutation(places).T.astype(np.int32)
            corners = rng.permutation(cover(y.copy(), x.copy(), no_cells(refs.shape)))[
                : MOST_WINDOWS * (1 + 3 * (level < pyramid.working))
            ]
            corners += STEP * rng.integers(-1, 2, corners.shape)
            if len(corners):
                shown = planes.features(refs, pyramid.context(level), corners)
                near, wide = shown[:, : planes.PLANES], shown[:, planes.PLANES :]
                numbers = crops(label, corners)
                yield {
                    "near": near,
                    "wide": wide,
                    **_targets(near, crops(error, corners), numbers > 0, worth[numbers]),
                }


def _targets(near: np.ndarray, error: np.ndarray, soiled: np.ndarray, worth: np.ndarray) -> Batch:
    """A mistake costs as it would show: dirt that stays, or picture that is replaced."""
    codes = near[:, [planes.WARPED, planes.WARPED + 3]].astype(np.float32)
    harm = np.abs(codes[:, 0] + codes[:, 1] - 256) ** 2 / 256
    dirt = error > VISIBLE
    weights = np.where(
        dirt, worth * (0.6 + np.minimum(error, 120) / 50), 0.4 + np.minimum(harm, 120) / 25
    )
    rim = ndimage.maximum_filter(soiled, (1, 3, 3)) & ~dirt
    weights[rim] = 0.15
    return {
        "dirt": dirt[:, None].astype(np.uint8),
        "weights": (32 * weights[:, None]).clip(0, 255).astype(np.uint8),
    }


# The planes in the order that they would have if time ran backwards.
BACKWARDS = {
    "near": swapped(
        planes.PLANES,
        [
            (planes.WARPED, 3),
            (planes.MATCHED, 3),
            (planes.FAR, 1),
            (planes.FAR + 2, 1),
            (planes.UNMOVED, 1),
            (planes.SEEN, 1),
        ],
    ),
    "wide": swapped(
        planes.CONTEXT_PLANES, [(planes.CONTEXT_WARPED, 1), (planes.CONTEXT_WARPED + 2, 1)]
    ),
}
_ALONG = torch.tensor([float(min(n + 1, SIDE - n, 5)) / 5 for n in range(SIDE)])


def loss(output: torch.Tensor, batch: dict[str, torch.Tensor]) -> torch.Tensor:
    """Of each window."""
    errors = functional.binary_cross_entropy_with_logits(output, batch["dirt"], reduction="none")
    return (errors * batch["weights"] * (_ALONG * _ALONG[:, None] / 32)).mean((1, 2, 3))
