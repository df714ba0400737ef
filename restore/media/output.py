"""Decide what an output name asks for, and refuse it if it could harm the source."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from restore.errors import InputError
from restore.media.film import Film, Frame
from restore.media.fitting import Fitting
from restore.media.names import Pattern
from restore.media.stills.codecs import WRITABLE_NAMES, extension, is_still, writable_name
from restore.media.stills.writing import SequenceOutput, fit_to_stills, still_places

VIDEO_EXTENSIONS = (".mkv", ".avi", ".mov", ".mp4")

# Whoever types one of these wants such a file, not a folder of that name.
_UNWRITABLE_EXTENSIONS = (
    *(".avif", ".gif", ".h5", ".hdf5", ".heic", ".jxl", ".pgm", ".ppm", ".psd"),
    *(".dv", ".flv", ".m4v", ".mpeg", ".mpg", ".mxf", ".ogv", ".ts", ".webm", ".wmv", ".y4m"),
)


class Output(Protocol):
    """A place for a film's frames, checked but not yet touched."""

    parallel: bool  # any process may write any frames; otherwise one call writes them all
    lossy: bool  # the source's samples cannot be had back from it
    warning: str  # what else of the source is lost or changed in it; often empty
    least_bytes: int  # that a frame takes, where the format settles that; otherwise 0

    def paths(self, indices: Iterable[int]) -> list[Path]:
        """The files that these frames go to, each named once."""

    def write(self, frames: Iterable[tuple[int, Frame]]) -> None:
        """Write (index, frame) pairs, in ascending order, as they come."""


def plan_output(
    text: str,
    film: Film,
    *,
    codec: str | None = None,
    fps: str | None = None,
    audio: bool = True,
    compare_files: bool = True,
) -> Output:
    """Check a folder, a pattern or a video file's name. Nothing is written.

    `compare_files` makes sure that no file there is one of the source's under another name. That
    takes a `stat` of every file on both sides, so one rank of a job does it for all.
    """
    if not text:
        raise InputError("the output's name is empty")
    if ":/" in text and os.path.isfile(text.rpartition(":/")[0]):
        raise InputError(f"{text}: HDF5 is only read; give a folder, a pattern or a video file")
    path = Path(text).absolute()
    try:
        is_folder = text.endswith(os.sep) or path.is_dir()
        if not is_folder and extension(path.name) in VIDEO_EXTENSIONS:
            from restore.media.video.writing import VideoOutput

            path = _checked_folder(path.parent, film) / path.name
            _check_name(path)
            if compare_files:
                _refuse_source_files(path.parent, [path.name], film)
            return VideoOutput(film, path, codec, fps, audio)
        if codec or fps:
            raise InputError(f"{path}: a codec or frame rate applies only to a video file")
        stills = film
        if film.video:
            stills = replace(
                film, numbers=tuple(range(1, still_places(film)(len(film) - 1).stop + 1))
            )
        if is_folder or not _names_files(path.name):
            folder, names = _checked_folder(path, film), _own_names(stills)
        else:
            folder = _checked_folder(path.parent, film, beside=len(film) == 1)
            names = _given_names(path, stills)
        _check_name(folder / names(len(stills) - 1))
        if compare_files:
            _refuse_source_files(folder, _files_at_risk(folder, stills, names), film)
        return SequenceOutput(film, folder, names)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def fitting_in(output: Film, film: Film) -> Fitting:
    """How the film's frames were turned and cropped to make this output."""
    name = output.file(0).name
    if output.names:
        return fit_to_stills(film, name)
    from restore.media.video.writing import fit_to_video

    return fit_to_video(film, extension(name))


def _names_files(name: str) -> bool:
    numbered = re.search(r"%0\d+d|%d(?![a-z])", name)  # not the text of "100%done"
    return bool(numbered) or is_still(name) or extension(name) in _UNWRITABLE_EXTENSIONS


def _own_names(film: Film) -> Callable[[int], str]:
    if film.names:
        return lambda index: writable_name(film.names[index])
    ending = ".tif" if film.kind == "dataset" and not film.masks else ".png"
    return lambda index: f"{film.numbers[index]:06d}{ending}"


def _given_names(path: Path, film: Film) -> Callable[[int], str]:
    if not is_still(path.name) or writable_name(path.name) != path.name:
        raise InputError(
            f"{path}: cannot write this format; frames can be {WRITABLE_NAMES}, "
            f"and video {', '.join(VIDEO_EXTENSIONS)}"
        )
    if pattern := Pattern.parse(path.name):
        return lambda index: pattern.name(film.numbers[index])
    if len(film) > 1:
        raise InputError(
            f"{path}: one picture cannot hold {len(film)} frames; "
            f"give a folder, or a pattern such as {path.stem}.%06d{path.suffix}"
        )
    return lambda index: path.name


def _files_at_risk(folder: Path, film: Film, names: Callable[[int], str]) -> list[str]:
    present = os.listdir(folder) if folder.exists() else []
    if present and (film.kind != "sequence" or len(film) == 1):  # beside it, only not over it
        present = list(set(present).intersection(map(names, range(len(film)))))
    return present


def _checked_folder(folder: Path, film: Film, beside: bool = False) -> Path:
    """The real path of a folder that can be written to. Only a still may go `beside` its source."""
    folder = Path(os.path.realpath(folder))
    own = film.kind == "sequence" and not beside and _identity(film.path)
    if own and own == _identity(folder):
        raise InputError(f"{folder}: is the source's own folder; choose another for the output")
    require_writable(folder)
    return folder


def require_writable(folder: Path) -> None:
    """Refuse a folder that can be neither written to nor made."""
    folder = folder.absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: is a file, but the output needs a folder there")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: no permission to write there")
    _check_name(folder)


def _check_name(path: Path) -> None:
    """Refuse a name that the file system will, even though its folder is yet to be made."""
    existing = next(folder for folder in (*path.parents, Path("/")) if os.path.isdir(folder))
    longest = os.pathconf(existing, "PC_NAME_MAX")
    if 0 < longest < max(len(os.fsencode(part)) for part in path.parts[len(existing.parts) - 1 :]):
        raise InputError(f"{path}: a name there can have {longest} bytes at most")


def _refuse_source_files(folder: Path, names: list[str], film: Film) -> None:
    """Compare by inode, which sees through symbolic links, hard links and folded case."""
    at_risk = {_identity(os.path.join(folder, name)) for name in names} - {None}
    for index in range(len(film.names) or 1) if at_risk else ():
        if (identity := _identity(source := film.file(index))) in at_risk:
            path = next(
                (p for p in map(folder.joinpath, names) if _identity(p) == identity), folder
            )
            what = "the source" if path == source else f"the same file as the source's {source}"
            raise InputError(f"{path}: is {what}, which is never overwritten")


def _identity(path: str | Path) -> int | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev << 64 | status.st_ino
