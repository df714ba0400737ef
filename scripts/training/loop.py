"""Training on examples that are made as it goes, of which the mistaken ones are kept."""

import copy
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from torch import nn

from restore.numerics.windows import SIDE
from training.export import load_integer
from training.prints import PrintMaker

Batch = dict[str, np.ndarray]  # each uint8 (windows, planes, SIDE, SIDE)

BATCH = 80  # windows
POOL = 100_000  # windows
REUSE = 9  # times that a kept window is learnt from, on average
LEAST_KEPT = 0.1  # of the windows that the network already gets right
RATE, DECAY = 3e-3, 0.05
WARM_UP, COOLING = 200, 0.45  # steps; the share of all steps over which the rate falls to nothing
AVERAGING = 0.99  # of the weights, every fifth step
SAVED_EVERY = 500  # steps
FAST_BFLOAT = torch.cpu._is_avx512_bf16_supported() or torch.cpu._is_amx_tile_supported()
CENTRED = ((torch.arange(256.0) - 128) / 32).to(torch.bfloat16 if FAST_BFLOAT else torch.float32)


def crops(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(windows, SIDE, SIDE, ...) of an image, whose edge repeats."""
    y, x = (
        (corners[:, axis, None] + np.arange(SIDE)).clip(0, image.shape[axis] - 1) for axis in (0, 1)
    )
    return image[y[:, :, None], x[:, None, :]]


def swapped(count: int, pairs: list[tuple[int, int]]) -> np.ndarray:
    """An order of planes in which each (first, width) changes places with the next as wide."""
    order = np.arange(count)
    for first, width in pairs:
        order[first : first + 2 * width] = np.roll(order[first : first + 2 * width], width)
    return order


class Pool:
    """The latest windows kept, each with the weight that makes up for its odds."""

    def __init__(self) -> None:
        self.arrays: Batch = {}
        self.weights, self.added = np.empty(POOL, np.float32), 0

    def add(self, batch: Batch, kept: np.ndarray, weights: np.ndarray) -> None:
        places = (self.added + np.arange(len(kept))) % POOL
        for name, planes in batch.items():
            if name not in self.arrays:
                self.arrays[name] = np.empty((POOL, *planes.shape[1:]), np.uint8)
            self.arrays[name][places] = planes[kept]
        self.weights[places], self.added = weights, self.added + len(kept)


def tensors(
    task: Any, arrays: Batch, places: np.ndarray, turns: np.ndarray
) -> dict[str, torch.Tensor]:
    """Some windows, channels last. The bits of `turns` mirror each in rows, columns and time."""
    batch = {}
    for name, array in arrays.items():
        forwards = np.arange(array.shape[1])
        orders = np.stack([forwards, task.BACKWARDS.get(name, forwards)])
        values = CENTRED if name in task.INPUTS else torch.arange(256.0)
        bits = values.view(torch.int16 if values.element_size() == 2 else torch.int32).numpy()
        looked_up = torch.from_numpy(_gathered(array, places, turns, orders, bits))
        batch[name] = looked_up.view(values.dtype).permute(0, 3, 1, 2)
    return batch


@numba.njit
def _gathered(
    array: np.ndarray, places: np.ndarray, turns: np.ndarray, orders: np.ndarray, table: np.ndarray
) -> np.ndarray:
    out = np.empty((len(places), SIDE, SIDE, array.shape[1]), table.dtype)
    for n in range(len(places)):
        up, back = (SIDE - 1) * (turns[n] & 1), (SIDE - 1) * (turns[n] >> 1 & 1)
        for y in range(SIDE):
            for c, plane in enumerate(orders[turns[n] >> 2]):
                row, target = array[places[n], plane, y ^ up], out[n, y]
                for x in range(SIDE):
                    target[np.uint64(x ^ back), np.uint64(c)] = table[row[x]]
    return out


class Trainer:
    """`task` is a module with a Network, INPUTS, examples, loss and BACKWARDS."""

    def __init__(self, task: Any, maker: PrintMaker, checkpoint: Path) -> None:
        self.task, self.maker, self.checkpoint = task, maker, checkpoint
        self.network = task.Network().to(memory_format=torch.channels_last)
        self.average = copy.deepcopy(self.network).eval()
        kernels = [p for p in self.network.parameters() if p.ndim == 4 and len(p) >= 16]
        others = [p for p in self.network.parameters() if not any(p is k for k in kernels)]
        self.kernels = [(kernel, _as_matrix(kernel.detach())) for kernel in kernels]
        matrices = [matrix for _, matrix in self.kernels]
        self.optimisers = (
            torch.optim.Muon(matrices, RATE, DECAY, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(others, RATE, weight_decay=0, fused=True),
        )
        self.step, self.usual, self.pool = 0, 1.0, Pool()
        if checkpoint.exists():
            state = torch.load(checkpoint)
            self.step, self.usual = state["step"], state["usual"]
            for part, saved in zip(self._parts, state["parts"], strict=True):
                part.load_state_dict(saved)

    @property
    def _parts(self) -> Iterable[Any]:
        return self.network, self.average, *self.optimisers

    def start_from(self, shipped: Path) -> None:
        while self.pool.added < POOL // 20:
            self._mine()
        places = self.maker.rng.integers(self.pool.added, size=20 * BATCH)
        batch = tensors(self.task, self.pool.arrays, places, places % 8)
        load_integer(self.network, [batch[name].float() for name in self.task.INPUTS], shipped)
        self.average.load_state_dict(self.network.state_dict())

    def train(self, steps: int) -> None:
        first, start = self.step, time.monotonic()
        while self.step < steps:
            while self.pool.added < POOL // 20 + (self.step - first) * BATCH / REUSE:
                self._mine()
            self._learn(min((self.step + 1) / WARM_UP, 1, (1 - self.step / steps) / COOLING))
            if self.step % SAVED_EVERY == 0 or self.step == steps:
                self._save()
                minutes = (time.monotonic() - start) / 60
                print(
                    f"step {self.step}: loss {self.usual:.5f} on new windows, {minutes:.1f} min",
                    flush=True,
                )

    def _losses(self, network: nn.Module, arrays: Batch, places: np.ndarray) -> torch.Tensor:
        batch = tensors(self.task, arrays, places, self.maker.rng.integers(8, size=len(places)))
        with torch.autocast("cpu", enabled=FAST_BFLOAT):
            output = network(*(batch[name] for name in self.task.INPUTS))
        return self.task.loss(output.float(), batch)

    def _mine(self) -> None:
        """Keep a new print's windows, each with odds in proportion to its loss."""
        for arrays in self.task.examples(self.maker):
            count = len(next(iter(arrays.values())))
            # In batches of a few sizes, since each new size has its kernels compiled.
            places = np.arange(-(-count // 16) * 16) % count
            with torch.no_grad():
                losses = self._losses(self.average, arrays, places)[:count].numpy()
            self.usual += (
                float(losses.mean() - self.usual) * count * (1e-3 if self.step < 500 else 2e-5)
            )
            odds = (losses / self.usual).clip(LEAST_KEPT, 1) if self.step else np.ones(count)
            kept = np.flatnonzero(self.maker.rng.random(count) < odds)
            self.pool.add(arrays, kept, odds[kept] ** -0.5)

    def _learn(self, rate: float) -> None:
        places = self.maker.rng.integers(min(self.pool.added, POOL), size=BATCH)
        weights = torch.from_numpy(self.pool.weights[places])
        self.network.zero_grad()
        (self._losses(self.network, self.pool.arrays, places) * weights).mean().div(
            self.usual
        ).backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), 5.0, foreach=True)
        for kernel, matrix in self.kernels:
            matrix.grad = _as_matrix(kernel.grad)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = RATE * rate
            optimiser.step()
        self.step += 1
        if self.step % 5 == 0:
            share = max(1 - AVERAGING, 25 / (self.step + 20))
            pairs = zip(
                self.average.state_dict().values(), self.network.state_dict().values(), strict=True
            )
            for mean, latest in pairs:
                if mean.is_floating_point():
                    mean.lerp_(latest, share)

    def _save(self) -> None:
        parts = [part.state_dict() for part in self._parts]
        unfinished = self.checkpoint.with_suffix(".part")
        torch.save({"step": self.step, "usual": self.usual, "parts": parts}, unfinished)
        unfinished.replace(self.checkpoint)


def _as_matrix(kernel: torch.Tensor) -> torch.Tensor:
    """A view of a convolution's weights, a row for each output."""
    return kernel.permute(0, 2, 3, 1).view(len(kernel), -1)
