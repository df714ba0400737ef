"""The commands and their options. Loads no compiler, so that --help is quick."""

import io
import re
from argparse import (
    SUPPRESS,
    Action,
    ArgumentParser,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from functools import partial
from typing import Any, NoReturn

from restore.cli import measuring
from restore.cli.options import (
    add_frame_options,
    add_lut_option,
    add_output_options,
    add_program_options,
    add_rank_options,
    add_recompute_option,
    add_setting_options,
    add_source_options,
    add_step_option,
)
from restore.errors import InputError
from restore.parallel.grid import Grid
from restore.settings import (
    ScanSettings,
    frame_span,
)
from restore.stage import Stage
from restore.stages import DETECT, FILTER, FLOW, PROGRAMS, REBUILD, REMOVE, STEPS
from restore.version import VERSION

EXAMPLES = {FLOW: "-l 0 --frames 120-180", DETECT: "-K 30", REMOVE: "--frames 29 -s"}
SOURCE = "a folder of frames, a pattern such as scan.%%06d.dpx, a video, or file.h5:/dataset"
OUTPUT = "a folder (which gets the source's format and names), a pattern, or a video file"
MOST_RANKS = 4096  # on one machine


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(arguments: Sequence[str], speaks: bool = True) -> Namespace:
    with nullcontext() if speaks else redirect_stdout(io.StringIO()):
        args = build().parse_args(arguments)
    kinds = [stage.settings for stage in PROGRAMS if args.command in (stage.name, "run")]
    kinds += [ScanSettings] * (args.command in ("run", "ingest", "flow"))
    args.options = {n: getattr(args, n) for kind in kinds for n in kind.names() if hasattr(args, n)}
    for kind in kinds:
        kind.picked(args.options)
    for step in STEPS:
        if args.command == step.name:
            _as_option(step, args)
        if args.command in (step.name, "run") and hasattr(args, step.name):
            args.options[step.name] = getattr(args, step.name)
            step.step_settings(args.options[step.name])
    for name, read in (("grid", Grid.parse), ("frames", _frames), ("part", _part)):
        text = getattr(args, name, None)
        setattr(args, name, None if text is None else read(text))
    if (ranks := getattr(args, "ranks", None)) is not None and not 1 <= ranks <= MOST_RANKS:
        raise InputError(f"-n is {ranks}; give a number of ranks from 1 to {MOST_RANKS}")
    return args


def _as_option(step: Stage, args: Namespace) -> None:
    """Put a step's own command in the terms of its option of `run`."""
    if args.off or not step.parse:
        setattr(args, args.command, not args.off)
    if getattr(args, "output", None) is not None:
        if not getattr(args, "filter", None):
            raise InputError(
                "no filter is given; add --filter NAME, and see `restore filter --list`"
            )
        args.source = args.reel


class _ListFilters(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from restore.steps.filter.spec import listing

        print(listing(), flush=True)
        parser.exit()


def build() -> ArgumentParser:
    parser = _Parser(
        prog="restore",
        description="Remove dirt from scanned film, and leave every other pixel as it was.",
        epilog=_examples(
            "restore run scan/ -o clean/",
            "mpiexec -n 16 restore run scan.mkv -o clean.mkv",
            "restore detect clean.reel -K 30 && restore remove clean.reel",
        ),
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"film-restore {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    run = _command(commands, "run", "do everything; a second call resumes", "scan/ -o clean/",
                   "scan.mov -o clean.mkv --method classic -n 4")  # fmt: skip
    run.add_argument("source", metavar="SOURCE", help=SOURCE)
    run.add_argument("-o", "--output", required=True, help=OUTPUT)
    run.add_argument("--reel", help="where to keep the work (default: OUTPUT plus .reel)")
    add_source_options(run)
    add_output_options(run)
    add_program_options(run, [stage.settings for stage in PROGRAMS])
    steps = run.add_argument_group("whole-frame steps", "Off unless asked for; in this order.")
    for step in STEPS:
        add_step_option(steps, step)
        if step.parse:
            off = {"action": "store_false", "default": SUPPRESS, "help": "turn it off again"}
            steps.add_argument(f"--no-{step.name}", dest=step.name, **off)  # type: ignore[arg-type]

    ingest = _command(commands, "ingest", "copy a source into a reel", "scan/ film.reel")
    ingest.add_argument("source", metavar="SOURCE", help=SOURCE)
    ingest.add_argument("reel", metavar="REEL")
    add_source_options(ingest)
    add_setting_options(ingest, [ScanSettings])
    add_recompute_option(ingest)
    add_rank_options(ingest)

    for stage in PROGRAMS:
        examples = "film.reel", f"film.reel {EXAMPLES[stage]}"
        program = _command(commands, stage.name, stage.summary, *examples)
        program.add_argument("reel", metavar="REEL")
        add_program_options(program, [stage.settings])

    for step in STEPS:
        _step_command(commands, step)

    report = _command(commands, "report", "write a page for reviewing the repairs", "film.reel",
                      "film.reel -o review/ --frames 1200-1350")  # fmt: skip
    report.add_argument("reel", metavar="REEL")
    report.add_argument("-o", "--output", metavar="DIR", help="(default: REEL, ending in .report)")
    report.add_argument("--frames", metavar="A-B", help="(default: those that most need review)")
    report.add_argument("--force", action="store_true", help="overwrite files not from a report")
    add_lut_option(report)
    add_rank_options(report)

    review = _command(commands, "review", "review and mend the repairs live, in a browser",
                      "film.reel", "film.reel --port 8750 --no-browser")  # fmt: skip
    review.add_argument("reel", metavar="REEL")
    review.add_argument("--port", type=int, default=0, metavar="N", help="(default: 0, a free one)")
    review.add_argument("--no-browser", action="store_true", help="only print the address")
    add_lut_option(review)

    correct = _command(commands, "correct", "apply, withdraw or list corrections",
                       "film.reel corrections.csv", "film.reel --withdraw --frames 57")  # fmt: skip
    correct.add_argument("reel", metavar="REEL")
    correct.add_argument("file", metavar="FILE", nargs="?", help="without it, list those held")
    correct.add_argument("--withdraw", action="store_true", help="those in FILE, or else all")
    correct.add_argument("--frames", metavar="A-B", help="only the corrections of these frames")
    add_rank_options(correct)

    export = _command(commands, "export", "write a reel's frames out", "film.reel clean/",
                      "film.reel masks/ --what mask")  # fmt: skip
    export.add_argument("reel", metavar="REEL")
    export.add_argument("output", metavar="OUTPUT", help=OUTPUT)
    export.add_argument(
        "--what", choices=("restored", "original", "mask", "flow", "compare", "repairs", "cuts"),
        default="restored",
        help="flow is Middlebury .flo files; compare is before and after, side by side; "
        "repairs is a list, for a .csv file; cuts is a CMX 3600 .edl (default: restored)",
    )  # fmt: skip
    export.add_argument(
        "--manifest", metavar="FILE.md5",
        help="also write the files' MD5 sums, and in FILE.json a record of what was done",
    )  # fmt: skip
    add_lut_option(export)
    export.add_argument(
        "--from", dest="restored", metavar="RESTORED",
        help="with --what original: recover a linked reel's lost source from its restored frames",
    )  # fmt: skip
    add_output_options(export)
    add_frame_options(export)
    add_rank_options(export)

    verify = _command(commands, "verify", "test a reel's checksums, and an output against it",
                      "film.reel", "film.reel clean/")  # fmt: skip
    verify.add_argument("reel", metavar="REEL")
    verify.add_argument(
        "output", metavar="OUTPUT", nargs="?", help="must equal the source outside the masks"
    )
    add_frame_options(verify)
    add_rank_options(verify)

    info = _command(commands, "info", "describe a reel", "film.reel", "film.reel --json")
    info.add_argument("reel", metavar="REEL")
    info.add_argument("--json", action="store_true", help="for programs to read")

    measuring.add_commands(partial(_command, commands))
    add_rank_options(
        _command(commands, "doctor", "report on MPI, ranks and the kernel cache", "", "-n 4")
    )
    return parser


def _command(commands: Any, name: str, summary: str, *examples: str) -> ArgumentParser:
    return commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog=_examples(*(f"restore {name} {example}".strip() for example in examples)),
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _examples(*lines: str) -> str:
    return "examples:\n" + "\n".join(f"  {line}" for line in lines)


def _step_command(commands: Any, step: Stage) -> None:
    examples = {
        REBUILD: ["film.reel 57-59,1200"],
        FILTER: [
            "noisy.png calm.png --filter perona-malik",
            "film.reel --filter gaussian:sigma=1",
        ],
    }.get(step, ["film.reel", "film.reel --frames 120-180"])
    parser = _command(commands, step.name, step.summary, *examples, "film.reel --off")
    if step is FILTER:
        parser.add_argument("reel", metavar="SOURCE", help=f"a still, {SOURCE}; alone, a reel")
        parser.add_argument("output", metavar="OUTPUT", nargs="?", help=f"a still, {OUTPUT}")
        parser.add_argument("--list", action=_ListFilters, nargs=0, help="list the filters")
        add_source_options(parser)
        add_output_options(parser)
    else:
        parser.add_argument("reel", metavar="REEL")
    if step is REBUILD:
        parser.add_argument("lost", metavar="FRAMES", nargs="*", help="besides the reel's own list")
    else:
        add_frame_options(parser)
        if step.parse:
            add_step_option(parser, step)
    parser.add_argument("--off", action="store_true", help="turn it off again")
    parser.add_argument("--grid", metavar="TxPxQ", help="ranks along time, rows and columns")
    add_rank_options(parser)


def _frames(text: str) -> tuple[int, int]:
    if not (span := frame_span(text)):
        raise InputError(f"--frames is {text!r}; give one number, or first-last such as 120-180")
    return span


def _part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part is {text!r}; give which of how many, from 1, such as 3/16")
    return int(match[1]), int(match[2])
