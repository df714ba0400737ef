"""A mask as a list of its repairs."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from restore.media.atomic import replacing
from restore.media.text.plain import as_cell
from restore.records import Mask
from restore.runner.views import Views
from restore.stages import DETECT


class Blotch(NamedTuple):
    left: int
    top: int
    width: int
    height: int
    area: int  # pixels
    polarity: str  # dark or bright
    confidence: float  # from 0 to 1


def blotches(mask: Mask) -> list[Blotch]:
    """The connected regions, from the top down. Each has the score of its surest run."""
    from restore.numerics.regions import connect

    order, starts, boxes = connect(mask.runs)
    lengths, found = mask.runs[:, 2] - mask.runs[:, 1], []
    for k, (top, bottom, left, right) in enumerate(boxes.tolist()):
        own = order[starts[k] : starts[k + 1]]
        score = float(mask.scores[own[np.abs(mask.scores[own]).argmax()]])
        box, polarity = (left, top, right - left, bottom - top), "bright" if score > 0 else "dark"
        found.append(Blotch(*box, int(lengths[own].sum()), polarity, round(abs(score), 3)))
    return found


def write_repairs(path: Path, views: Views, indices: range, advance: Callable[[int], None]) -> None:
    film = views.store.film
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        replacing(path) as temporary,
        open(temporary, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        table = csv.writer(file)
        table.writerow(["frame", *Blotch._fields, "file"])
        for index in indices:
            number, name = film.numbers[index], as_cell(film.file(index).name)
            table.writerows((number, *each, name) for each in blotches(views.record(DETECT, index)))
            advance(1)
