"""Files that appear whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from os import fsencode
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, which becomes `path` if all goes well."""
    # The same name every time, so that a rerun clears away what a killed process left. A hash,
    # because the real name may already be as long as the file system allows.
    temporary = path.with_name(f".{sha256(fsencode(path.name)).hexdigest()[:16]}.part")
    temporary.unlink(missing_ok=True)
    try:
        yield temporary
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
