"""One stage's results for one chunk: a record and a note for each frame.

A record's arrays are datasets named `INDEX.FIELD`; its other fields are in the frame's note.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from restore.records import Motion
from restore.reel.arrays import Stored, get_json, put_array, put_json
from restore.reel.compression import compress, expand
from restore.reel.files import checked, is_there, opened, writing
from restore.reel.store import ChunkResults, Note


class Results:
    """A file of results, open for reading. One that does not exist has no frames."""

    def __init__(self, path: Path, remedy: str = "") -> None:
        self.path, self.remedy = path, remedy
        self.notes: dict[int, Note] = {}
        if is_there(path):
            with checked(path, remedy):
                self._file = opened(path)
                self.notes = {int(n): note for n, note in get_json(self._file, "notes").items()}

    def record(self, index: int, kind: type) -> Any:
        with checked(self.path, self.remedy):
            return self.records(kind, [index])[index]

    def records(self, kind: type, indices: Iterable[int] | None = None) -> dict[int, Any]:
        """Those of some frames, or of all."""
        if not self.notes:
            return {}
        with checked(self.path, self.remedy), h5py.File(self._file, "r") as contents:

            def read(index: int, note: Note) -> Any:
                # An earlier version may have stored arrays that the record no longer has.
                names = (field.name for field in fields(kind) if field.name in note["arrays"])
                stored = {n: Stored(self._file, f"{index}.{n}", contents) for n in names}
                arrays = {name: each.whole() for name, each in stored.items()}
                for name, shape in note.get("compressed", {}).items():
                    arrays[name] = expand(arrays[name], shape)
                return kind(**arrays, **note["values"])

            return {index: read(index, self.notes[index]) for index in indices or self.notes}


class ResultWriter:
    """A `compact` one compresses the flow, which is most of a reel that has no frames."""

    def __init__(
        self, file: h5py.File, old: ChunkResults | None, kind: type, compact: bool
    ) -> None:
        self._file, self._old, self._kind, self._compact = file, old, kind, compact
        self.notes: dict[int, Note] = {}

    def put(self, index: int, record: Any, note: Note) -> None:
        parts = {field.name: getattr(record, field.name) for field in fields(record)}
        arrays = [name for name, value in parts.items() if isinstance(value, np.ndarray)]
        if self._compact and isinstance(record, Motion) and record.fields.size:
            note = {**note, "compressed": {"fields": record.fields.shape}}
            parts["fields"] = compress(record.fields)
        for name in arrays:
            put_array(self._file, f"{index}.{name}", parts.pop(name))
        self.notes[index] = {**note, "arrays": arrays, "values": parts}

    def end(self) -> None:
        if not self._file:  # it is closed
            return
        if old := self._old:
            for index in sorted(old.notes.keys() - self.notes.keys()):
                self.put(index, old.record(index, self._kind), old.notes[index])
        put_json(self._file, "notes", self.notes)
        self._file.close()


@contextmanager
def rewriting(
    path: Path, old: ChunkResults | None, kind: type, compact: bool
) -> Iterator[ResultWriter]:
    """Replace a file of results. Frames that are not put again are carried over from `old`."""
    with writing(path) as file:
        writer = ResultWriter(file, old, kind, compact)
        yield writer
        writer.end()
