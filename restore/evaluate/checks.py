"""Sums over frames, which become the figures. A figure that does not exist is None."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from restore.simulate import scores
from restore.simulate.sampling import quantise

Figures = dict[str, Any]

ROW_MARGIN = 12  # pixels of sound picture on each side of a repair, or half its width if more
CROP_ROWS = 0.2  # of a crop's width, above the row and below it


class Trial(NamedTuple):
    """One frame. Pictures are (rows, columns, colours) grey levels, and masks are boolean."""

    number: int
    truth: np.ndarray
    dirty: np.ndarray
    restored: np.ndarray
    damage: np.ndarray
    labels: np.ndarray  # numbers the connected parts of `damage`
    visible: np.ndarray  # each pixel's visible error before the repair

    @classmethod
    def of(cls, number: int, pictures: Sequence[np.ndarray], damage: np.ndarray) -> "Trial":
        truth, dirty, restored = pictures
        labels, _ = ndimage.label(damage, np.ones((3, 3)))
        visible = scores.visible_error(quantise(dirty), quantise(truth))
        return cls(number, truth, dirty, restored, damage, labels, visible)


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def share(part: float, whole: float, unit: float = 100) -> float | None:
    return unit * part / whole if whole else None


def psnr(squares: float, pixels: float) -> float | None:
    return 10 * math.log10(255**2 * pixels / squares) if squares else None


class MaskCheck:
    """Pixels found, against pixels damaged."""

    def __init__(self) -> None:
        self._sums: Counter[str] = Counter()

    def add(self, trial: Trial, found: np.ndarray) -> None:
        visible = trial.visible > 0
        masks = {"found": found, "damage": trial.damage, "visible": visible}
        masks |= {"hits": found & trial.damage, "visible_hits": found & visible}
        self._sums.update({name: int(np.count_nonzero(mask)) for name, mask in masks.items()})

    def figures(self) -> Figures:
        sums = self._sums
        return {
            "pixels": sums["found"],
            "precision_pct": share(sums["hits"], sums["found"]),
            "recall_pct": share(sums["hits"], sums["damage"]),
            "visible_recall_pct": share(sums["visible_hits"], sums["visible"]),
        }


class RepairCheck:
    """The pictures before and after, against the truth."""

    def __init__(self) -> None:
        self._sums: Counter[str] = Counter()
        self._frames: list[Figures] = []

    def add(self, trial: Trial) -> None:
        truth, dirty, restored = map(quantise, (trial.truth, trial.dirty, trial.restored))
        sums: dict[str, Any] = {"pixels": trial.damage.size, "damage": int(trial.damage.sum())}
        frame: Figures = {"frame": trial.number}
        for when, picture in (("before", trial.dirty), ("after", trial.restored)):
            squares = np.square(picture - trial.truth).mean(axis=2, dtype=np.float64)
            sums[when], sums[f"damage_{when}"] = squares.sum(), squares[trial.damage].sum()
            frame[f"{when}_db"] = psnr(sums[when], squares.size)
        gone = scores.blotches_gone(truth[None], dirty[None], restored[None], trial.labels[None])
        harmed = scores.pixel_error(restored, truth) > scores.HARMFUL
        touched = (trial.restored != trial.truth).any(axis=2)
        self._frames.append(frame)
        self._sums.update(
            sums,
            visible_before=int(trial.visible.sum()),
            visible_after=int(scores.visible_error(restored, truth).sum()),
            blotches=gone.size,
            gone=int(gone.sum()),
            harmed=int(harmed[~trial.damage].sum()),
            touched=int(touched[~trial.damage].sum()),
        )

    def figures(self) -> Figures:
        sums, sound = self._sums, self._sums["pixels"] - self._sums["damage"]
        return {
            "psnr": {
                "before_db": psnr(sums["before"], sums["pixels"]),
                "after_db": psnr(sums["after"], sums["pixels"]),
                "damage_before_db": psnr(sums["damage_before"], sums["damage"]),
                "damage_after_db": psnr(sums["damage_after"], sums["damage"]),
                "frames": self._frames,
            },
            "scores": {
                "gain_db": finite(scores.fall_db(sums["visible_before"], sums["visible_after"])),
                "removed_pct": share(sums["gone"], sums["blotches"]),
                "harm_ppm": share(sums["harmed"], sound, 1e6),
                "touched_pct": share(sums["touched"], sound),
            },
        }


class RowCheck:
    """A row across the most visible blotch that was repaired, however well."""

    def __init__(self) -> None:
        self.figures: Figures | None = None
        self.crops: dict[str, np.ndarray] = {}  # uint8 pictures round the row
        self.top = 0  # the row of the frame at which they start
        self._worst = 0.0

    def add(self, trial: Trial, found: np.ndarray) -> None:
        repaired = trial.damage & found
        errors = np.bincount(trial.labels[repaired], trial.visible[repaired])
        if errors.max(initial=0) <= self._worst:
            return
        self._worst = errors.max()
        blotch = trial.labels == errors.argmax()
        row = int((trial.visible * (blotch & found)).sum(axis=1).argmax())
        first, last = np.flatnonzero(blotch[row])[[0, -1]].tolist()
        margin = max(ROW_MARGIN, (last - first) // 2)
        left, right = max(first - margin, 0), min(last + 1 + margin, blotch.shape[1])
        reach = math.ceil(CROP_ROWS * (right - left))
        self.top = max(row - reach, 0)
        self.figures = {"frame": trial.number, "row": row, "columns": list(range(left, right))}
        for name in ("truth", "dirty", "restored"):
            picture = getattr(trial, name)[:, left:right]
            self.figures[name] = picture[row].mean(axis=1, dtype=np.float64).round(2).tolist()
            self.crops[name] = quantise(picture[self.top : row + reach + 1])
        self.figures["damaged"] = trial.damage[row, left:right].tolist()


def mean_updates(frames: Sequence[Sequence[float]]) -> list[Figures]:
    """For each round, the frames still moving, and the mean over all; one that stopped adds 0."""
    solved = sum(map(bool, frames))
    rounds = ([u for u in updates if u is not None] for updates in zip_longest(*frames))
    return [
        {"round": number, "frames": len(updates), "update": finite(sum(updates) / solved)}
        for number, updates in enumerate(rounds, 1)
    ]
