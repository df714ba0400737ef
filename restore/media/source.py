"""Find out what a source is, and read its frames."""

import os
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from restore.errors import InputError, RestoreError
from restore.media.colour import Encoding, encoding_of
from restore.media.film import Film, Frame
from restore.media.limits import check_count, check_size
from restore.media.names import Pattern, find_sequence
from restore.media.retry import may_pass, retried
from restore.media.stills.codecs import FORMAT_NAMES, Still, extension, is_still, read_still

_SAMPLED_FRAMES = 5  # readable frames that settle the size and depth when some may be damaged
_ALWAYS_COMPRESSED = (".png", ".jpg", ".jpeg", ".webp", ".jp2", ".j2k", ".j2c")


def open_source(text: str, *, skip_damaged: bool = False, inverse_telecine: bool = False) -> Film:
    """Describe a folder of frames, a pattern such as `scan.%06d.png`, a video, one still
    or an HDF5 dataset such as `scan.h5:/frames`.

    Frames whose length shows them to be damaged are refused here, unless `skip_damaged` is set.
    With `inverse_telecine`, the frames are the film frames in a video with 3:2 pulldown.
    """
    film = _open(text, skip_damaged)
    if not inverse_telecine:
        return film
    if not film.video:
        raise InputError(f"{text}: --inverse-telecine applies only to a video file")
    from restore.media.video import telecine

    return telecine.inverse_telecine(film)


def _open(text: str, skip_damaged: bool) -> Film:
    if not text:
        raise InputError("the source's name is empty")
    path = Path(text).absolute()
    try:
        file, colon, name = text.rpartition(":/")
        if colon and not os.path.lexists(path) and os.path.isfile(file):
            from restore.media.dataset import open_dataset

            return open_dataset(Path(file), name)
        if not os.path.lexists(path) and (pattern := Pattern.parse(path.name)):
            return _open_pattern(path, pattern, skip_damaged)
        return _open_folder(path, skip_damaged) if path.is_dir() else _open_file(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def read_frames(film: Film, indices: Iterable[int]) -> Iterator[Frame]:
    """The frames at these indices, which must ascend."""
    if film.kind == "video":
        from restore.media.video.reading import read_video

        return _resumed(read_video, film, list(indices))
    if film.kind == "dataset":
        from restore.media.dataset import read_dataset

        return _resumed(read_dataset, film, list(indices))
    return (_read_frame(film, index) for index in indices)


def damaged_frame(film: Film, index: int) -> Frame:
    """What stands for a file of a sequence that cannot be decoded."""
    return Frame(np.zeros(film.shape, film.dtype), retried(film.file(index).read_bytes), True)


def fingerprint(film: Film, index: int) -> str:
    """Text that changes when the file that holds this frame does. Reads no pixels."""
    path = film.file(index)
    try:
        status = retried(path.stat)
    except OSError as error:
        kind = RestoreError if may_pass(error) else InputError
        raise kind(f"{path}: {error.strerror}") from error
    return f"{status.st_size}:{status.st_mtime_ns}"


def _resumed(
    read: Callable[[Film, Iterable[int]], Iterator[Frame]], film: Film, indices: list[int]
) -> Iterator[Frame]:
    """Frames of one file, which is opened again after a failed read."""
    frames = read(film, indices)

    def again(place: int) -> Frame:
        nonlocal frames
        return next(frames := read(film, indices[place:]))

    for place in range(len(indices)):
        yield retried(partial(next, frames), partial(again, place))


def _open_folder(folder: Path, skip_damaged: bool) -> Film:
    stills = [name for name in _files_in(folder) if is_still(name) and not name.startswith(".")]
    if not stills:
        raise InputError(f"{folder}: holds no {FORMAT_NAMES} frames")
    return _sequence(folder, find_sequence(str(folder), stills), skip_damaged)


def _open_pattern(path: Path, pattern: Pattern, skip_damaged: bool) -> Film:
    if not is_still(path.name):
        raise InputError(f"{path}: frames must be {FORMAT_NAMES}")
    if not (frames := pattern.select(_files_in(path.parent))):
        raise InputError(f"{path}: no file matches this pattern")
    return _sequence(path.parent, frames, skip_damaged)


def _open_file(path: Path) -> Film:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: not a regular file or a folder")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")
    if is_still(path.name):
        return _sequence(path.parent, find_sequence(str(path.parent), [path.name]))
    if extension(path.name) in (".h5", ".hdf5"):
        raise InputError(f"{path}: name the dataset too, as in {path.name}:/frames")
    from restore.media.video.reading import open_video

    film = open_video(path.resolve())
    _check_limits(path, len(film), film.width, film.height)
    return film


def _check_limits(path: Path, frames: int, width: int = 1, height: int = 1) -> None:
    try:
        check_count(frames)
        check_size(width, height)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


def _files_in(folder: Path) -> list[str]:
    # A broken link counts, so that it is reported as a bad frame and not taken for a gap.
    with os.scandir(folder) as entries:
        return [entry.name for entry in entries if not entry.is_dir()]


def _sequence(folder: Path, frames: dict[int, str], skip_damaged: bool = False) -> Film:
    _check_limits(folder, len(frames))
    numbers = tuple(sorted(frames))
    paths = (folder / frames[number] for number in numbers)
    first = _commonest_form(paths) if skip_damaged else read_still(next(paths))
    shape, encoding = first.pixels.shape, first.encoding
    film = Film(
        kind="sequence",
        path=str(folder.resolve()),
        height=shape[0],
        width=shape[1],
        channels=encoding.channels,
        dtype=encoding.dtype.name,
        bits=encoding.bits,
        colour=encoding.colour,
        alpha=encoding.alpha,
        infrared=first.infrared,
        numbers=numbers,
        names=tuple(frames[number] for number in numbers),
        presentation=first.presentation,
    )
    if not skip_damaged:
        _refuse_short_files(film)
    return film


def _commonest_form(paths: Iterable[Path]) -> Still:
    """The first frame that has the size and depth of most."""
    votes: Counter[tuple[tuple[int, ...], Encoding]] = Counter()
    firsts: dict[tuple[tuple[int, ...], Encoding], Still] = {}
    first_failure = None
    for path in paths:
        try:
            still = read_still(path)
        except InputError as error:
            first_failure = first_failure or str(error)
            continue
        votes[form := (still.pixels.shape, still.encoding)] += 1
        firsts.setdefault(form, still)
        if votes.total() == _SAMPLED_FRAMES or votes[form] > _SAMPLED_FRAMES // 2:
            break
    if not votes:
        raise InputError(f"{first_failure}; nor can any other frame")
    return firsts[votes.most_common(1)[0][0]]


def _refuse_short_files(film: Film) -> None:
    """Find empty and cut files by their length, so that a long run does not stop at one later."""
    first = film.file(0).stat().st_size
    plain = 8 * first >= film.height * film.width * film.channels * film.bits
    enough = first if plain and extension(film.names[0]) not in _ALWAYS_COMPRESSED else 1
    for index, name in enumerate(film.names):
        try:
            size = os.stat(os.path.join(film.path, name)).st_size
        except OSError:
            size = 0
        if size < enough:
            _read_frame(film, index)  # raises with the cause, unless it only has less metadata
            enough = size


def _read_frame(film: Film, index: int) -> Frame:
    path = film.file(index)
    pixels, encoding, wrapper, *_ = read_still(path)
    found, expected = _describe(pixels.shape, encoding), _describe(film.shape, encoding_of(film))
    if found != expected:
        raise InputError(f"{path}: is {found}, but the first frame is {expected}")
    return Frame(pixels, wrapper)


def _describe(shape: tuple[int, ...], encoding: Encoding) -> str:
    depth = f"{encoding.bits}-bit{' float' * encoding.floating}"
    return f"{shape[1]}x{shape[0]} {depth} {encoding.colour}{' with alpha' * encoding.alpha}"
