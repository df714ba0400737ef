"""The one way in which kernels are compiled.

Code that sweeps over a tile has no fast-math, and never reorders a sum: vector and
scalar code would round differently, and a pixel's value would depend on where its tile begins.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from restore.numerics.cache import cache_folder, is_patched

# Their inner functions see a whole region on one rank, or one pixel at a time, on any grid.
REGIONAL = (
    *(f"restore.{name}." for name in ("detect", "remove", "survey")),
    *(
        f"restore.numerics.{name}"
        for name in ("align", "cell", "exposure", "gathering", "matching", "patch", "warp")
    ),
)

F = TypeVar("F", bound=Callable[..., Any])

# Python's literals are float64 and would widen a loop. Typed loosely, as numba's scalars are.
f32: Any = np.float32
u8: Any = np.uint8
i8: Any = np.int8
u16: Any = np.uint16
u32: Any = np.uint32
i16: Any = np.int16
i32: Any = np.int32
i64: Any = np.int64
u64: Any = np.uint64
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
    if is_patched():
        from restore.numerics.numba_patches import patch_kernel

        patch_kernel(compiled)
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that only kernels call; it is cached as part of them."""
    return _callee(function)


def routine(function: F) -> F:
    """Like `inner`, for a function that allocates nothing, and so need not count references."""
    return _callee(function, _nrt=False)


def leaf(function: F) -> F:
    """A `routine` that is small, or takes vectors, and is inlined."""
    return _callee(function, forceinline=True, _nrt=False)


def _callee(function: F, **options: Any) -> F:
    inlined = options.get("forceinline", False)
    if not is_patched():  # numba keeps several copies of a callee, which must all round alike
        return cast(F, numba.njit(error_model="numpy", forceinline=inlined)(function))
    from restore.numerics.numba_patches import patch_callee

    fast_math: set[str] = set()
    if function.__module__.startswith(REGIONAL):
        # An inlined function may end up in a sweep over a tile, whose sums must keep their order.
        fast_math = {"contract", "arcp", "nsz", "nnan"} | (set() if inlined else {"reassoc"})
    options |= {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    # Always stated, or numba would take it over from the first caller.
    compiled = numba.njit(fastmath=fast_math or False, **options)(function)
    patch_callee(compiled, fast_math)
    return cast(F, compiled)
