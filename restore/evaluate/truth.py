"""A simulation's folder: what lies where, and reading it back."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from restore.errors import InputError
from restore.evaluate.recipe import ENCODINGS
from restore.levels import viewed
from restore.media import Film, open_source, read_flo, read_frames
from restore.numerics.picture import encoded, perceived
from restore.records import Tone
from restore.simulate.scans import curve_of, encode

FOLDERS = ("dirty", "truth", "masks", "flow")
RECORD = "simulation.json"
FORMAT = 1


class Scale(NamedTuple):
    """Between samples and grey levels from 0 to 255, which are even to the eye as K's are."""

    white: float
    colours: int
    encoding: str = "video"

    @classmethod
    def of(cls, film: Film, white: float, encoding: str = "video") -> "Scale":
        return cls(white, film.channels - film.alpha, encoding)

    def levels(self, pixels: np.ndarray) -> np.ndarray:
        """A float32 copy, without alpha."""
        if self.encoding != "video":
            curve = curve_of(self.encoding, self.colours, self.white)
            return viewed(pixels, Tone(0, self.white, self.white, "rgb", curve=curve))
        return perceived(pixels[..., : self.colours]) * np.float32(255 / self.white)

    def samples(self, levels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self.encoding != "video":
            return np.rint(self.white * encode(levels, self.encoding)).astype(dtype)
        return encoded(levels * np.float32(self.white / 255), dtype, self.white)


def flow_name(frame_name: str) -> str:
    """The file of the flow from a frame to the next, named as `export --what flow` names it."""
    return str(Path(frame_name).with_suffix(".flo"))


class Truth:
    """An existing simulation."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        count, white, encoding, self.has_flow = _read_record(self.path)
        self.dirty, self.clean, self.masks = (open_source(str(self.path / n)) for n in FOLDERS[:3])
        self.scale = Scale.of(self.dirty, white, encoding)
        for film in (self.dirty, self.clean, self.masks):
            if len(film) != count:
                raise InputError(f"{film.path}: has {len(film)} frames, but {count} were simulated")
        if form(self.clean) != form(self.dirty) or self.masks.shape[:2] != self.dirty.shape[:2]:
            raise InputError(f"{path}: dirty, truth and masks are not of one size and depth")

    def frames(self, film: Film) -> Iterator[np.ndarray]:
        """The pixels of `dirty`, `clean` or `masks`."""
        return (frame.pixels for frame in read_frames(film, range(len(film))))

    def flow(self, index: int) -> np.ndarray:
        """(rows, columns, 2), from a frame to the next."""
        path = self.path / "flow" / flow_name(self.dirty.names[index])
        if (flow := read_flo(path)).shape[:2] != self.dirty.shape[:2]:
            raise InputError(f"{path}: is not of the frames' size")
        return flow


def form(film: Film) -> str:
    depth = f"{film.bits}-bit {film.colour}{' with alpha' * film.alpha}"
    return f"{len(film)} frames of {film.width}x{film.height} {depth}"


def _read_record(folder: Path) -> tuple[int, float, str, bool]:
    path = folder / RECORD
    if not path.is_file():
        cause = f"it has no {RECORD}" if folder.exists() else "there is no such folder"
        remedy = "give the OUTPUT of `restore simulate`"
        if folder.name in FOLDERS and (folder.parent / RECORD).is_file():
            remedy = f"give {folder.parent}"
        raise InputError(f"{folder}: is not a simulation ({cause}); {remedy}")
    try:
        record = json.loads(path.read_bytes())
        newer = record["format"] > FORMAT
        encoding = record.get("encoding", "video")
        if not newer and encoding in ENCODINGS and 0 < (white := float(record["white"])) < math.inf:
            return int(record["frames"]), white, encoding, bool(record["flow"])
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        newer = False
    if newer:
        raise InputError(f"{path}: is from a newer film-restore; install that one")
    raise InputError(f"{path}: is damaged; `restore simulate --force` makes it again")
