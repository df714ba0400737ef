"""What each network was shown of one fixed scene when it was trained. Needs no PyTorch.

A test compares this record with what the code shows it now.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
from scipy import ndimage

from restore import runs as rows
from restore.detect.features import features
from restore.detect.film import examine
from restore.detect.pyramid import Pyramid
from restore.flow.estimate import estimate
from restore.numerics.network import WEIGHTS
from restore.numerics.picture import FrameWindow, Picture
from restore.numerics.regions import mask_of
from restore.numerics.windows import SIDE
from restore.parallel.tile import Tile
from restore.records import ReferenceFrames, Tone
from restore.remove import refine
from restore.remove.donors import places_in_mask
from restore.remove.repair import first_fill
from restore.settings import DetectSettings, FlowSettings, RemoveSettings

RECORD = Path(__file__).with_name("probe.json")
NETWORKS = ("detector", "fill", "classifier")
SHAPE, OFFSETS = (128, 160), (-1, 1, -2, 2, -3, 3)


def digest(name: str) -> str:
    return hashlib.sha256((WEIGHTS / f"{name}.npz").read_bytes()).hexdigest()[:16]


def _frames() -> tuple[FrameWindow, np.ndarray]:
    """A pan with a block that moves against it, and the mask of some specks and hairs."""
    rng, (height, width) = np.random.RandomState(0), SHAPE  # whose stream NumPy never changes
    backdrop = 128 + 300 * ndimage.gaussian_filter(rng.randn(200, 200, 3), (2.5, 2.5, 0.6))
    tile, tone, pictures = Tile.alone(SHAPE), Tone(0.0, 255.0, 255.0, "rgb"), {}
    dirt = np.zeros(SHAPE, bool)
    for k, (y, x) in enumerate(np.ndindex(3, 4)):
        dirt[18 + 40 * y :, 16 + 38 * x :][: 3 + k, : 14 - k] = True
    for offset in (0, *OFFSETS):
        frame = backdrop[20 + offset :, 20 + 2 * offset :][:height, :width] * (1 + 0.01 * offset)
        frame[50:75, 70 - 7 * offset :][:, :20] = backdrop[:25, :20] / 2
        if not offset:
            frame[dirt] = np.where(np.nonzero(dirt)[1] < width // 2, 10, 245)[:, None]
        frame = (frame + 3 * rng.randn(*frame.shape)).clip(0, 255).astype(np.uint8)
        pictures[offset] = Picture(frame, tile, tone)
    references = ReferenceFrames(3, tuple(3 + offset for offset in OFFSETS), OFFSETS, tone)
    return FrameWindow(pictures[0], tuple(pictures[offset] for offset in OFFSETS), references), dirt


def shown(name: str) -> np.ndarray:
    """The mean and the spread of each of a network's inputs."""
    frames, dirt = _frames()
    motion = estimate(frames, FlowSettings())
    corners = SIDE * np.array(list(np.ndindex(SHAPE[0] // SIDE, SHAPE[1] // SIDE)))
    if name == "classifier":
        found, region_features = examine(frames, motion, DetectSettings())
        region_features = region_features[
            (found.area > 20) & (found.odds > 2)
        ]  # which no rounding adds or drops
        return 10 * np.stack([region_features.mean(0), region_features.std(0)])
    if name == "detector":
        pyramid = Pyramid(frames, motion)
        planes = features(pyramid.at(0), pyramid.context(0), corners)
    else:
        runs = rows.from_image(ndimage.binary_dilation(dirt))
        mask = mask_of(runs, np.ones(len(runs), np.float32))
        first, _ = first_fill(frames, motion, mask, RemoveSettings())
        places = places_in_mask(mask.runs, corners)
        planes = refine.donors(refine.footage(frames, motion), first, corners, places)[1]
    return np.stack([planes.mean((0, 2, 3)), planes.std((0, 2, 3))])


def weights_of(name: str) -> list[str]:
    """The classifier depends on the detector's weights too."""
    return [digest(each) for each in (["detector", name] if name == "classifier" else [name])]


def recorded() -> dict[str, dict[str, list]]:
    return json.loads(RECORD.read_text()) if RECORD.exists() else {}


def record(name: str) -> None:
    entry = {"weights": weights_of(name), "shown": shown(name).astype(float).round(2).tolist()}
    lines = (
        f'"{key}": {json.dumps(value)}'
        for key, value in sorted((recorded() | {name: entry}).items())
    )
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
