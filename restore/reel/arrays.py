"""Plain HDF5 datasets with a checksum for each piece, so that a part can be read and trusted.

HDF5's own Fletcher-32 takes several times as long as the reading, and cannot tell a black
16-bit sample from a white one.
"""

import json
import math
from contextlib import nullcontext
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5p, h5s, h5t
from xxhash import xxh3_64_intdigest as checksum

from restore.buffers import empty_frame
from restore.media.prefetch import will_read
from restore.reel.reading import ReadFile
from restore.reel.sink import NewFile

PIECE = 1 << 18  # bytes
SUMS = "xxh3"  # the attribute, (slabs, pieces); a slab is one frame of many, or else the whole
_UNTIMED = h5p.create(h5p.DATASET_CREATE)
_UNTIMED.set_obj_track_times(False)


def put_array(file: h5py.File, name: str, array: np.ndarray) -> None:
    """By h5py's low-level calls, which are quicker."""
    array = np.asarray(array, order="C")
    kind, space = h5t.py_create(array.dtype, logical=True), h5s.create_simple(array.shape)
    dataset = h5d.create(file.id, name.encode(), kind, space, _UNTIMED)
    dataset.write(h5s.ALL, h5s.ALL, array)
    _put_sums(dataset, [_sums(array)])


class SlabWriter:
    """An array that comes one index of its first axis at a time."""

    def __init__(self, file: NewFile, name: str, shape: tuple[int, ...], dtype: str) -> None:
        placed = h5p.create(h5p.DATASET_CREATE)
        placed.set_alloc_time(h5d.ALLOC_TIME_EARLY)
        self._dataset = file.create_dataset(name, shape, dtype, fill_time="never", dcpl=placed)
        self._sink, self._offset = file.sink, self._dataset.id.get_offset()
        self._shape, self._dtype = shape[1:], dtype
        self._sums: list[list[int]] = []

    def put(self, slab: np.ndarray) -> None:
        slab = np.ascontiguousarray(slab, self._dtype).reshape(self._shape)
        place = self._offset + len(self._sums) * slab.nbytes
        self._sink.write_at(slab.reshape(-1).view(np.uint8).data, place)
        self._sums.append(_sums(slab))

    def close(self) -> None:
        if len(self._sums) < len(self._dataset):
            raise ValueError(f"{len(self._sums)} of {len(self._dataset)} slabs have been put")
        _put_sums(self._dataset.id, self._sums)


def _put_sums(dataset: h5d.DatasetID, sums: list[list[int]]) -> None:
    array = np.array(sums, np.uint64)
    h5a.create(dataset, SUMS.encode(), h5t.STD_U64LE, h5s.create_simple(array.shape)).write(array)


def put_json(file: h5py.File, name: str, value: Any) -> None:
    """As a dataset of bytes: HDF5 keeps no checksum of strings."""
    put_array(file, name, np.frombuffer(json.dumps(value).encode(), np.uint8))


def get_json(file: ReadFile, name: str) -> Any:
    return json.loads(Stored(file, name).whole().tobytes())


def _sums(array: np.ndarray) -> list[int]:
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    return [checksum(data[start : start + PIECE]) for start in range(0, len(data), PIECE)]


class Stored:
    """A dataset of an open file. Reading it raises ValueError where a checksum fails."""

    def __init__(self, file: ReadFile, name: str, opened: h5py.File | None = None) -> None:
        """`opened` is the file's contents, which saves time where many datasets are read."""
        with nullcontext(opened) if opened else h5py.File(file, "r") as contents:
            dataset = h5d.open(contents.id, name.encode())
            self._file, self._offset = file, dataset.get_offset()
            self._shape, self._dtype = dataset.shape, dataset.dtype
            attribute = h5a.open(dataset, SUMS.encode())
            attribute.read(sums := np.empty(attribute.shape, np.uint64), h5t.NATIVE_UINT64)
            self._sums = sums.tolist()
        self._slab = math.prod(self._shape) * self._dtype.itemsize // len(self._sums)

    def whole(self) -> np.ndarray:
        """An array that was put in one go."""
        return self.part(0, 0, self._slab).view(self._dtype).reshape(self._shape)

    def part(self, slab: int, start: int, stop: int) -> np.ndarray:
        """These bytes of a slab."""
        first, last = start - start % PIECE, min(stop + -stop % PIECE, self._slab)
        data = empty_frame((last - first,), np.uint8)
        for at in range(first, last, PIECE):
            piece = data.data[at - first : at - first + PIECE]
            count = self._file.read_at(piece, self._offset + slab * self._slab + at)
            if count < len(piece) or checksum(piece) != self._sums[slab][at // PIECE]:
                raise ValueError("a checksum is wrong")
        return data[start - first : stop - first]

    def will_read(self, slab: int) -> None:
        start = self._offset + slab * self._slab
        will_read(self._file.fileno(), start, start + self._slab)

    def check(self) -> None:
        for slab in range(len(self._sums)):
            for start in range(0, self._slab, PIECE):
                self.part(slab, start, start + 1)
