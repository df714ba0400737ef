"""The last network, which judges a frame's candidates together, by their features."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import nn
from torch.nn import functional

from restore import runs as rows
from restore.detect.classifier import groups
from restore.detect.evidence import PLACE
from restore.detect.film import examine
from restore.settings import DetectSettings
from training.prints import AMBIGUOUS, PrintMaker, frame_windows

WIDTH = 112
HEADS, KEYS, VALUES = 6, 5, 5  # ways of being alike; the dimensions of each; counts kept of each
REACHES = (25.0, 60.0, 150.0, 1e3, 1e3, 1e3)  # working pixels that each head looks over at first
EPOCHS, BATCH = 9, 1024  # the batch in candidates
NOISE, DECAY, RATE = 0.07, 0.1, 0.01
DIRT, PICTURE = 0.5, 0.15  # shares of a candidate that lie on dirt; between them it is neither
MOST = 200  # candidates of one frame that count in full
PADDING = -99.0  # the log-odds of the rows that fill a batch
FRAME, SHARE, MASS, FEATURES = 0, 1, 2, slice(3, None)  # columns of a table of examples


class Network(nn.Module):
    """A correction to the first feature, which is the detector's log-odds.

    Each head counts the other candidates that are like one in some learnt way, or near it: drops
    of rain are all alike and parallel, spray keeps together, and dirt is various.
    """

    def __init__(self, features: torch.Tensor) -> None:
        super().__init__()
        self.mean, self.spread = features.mean(0)[:-PLACE], features.std(0)[:-PLACE] + 0.05
        self.own = nn.Sequential(
            nn.Linear(len(self.mean), WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()
        )
        self.keys = nn.Linear(WIDTH + len(self.mean), HEADS * KEYS)
        self.values = nn.Linear(WIDTH, HEADS * VALUES)
        self.reaches = nn.Parameter(torch.tensor(REACHES).log().view(HEADS, 1, 1))
        self.decision = nn.Sequential(
            nn.Linear(WIDTH + HEADS * VALUES, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 1)
        )

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """(groups, candidates) from (groups, candidates, features)."""
        odds, places = features[..., 0], features[:, None, :, -PLACE:]
        scaled = ((features[..., :-PLACE] - self.mean) / self.spread).clamp(-5, 5)
        if self.training:  # so that no print is known by its frames' exact figures
            scaled = scaled + NOISE * torch.randn_like(scaled)
        own = self.own(scaled)
        keys = _by_head(self.keys(torch.cat([own, scaled], 2)), KEYS) / 2
        keys = torch.cat([keys, places / self.reaches.exp()], 3)
        half = keys.square().sum(3, keepdim=True) / 2
        ones = torch.ones_like(half)
        # Minus half the squared distance between each two keys, as one product.
        left, right = torch.cat([keys, -half, ones], 3), torch.cat([keys, ones, -half], 3)
        closeness = left @ right.transpose(2, 3)
        values = _by_head(self.values(own).sigmoid() * (odds > PADDING)[..., None], VALUES)
        counts = (closeness.clamp(min=-30).exp() @ values - values).relu()
        counts = (4 * counts + 1).log().transpose(1, 2).flatten(2)
        return odds + self.decision(torch.cat([own, counts], 2))[..., 0]


def _by_head(columns: torch.Tensor, width: int) -> torch.Tensor:
    return columns.reshape(columns.shape[0], -1, HEADS, width).transpose(1, 2)


def examples(maker: PrintMaker) -> np.ndarray:
    """The table of one print's candidates, by the shipped detector."""
    (_, dirty, labels), tables = maker.print(distractors=3, also=AMBIGUOUS), []
    for index, frames, motion in frame_windows(dirty, maker.rng):
        found, features = examine(frames, motion, DetectSettings())
        y, x = rows.coordinates(found.runs)
        owners, count = np.repeat(found.owners, found.runs[:, 2] - found.runs[:, 1]), len(features)
        level, dirt = found.level[owners], labels[index] > 0
        # A reduced level spreads a speck over the pixels round it.
        spread = ndimage.maximum_filter(dirt, (2 << frames.frame.working.level) - 1)
        place = y << level, x << level
        soiled = np.where(level > 0, spread[place], dirt[place])
        share = np.bincount(owners, soiled, count) / np.bincount(owners, minlength=count)
        mass = found.area * np.abs(found.contrast)
        tables.append(np.column_stack([np.full(count, index), share, mass, features]))
    return np.concatenate(tables).astype(np.float32)


def weighted_groups(table: np.ndarray) -> Iterator[torch.Tensor]:
    """A print's candidates as they are judged together, each with its weight for its mass."""
    for index in np.unique(table[:, FRAME]):
        frame = table[table[:, FRAME] == index]
        # A mistake matters as much as it shows, within bounds.
        weight = (frame[:, MASS] / 1500).clip(0.04, 60) ** 0.5 * min(MOST / len(frame), 1)
        frame[:, MASS] = weight * ((frame[:, SHARE] > DIRT) | (frame[:, SHARE] < PICTURE))
        yield from (torch.from_numpy(frame[group]) for group in groups(len(frame)))


def batches(sets: Sequence[torch.Tensor]) -> Iterator[torch.Tensor]:
    """All groups once, in random order, with those of about one size padded to a batch."""
    sizes = np.array([len(each) for each in sets])
    order = np.argsort(np.log(sizes) + 0.3 * torch.rand(len(sizes)).numpy())
    ends = np.flatnonzero(np.diff(np.cumsum(sizes[order] + 10) // BATCH)) + 1
    parts = np.split(order, ends)
    for part in torch.randperm(len(parts)):
        batch = nn.utils.rnn.pad_sequence([sets[n] for n in parts[part]], batch_first=True)
        padded = torch.arange(batch.shape[1]) >= torch.from_numpy(sizes[parts[part], None])
        batch[..., FEATURES.start][padded] = PADDING
        yield batch


def fit(tables: Sequence[np.ndarray], path: Path) -> None:
    torch.manual_seed(0)
    sets = [group for table in tables for group in weighted_groups(table)]
    network = Network(torch.cat(sets)[:, FEATURES])
    decayed = [each for each in network.parameters() if each.ndim == 2]
    others = [each for each in network.parameters() if each.ndim != 2]
    parts: list[dict[str, Any]] = [{"params": decayed}, {"params": others, "weight_decay": 0}]
    optimiser = torch.optim.AdamW(parts, weight_decay=DECAY, fused=True)
    steps = EPOCHS * (sum(1 for _ in batches(sets)) + 1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, steps, pct_start=0.1)
    for _ in range(EPOCHS):
        for batch in batches(sets):
            optimiser.zero_grad()
            losses = functional.binary_cross_entropy_with_logits(
                network(batch[..., FEATURES]), (batch[..., SHARE] > DIRT).float(), reduction="none"
            )
            ((losses * batch[..., MASS]).sum() / BATCH).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 0.3, foreach=True)
            optimiser.step()
            schedule.step()
    save(network, path)


def save(network: Network, path: Path) -> None:
    """As restore/detect/classifier.py takes it."""
    arrays = {"mean": network.mean, "spread": network.spread}
    arrays["reaches"] = network.reaches.exp().flatten()
    for name, layer in network.named_modules():
        if isinstance(layer, nn.Linear):
            arrays[name] = torch.vstack([layer.weight.T, layer.bias])
    plain: dict[str, Any] = {name: array.detach().numpy() for name, array in arrays.items()}
    np.savez_compressed(path, **plain)
