"""What an archive keeps beside an export: its MD5 manifest, and a record of what was done."""

import hashlib
import json
import os
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from restore.errors import InputError
from restore.media.atomic import replacing
from restore.media.output import require_writable
from restore.media.text.corrections import named_cells
from restore.plan.corrections import correction_rows
from restore.plan.plan import Plan
from restore.plan.status import tally
from restore.reel import Reel
from restore.runner.export.destination import Destination
from restore.runner.export.log import ExportLog
from restore.runner.info import describe_scan
from restore.runner.job import Job
from restore.stages import DETECT
from restore.version import VERSION

ESCAPES = {b"\\": b"\\\\", b"\n": b"\\n", b"\r": b"\\r"}  # md5sum's, the backslash first


def manifest_paths(text: str) -> list[Path]:
    """The manifest, and the record."""
    path = Path(text).absolute()
    path = Path(os.path.realpath(path.parent), path.name)
    return [path, path.with_suffix(".json")]


def check_manifest(text: str, reel: Reel, to: Destination) -> None:
    """Refuse a place for it before the export starts."""
    if not text.lower().endswith(".md5") or Path(text).suffix == "":
        raise InputError(f"{text}: a manifest's name ends in .md5, such as clean.md5")
    paths, film = manifest_paths(text), reel.film
    folder = paths[0].parent
    if folder.is_relative_to(os.path.realpath(reel.path)):
        raise InputError(f"{text}: is inside the reel; choose another place for the manifest")
    if film.kind == "sequence" and folder == Path(os.path.realpath(film.path)):
        raise InputError(f"{text}: is in the source's folder; choose another place for it")
    require_writable(folder)
    for path in paths:
        if path.is_dir() or path == Path(os.path.realpath(to.export_options.output)):
            raise InputError(f"{path}: is a folder, or the output; name the manifest otherwise")
    if not to.export_options.force:
        ExportLog(reel, folder, 0).refuse_foreign(paths)


def write_manifest(
    job: Job, text: str, reel: Reel, plan: Plan | None, to: Destination, indices: range
) -> None:
    """The sums are of the files as they are read back, also those that were up to date."""
    manifest, record = manifest_paths(text)
    files, mine = to.paths(indices), []
    with job.progress("manifest", len(files)):
        for place in job.share(range(len(files))):
            mine.append((place, _line(files[place], manifest.parent)))
            job.advance(1)
    lines = [line for _, line in sorted(each for part in job.world.gather(mine) for each in part)]

    def write() -> None:
        facts = _record(reel, plan, to, indices) | {"manifest": manifest.name}
        contents = {manifest: b"".join(lines), record: f"{json.dumps(facts, indent=1)}\n".encode()}
        manifest.parent.mkdir(parents=True, exist_ok=True)
        with ExportLog(reel, manifest.parent, 0).writing(dict.fromkeys(contents, "")):
            for path, data in contents.items():
                with replacing(path) as temporary:
                    temporary.write_bytes(data)

    job.world.on_root(write)


def _line(path: Path, folder: Path) -> bytes:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    name = plain = os.fsencode(os.path.relpath(path, folder))
    for character, escape in ESCAPES.items():
        name = name.replace(character, escape)
    return b"\\" * (name != plain) + digest.encode() + b"  " + name + b"\n"


def _record(reel: Reel, plan: Plan | None, to: Destination, indices: range) -> dict[str, Any]:
    film, numbers, export_options = reel.film, reel.film.numbers, to.export_options
    described = ("path", "kind", "width", "height", "channels", "bits", "colour")
    facts = {
        "program": "film-restore",
        "version": VERSION,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "reel": {"path": os.path.abspath(reel.path), "identity": reel.identity},
        "source": {name: getattr(film, name) for name in described}
        | {"frames": len(film), "first": numbers[0], "last": numbers[-1]},
        "output": {"path": os.path.abspath(export_options.output), "what": export_options.what}
        | {"first": numbers[indices[0]], "last": numbers[indices[-1]], "lossy": to.lossy}
        | {"codec": export_options.codec, "fps": export_options.fps, "lut": export_options.lut},
    }
    if plan is None:
        return facts
    cuts = [index for index in plan.timeline.shot_starts if index in indices[1:]]
    shots = [range(*ends) for ends in pairwise([indices.start, *cuts, indices.stop])]
    return facts | {
        **describe_scan(reel, plan),
        "cuts": "found" if plan.own_cuts is None else "given",
        "damaged": [numbers[index] for index in plan.surveyed.damaged if index in indices],
        "rebuilt": [n for index in indices for n in plan.missing.rebuilt_at.get(index, ())],
        "painted": {
            kind: [numbers[index] for index in sorted(keys) if index in indices]
            for kind, keys in plan.painted.items()
        },
        "shots": [_shot(reel, plan, shot) for shot in shots],
        "corrections": [named_cells(row, film) for row in correction_rows(plan, indices)],
    }


def _shot(reel: Reel, plan: Plan, shot: range) -> dict[str, Any]:
    """A shot has more than one entry of settings only if they change within it."""
    numbers, stages = plan.numbers, [*plan.dirt_stages, *plan.steps]
    tallies = {stage: tally(reel, plan, stage, shot, reel.chunks(shot)) for stage in stages}
    spans: list[Any] = [*plan.spans.values(), *plan.revisions.values()]
    changes = sorted({start for each in spans for start, _ in each if start in shot[1:]})
    counts = tallies[DETECT].counts if DETECT in tallies else {}
    return {
        "first": numbers[shot[0]],
        "last": numbers[shot[-1]],
        "repairs": counts.get("blotches", 0),
        "repaired_pixels": counts.get("pixels", 0),
        "versions": sorted({version for each in tallies.values() for version in each.versions}),
        "settings": [
            {"first": numbers[start], "last": numbers[stop - 1]}
            | {
                stage.name: asdict(plan.settings(stage, start))
                | {"revision": plan.revision(stage, start)}
                for stage in stages
            }
            for start, stop in pairwise([shot.start, *changes, shot.stop])
        ],
    }
