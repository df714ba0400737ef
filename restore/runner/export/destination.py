"""What an export will write and where, checked before anything is."""

import errno
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from restore.errors import InputError, RestoreError
from restore.media import Film, plan_output
from restore.media.output import require_writable
from restore.plan.missing import MissingFrames
from restore.plan.plan import Plan
from restore.reel import Reel
from restore.runner.export.compare import paired_film
from restore.runner.export.log import ExportLog, identity
from restore.runner.job import Job
from restore.runner.space import output_bytes

CHECKED = 2000  # frames whose paths are in memory at a time
FLOW_BYTES = 8  # a pixel of a .flo file
LISTS = {"repairs": ".csv", "cuts": ".edl"}  # what is written as one text file, and its ending


class ExportOptions(NamedTuple):
    """What the user asked for."""

    output: str
    what: str = "restored"
    codec: str | None = None
    fps: str | None = None
    force: bool = False
    audio: bool = True
    lut: str | None = None  # the path of a .cube file, for a comparison
    manifest: str | None = None
    restored: str | None = None  # an earlier export, from which a lost source is recovered


class Destination:
    """The plan's steps may add frames to the film that is written, and change their shape."""

    def __init__(
        self, job: Job, export_options: ExportOptions, film: Film, reel: Path, plan: Plan | None
    ) -> None:
        self.export_options, (text, what, codec, fps, _, audio, *_) = export_options, export_options
        if Path(os.path.realpath(text)).is_relative_to(os.path.realpath(reel)):
            raise InputError(f"{text}: is inside the reel; choose another output")
        for kind, ending in LISTS.items():
            if text.lower().endswith(ending) != (what == kind):
                raise InputError(
                    f"{text}: a {ending} file goes with `export --what {kind}`, and only it"
                )
        if export_options.lut is not None and what != "compare":
            raise InputError(
                f"{export_options.lut}: a LUT is for viewing, and goes with --what compare"
            )
        self.film, self.places = film, MissingFrames(film.numbers, ()).places
        if plan and what in ("restored", "compare"):
            shape = plan.shape_after(film)
            self.film, self.places = film.filled(plan.missing.absent), plan.missing.places
            self.film = (paired_film if what == "compare" else Film.reshaped)(self.film, shape)
        elif what == "original":
            self.film = replace(film, as_stored=True)
        elif what != "restored":
            self.film = film.as_masks()
        self.parallel = self.lossy = False
        if what not in LISTS:
            self.output = plan_output(
                text, self.film, codec=codec, fps=fps, audio=audio, compare_files=job.world.is_root
            )
            job.world.barrier()  # for the root rank's refusal, if it has one
            self.parallel, self.lossy = self.output.parallel, self.output.lossy
        job.world.on_root(self._try_writing)
        if what == "flow" and not self.parallel:
            raise InputError(f"{text}: flow is written as .flo files; give a folder")

    @property
    def warning(self) -> str:
        """What the output loses or changes of the source; empty if nothing."""
        if self.export_options.what in (*LISTS, "compare"):
            return ""
        lossy = "this output is lossy; the reel keeps the exact frames" * self.lossy
        return "; ".join(filter(None, [self.output.warning, lossy]))

    def _try_writing(self) -> None:
        """Permission bits do not tell of quotas, or of servers that distrust root."""
        (path, *_) = self.paths(range(1)) or [Path(self.export_options.output, "any")]
        require_writable(path.parent)
        folder = next(folder for folder in path.absolute().parents if folder.exists())
        try:
            TemporaryFile(dir=folder, prefix=".").close()
        except OSError as error:
            kind = RestoreError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
            raise kind(f"{folder}: cannot write there: {error.strerror}") from error

    def paths(self, indices: range) -> list[Path]:
        if self.export_options.what in LISTS:
            return [Path(self.export_options.output).absolute()]
        if self.export_options.what != "flow":
            return self.output.paths(self.places(indices))
        with_next = (n for n in indices if n + 1 < len(self.film))
        return [path.with_suffix(".flo") for path in self.output.paths(with_next)]

    def check(self, job: Job, reel: Reel | None, indices: range) -> int:
        """Refuse to overwrite others' files. Returns about how many bytes the new ones take."""
        if not (reel and self.parallel):
            step = CHECKED if self.parallel else len(indices) + 1
            parts = ((0, indices[n : n + step]) for n in range(0, max(len(indices), 1), step))
            return job.world.on_root(lambda: self._check(reel, parts))
        mine = reel.chunks(indices)[job.world.rank :: job.world.size]
        stretches = ((chunk, reel.indices(chunk, indices)) for chunk in mine)
        return sum(job.world.allgather(self._check(reel, stretches)))

    def _check(self, reel: Reel | None, stretches: Iterable[tuple[int, range]]) -> int:
        film, what, size = self.film, self.export_options.what, 0
        for chunk, stretch in stretches:
            if not (paths := self.paths(stretch)):
                continue
            if not self.export_options.force:
                ExportLog(reel, paths[0].parent, chunk).refuse_foreign(paths)
            present = [path for path in paths if identity(path) is not None]
            if self.export_options.force and (taken := next(filter(Path.is_dir, present), None)):
                raise InputError(f"{taken}: is a folder, which even --force does not replace")
            frames = len(paths) - len(present) if self.parallel else len(stretch)
            if what == "flow":
                size += frames * film.height * film.width * FLOW_BYTES
            elif what not in LISTS:
                # Stills are compressed without loss, even where their colour was converted.
                small = what == "mask" or (self.lossy and not self.parallel)
                expected = output_bytes(film, paths[0], small, frames)
                size += max(expected, frames * self.output.least_bytes)
        return size
