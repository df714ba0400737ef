"""The commands and their options. Imports nothing heavy, so that --help is quick."""

import io
import re
from argparse import (
    SUPPRESS,
    ArgumentParser,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from dataclasses import fields
from typing import Any, NoReturn

from restore.errors import InputError
from restore.parallel.grid import Grid
from restore.settings import DetectSettings, FlowSettings, RemoveSettings, Settings
from restore.version import VERSION

PROGRAMS: dict[str, tuple[type[Settings], str, str]] = {
    "flow": (FlowSettings, "measure the motion between frames", "-l 0 --frames 120-180"),
    "detect": (DetectSettings, "find the dirt, given the flow", "-K 30"),
    "remove": (RemoveSettings, "repair the dirt that was found", "--frames 29 -s"),
}
SOURCE = "a folder of frames, a pattern such as scan.%%06d.dpx, a video, or file.h5:/dataset"
OUTPUT = "a folder (which gets the source's format and names), a pattern, or a video file"
MOST_RANKS = 4096  # on one machine


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(arguments: Sequence[str], speaks: bool = True) -> Namespace:
    with nullcontext() if speaks else redirect_stdout(io.StringIO()):
        args = build().parse_args(arguments)
    kinds = [kind for name, (kind, *_) in PROGRAMS.items() if args.command in (name, "run")]
    args.options = {n: getattr(args, n) for kind in kinds for n in kind.names() if hasattr(args, n)}
    for kind in kinds:
        kind.picked(args.options)
    for name, read in (("grid", Grid.parse), ("frames", _frames), ("part", _part)):
        text = getattr(args, name, None)
        setattr(args, name, None if text is None else read(text))
    if (ranks := getattr(args, "ranks", None)) is not None and not 1 <= ranks <= MOST_RANKS:
        raise InputError(f"-n is {ranks}; give a number of ranks from 1 to {MOST_RANKS}")
    return args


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
    _source_options(run)
    _output_options(run)
    _program_options(run, [kind for kind, *_ in PROGRAMS.values()])

    ingest = _command(commands, "ingest", "copy a source into a reel", "scan/ film.reel")
    ingest.add_argument("source", metavar="SOURCE", help=SOURCE)
    ingest.add_argument("reel", metavar="REEL")
    _source_options(ingest)
    _rank_options(ingest)

    for name, (kind, summary, example) in PROGRAMS.items():
        program = _command(commands, name, summary, "film.reel", f"film.reel {example}")
        program.add_argument("reel", metavar="REEL")
        _program_options(program, [kind])

    export = _command(commands, "export", "write a reel's frames out", "film.reel clean/",
                      "film.reel masks/ --what mask")  # fmt: skip
    export.add_argument("reel", metavar="REEL")
    export.add_argument("output", metavar="OUTPUT", help=OUTPUT)
    export.add_argument(
        "--what", choices=("restored", "original", "mask", "flow"), default="restored",
        help="flow is one Middlebury .flo file for each frame that has a next (default: restored)",
    )  # fmt: skip
    _output_options(export)
    _frame_options(export)
    _rank_options(export)

    verify = _command(commands, "verify", "test a reel's checksums, and an output against it",
                      "film.reel", "film.reel clean/")  # fmt: skip
    verify.add_argument("reel", metavar="REEL")
    verify.add_argument(
        "output", metavar="OUTPUT", nargs="?", help="must equal the source outside the masks"
    )
    _frame_options(verify)
    _rank_options(verify)

    info = _command(commands, "info", "describe a reel", "film.reel", "film.reel --json")
    info.add_argument("reel", metavar="REEL")
    info.add_argument("--json", action="store_true", help="for programs to read")

    _rank_options(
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


def _program_options(parser: ArgumentParser, kinds: Sequence[type[Settings]]) -> None:
    group = parser.add_argument_group("settings", "The reel remembers them; give only the changes.")
    for name, setting in {f.name: f for kind in kinds for f in fields(kind)}.items():
        about = setting.metadata
        default = "" if setting.default in (None, ()) else f" (default: {setting.default})"
        how = {"type": about["kind"], "choices": about.get("choices"), **about.get("parser", {})}
        if about["kind"] is bool:
            how, default = {"action": BooleanOptionalAction}, ""
        group.add_argument(
            *about["flags"], dest=name, default=SUPPRESS, help=about["help"] + default, **how
        )
    if FlowSettings in kinds:
        group.add_argument(
            "--cuts", metavar="FILE",
            help="the first frame of each shot, one a line, in place of the cuts that are found",
        )  # fmt: skip
    group.add_argument("--defaults", action="store_true", help="forget the reel's settings first")
    parser.add_argument(
        "-s", "--save-pictures", action="store_true", help="save each step as PNG in REEL/pictures"
    )
    _frame_options(parser)
    parser.add_argument("--grid", metavar="TxPxQ", help="ranks along time, rows and columns")
    _rank_options(parser)


def _frame_options(parser: ArgumentParser) -> None:
    parser.add_argument("--frames", metavar="A-B", help="these frames, in the source's numbering")
    parser.add_argument("--part", metavar="I/N", help="the Ith of N parts, for jobs side by side")


def _source_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--skip-damaged", action="store_true", help="copy a sequence's unreadable frames through"
    )
    parser.add_argument(
        "--progressive", action="store_true", help="take a video that seems interlaced as it is"
    )


def _output_options(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite files not from this reel")
    parser.add_argument("--codec", help="ffv1, prores or h264 (default: by the video's extension)")
    parser.add_argument("--fps", help="frames a second of a video, such as 24 or 24000/1001")


def _rank_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-n", "--ranks", type=int, metavar="N",
        help="ranks to start, outside mpirun or srun (default: the cores that the job can use)",
    )  # fmt: skip
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    parser.add_argument(
        "--requeue", action="store_true", help="once SIGUSR1 has stopped it, requeue the SLURM job"
    )


def _frames(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,18})\s*(?:-\s*(\d{1,18})\s*)?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise InputError(f"--frames is {text!r}; give one number, or first-last such as 120-180")
    return int(match[1]), int(match[2] or match[1])


def _part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part is {text!r}; give which of how many, from 1, such as 3/16")
    return int(match[1]), int(match[2])
