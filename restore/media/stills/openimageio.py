"""Opening files with OpenImageIO, whose failures become exceptions."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import OpenImageIO as oiio

# Each rank has one core. To OpenEXR, -1 means no pool.
oiio.attribute("threads", 1)
oiio.attribute("exr_threads", -1)
oiio.attribute("try_all_readers", 0)


@contextmanager
def reading(path: Path, ending: str) -> Iterator[Any]:
    """The file, opened as the format that has this extension. Colour is not multiplied by alpha."""
    config = oiio.ImageSpec()
    config.attribute("oiio:UnassociatedAlpha", 1)
    with _plain_name(path, ending) as name:
        file: Any = oiio.ImageInput.open(name, config)
    if not file:
        raise damaged(oiio)
    try:
        yield file
    finally:
        file.geterror()  # one left unfetched is printed at exit
        file.close()


def damaged(source: Any) -> ValueError:
    """The last error of a file, or of the library."""
    return ValueError(f"it is truncated or damaged: {_one_line(source.geterror())}")


def write_image(path: Path, ending: str, spec: Any, pixels: np.ndarray) -> None:
    file: Any = oiio.ImageOutput.create(ending[1:])
    with _plain_name(path, ending) as name:
        written = file.open(name, spec) and file.write_image(pixels)
    if not (file.close() and written):
        raise OSError(f"{path}: cannot be written: {_one_line(file.geterror())}")
    # Some formats finish the file in a destructor or from a buffer, which hides a full disk.
    try:
        with reading(path, ending) as file:
            whole = file.read_image(0, 0, 0, file.spec().nchannels, spec.format) is not None
    except ValueError:
        whole = False
    if not whole:
        raise OSError(f"{path}: was not written whole; the disk may be full")


@contextmanager
def _plain_name(path: Path, ending: str) -> Iterator[str]:
    """OpenImageIO takes only UTF-8 names and goes by the extension, so others get a link."""
    if str(path).isprintable() and path.suffix.lower() == ending and "?" not in str(path):
        yield str(path)
        return
    with TemporaryDirectory() as folder:
        link = Path(folder, "frame" + ending)
        link.symlink_to(path.absolute())
        yield str(link)


def _one_line(message: str) -> str:
    return message.strip().partition("\n")[0]
