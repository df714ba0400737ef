"""The commands and their options. Imports nothing heavy, so that --help is quick."""

import io
import re
from argparse import (
    SUPPRESS,
    Action,
    ArgumentParser,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from dataclasses import fields
from functools import partial
from typing import Any, NoReturn

from restore.cli import measuring
from restore.errors import InputError
from restore.parallel.grid import Grid
from restore.settings import (
    DetectSettings,
    FlowSettings,
    RemoveSettings,
    ScanSettings,
    Settings,
    frame_span,
)
from restore.steps import REBUILD, STEPS, Step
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
    kinds += [ScanSettings] * (args.command in ("run", "ingest", "flow"))
    args.options = {n: getattr(args, n) for kind in kinds for n in kind.names() if hasattr(args, n)}
    for kind in kinds:
        kind.picked(args.options)
    if args.command in STEPS:
        _settle_step(args)
    for name, step in STEPS.items():
        if args.command in (name, "run") and hasattr(args, name):
            args.options[name] = getattr(args, name)
            step.asked(args.options[name])
    for name, read in (("grid", Grid.parse), ("frames", _frames), ("part", _part)):
        text = getattr(args, name, None)
        setattr(args, name, None if text is None else read(text))
    if (ranks := getattr(args, "ranks", None)) is not None and not 1 <= ranks <= MOST_RANKS:
        raise InputError(f"-n is {ranks}; give a number of ranks from 1 to {MOST_RANKS}")
    return args


def _settle_step(args: Namespace) -> None:
    """Put a step's own command in the terms of its option of `run`."""
    if args.off or not STEPS[args.command].drawn:
        setattr(args, args.command, not args.off)
    if getattr(args, "output", None) is not None:
        if not getattr(args, "filter", None):
            raise InputError(
                "no filter is given; add --filter NAME, and see `restore filter --list`"
            )
        args.source = args.reel


class _ListFilters(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from restore.steps.filter import listing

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
    _source_options(run)
    _output_options(run)
    _program_options(run, [kind for kind, *_ in PROGRAMS.values()])
    steps = run.add_argument_group("whole-frame steps", "Off unless asked for; in this order.")
    for step in STEPS.values():
        _step_option(steps, step)
        if step.drawn:
            off = {"action": "store_false", "default": SUPPRESS, "help": "turn it off again"}
            steps.add_argument(f"--no-{step.name}", dest=step.name, **off)  # type: ignore[arg-type]

    ingest = _command(commands, "ingest", "copy a source into a reel", "scan/ film.reel")
    ingest.add_argument("source", metavar="SOURCE", help=SOURCE)
    ingest.add_argument("reel", metavar="REEL")
    _source_options(ingest)
    _setting_options(ingest, [ScanSettings])
    _recompute_option(ingest)
    _rank_options(ingest)

    for name, (kind, summary, example) in PROGRAMS.items():
        program = _command(commands, name, summary, "film.reel", f"film.reel {example}")
        program.add_argument("reel", metavar="REEL")
        _program_options(program, [kind])

    for step in STEPS.values():
        _step_command(commands, step)

    report = _command(commands, "report", "write a page for reviewing the repairs", "film.reel",
                      "film.reel -o review/ --frames 1200-1350")  # fmt: skip
    report.add_argument("reel", metavar="REEL")
    report.add_argument("-o", "--output", metavar="DIR", help="(default: REEL, ending in .report)")
    report.add_argument("--frames", metavar="A-B", help="(default: those that most need review)")
    report.add_argument("--force", action="store_true", help="overwrite files not from a report")
    _lut_option(report)
    _rank_options(report)

    review = _command(commands, "review", "review and mend the repairs live, in a browser",
                      "film.reel", "film.reel --port 8750 --no-browser")  # fmt: skip
    review.add_argument("reel", metavar="REEL")
    review.add_argument("--port", type=int, default=0, metavar="N", help="(default: 0, a free one)")
    review.add_argument("--no-browser", action="store_true", help="only print the address")
    _lut_option(review)

    correct = _command(commands, "correct", "apply, withdraw or list corrections",
                       "film.reel corrections.csv", "film.reel --withdraw --frames 57")  # fmt: skip
    correct.add_argument("reel", metavar="REEL")
    correct.add_argument("file", metavar="FILE", nargs="?", help="without it, list those held")
    correct.add_argument("--withdraw", action="store_true", help="those in FILE, or else all")
    correct.add_argument("--frames", metavar="A-B", help="only the corrections of these frames")
    _rank_options(correct)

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
    _lut_option(export)
    export.add_argument(
        "--from", dest="restored", metavar="RESTORED",
        help="with --what original: recover a linked reel's lost source from its restored frames",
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

    measuring.add_commands(partial(_command, commands))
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


def _step_option(group: Any, step: Step) -> None:
    how = {"action": "append", "metavar": step.metavar} if step.drawn else {}
    how = how or {"action": BooleanOptionalAction}  # type: ignore[dict-item]
    text = step.summary + "; may be repeated" * step.drawn
    group.add_argument(f"--{step.name}", default=SUPPRESS, help=text, **how)


def _step_command(commands: Any, step: Step) -> None:
    examples = {
        REBUILD: ["film.reel 57-59,1200"],
        "filter": [
            "noisy.png calm.png --filter perona-malik",
            "film.reel --filter gaussian:sigma=1",
        ],
    }.get(step.name, ["film.reel", "film.reel --frames 120-180"])
    parser = _command(commands, step.name, step.summary, *examples, "film.reel --off")
    if step.name == "filter":
        parser.add_argument("reel", metavar="SOURCE", help=f"a still, {SOURCE}; alone, a reel")
        parser.add_argument("output", metavar="OUTPUT", nargs="?", help=f"a still, {OUTPUT}")
        parser.add_argument("--list", action=_ListFilters, nargs=0, help="list the filters")
        _source_options(parser)
        _output_options(parser)
    else:
        parser.add_argument("reel", metavar="REEL")
    if step.name == REBUILD:
        parser.add_argument("lost", metavar="FRAMES", nargs="*", help="besides the reel's own list")
    else:
        _frame_options(parser)
        if step.drawn:
            _step_option(parser, step)
    parser.add_argument("--off", action="store_true", help="turn it off again")
    parser.add_argument("--grid", metavar="TxPxQ", help="ranks along time, rows and columns")
    _rank_options(parser)


def _setting_options(group: Any, kinds: Sequence[type[Settings]]) -> None:
    for name, setting in {f.name: f for kind in kinds for f in fields(kind)}.items():
        about = setting.metadata
        default = "" if setting.default in (None, ()) else f" (default: {setting.default})"
        how = {"type": about["kind"], "choices": about.get("choices"), **about.get("parser", {})}
        if about["kind"] is bool:
            how, default = {"action": BooleanOptionalAction}, ""
        group.add_argument(
            *about["flags"], dest=name, default=SUPPRESS, help=about["help"] + default, **how
        )


def _program_options(parser: ArgumentParser, kinds: Sequence[type[Settings]]) -> None:
    group = parser.add_argument_group("settings", "The reel remembers them; give only the changes.")
    _setting_options(group, kinds)
    if FlowSettings in kinds:
        _setting_options(group, [ScanSettings])
        group.add_argument(
            "--cuts", metavar="FILE",
            help="each shot's first frame, one a line, or a CMX 3600 .edl; replaces those found",
        )  # fmt: skip
    if DetectSettings in kinds:
        group.add_argument(
            "--add-masks",
            metavar="DIR",
            help="painted masks or infrared defect maps, to repair too",
        )
        group.add_argument("--protect-masks", metavar="DIR", help="painted masks, to leave alone")
    group.add_argument("--defaults", action="store_true", help="forget the reel's settings first")
    _recompute_option(group)
    parser.add_argument(
        "-s", "--save-pictures", action="store_true", help="save each step as PNG in REEL/pictures"
    )
    _frame_options(parser)
    parser.add_argument("--grid", metavar="TxPxQ", help="ranks along time, rows and columns")
    _rank_options(parser)


def _lut_option(parser: ArgumentParser) -> None:
    parser.add_argument("--lut", metavar="FILE.cube", help="show the pictures through this LUT")


def _recompute_option(group: Any) -> None:
    group.add_argument(
        "--recompute", action="store_true", help="also redo what an older release's method made"
    )


def _frame_options(parser: ArgumentParser) -> None:
    parser.add_argument("--frames", metavar="A-B", help="these frames, in the source's numbering")
    parser.add_argument("--part", metavar="I/N", help="the Ith of N parts, for jobs side by side")


def _source_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--link", action="store_true",
        help="keep no copy of stills in the reel; given again, find a source that has moved",
    )  # fmt: skip
    parser.add_argument(
        "--skip-damaged", action="store_true", help="copy a sequence's unreadable frames through"
    )
    parser.add_argument(
        "--progressive", action="store_true", help="take a video that seems interlaced as it is"
    )
    parser.add_argument(
        "--inverse-telecine", action="store_true", help="take the film frames out of 3:2 pulldown"
    )


def _output_options(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite files not from this reel")
    parser.add_argument("--codec", help="ffv1, prores or h264 (default: by the video's extension)")
    parser.add_argument("--fps", help="frames a second of a video, such as 24 or 24000/1001")
    parser.add_argument("--no-audio", action="store_true", help="leave the source's sound out")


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
    if not (span := frame_span(text)):
        raise InputError(f"--frames is {text!r}; give one number, or first-last such as 120-180")
    return span


def _part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part is {text!r}; give which of how many, from 1, such as 3/16")
    return int(match[1]), int(match[2])
