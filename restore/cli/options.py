"""The groups of options that several commands share."""

from argparse import (
    SUPPRESS,
    ArgumentParser,
    BooleanOptionalAction,
)
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from restore.settings import (
    DetectSettings,
    FlowSettings,
    ScanSettings,
    Settings,
)
from restore.stage import Stage


def add_step_option(group: Any, step: Stage) -> None:
    how = {"action": "append", "metavar": step.metavar} if step.parse else {}
    how = how or {"action": BooleanOptionalAction}  # type: ignore[dict-item]
    text = step.summary + "; may be repeated" * bool(step.parse)
    group.add_argument(f"--{step.name}", default=SUPPRESS, help=text, **how)


def add_setting_options(group: Any, kinds: Sequence[type[Settings]]) -> None:
    for name, setting in {f.name: f for kind in kinds for f in fields(kind)}.items():
        about = setting.metadata
        default = "" if setting.default in (None, ()) else f" (default: {setting.default})"
        how = {"type": about["kind"], "choices": about.get("choices"), **about.get("parser", {})}
        if about["kind"] is bool:
            how, default = {"action": BooleanOptionalAction}, ""
        group.add_argument(
            *about["flags"], dest=name, default=SUPPRESS, help=about["help"] + default, **how
        )


def add_program_options(parser: ArgumentParser, kinds: Sequence[type[Settings]]) -> None:
    group = parser.add_argument_group("settings", "The reel remembers them; give only the changes.")
    add_setting_options(group, kinds)
    if FlowSettings in kinds:
        add_setting_options(group, [ScanSettings])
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
    add_recompute_option(group)
    parser.add_argument(
        "-s", "--save-pictures", action="store_true", help="save each step as PNG in REEL/pictures"
    )
    add_frame_options(parser)
    parser.add_argument("--grid", metavar="TxPxQ", help="ranks along time, rows and columns")
    add_rank_options(parser)


def add_lut_option(parser: ArgumentParser) -> None:
    parser.add_argument("--lut", metavar="FILE.cube", help="show the pictures through this LUT")


def add_recompute_option(group: Any) -> None:
    group.add_argument(
        "--recompute", action="store_true", help="also redo what an older release's method made"
    )


def add_frame_options(parser: ArgumentParser) -> None:
    parser.add_argument("--frames", metavar="A-B", help="these frames, in the source's numbering")
    parser.add_argument("--part", metavar="I/N", help="the Ith of N parts, for jobs side by side")


def add_source_options(parser: ArgumentParser) -> None:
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


def add_output_options(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite files not from this reel")
    parser.add_argument("--codec", help="ffv1, prores or h264 (default: by the video's extension)")
    parser.add_argument("--fps", help="frames a second of a video, such as 24 or 24000/1001")
    parser.add_argument("--no-audio", action="store_true", help="leave the source's sound out")


def add_rank_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-n", "--ranks", type=int, metavar="N",
        help="ranks to start, outside mpirun or srun (default: the cores that the job can use)",
    )  # fmt: skip
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    parser.add_argument(
        "--requeue", action="store_true", help="once SIGUSR1 has stopped it, requeue the SLURM job"
    )
