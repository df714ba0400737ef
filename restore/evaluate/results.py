"""An evaluation as a table, as JSON, and as a folder with plots."""

import json
import os
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np

from restore.errors import InputError
from restore.evaluate.checks import Figures
from restore.evaluate.flow import PUBLISHED_DENSITY
from restore.evaluate.measure import Evaluation
from restore.evaluate.truth import FOLDERS, Truth
from restore.media.atomic import replacing
from restore.media.output import require_writable
from restore.reel import Reel

JSON, TABLE = "evaluation.json", "evaluation.txt"
PLOTS = ("flow", "masks", "psnr", "row", "convergence")  # each is written as NAME.png
LABEL, CELL = 24, 11  # characters
MOST_ROUNDS, MOST_COLUMNS = 10, 11  # in the table; the JSON has them all


def as_json(figures: Figures) -> str:
    return json.dumps(figures, indent=1, allow_nan=False)


def as_table(figures: Figures) -> str:
    method = "/".join(dict.fromkeys(each["method"] for each in figures["settings"].values()))
    frames = f"{figures['frames']} frame{'s' * (figures['frames'] > 1)}"
    title = f"{frames} of {figures['width']}x{figures['height']}, {method} method"
    parts = (_flow, _masks, _psnr, _scores, _row, _convergence)
    return "\n\n".join([title, *("\n".join(part(figures)) for part in parts)])


def check_folder(text: str, reel: Reel, truth: Truth) -> None:
    """Refuse a folder where the results would spoil something. An earlier evaluation may go."""
    if not text:
        raise InputError("the output's name is empty")
    folder = Path(text)
    for kept in (reel.path, Path(reel.film.path), *(truth.path / name for name in FOLDERS)):
        if Path(os.path.realpath(folder)).is_relative_to(os.path.realpath(kept)):
            raise InputError(f"{folder}: is in {kept}, which is only read; choose another output")
    require_writable(folder)
    for path in (folder / TABLE, *(folder / f"{name}.png" for name in PLOTS)):
        if os.path.lexists(path) and not (folder / JSON).is_file():
            raise InputError(f"{path}: exists, and is not an evaluation's; choose another output")


def save(folder: Path, evaluation: Evaluation) -> None:
    from restore.evaluate import plots

    folder.mkdir(parents=True, exist_ok=True)
    for name, text in ((JSON, as_json), (TABLE, as_table)):
        with replacing(folder / name) as temporary:
            temporary.write_text(text(evaluation.figures) + "\n")
    for name in PLOTS:
        path = folder / f"{name}.png"
        if name in ("flow", "row") and evaluation.figures[name] is None:
            path.unlink(missing_ok=True)  # an earlier evaluation's would mislead
        else:
            with replacing(path) as temporary:
                plots.draw(name, evaluation, temporary)


def _line(
    label: str, cells: Iterable[str | float | None], form: str = ".2f", wide: int = CELL
) -> str:
    texts = ("-" if c is None else c if isinstance(c, str) else format(c, form) for c in cells)
    return label.ljust(LABEL) + "".join(f" {text:>{wide}}" for text in texts)


def _flow(figures: Figures) -> Iterator[str]:
    if (flow := figures["flow"]) is None:
        yield "Flow: not measured; its truth is known only between frames of one shot of a still"
        return
    yield _line("Flow to the next frame", ["density %", "angular deg", "endpoint px"])
    for each in flow["by_density"][::-1]:
        if (density := each["density_pct"]) in (100, PUBLISHED_DENSITY):
            label = "  all vectors" if density == 100 else "  the most reliable"
            yield _line(label, [str(density), each["angular_deg"], each["endpoint_px"]], ".3f")
    yield _line("  passing -G and -T", [flow["solver_density_pct"]], ".3f")


def _masks(figures: Figures) -> Iterator[str]:
    yield _line("Mask", ["precision %", "recall %", "visible %", "pixels"])
    swept = {f"  K = {each['threshold']}": each for each in figures["sweep"]}
    for label, each in {"  the reel's": figures["mask"], **swept}.items():
        shares = (each[f"{name}_pct"] for name in ("precision", "recall", "visible_recall"))
        yield _line(label, [*shares, f"{each['pixels']:,}"], ".1f")


def _psnr(figures: Figures) -> Iterator[str]:
    yield _line("PSNR, dB", ["before", "after"])
    for label, part in (("  whole frames", ""), ("  damaged pixels", "damage_")):
        values = (figures["psnr"][f"{part}{when}_db"] for when in ("before", "after"))
        yield _line(label, ["no error" if value is None else value for value in values])


def _scores(figures: Figures) -> Iterator[str]:
    scores = figures["scores"]
    yield "Scores"
    yield _line("  gain, dB", [scores["gain_db"]], ".1f")
    yield _line("  blotches removed, %", [scores["removed_pct"]], ".1f")
    yield _line("  pixels harmed, ppm", [scores["harm_ppm"]], ".1f")
    yield _line("  pixels touched, %", [scores["touched_pct"]], ".3f")


def _row(figures: Figures) -> Iterator[str]:
    if (row := figures["row"]) is None:
        yield "Row across a repair: none, since no visible damage was repaired"
        return
    yield f"Row {row['row']} of frame {row['frame']}, across the most visible blotch repaired"
    places = np.unique(np.linspace(0, len(row["columns"]) - 1, MOST_COLUMNS).round().astype(int))
    for name in ("columns", "truth", "dirty", "restored"):
        yield _line(f"  {name}", (row[name][place] for place in places), ".0f", 4)


def _convergence(figures: Figures) -> Iterator[str]:
    if not (rounds := list(enumerate(zip_longest(*figures["convergence"].values()), 1))):
        yield "Mean squared update: none, since nothing was solved"
        return
    yield _line("Mean squared update", figures["convergence"])
    for number, stages in rounds[: MOST_ROUNDS - 1] + rounds[MOST_ROUNDS - 1 :][-1:]:
        yield _line(f"  round {number}", (each and each["update"] for each in stages), ".2e")
