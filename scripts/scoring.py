"""What the scoring scripts share: reading clips, printing rows and reporting errors."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from restore.errors import InputError, RestoreError


def load_clip(folder: Path, step: int = 1) -> np.ndarray:
    """Every `step`-th PNG frame of a folder, as uint8 (T, H, W, C)."""
    frames = []
    for path in sorted(folder.glob("*.png"))[::step]:
        try:
            frames.append(np.atleast_3d(iio.imread(path, plugin="pillow")))
        except OSError as error:
            raise InputError(f"{path}: not a readable PNG") from error
        if frames[-1].dtype != np.uint8 or frames[-1].shape != frames[0].shape:
            raise InputError(f"{path}: frames must have 8 bits and be all of one size")
    if not frames:
        raise InputError(f"{folder}: no PNG frames")
    return np.stack(frames)


def clips_in(clean: Path, least: int = 1) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the frames of each subfolder, which must hold `least` frames."""
    if not (folders := sorted({frame.parent for frame in clean.glob("*/*.png")})):
        raise InputError(f"{clean}: no subfolders of PNG frames")
    for folder in folders:
        if len(list(folder.glob("*.png"))) < least:
            raise InputError(f"{folder}: a clip needs at least {least} frames")
    return ((folder.name, load_clip(folder)) for folder in folders)


def print_row(name: str, cells: Iterable[str | float]) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells)
    print(name.ljust(16), *(text.rjust(12) for text in texts), flush=True)


@contextmanager
def errors_reported() -> Iterator[None]:
    """In one line, with the exit status that `restore` would give."""
    try:
        yield
    except RestoreError as error:
        print(f"{Path(sys.argv[0]).stem}: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
