"""The last network, which judges whole candidates by the detector's odds and the other clues."""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from restore import runs as rows
from restore.detect.film import examine
from restore.settings import DetectSettings
from training.export import save_float
from training.prints import Laboratory, scenes

WIDTH = 48
EPOCHS, BATCH = 30, 512
DIRT, PICTURE = 0.5, 0.15  # shares of a candidate that lie on dirt; between them it is neither
MOST = 200  # candidates of one frame that count in full


class Network(nn.Module):
    """A correction to the first clue, which is the detector's log-odds."""

    def __init__(self, clues: torch.Tensor) -> None:
        super().__init__()
        self.mean, self.spread = clues.mean(0), clues.std(0) + 0.05
        layers = nn.Linear(clues.shape[1], WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()
        self.layers = nn.Sequential(*layers, nn.Linear(WIDTH, 1))

    def forward(self, clues: torch.Tensor) -> torch.Tensor:
        return clues[:, 0] + self.layers(((clues - self.mean) / self.spread).clamp(-5, 5))[:, 0]


def examples(laboratory: Laboratory) -> np.ndarray:
    """One print's candidates, by the shipped detector: whether dirt, weight, and clues."""
    (_, dirty, labels), tables = laboratory.print(lures=2, larger=1.5), []
    for index, scene, motion in scenes(dirty, laboratory.rng):
        found, clues = examine(scene, motion, DetectSettings())
        y, x = rows.coordinates(found.runs)
        owners = np.repeat(found.owners, found.runs[:, 2] - found.runs[:, 1])
        soiled = labels[index, y << found.level[owners], x << found.level[owners]] > 0
        share = np.bincount(owners, soiled, len(clues)) / np.bincount(owners, minlength=len(clues))
        # A mistake matters as much as it shows, within bounds.
        weight = (found.area * np.abs(found.contrast) / 1500).clip(0.04, 25) ** 0.5
        weight *= min(MOST / max(len(clues), 1), 1)
        tables.append(
            np.column_stack([share > DIRT, weight, clues])[(share > DIRT) | (share < PICTURE)]
        )
    return np.concatenate(tables).astype(np.float32)


def fit(table: np.ndarray, path: Path) -> None:
    data = torch.from_numpy(table)
    dirt, weights, clues = data[:, 0], data[:, 1], data[:, 2:]
    torch.manual_seed(0)
    network = Network(clues)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.15, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, EPOCHS * -(-len(data) // BATCH))
    for _ in range(EPOCHS):
        for some in torch.randperm(len(data)).split(BATCH):
            # Noise on the clues, so that no print is known by its frames' exact figures.
            blurred = clues[some] + 0.1 * network.spread * torch.randn(len(some), clues.shape[1])
            optimiser.zero_grad()
            functional.binary_cross_entropy_with_logits(
                network(blurred), dirt[some], weights[some]
            ).backward()
            optimiser.step()
            schedule.step()
    save_float(network, {"clues": table[:2, 2:]}, path)
