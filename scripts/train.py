#!/usr/bin/env python3
"""Train the film method's three networks, and write restore/detect/weights.npz.

    pip install ".[train]"
    scripts/footage.py FOLDER
    scripts/train.py FOLDER/train SCRATCH

SCRATCH keeps the generated clips (2 GB) between runs. FOLDER/check is never looked at.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numba
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from training_clips import training_clip

import restore
from restore.detect import film, network
from restore.detect.evidence import RIM, Frames, gather
from restore.detect.outline import pixel_features
from restore.detect.triage import TRIAGE_FEATURES
from restore.detect.verdict import REGION_FEATURES
from restore.numerics.patch import pixels_of
from restore.parallel.tile import Tile
from restore.pipeline.scenes import Scenes
from restore.settings import DetectSettings

DIRTY = 5  # grey levels; a pixel that dirt has changed by more is to be repaired
VISIBLE = 12  # grey levels
HARM = 2.0  # what it costs to repair picture, beside missing as much dirt
PIXEL_LAYERS, REGION_LAYERS = (16, 8), (32, 16)
PIXELS_A_SUSPECT = 24
INNOCENT_SHARE = 0.3  # of suspects with no dirt that the outliner sees; judging is not its job

Examples = tuple[np.ndarray, np.ndarray, np.ndarray]  # features, labels, weights


def scenes(footage: Path, scratch: Path, number: int) -> Iterator[tuple[Frames, Any, np.ndarray]]:
    """Each frame of a clip as the detector sees it, its suspects, and the dirt's signed change."""
    path = scratch / f"{number}.npy"
    if not path.exists():
        np.save(path, training_clip(footage, number))
    truth, dirty = np.load(path)
    flow = restore.estimate_flow(dirty)
    window = Scenes(lambda index, _: dirty[index], Tile.alone(dirty.shape[1:3]))
    for index, motion in enumerate(flow._motions):
        scene = window(flow._plan.cast(index))
        # Shot ends are rare in film, and common in clips as short as these.
        if len(scene.others) >= 2 and scene.cast.frame == index and index != len(dirty) - 1:
            frames = film.working_frames(scene, motion)
            change = (dirty[index].astype(np.float32) - truth[index]) * scene.cast.tone.stretch
            yield frames, film.find_suspects(scene, frames, DetectSettings()), change


@numba.njit
def suspect_pixels(frames: Frames, runs: np.ndarray, sign: int) -> Any:
    ys, xs = pixels_of(runs)
    e = gather(frames, ys, xs, sign)
    features = pixel_features(e, frames.steps[0] * frames.steps[1] > 0)
    count = e.patch.ends[RIM]
    return features, e.patch.y[:count], e.patch.x[:count], e.excess[0, :count]


def pixel_examples(footage: Path, scratch: Path, number: int) -> list[Examples]:
    rng, examples = np.random.default_rng(number), []
    for frames, suspects, change in scenes(footage, scratch, number):
        changes = {sign: (sign * change).max(2) for sign in (-1, 1)}
        for first, stop, sign in suspects.spans:
            runs = suspects.runs[first:stop]
            soiled = any(changes[sign][y, a:b].max() > VISIBLE for y, a, b in runs)
            if soiled or rng.random() < INNOCENT_SHARE:
                features, y, x, excess = suspect_pixels(frames, runs, sign)
                dirt = changes[sign][y, x]
                stake = np.where(dirt > DIRTY, dirt, np.abs(excess) * (1.5 if soiled else 0.3))
                weights = 1 + (stake / VISIBLE) ** 1.5
                # Drawn in proportion to what is at stake, so that all may weigh the same.
                count = int(PIXELS_A_SUSPECT * np.sqrt(weights.sum() / 1000)) + 1
                picks = rng.choice(len(y), count, p=weights / weights.sum())
                examples.append((features.T[picks], dirt[picks] > DIRTY, np.ones(count)))
    return examples


def region_examples(footage: Path, scratch: Path, outliner: Any, number: int) -> list[Examples]:
    undecided = _blank(REGION_FEATURES, REGION_LAYERS)
    undecided[-1][0, -1] = film.SUSPICIOUS
    examples = []
    for frames, suspects, change in scenes(footage, scratch, number):
        pixels, findings = film.judge(frames, suspects, outliner, undecided, -np.inf)
        y, x, found, excess = pixels.T
        before = np.abs(change[y, x]).max(1)
        dirt = np.bincount(found, np.maximum(before - VISIBLE, 0) ** 2, len(findings))
        # What the dirt does not explain of a pixel's excess is picture, which a repair would lose.
        lost = np.maximum(np.abs(excess) - before - VISIBLE, 0) ** 2 * (
            before < 0.5 * np.abs(excess)
        )
        harm = np.bincount(found, lost, len(findings))
        labels = dirt > HARM * harm + 10
        stake = np.abs(dirt - HARM * harm) / 1000
        weights = np.where(labels, stake**0.4 + 1.5 * (stake > 0.5), stake**0.55 + 0.4)
        examples.append((findings[:, :REGION_FEATURES], labels, weights))
    return examples


def triage_examples(footage: Path, scratch: Path, nets: Any, number: int) -> list[Examples]:
    """Labelled by what the other two networks go on to find in each suspect."""
    examples = []
    for frames, suspects, change in scenes(footage, scratch, number):
        features = film.glance(frames, suspects, _blank(TRIAGE_FEATURES, PIXEL_LAYERS))[0].T
        dirt = np.zeros(len(features))
        for n in range(len(features)):
            one = suspects._replace(spans=suspects.spans[n : n + 1])
            y, x = film.judge(frames, one, nets[0], nets[1], film.CERTAINTY["strong"])[0].T[:2]
            dirt[n] = (np.maximum(np.abs(change[y, x]).max(1) - DIRTY, 0) ** 2).sum()
        examples.append((features, dirt > 50, np.where(dirt > 50, (dirt / 100) ** 0.4 + 1, 1)))
    return examples


def _blank(features: int, layers: tuple[int, ...]) -> Any:
    sizes = zip((*layers, 1), (features, *layers), strict=True)
    return tuple(np.zeros((outputs, inputs + 1), np.float32) for outputs, inputs in sizes)


def fitted(examples: Examples, layers: tuple[int, ...], epochs: int) -> tuple[np.ndarray, ...]:
    """A network's layers, with the scaling of its inputs folded into the first."""
    features, labels, weights = examples
    centre, spread = features.mean(0), features.std(0) + 0.02
    scaled, weights = (features - centre) / spread, (weights / weights.mean()).astype(np.float32)
    model = MLPClassifier(layers, alpha=0.03, batch_size=512, random_state=0)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for epoch in range(epochs):
        model.partial_fit(scaled, labels, sample_weight=weights, classes=[False, True])
        rate = 0.004 * (1 + np.cos(np.pi * (epoch + 1) / epochs)) / 2
        model._optimizer.learning_rate_init = rate
    print(f"{len(labels):,} examples, {labels.mean():.0%} dirt, loss {model.loss_:.4f}", flush=True)
    model.coefs_[0] = model.coefs_[0] / spread[:, None]
    model.intercepts_[0] = model.intercepts_[0] - centre @ model.coefs_[0]
    pairs = zip(model.coefs_, model.intercepts_, strict=True)
    layers_ = (np.column_stack([matrix.T, bias]).astype(np.float16) for matrix, bias in pairs)
    return tuple(np.ascontiguousarray(layer, np.float32) for layer in layers_)


def gathered(make: Callable[[int], list[Examples]], clips: int) -> Examples:
    first = make(0)  # compiles the kernels once, before the workers fork
    with Pool() as pool:
        parts = first + [part for some in pool.imap(make, range(1, clips), 8) for part in some]
    features, labels, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    return features, labels, weights


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("footage", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--clips", type=int, default=900)
    args = parser.parse_args()
    args.scratch.mkdir(parents=True, exist_ok=True)
    where = args.footage, args.scratch
    outliner = fitted(gathered(partial(pixel_examples, *where), args.clips // 3), PIXEL_LAYERS, 12)
    assessor = fitted(
        gathered(partial(region_examples, *where, outliner), args.clips), REGION_LAYERS, 40
    )
    nets = outliner, assessor
    triage = fitted(
        gathered(partial(triage_examples, *where, nets), args.clips // 3), PIXEL_LAYERS, 30
    )
    layers: dict[str, Any] = {
        f"{name}{n}": layer.astype(np.float16)
        for name, net in (("pixel", outliner), ("region", assessor), ("triage", triage))
        for n, layer in enumerate(net)
    }
    np.savez_compressed(Path(network.__file__).with_name(network.WEIGHTS), **layers)


if __name__ == "__main__":
    main()
