"""Dirt removal for scanned film.

The names in `__all__` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from restore.errors import InputError
from restore.version import VERSION as __version__

if TYPE_CHECKING:
    from restore.api import Flow, detect_dirt, estimate_flow, remove_dirt, run
    from restore.reader import ReelReader

__all__ = [
    "Flow",
    "InputError",
    "ReelReader",
    "__version__",
    "detect_dirt",
    "estimate_flow",
    "remove_dirt",
    "run",
]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line does not wait for the compiler to be imported.
    if name in __all__:
        return getattr(
            import_module(f"restore.{'reader' if name == 'ReelReader' else 'api'}"), name
        )
    raise AttributeError(f"module 'restore' has no attribute {name!r}")
