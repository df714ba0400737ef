"""The reel's folder: its header, its chunks, and where each file lies."""

import os
import secrets
import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from restore.errors import InputError, RestoreError
from restore.media import Film, Frame
from restore.parallel.heap import return_freed_memory
from restore.parallel.tile import Box
from restore.reel import files
from restore.reel.arrays import get_json, put_json
from restore.reel.frames import FrameFile, PutFrame, putting_frames, stored_shape
from restore.reel.links import LinkFile, putting_links
from restore.reel.locks import Locks
from restore.reel.results import Results, ResultWriter, rewriting
from restore.reel.store import ChunkResults, Store
from restore.version import VERSION

COPIED, LINKED = 1, 2  # formats
FORMAT = LINKED  # the latest
HEADER = "reel.h5"
FRAMES, LINKS = "frames", "links"  # folders
PLACE = "source"  # the note of where a linked source has moved to


def chunk_length(count: int) -> int:
    """Frames to a chunk: few enough to share out a clip, yet not too many files a feature."""
    return 4 if count <= 64 else 8 if count <= 2000 else 24


class Reel(Store):
    """An existing reel. Frames are addressed by index, from 0."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        header = self.path / HEADER
        if not self.exists(path):
            cause = f"it has no {HEADER}" if self.path.exists() else "there is no such folder"
            raise InputError(f"{path}: is not a reel ({cause}); `restore ingest` makes one")
        with files.checked(header), files.opened(header) as file:
            with h5py.File(file, "r") as contents:
                attributes = dict(contents.attrs)
            if (version := int(attributes["format"])) > FORMAT:
                raise InputError(
                    f"{header}: has format {version}, and film-restore {VERSION} reads formats up "
                    f"to {FORMAT}; install a newer film-restore"
                )
            self.format = version
            self.identity: str = get_json(file, "identity")
            self.chunk_length = int(attributes["chunk_length"])
            self.film = Film.from_json(get_json(file, "film"))
        self.locks = Locks(self.path)
        self.frame_file = lru_cache(3)(self._frame_file)
        self.linked = version == LINKED
        with suppress(files.DamagedFile):  # then the source is reported as moved
            if self.linked and (place := self.note(PLACE)):
                self.look_in(place)

    @staticmethod
    def exists(path: str | Path) -> bool:
        return files.is_there(Path(path, HEADER))

    @classmethod
    def create(cls, path: str | Path, film: Film, linked: bool = False) -> "Reel":
        """Make the header of a reel whose frames are yet to come, unless another job just has."""
        folder = Path(path)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            foreign = [n for n in os.listdir(folder) if n != "lock" and not n.startswith(".")]
        except OSError as error:
            raise files.unwritable(path, "cannot hold a reel", error) from error
        if foreign and not cls.exists(path):
            raise InputError(f"{path}: is not empty and is not a reel; choose another for the reel")
        locks = Locks(folder)
        with locks.planning():
            if not cls.exists(path):
                _write_header(folder / HEADER, film, linked)
                return_freed_memory()  # HDF5 has taken 10 kB a chunk
        locks.release()
        return cls(path)

    def command(self, verb: str, *before: str) -> str:
        """A command on this reel, quoted so that it can be pasted into a shell."""
        name = str(self.path)
        return shlex.join(["restore", verb, *before, f"./{name}" if name[0] == "-" else name])

    def file(self, stage: str, chunk: int) -> Path:
        return self.path / _chunk_name(stage, chunk)

    def stored_frames(self) -> int:
        """About how many frames have been ingested, from the files' names alone."""
        return self.chunk_length * sum(1 for _ in self.path.glob(f"{FRAMES}/[0-9]*.h5"))

    def look_in(self, source: str) -> None:
        """Read a linked source from this place."""
        self.film = replace(self.film, path=source)
        self.frame_file.cache_clear()

    def put_frames(self, chunk: int, frames: Iterable[Frame], fingerprints: list[str]) -> None:
        self.start_frames(chunk, frames, fingerprints)()

    def start_frames(
        self, chunk: int, frames: Iterable[Frame], fingerprints: list[str], folder: str = FRAMES
    ) -> Callable[[], None]:
        """Write a chunk. What is returned waits for the disk, and puts the file in its place."""
        with ExitStack() as stack:
            put = stack.enter_context(self.putting(chunk, fingerprints, folder))
            for frame in islice(frames, len(fingerprints)):
                put(frame)
            return stack.pop_all().close

    @contextmanager
    def putting(
        self, chunk: int, fingerprints: list[str], folder: str = FRAMES, read_soon: bool = True
    ) -> Iterator[PutFrame]:
        """A chunk's frames must all be put, in order. Those in LINKS stand in until then."""
        with files.writing(self.file(folder, chunk)) as file:
            file.sink.read_soon = read_soon
            if self.linked or folder == LINKS:
                contents = putting_links(file, fingerprints)
            else:
                contents = putting_frames(file, self.film, fingerprints)
            with contents as put:
                yield put
        self.frame_file.cache_clear()

    def is_uncopied(self, chunk: int) -> bool:
        """Whether a chunk that is to be copied is only linked so far."""
        return not self.linked and isinstance(self.frame_file(chunk), LinkFile)

    def chunks_with_links(self, indices: range) -> list[int]:
        names = {f"{LINKS}/{path.name}" for path in self.path.glob(f"{LINKS}/*.h5")}
        return [chunk for chunk in self.chunks(indices) if _chunk_name(LINKS, chunk) in names]

    def drop_links(self, chunk: int) -> None:
        with suppress(OSError):  # they are not read once the copy is there
            self.file(LINKS, chunk).unlink()

    def pixels(self, index: int, box: Box | None = None) -> np.ndarray:
        chunk, place = divmod(index, self.chunk_length)
        return self.frame_file(chunk).pixels(place, box)

    def frame(self, index: int) -> Frame:
        chunk, place = divmod(index, self.chunk_length)
        return self.frame_file(chunk).frame(place)

    def will_read(self, index: int) -> None:
        """Have the disk start on a frame. Any fault is left for the read itself to report."""
        chunk, place = divmod(index, self.chunk_length)
        with suppress(RestoreError):
            self.frame_file(chunk).will_read(place)

    def wrapper(self, index: int) -> bytes:
        chunk, place = divmod(index, self.chunk_length)
        return self.frame_file(chunk).wrapper(place)

    def is_verbatim(self, index: int) -> bool:
        chunk, place = divmod(index, self.chunk_length)
        return self.frame_file(chunk).verbatim[place]

    def _frame_file(self, chunk: int) -> FrameFile | LinkFile:
        remedy = f"`{self.command('ingest', self.film.path)}` mends it"

        def links(folder: str) -> LinkFile:
            relink = self.command("ingest", "NEW_PLACE") + " --link" * self.linked
            path, first = self.file(folder, chunk), chunk * self.chunk_length
            return LinkFile(path, self.film, first, remedy, relink)

        if self.linked:
            return links(FRAMES)
        copy = partial(FrameFile, self.file(FRAMES, chunk), self.film, remedy)
        for attempt in (copy, partial(links, LINKS)):
            with suppress(files.DamagedFile):
                return attempt()
        return copy()  # another rank may just have made it, and dropped the links

    def results(self, stage: str, chunk: int, remedy: str = "") -> Results:
        remedy = remedy or f"`{self.command(stage)}` computes it again"
        return Results(self.file(stage, chunk), remedy)

    def sound_results(self, stage: str, chunk: int) -> Results | None:
        """Results whose every checksum holds, or None where they are missing or damaged."""
        try:
            files.check_all(self.file(stage, chunk))
            return self.results(stage, chunk)
        except files.DamagedFile:
            return None

    def rewrite(
        self, stage: str, chunk: int, old: ChunkResults | None, kind: type
    ) -> AbstractContextManager[ResultWriter]:
        return rewriting(self.file(stage, chunk), old, kind, compact=self.linked)

    def note(self, name: str, remedy: str = "") -> Any:
        """What was last noted of the whole reel under this name, or None."""
        path = self.path / f"{name}.h5"
        if not files.is_there(path):
            return None
        with files.checked(path, remedy), files.opened(path) as file:
            return get_json(file, "notes")

    def put_note(self, name: str, value: Any) -> None:
        with files.writing(self.path / f"{name}.h5") as file:
            put_json(file, "notes", value)

    def sweep(self, chunks: range) -> None:
        """Remove what killed jobs left half written in chunks that this job holds."""
        for path in self.path.glob(f"*/.[0-9]*{files.PARTIAL}"):
            with suppress(OSError, ValueError):
                if int(path.name.split(".")[1]) in chunks:
                    path.unlink()


def _chunk_name(stage: str, chunk: int) -> str:
    return f"{stage}/{chunk:06d}.h5"


def _write_header(path: Path, film: Film, linked: bool) -> None:
    with files.writing(path) as file:
        file.attrs["format"] = LINKED if linked else COPIED
        file.attrs["chunk_length"] = chunk_length(len(film))
        put_json(file, "identity", secrets.token_hex(8))
        put_json(file, "film", film.to_json())
        if not linked:
            file.create_virtual_dataset("frames", _layout(film))


def _layout(film: Film) -> h5py.VirtualLayout:
    count, length, shape = len(film), chunk_length(len(film)), stored_shape(film)
    layout = h5py.VirtualLayout((count, *shape), film.dtype)
    for chunk, start in enumerate(range(0, count, length)):
        held = min(length, count - start)
        # A relative name is sought beside the header, so the folder can be moved.
        source = h5py.VirtualSource(
            _chunk_name(FRAMES, chunk), "frames", (held, *shape), film.dtype
        )
        layout[start : start + held] = source
    return layout
