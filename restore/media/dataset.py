"""A user's own HDF5 dataset, named as `file.h5:/path`. The file is only ever read."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from math import prod
from pathlib import Path

import h5py
import numpy as np

from restore.errors import InputError, RestoreError
from restore.media.film import Film, Frame
from restore.media.limits import check_count, check_size
from restore.media.retry import may_pass

_DTYPES = ("uint8", "uint16", "float16", "float32", "float64")
# HDF5 keeps open every file that a virtual dataset has read from, and gives black once it can open
# no more. So the dataset is closed after this many frames.
_FRAMES_PER_OPEN = 64


def open_dataset(file: Path, name: str) -> Film:
    path = f"{file.resolve()}:/{name.strip('/')}"
    with _opened(path) as data:
        if data.ndim not in (3, 4) or (data.ndim == 4 and not 1 <= data.shape[3] <= 4):
            raise ValueError(f"its shape is {data.shape}, not (T, H, W) or (T, H, W, 1 to 4)")
        if data.dtype.name not in _DTYPES:
            raise ValueError(f"its samples are {data.dtype}, not uint8, uint16 or float")
        count, height, width, channels = (*data.shape, 1)[:4]
        check_count(count)
        check_size(width, height)
        if not _is_stored(data):
            raise ValueError("the file holds only part of it; the rest was never written")
        _check_sources(data)
        return Film(
            kind="dataset",
            path=path,
            height=height,
            width=width,
            channels=channels,
            dtype=data.dtype.name,
            bits=8 * data.dtype.itemsize,
            colour="grey" if channels < 3 else "rgb",
            alpha=channels in (2, 4),
            numbers=tuple(range(1, count + 1)),
        )


def read_dataset(film: Film, indices: Iterable[int]) -> Iterator[Frame]:
    remaining = iter(indices)
    while batch := list(islice(remaining, _FRAMES_PER_OPEN)):
        with _opened(film.path) as data:
            found = (*data.shape, 1)[:4], data.dtype.name
            if found != ((len(film), *film.shape), film.dtype):
                raise ValueError("its shape or type has changed")
            for index in batch:
                yield Frame(np.ascontiguousarray(data[index], film.dtype).reshape(film.shape), b"")


@contextmanager
def _opened(path: str) -> Iterator[h5py.Dataset]:
    file_name, _, name = path.rpartition(":/")
    try:
        with _open_file(file_name) as file:
            if not isinstance(data := file.get("/" + name), h5py.Dataset):
                raise ValueError(f"the file has no dataset /{name}")
            yield data
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        kind = RestoreError if may_pass(error) else InputError
        raise kind(f"{path}: cannot be read: {error}") from error


def _open_file(name: str) -> h5py.File:
    """HDF5 opens a file twice in one process only with the same locking, so each is tried.

    h5py's default comes first, as the caller most likely uses it. Shared file systems refuse it.
    """
    for locking in (None, True):
        with suppress(OSError):
            return h5py.File(name, "r", locking=locking)
    return h5py.File(name, "r", locking=False)


def _check_sources(data: h5py.Dataset) -> None:
    """HDF5 gives black for each part of a virtual dataset that it cannot find or open."""
    if not data.is_virtual or "HDF5_VDS_PREFIX" in os.environ:
        return
    folder, layout = Path(data.file.filename).parent, data.id.get_create_plist()
    parts = range(layout.get_virtual_count())
    sources = ((layout.get_virtual_filename(n), layout.get_virtual_dsetname(n)) for n in parts)
    for name, inner in dict.fromkeys(sources):
        if name == "." or "%b" in name + inner:  # the file itself; as many as there are
            continue
        path = Path(name.replace("%%", "%"))
        places = (folder / (path.name if path.is_absolute() else path), path)
        if not (found := [place for place in places if place.exists()]):
            raise ValueError(f"it takes frames from {name}, which is missing")
        try:
            with _open_file(str(found[-1 if path.is_absolute() else 0])) as file:
                file[inner.replace("%%", "%")]
        except (OSError, KeyError) as error:
            raise ValueError(f"it takes frames from {name}, which cannot be read") from error


def _is_stored(data: h5py.Dataset) -> bool:
    """HDF5 would give black for what is missing."""
    if data.chunks:
        needed = prod(-(-n // chunk) for n, chunk in zip(data.shape, data.chunks, strict=True))
        return data.id.get_num_chunks() >= needed
    return data.is_virtual or data.id.get_storage_size() >= data.nbytes
