"""Making a simulation on disk, one frame at a time and at the source's own depth."""

import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from pathlib import Path

import numpy as np

from restore.errors import InputError
from restore.evaluate.recipe import STILL_LENGTH, Recipe
from restore.evaluate.truth import FOLDERS, FORMAT, RECORD, Scale, flow_name
from restore.media import Film, Frame, open_source, plan_output, read_frames, write_flo
from restore.media.colour import convert, encoding_of
from restore.media.output import require_writable
from restore.media.presentation import Presentation
from restore.media.stills.codecs import extension, is_still
from restore.runner.job import Display
from restore.runner.space import LOSSLESS, frame_bytes, require_space
from restore.simulate.render import Renderer
from restore.simulate.scans import margins
from restore.survey.scan import full_scale
from restore.version import VERSION

MOST_PIXELS = 100_000_000  # a frame; one this large, in colour, needs about 8 GB
UNFINISHED = ".simulating"  # holds the frames until all are made, so a failure changes nothing


def write_simulation(
    source: str, output: str, recipe: Recipe, display: Display, *, force: bool = False
) -> int:
    """Fill the folder `output`, and return the number of frames."""
    given = open_source(source)
    if given.height * given.width > MOST_PIXELS:
        raise InputError(f"{source}: simulate takes frames of at most {MOST_PIXELS:,} pixels")
    if recipe.needs_still and len(given) > 1:
        raise InputError(
            f"{source}: has {len(given)} frames, and --zoom, --pan and --length are for one picture"
        )
    folder, film = _checked_folder(output, given, force), _as_written(given, recipe)
    flow_bytes = 8 * film.height * film.width * (len(given) == 1)
    require_space([(folder, int(len(film) * (2 * LOSSLESS * frame_bytes(film) + flow_bytes)))])
    work = folder / UNFINISHED
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir(parents=True)
    try:
        display.begin("simulate", len(film))
        white = _write_frames(given, film, recipe, work, display)
        record = {
            "format": FORMAT,
            "version": VERSION,
            "source": str(given.file(0)) if len(given) == 1 else given.path,
            "frames": len(film),
            "height": film.height,
            "width": film.width,
            "white": white,
            "encoding": recipe.encoding,
            "flow": len(given) == 1,
            "settings": asdict(recipe) | {"length": len(film) // recipe.copies},
        }
        (work / RECORD).write_text(json.dumps(record, indent=1) + "\n")
        _move_in(work, folder)
        display.end()
    finally:
        shutil.rmtree(work, ignore_errors=True)
    return len(film)


def _write_frames(given: Film, film: Film, recipe: Recipe, work: Path, display: Display) -> float:
    """Returns the sample that stands for white in the files."""
    dirty, truth = (plan_output(f"{work / name}/", film) for name in FOLDERS[:2])
    masks = plan_output(f"{work / 'masks'}/", film.as_masks())
    shot = _as_shot(given, recipe)
    scale = Scale.of(shot, _white(given))
    scanned = Scale.of(film, scale.white if recipe.encoding == "video" else 65535, recipe.encoding)
    settings = asdict(replace(recipe, length=len(shot)))
    renderer = Renderer(shot.shape[:2], **{f.name: settings[f.name] for f in fields(Renderer)[1:]})
    border = [(side, side) for side in _margins(shot, recipe)]
    for index, (pixels, wrapper, _) in enumerate(_clean_frames(given, shot, renderer, scale)):
        levels = scale.levels(pixels)
        if recipe.is_rescanned:
            whole = renderer.overscanned(levels, index) if recipe.overscan else levels
            pixels, wrapper = scanned.samples(whole, np.dtype(film.dtype)), b""
        covered, soiled = renderer.damage(levels, index), pixels.copy()
        mask = np.pad(covered, border)
        soiled[mask, : scale.colours] = scanned.samples(levels[covered], pixels.dtype)
        places = range(index * recipe.copies, (index + 1) * recipe.copies)
        for place in places:
            truth.write([(place, Frame(pixels, wrapper))])
            dirty.write([(place, Frame(soiled, wrapper))])
            masks.write([(place, Frame(mask[..., None] * np.uint8(255), b""))])
            if len(given) == 1 and place + 1 < len(film):
                flow = np.pad(renderer.flow(index) * (place == places[-1]), [*border, (0, 0)])
                (work / "flow").mkdir(exist_ok=True)
                write_flo(work / "flow" / flow_name(dirty.paths([place])[0].name), flow)
            display.advance(1)
    # A format may widen the samples: PNG holds a 10-bit video's in 16 bits.
    written = open_source(str(truth.paths([0])[0]))
    return scanned.white if written.bits == film.bits else 2.0**written.bits - 1


def _clean_frames(given: Film, film: Film, renderer: Renderer, scale: Scale) -> Iterator[Frame]:
    """The truth. With no camera move, grain, weave or flicker, it has the source's own samples."""
    frames = (
        frame._replace(pixels=convert(frame.pixels, encoding_of(given), encoding_of(film)))
        for frame in read_frames(given, range(len(given)))
    )
    still = next(frames) if len(given) == 1 else None
    for index in range(len(film)):
        frame = still or next(frames)
        if renderer.alters_picture:
            pixels = frame.pixels.copy()
            exposed = renderer.expose(scale.levels(pixels), index)
            pixels[..., : scale.colours] = scale.samples(exposed, pixels.dtype)
            frame = frame._replace(pixels=pixels)
        yield frame


def _as_shot(given: Film, recipe: Recipe) -> Film:
    """The frames that are made: grey or RGB at full range, and as many as a still is to give."""
    film = replace(given, video=None)
    if film.colour == "yuv":
        film = replace(film, colour="rgb", chroma_cell=(1, 1))
    return film if len(given) > 1 else _renumbered(film, recipe.length or STILL_LENGTH)


def _as_written(given: Film, recipe: Recipe) -> Film:
    """Those frames with their copies and margins, and in their encoding."""
    film = _as_shot(given, recipe)
    if recipe.copies > 1:
        film = _renumbered(film, recipe.copies * len(film))
    if not recipe.is_rescanned:
        return film
    above, beside = _margins(film, recipe)
    film = replace(film, height=film.height + 2 * above, width=film.width + 2 * beside)
    film = replace(film, channels=film.channels - film.alpha, alpha=False, infrared=False)
    if recipe.encoding != "video":
        film = replace(film, dtype="uint16", bits=16)
    names = tuple(name.rpartition(".")[0] + ".tif" for name in film.names)
    return replace(film, names=names, presentation=Presentation())


def _renumbered(film: Film, count: int) -> Film:
    numbers = tuple(range(1, count + 1))
    names = tuple(f"{number:06d}{extension(name)}" for name in film.names[:1] for number in numbers)
    return replace(film, numbers=numbers, names=names)


def _margins(film: Film, recipe: Recipe) -> tuple[int, int]:
    return margins(film.shape) if recipe.overscan else (0, 0)


def _white(film: Film) -> float:
    """The greatest sample of the depth in use: 1023 for a 10-bit scan in 16-bit files."""
    if np.dtype(film.dtype).kind == "f":
        return 1.0
    full, used = 2.0**film.bits - 1, 0.0
    if film.bits != 16 or film.kind == "video":
        return full
    for frame in read_frames(film, range(len(film))):
        used = max(used, full_scale(frame.pixels[..., : film.channels - film.alpha].max()))
        if used == full:
            break
    return used


def _checked_folder(output: str, source: Film, force: bool) -> Path:
    if not output:
        raise InputError("the output's name is empty")
    folder = Path(output)
    places = [folder / name for name in (*FOLDERS, UNFINISHED)]
    files = [source.file(index) for index in range(len(source.names) or 1)]
    homes = {Path(source.path), *(Path(os.path.realpath(file)).parent for file in files)}
    for place in places:
        if any(home.is_relative_to(os.path.realpath(place)) for home in homes):
            raise InputError(f"{place}: holds the source, which is never overwritten")
    if len(source.names) > 1 and os.path.realpath(folder) == source.path:
        raise InputError(f"{folder}: is the source's own folder; choose another for the output")
    for place in places:
        require_writable(place)
    for place in (folder / RECORD, *places[: len(FOLDERS)]):
        if not force and (any(place.iterdir()) if place.is_dir() else os.path.lexists(place)):
            raise InputError(f"{place}: exists; choose another output, or replace it with --force")
    return folder


def _move_in(work: Path, folder: Path) -> None:
    """Replace an earlier simulation's frames, all of them and nothing else. The record is last."""
    (folder / RECORD).unlink(missing_ok=True)
    for name in FOLDERS:
        place = folder / name
        if place.is_symlink():  # what it points to is someone else's
            place.unlink()
        for old in list(place.glob("*")):
            if (is_still(old.name) or old.suffix == ".flo") and not old.is_dir():
                old.unlink()
        for new in list((work / name).glob("*")):
            place.mkdir(exist_ok=True)
            new.replace(place / new.name)
    (work / RECORD).replace(folder / RECORD)
