"""Copying a source into a reel, or linking a reel to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from restore.errors import InputError
from restore.media import Film, Frame, fingerprint, read_frames
from restore.media.prefetch import will_read_file
from restore.media.source import damaged_frame
from restore.parallel.background import Background
from restore.reel import DamagedFile, Reel
from restore.reel.files import check_all
from restore.reel.reel import FRAMES, LINKS, PLACE
from restore.runner.copying import copy_the_rest, is_copied_later
from restore.runner.job import Job

Watch = Callable[[int, Iterator[Frame]], Iterator[Frame]]  # sees a chunk's frames as they pass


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
    if film.names and 0 < len(lost := set(kept.names) - set(film.names)) < len(kept):
        raise InputError(
            f"{Path(film.path, min(lost))}: is missing, and {reel.path} was made with it. "
            "Put it back, or name another reel"
        )
    if replace(film, path=kept.path) != kept:
        raise _changed(reel, film.path, "its frames are not the same in number, name or kind")


class IngestOptions(NamedTuple):
    """How a source is to be taken in."""

    thorough: bool = False  # test the checksums of what the reel has already
    skip_damaged: bool = False
    lost: tuple[int, ...] = ()  # numbers of frames that may be damaged, as they will be rebuilt
    progressive: bool = False  # whatever a video's tags and combs say
    ahead: tuple[tuple[str, str], ...] = ()  # (stage, method) to compile along with the survey
    link: bool = False  # a new reel reads the source's frames, and keeps no copy
    copied_later: bool = False  # the caller sees to it; see `restore.runner.copying`


def ingest(
    job: Job,
    reel: Reel,
    film: Film,
    indices: range,
    ingest_options: IngestOptions,
    watch: Watch | None = None,
) -> None:
    """Add what the reel lacks of these frames. A linked reel follows its source to this place."""
    chunks, moved = reel.chunks(indices), reel.film.path != film.path
    if moved and (reel.linked or is_copied_later(film)):
        reel.look_in(film.path)
    with job.progress("ingest", len(indices)), job.background() as background:
        copy = partial(_copy, job, reel, film, ingest_options, background, watch)
        if film.kind == "video":  # decoded once, from end to end
            job.world.on_root(lambda: copy(chunks))
        else:
            for chunk in job.share(chunks):
                copy([chunk])
    if moved and reel.linked:
        job.world.on_root(lambda: reel.put_note(PLACE, film.path))
    if moved or not ingest_options.copied_later:
        copy_the_rest(job, reel, indices)


def _copy(
    job: Job,
    reel: Reel,
    film: Film,
    ingest_options: IngestOptions,
    background: Background,
    watch: Watch | None,
    chunks: Sequence[int],
) -> None:
    missing, touched = [], []
    later = ingest_options.copied_later and not reel.linked and is_copied_later(film)
    for chunk in chunks:
        indices = reel.indices(chunk)
        try:
            uncopied = reel.is_uncopied(chunk)
            if ingest_options.thorough and not uncopied:
                check_all(reel.file(FRAMES, chunk))
            stored = reel.frame_file(chunk).fingerprints
        except DamagedFile:
            missing.append(chunk)
            continue
        found = [fingerprint(film, index) for index in indices]
        if not (reel.linked or uncopied):
            touched += [n for n, new, old in zip(indices, found, stored, strict=True) if new != old]
        elif found != stored:  # reading checks them, and the next run need not
            reel.start_frames(
                chunk, map(reel.frame, indices), found, LINKS if uncopied else FRAMES
            )()
        job.advance(len(indices))
    # A file that was merely copied or touched is still the same source.
    for index, frame in zip(touched, read_source(film, touched, ingest_options), strict=True):
        kept = reel.frame(index)
        if (frame.pixels.tobytes(), frame.wrapper) != (kept.pixels.tobytes(), kept.wrapper):
            raise _changed(reel, str(film.file(index)), f"frame {film.numbers[index]} differs")
    wanted = [index for chunk in missing for index in reel.indices(chunk)]
    frames = background.ahead(read_source(film, wanted, ingest_options))
    for chunk in missing:
        indices = reel.indices(chunk)
        fingerprints = [fingerprint(film, index) for index in indices]
        own: Iterator[Frame] = islice(frames, len(indices))
        own = watch(chunk, own) if watch else own
        background.finish(reel.start_frames(chunk, own, fingerprints, LINKS if later else FRAMES))
        job.advance(len(indices))
        if chunk != missing[-1]:
            job.stop_if_asked()


def read_source(
    film: Film, indices: Sequence[int], ingest_options: IngestOptions
) -> Iterator[Frame]:
    """The frames as a reel keeps them, damaged ones included if they may be."""
    if film.kind != "sequence":
        yield from read_frames(film, indices) if indices else ()
        return
    for index, following in zip_longest(indices, indices[1:]):
        if following is not None:
            will_read_file(film.file(following))
        try:
            yield from read_frames(film, [index])
        except InputError as error:
            if not ingest_options.skip_damaged and film.numbers[index] not in ingest_options.lost:
                raise InputError(f"{error}; --skip-damaged copies such frames through") from error
            yield damaged_frame(film, index)


def _changed(reel: Reel, path: str, how: str) -> InputError:
    return InputError(
        f"{path}: is not the source that {reel.path} was made from, or has changed since ({how}); "
        "name another reel, or delete this one"
    )
