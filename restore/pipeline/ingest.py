"""Copying a source into a reel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restore.errors import InputError
from restore.media import Film, Frame, fingerprint, read_frames
from restore.pipeline.job import Job
from restore.reel import DamagedFile, Reel
from restore.reel.files import check_all
from restore.reel.reel import FRAMES


def check_same_film(reel: Reel, film: Film) -> None:
    """Refuse a source that the reel cannot have been made from. It may have moved since."""
    kept = reel.film
    if kept.video and film.video and bool(kept.video.top_fields) != bool(film.video.top_fields):
        how = "with" if kept.video.top_fields else "without"
        raise InputError(
            f"{reel.path}: was made {how} --inverse-telecine; do the same, or name another reel"
        )
    if kept.as_stored:  # made by a release that read fewer of the tags
        film = replace(film, video=kept.video, presentation=kept.presentation)
        film = replace(film, infrared=False, as_stored=True)
    if replace(film, path=kept.path) != kept:
        raise _changed(reel, film.path, "its frames are not the same in number, name or kind")


class Intake(NamedTuple):
    """How a source is to be taken in."""

    thorough: bool = False  # test the checksums of what the reel has already
    skip_damaged: bool = False
    lost: tuple[int, ...] = ()  # numbers of frames that may be damaged, as they will be rebuilt
    progressive: bool = False  # whatever a video's tags and combs say
    ahead: tuple[tuple[str, str], ...] = ()  # (stage, method) to compile along with the survey


def ingest(job: Job, reel: Reel, film: Film, indices: range, intake: Intake) -> None:
    """Add what the reel lacks of these frames."""
    chunks = reel.chunks(indices)
    with job.showing("ingest", len(indices)):
        if film.kind == "video":  # decoded once, from end to end
            job.world.once(lambda: _copy(job, reel, film, chunks, intake))
        else:
            for chunk in job.share(chunks):
                _copy(job, reel, film, [chunk], intake)


def _copy(job: Job, reel: Reel, film: Film, chunks: Sequence[int], intake: Intake) -> None:
    missing, touched = [], []
    for chunk in chunks:
        indices = reel.indices(chunk)
        try:
            if intake.thorough:
                check_all(reel.file(FRAMES, chunk))
            stored = reel.frame_file(chunk).fingerprints
        except DamagedFile:
            missing.append(chunk)
            continue
        touched += [
            n for n, old in zip(indices, stored, strict=True) if fingerprint(film, n) != old
        ]
        job.desk.advance(len(indices))
    # A file that was merely copied or touched is still the same source.
    for index, frame in zip(touched, _read(film, touched, intake), strict=True):
        kept = reel.frame(index)
        if (frame.pixels.tobytes(), frame.wrapper) != (kept.pixels.tobytes(), kept.wrapper):
            raise _changed(reel, str(film.file(index)), f"frame {film.numbers[index]} differs")
    frames = _read(film, [index for chunk in missing for index in reel.indices(chunk)], intake)
    for chunk in missing:
        indices = reel.indices(chunk)
        reel.put_frames(chunk, frames, [fingerprint(film, index) for index in indices])
        job.desk.advance(len(indices))
        if chunk != missing[-1]:
            job.stop_if_asked()


def _read(film: Film, indices: Sequence[int], intake: Intake) -> Iterator[Frame]:
    if film.kind != "sequence":
        yield from read_frames(film, indices) if indices else ()
        return
    for index in indices:
        try:
            yield from read_frames(film, [index])
        except InputError as error:
            if not intake.skip_damaged and film.numbers[index] not in intake.lost:
                raise InputError(f"{error}; --skip-damaged copies such frames through") from error
            yield Frame(np.zeros(film.shape, film.dtype), film.file(index).read_bytes(), True)


def _changed(reel: Reel, path: str, how: str) -> InputError:
    return InputError(
        f"{path}: is not the source that {reel.path} was made from, or has changed since ({how}); "
        "name another reel, or delete this one"
    )
