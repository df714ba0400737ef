"""The one way in which kernels are compiled.

Code that sweeps over a tile has no fast-math, and never reorders a sum: vector and
scalar code would round differently, and a pixel's value would depend on where its tile begins.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.runtime import rtsys

from restore.numerics.cache import cache_folder, turn
from restore.numerics.linking import whole_kernels

# Their inner functions see a whole region on one rank, or one pixel at a time, on any grid.
REGIONAL = (
    *(f"restore.{name}." for name in ("detect", "remove", "survey")),
    *(f"restore.numerics.{name}" for name in ("align", "patch", "warp")),
)

F = TypeVar("F", bound=Callable[..., Any])

# Python's literals are float64 and would widen a loop. Typed loosely, as numba's scalars are.
f32: Any = np.float32
i32: Any = np.int32
i64: Any = np.int64
# An unsigned index spares numba's test for a negative one.
at: Any = np.uint64


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    config: Any = numba.config
    theirs = config.CACHE_DIR
    config.CACHE_DIR = str(cache_folder(function.__module__.split(".")[1]))
    try:
        compiled: Any = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    finally:
        config.CACHE_DIR = theirs
    compiled._compiler.compile = whole_kernels()(compiled._compiler.compile)
    load = compiled._cache.load_overload
    compiled._cache.load_overload = lambda kinds, context: load(kinds, _Loading(context))
    # Two processes that add to one kernel's index at once can leave it naming the wrong code.
    compiled._cache.save_overload = turn("saving")(compiled._cache.save_overload)
    return cast(F, compiled)


class _Loading:
    """numba's context, less the half second of imports that only compiling needs."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def inner(function: F) -> F:
    """Compile a function that only kernels call; it is cached as part of them."""
    return _callee(function)


def leaf(function: F) -> F:
    """Like `inner`, for a small function that allocates nothing: inlined, no reference counts."""
    return _callee(function, forceinline=True, _nrt=False)


def _callee(function: F, **options: Any) -> F:
    options |= {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options["fastmath"] = False  # or numba would take it over from the first caller
    if function.__module__.startswith(REGIONAL):
        options["fastmath"] = {"contract", "arcp", "nsz", "nnan"}
        if not options.get("forceinline"):  # a leaf may be inlined into a sweep over a tile
            options["fastmath"].add("reassoc")
    compiled: Any = numba.njit(**options)(function)
    linked = whole_kernels(options["fastmath"] or ())
    compiled._compiler.compile = linked(compiled._compiler.compile)
    # numba would compile it again for every constant that it is called with.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: resolve(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return cast(F, compiled)
