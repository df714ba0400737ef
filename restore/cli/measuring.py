"""`simulate` and `evaluate`. What is heavy is imported on use, so that --help is quick."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

from restore.evaluate.recipe import DIRT_KINDS, ENCODINGS, STILL_LENGTH, Recipe


def add_commands(command: Callable[..., ArgumentParser]) -> None:
    """`command(name, summary, *examples)` makes a subcommand."""
    soil = command(
        "simulate", "damage clean footage or a still, and keep the truth",
        "clean/ trial/ --seed 7 --grain 3", "photo.png trial/ --zoom 1.02 --length 12",
    )  # fmt: skip
    soil.add_argument("source", metavar="SOURCE", help="anything that `run` reads, or one picture")
    soil.add_argument(
        "output", metavar="OUTPUT", help="gets dirty/, truth/, masks/ and, for a still, flow/"
    )
    soil.add_argument("--force", action="store_true", help="replace the frames in those folders")
    damage = soil.add_argument_group("damage", "Only in dirty/, and marked in masks/.")
    stock = soil.add_argument_group("film", "In truth/ too, since dirt removal must keep it.")
    still = soil.add_argument_group("camera", "For a still, which is mirrored past its edges.")
    scan = soil.add_argument_group("scan", "Of truth/ and dirty/ alike.")
    for group, flag, kind, name, text in (
        (soil, "--seed", int, "N", "the same seed gives the same bytes"),
        (damage, "--amount", float, "TIMES", "of dirt; 1 is about 20 blotches at 640x480"),
        (damage, "--scratches", int, "N", "vertical scratches, which last and wander"),
        (damage, "--gate-hairs", int, "N", "hairs that stay at the frame's edge throughout"),
        (scan, "--copies", int, "N", "times that each frame is shown, with its dirt"),
        (stock, "--grain", float, "LEVELS", "standard deviation on a 0-255 scale, such as 3"),
        (stock, "--weave", float, "PIXELS", "standard deviation of a frame's shift, such as 0.6"),
        (stock, "--flicker", float, "SHARE", "standard deviation of a frame's gain, such as 0.02"),
        (still, "--zoom", float, "FACTOR", "growth from each frame to the next, such as 1.02"),
        (still, "--length", int, "N", "frames to make"),
    ):
        default = (
            STILL_LENGTH if flag == "--length" else getattr(Recipe, flag[2:].replace("-", "_"))
        )
        group.add_argument(
            flag, type=kind, metavar=name, default=SUPPRESS, help=f"{text} (default: {default:g})"
        )
    damage.add_argument(
        "--dirt", choices=DIRT_KINDS, default=SUPPRESS, help="its kind (default: plain)"
    )
    scan.add_argument(
        "--encoding", choices=ENCODINGS, default=SUPPRESS,
        help="all but video are written in 16 bits (default: video)",
    )  # fmt: skip
    scan.add_argument(
        "--overscan", action="store_true", help="add perforations, frame lines and a sound track"
    )
    still.add_argument(
        "--pan", type=float, nargs=2, metavar=("X", "Y"), default=SUPPRESS,
        help="pixels that the picture moves right and down each frame (default: 0 0)",
    )  # fmt: skip

    check = command(
        "evaluate", "measure a reel against the truth that `simulate` kept",
        "clean.reel trial/", "clean.reel trial/ -o figures/",
    )  # fmt: skip
    check.add_argument("reel", metavar="REEL", help="a finished reel of TRUTH/dirty")
    check.add_argument("truth", metavar="TRUTH", help="the OUTPUT of `restore simulate`")
    check.add_argument("--json", action="store_true", help="print JSON in place of the table")
    check.add_argument("-o", "--output", metavar="DIR", help="also write table, JSON and plots")


def simulate(args: Namespace) -> None:
    recipe = Recipe(**{f.name: getattr(args, f.name) for f in fields(Recipe) if f.name in args})

    from restore.cli.display import Terminal, counted
    from restore.evaluate.simulation import write_simulation

    terminal = Terminal(quiet=False)
    count = write_simulation(args.source, args.output, recipe, terminal, force=args.force)
    dirty, truth = (Path(args.output, name) for name in ("dirty", "truth"))
    terminal.say(f"Wrote {counted(count, 'frame')} to {dirty}, and the truth to {truth}")


def evaluate(args: Namespace) -> None:
    from restore.cli.display import Terminal
    from restore.evaluate.measure import measure
    from restore.evaluate.results import as_json, as_table, check_folder, save
    from restore.evaluate.truth import Truth
    from restore.parallel.communicator import Communicator
    from restore.reel import Reel
    from restore.runner.job import Job

    reel, truth = Reel(args.reel), Truth(args.truth)
    if args.output is not None:
        check_folder(args.output, reel, truth)
    evaluation = measure(Job(Communicator(), Terminal(quiet=args.json)), reel, truth)
    if args.output is not None:
        save(Path(args.output), evaluation)
    print((as_json if args.json else as_table)(evaluation.figures), flush=True)
