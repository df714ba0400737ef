"""Dirt removal for scanned film.

The names in `__all__` are the public interface; every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from restore.errors import InputError
from restore.version import VERSION as __version__

if TYPE_CHECKING:
    from restore.api import Flow, detect_dirt, estimate_flow, remove_dirt, run

__all__ = [
    "Flow",
    "InputError",
    "__version__",
    "detect_dirt",
    "estimate_flow",
    "remove_dirt",
    "run",
]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line does not wait for the compiler to be imported.
    if name in __all__:
        from restore import api

        return getattr(api, name)
    raise AttributeError(f"module 'restore' has no attribute {name!r}")
