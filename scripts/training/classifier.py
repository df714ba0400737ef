"""The last network, which judges whole candidates by the detector's odds and the other features."""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from restore import runs as rows
from restore.detect.film import examine
from restore.settings import DetectSettings
from training.export import save_float
from training.prints import PrintMaker, frame_windows

WIDTH = 48
EPOCHS, BATCH = 30, 512
DIRT, PICTURE = 0.5, 0.15  # shares of a candidate that lie on dirt; between them it is neither
MOST = 200  # candidates of one frame that count in full


class Network(nn.Module):
    """A correction to the first feature, which is the detector's log-odds."""

    def __init__(self, region_features: torch.Tensor) -> None:
        super().__init__()
        self.mean, self.spread = region_features.mean(0), region_features.std(0) + 0.05
        layers = (
            nn.Linear(region_features.shape[1], WIDTH),
            nn.SiLU(),
            nn.Linear(WIDTH, WIDTH),
            nn.SiLU(),
        )
        self.layers = nn.Sequential(*layers, nn.Linear(WIDTH, 1))

    def forward(self, region_features: torch.Tensor) -> torch.Tensor:
        return (
            region_features[:, 0]
            + self.layers(((region_features - self.mean) / self.spread).clamp(-5, 5))[:, 0]
        )


def examples(maker: PrintMaker) -> np.ndarray:
    """One print's candidates, by the shipped detector: whether dirt, weight, and features."""
    (_, dirty, labels), tables = maker.print(distractors=2, larger=1.5), []
    for index, frames, motion in frame_windows(dirty, maker.rng):
        found, region_features = examine(frames, motion, DetectSettings())
        y, x = rows.coordinates(found.runs)
        owners = np.repeat(found.owners, found.runs[:, 2] - found.runs[:, 1])
        soiled = labels[index, y << found.level[owners], x << found.level[owners]] > 0
        share = np.bincount(owners, soiled, len(region_features)) / np.bincount(
            owners, minlength=len(region_features)
        )
        # A mistake matters as much as it shows, within bounds.
        weight = (found.area * np.abs(found.contrast) / 1500).clip(0.04, 25) ** 0.5
        weight *= min(MOST / max(len(region_features), 1), 1)
        tables.append(
            np.column_stack([share > DIRT, weight, region_features])[
                (share > DIRT) | (share < PICTURE)
            ]
        )
    return np.concatenate(tables).astype(np.float32)


def fit(table: np.ndarray, path: Path) -> None:
    data = torch.from_numpy(table)
    dirt, weights, region_features = data[:, 0], data[:, 1], data[:, 2:]
    torch.manual_seed(0)
    network = Network(region_features)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.15, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, EPOCHS * -(-len(data) // BATCH))
    for _ in range(EPOCHS):
        for some in torch.randperm(len(data)).split(BATCH):
            # Noise on the features, so that no print is known by its frames' exact figures.
            blurred = region_features[some] + 0.1 * network.spread * torch.randn(
                len(some), region_features.shape[1]
            )
            optimiser.zero_grad()
            functional.binary_cross_entropy_with_logits(
                network(blurred), dirt[some], weights[some]
            ).backward()
            optimiser.step()
            schedule.step()
    save_float(network, {"clues": table[:2, 2:]}, path)
