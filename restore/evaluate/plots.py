"""An evaluation's plots. They need no display, and leave matplotlib's global state as it was."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from restore.evaluate.checks import Figures
from restore.evaluate.flow import DENSITIES, PUBLISHED_DENSITY
from restore.evaluate.measure import Evaluation
from restore.numerics.solver import CONVERGED

INK, GREY, BLUE, RED, GREEN = "#222222", "#8a8a8a", "#0072b2", "#d55e00", "#009e73"  # Okabe-Ito
FEW_POINTS = 60  # more are drawn as a plain line
STYLE = {
    "figure.figsize": (10, 3.8),
    "figure.dpi": 130,
    "figure.constrained_layout.use": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titlepad": 9,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.markersize": 4,
}


def draw(name: str, evaluation: Evaluation, path: Path) -> None:
    plot = {"flow": _flow, "masks": _masks, "psnr": _psnr, "row": _row, "convergence": _updates}
    with matplotlib.style.context(["default", STYLE]):
        figure = Figure()
        plot[name](figure, evaluation)
        figure.savefig(path, format="png")


def _column(records: Sequence[Figures], key: str) -> np.ndarray:
    """None becomes NaN, which leaves a gap in a line."""
    return np.array([record[key] for record in records], float)


def _curve(axes: Axes, records: Sequence[Figures], x: str, y: str, colour: str, label: str) -> None:
    marker = "o" if len(records) <= FEW_POINTS else ""
    axes.plot(
        _column(records, x), _column(records, y), color=colour, marker=marker, label=label,
        clip_on=False,
    )  # fmt: skip


def _say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, color=GREY, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _flow(figure: Figure, evaluation: Evaluation) -> None:
    figures = evaluation.figures
    records = figures["flow"]["by_density"]
    *graphs, chart = figure.subplots(1, 3, width_ratios=[1, 1, 1.15])
    titles = {"angular_deg": "Angular error, degrees", "endpoint_px": "Endpoint error, pixels"}
    for axes, (key, title) in zip(graphs, titles.items(), strict=True):
        _curve(axes, records, "density_pct", key, BLUE, "")
        for density, colour in ((100, INK), (PUBLISHED_DENSITY, RED)):
            value = records[DENSITIES.index(density)][key]
            axes.plot(
                density, value, "o", color=colour, markersize=7, clip_on=False,
                label=f"{value:.3f} at {density}%",
            )  # fmt: skip
        axes.legend(handletextpad=0.1)
        top = 1.15 * _column(records, key).max() or 1
        axes.set(title=title, xlabel="density: most reliable vectors, %")
        axes.set(xlim=(0, 100), ylim=(0, top))
    assert evaluation.flow_error is not None
    image = chart.imshow(
        evaluation.flow_error, cmap="magma", extent=(0, figures["width"], figures["height"], 0),
        vmin=0, vmax=np.percentile(evaluation.flow_error, 99.5) or 1,
    )  # fmt: skip
    chart.set_title("Mean endpoint error, pixels")
    chart.set_anchor("N")
    chart.grid(False)
    figure.colorbar(image, cax=chart.inset_axes((1.04, 0, 0.05, 1)), extend="max")


def _masks(figure: Figure, evaluation: Evaluation) -> None:
    sweep, own = evaluation.figures["sweep"], evaluation.figures["mask"]
    shares, trade = figure.subplots(1, 2, width_ratios=[1.3, 1])
    _curve(shares, sweep, "threshold", "precision_pct", BLUE, "precision")
    _curve(shares, sweep, "threshold", "recall_pct", RED, "recall")
    _curve(shares, sweep, "threshold", "visible_recall_pct", GREEN, "recall of visible damage")
    shares.set(title="Mask against the true mask", xlabel="K, grey levels", ylabel="% of pixels")
    shares.set(ylim=(0, 100), xticks=_column(sweep, "threshold"))
    _curve(trade, sweep, "recall_pct", "precision_pct", GREY, "each K")
    place = _column([own], "recall_pct"), _column([own], "precision_pct")
    trade.plot(*place, "*", color=INK, markersize=12, label="the reel's mask", clip_on=False)
    found = [each for each in sweep if None not in (each["recall_pct"], each["precision_pct"])]
    for each in found[:1] + found[1:][-1:]:
        x, y = each["recall_pct"], each["precision_pct"]
        trade.annotate(
            f"K = {each['threshold']}", (x, y), (0, -18 if y > 50 else 10),
            textcoords="offset points", ha="right" if x > 50 else "left",
        )  # fmt: skip
    trade.set_title("Precision against recall")
    trade.set(xlabel="recall, %", ylabel="precision, %", xlim=(0, 100), ylim=(0, 100))
    figure.legend(loc="outside lower center", ncols=5)


def _psnr(figure: Figure, evaluation: Evaluation) -> None:
    psnr, axes = evaluation.figures["psnr"], figure.subplots()
    for when, colour in (("after", BLUE), ("before", RED)):
        whole = psnr[f"{when}_db"]
        label = f"{when}: " + ("no error" if whole is None else f"{whole:.1f} dB over the clip")
        _curve(axes, psnr["frames"], "frame", f"{when}_db", colour, label)
    axes.set(
        title="PSNR of each frame; a gap is a frame with no error", xlabel="frame", ylabel="dB"
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if psnr["before_db"] is psnr["after_db"] is None:
        _say_empty(axes, "every frame equals its truth")
    figure.legend(loc="outside lower center", ncols=2)


def _row(figure: Figure, evaluation: Evaluation) -> None:
    row, crops, top = evaluation.figures["row"], evaluation.row.crops, evaluation.row.top
    columns = np.array(row["columns"])
    figure.set_figheight(5.4)
    panels = figure.subplot_mosaic(
        [["dirty", "restored", "truth"], ["row", "row", "row"]], height_ratios=[1, 2.2]
    )
    axes = panels["row"]
    for name, colour, dashes in (("dirty", RED, "-"), ("restored", BLUE, "-"), ("truth", INK, ":")):
        crop = crops[name]
        extent = columns[0] - 0.5, columns[-1] + 0.5, top + len(crop) - 0.5, top - 0.5
        panels[name].imshow(np.broadcast_to(crop, (*crop.shape[:2], 3)), extent=extent)
        panels[name].axhline(row["row"], color="#f0e442", linewidth=0.8)
        panels[name].set_title(name, color=colour)
        panels[name].set_axis_off()
        axes.plot(columns, row[name], dashes, color=colour, label=name, drawstyle="steps-mid")
    damaged = columns[row["damaged"]]
    axes.bar(
        damaged, 1, 1, color="#f6e7dc", transform=axes.get_xaxis_transform(), zorder=0,
        label="true mask", antialiased=False,
    )  # fmt: skip
    axes.set(title=f"Row {row['row']} of frame {row['frame']}", xlabel="column")
    axes.set(ylabel="grey level", xlim=extent[:2])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside lower center", ncols=4)


def _updates(figure: Figure, evaluation: Evaluation) -> None:
    units = {"flow": "squared pixels, finest level", "remove": "squared grey levels"}
    for axes, (stage, unit) in zip(figure.subplots(1, 2), units.items(), strict=True):
        rounds = [each for each in evaluation.figures["convergence"][stage] if each["update"]]
        axes.set_title(f"{stage}: mean squared update")
        if not rounds:
            _say_empty(axes, "nothing was updated")
            continue
        frames = evaluation.updates[stage]
        for updates in frames[:: -(-len(frames) // FEW_POINTS)]:
            moving = np.ma.masked_less_equal(updates, 0)
            (single,) = axes.plot(np.arange(len(moving)) + 1, moving, ".-", color=GREY, lw=0.5)
        single.set_label("single frames")
        _curve(axes, rounds, "round", "update", BLUE, "mean of all frames")
        axes.axhline(CONVERGED, color=RED, linestyle="--", linewidth=1, label="converged")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, -0.32), ncols=3, columnspacing=1)
        axes.set(yscale="log", xlabel="round", ylabel=unit, xlim=(0.5, rounds[-1]["round"] + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
