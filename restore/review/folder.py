"""A report's files: which they are, and where they may go."""

import os
import re
from pathlib import Path
from typing import Any

from restore.errors import InputError
from restore.media.atomic import replacing
from restore.media.output import require_writable
from restore.reel import Reel
from restore.review.facts import DATA, INDEX, SIGNATURE, page_files, script

SIGNED_BYTES = 200
FRAMES = "frames"
FRAME_FILE = re.compile(r"-?\d+\.(js|(source|result\d|patches|crops|flow)\.(png|jpg))")


def check(folder: Path, reel: Reel, force: bool) -> None:
    """Refuse a folder in which a report could harm the source, the reel or somebody's files."""
    for place in (folder, folder / FRAMES):
        _check_place(place, reel)
    named = [path for path in _top_files(folder) if os.path.lexists(path)]
    foreign = [path for path in named if not _is_signed(path)]
    if len(foreign) == len(named):
        foreign += _frame_files(folder)
    for path in foreign:
        if path.is_dir() and not path.is_symlink():
            raise InputError(f"{path}: is a folder, but the report needs a file there")
        if not force:
            raise InputError(
                f"{path}: is not part of an earlier report; choose another folder, or give --force"
            )


def begin(folder: Path) -> None:
    """Clear away an earlier report, its page first. Other files in the folder stay."""
    (folder / INDEX).unlink(missing_ok=True)
    for path in _frame_files(folder):
        path.unlink()
    (folder / FRAMES).mkdir(parents=True, exist_ok=True)
    for name, contents in page_files().items():
        if name != INDEX:
            _put(folder / name, contents)


def finish(folder: Path, data: dict[str, Any]) -> None:
    """The page comes last, so a report that opens is whole."""
    _put(folder / DATA, script("const REEL = ", data))
    _put(folder / INDEX, page_files()[INDEX])


def _check_place(place: Path, reel: Reel) -> None:
    real, film = Path(os.path.realpath(place)), reel.film
    home = Path(os.path.realpath(film.file(0).parent))
    if real == home or (film.kind == "sequence" and real.is_relative_to(home)):
        raise InputError(f"{place}: is in the source's folder; choose another with -o")
    if real.is_relative_to(os.path.realpath(reel.path)):
        raise InputError(f"{place}: is inside the reel; choose another folder with -o")
    require_writable(real)


def _put(path: Path, contents: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(contents)


def _top_files(folder: Path) -> list[Path]:
    return [folder / name for name in sorted({*page_files(), DATA})]


def _frame_files(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / FRAMES).glob("*") if FRAME_FILE.fullmatch(path.name))


def _is_signed(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return SIGNATURE.encode() in file.read(SIGNED_BYTES)
