"""Proving a reel whole, and an output equal to its source outside the masks."""

from collections.abc import Iterator

import numpy as np

from restore import runs as rows
from restore.errors import InputError
from restore.media import Film, open_source, read_frames
from restore.media.colour import convert, encoding_of
from restore.media.fitting import Fitting
from restore.media.output import fitting_in
from restore.media.stills.writing import still_places
from restore.plan.storage import load_plan
from restore.reel import DamagedFile, Reel
from restore.reel.files import check_all
from restore.reel.reel import FRAMES, HEADER
from restore.revisions import SURVEY
from restore.runner.job import Job
from restore.runner.painted import FOLDER, REMEDY
from restore.runner.require import require
from restore.runner.views import Views
from restore.stages import DETECT, FLOW, STAGES

MOST_NAMED = 10


def verify_reel(job: Job, reel: Reel, indices: range) -> int:
    """Test every checksum of the chunks of these frames, and of a source that they link to.

    Returns how many files of the reel that was.
    """
    files, faults, names = 0, [], [stage.name for stage in STAGES]
    if job.world.is_root:
        check_all(reel.path / HEADER)
        load_plan(reel)
    with job.progress("checksums", len(indices)):
        for chunk in job.share(reel.chunks(indices)):
            for stage in (FRAMES, SURVEY, FOLDER, *names):
                if (path := reel.file(stage, chunk)).exists() or stage == FRAMES:
                    files += 1
                    try:
                        check_all(path)
                    except DamagedFile as damage:
                        mend = ("ingest", reel.film.path) if stage not in names else (stage,)
                        remedy = REMEDY if stage == FOLDER else f"`{reel.command(*mend)}` mends it"
                        faults.append(f"{damage}; {remedy}")
            faults += _source_faults(reel, reel.indices(chunk, indices)) if reel.linked else []
            job.advance(len(reel.indices(chunk, indices)))
    _report(job, faults)
    return sum(job.world.allgather(files))


def _source_faults(reel: Reel, indices: range) -> Iterator[str]:
    for index in indices:
        try:
            reel.frame(index)
        except DamagedFile:  # the chunk itself, which has been named
            return
        except InputError as fault:
            yield str(fault)


def verify_output(job: Job, reel: Reel, text: str, indices: range) -> int:
    """Compare an output with the source's frames. Returns how many pixels differ inside masks."""
    plan = job.world.on_root(lambda: load_plan(reel))
    if plan.steps:
        raise InputError(
            f"{reel.path}: has --{plan.steps[0]} on, which changes pixels outside the masks; "
            "leave OUTPUT out to test the reel alone"
        )
    require(job, reel, plan, [FLOW, DETECT], indices)
    output = job.world.on_root(lambda: open_source(text, skip_damaged=True))
    fitting = fitting_in(output, reel.film)
    places = _places(reel.film, output, fitting, indices)
    views, changed, faults = Views(reel, plan), 0, []
    with job.progress("compare", len(indices)):
        chunks = reel.chunks(indices)
        stretches = (reel.indices(chunk, indices) for chunk in job.share(chunks))
        for stretch in stretches if output.kind != "video" else [indices] * job.world.is_root:
            for index, inside, outside in _differences(views, output, fitting, places, stretch):
                changed += inside
                if outside:
                    where = f"{output.file(places[index])}: frame {reel.film.numbers[index]}"
                    faults.append(
                        f"{where} differs from the source at {outside:,} pixels outside the mask"
                    )
                job.advance(1)
    _report(job, faults)
    return sum(job.world.allgather(changed))


def _places(film: Film, output: Film, fitting: Fitting, indices: range) -> dict[int, int]:
    """Where each frame lies in the output: by number in a sequence, by order in a video."""
    if output.shape != fitting.shape:
        found, wanted = ("x".join(map(str, each.shape)) for each in (output, fitting))
        raise InputError(f"{output.path}: has frames of {found}, but the source's are {wanted}")
    if not encoding_of(output).holds(fitting.encoding):
        raise InputError(
            f"{output.path}: is lossy, so it cannot equal the source outside the masks"
        )
    if output.kind == "video":
        if len(output) not in (len(film), len(indices)):
            raise InputError(f"{output.path}: has {len(output)} frames, not {len(indices)}")
        return {n: n if len(output) == len(film) else n - indices.start for n in indices}
    numbered = {number: place for place, number in enumerate(output.numbers)}
    places = still_places(film)
    wanted_numbers = {n: places(n).start + 1 if film.video else film.numbers[n] for n in indices}
    if missing := [number for number in wanted_numbers.values() if number not in numbered]:
        raise InputError(
            f"{output.path}: lacks {len(missing):,} frames, the first being {missing[0]}"
        )
    return {n: numbered[number] for n, number in wanted_numbers.items()}


def _differences(
    views: Views, output: Film, fitting: Fitting, places: dict[int, int], indices: range
) -> Iterator[tuple[int, int, int]]:
    """Each frame's index, and its changed pixels inside the mask and outside it."""
    reel = views.store
    sound = [index for index in indices if not reel.is_verbatim(index)]
    for index, frame in zip(sound, read_frames(output, [places[n] for n in sound]), strict=True):
        original = convert(fitting(reel.pixels(index)), fitting.encoding, encoding_of(output))
        bits = f"u{original.itemsize}"  # so that a NaN equals itself
        differs = (original.view(bits) != frame.pixels.view(bits)).any(2)
        mask = rows.to_image(views.record(DETECT, index).runs, reel.film.shape[:2])
        inside = int(np.count_nonzero(differs & fitting.framed(mask[..., None])[..., 0]))
        yield index, inside, int(np.count_nonzero(differs)) - inside


def _report(job: Job, faults: list[str]) -> None:
    gathered = sorted(fault for part in job.world.gather(faults) for fault in part)

    def refuse() -> None:
        if gathered:
            rest = len(gathered) - MOST_NAMED
            more = [f"and {rest:,} more"] * (rest > 0)
            raise InputError("\n".join(gathered[:MOST_NAMED] + more))

    job.world.on_root(refuse)
