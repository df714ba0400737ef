"""Everything that reaches into numba's compiler. Used only on the versions in `cache.PATCHED`.

Each kernel is linked into one piece of machine code that shares no function with any other. Left
to itself, numba makes machine code of a callee once alone and again inside every caller, and
a call goes to whichever copy the process met first. The copies round differently, so a run that
compiled would not match one that loaded. Making them all also nearly doubles the time to compile.

The price: only a kernel itself can reach Python. A `print` in a callee hangs.
"""

import gc
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import nrtdynmod, rtsys
from numba.core.runtime._nrt_python import c_helpers
from numba.core.types import unliteral

from restore.numerics.cache import cache_lock

ENTRY = "_ZN7cpython"  # begins the name of the wrapper through which Python calls a function
OURS = "_ZN7restore"

_routines: dict[frozenset[str], dict[Any, Any]] = {}


def patch_kernel(compiled: Any) -> None:
    compiled._compiler.compile = _whole_kernels()(compiled._compiler.compile)
    load = compiled._cache.load_overload
    compiled._cache.load_overload = lambda kinds, context: load(kinds, _Loading(context))
    # Two processes that add to one kernel's index at once can leave it naming the wrong code.
    compiled._cache.save_overload = cache_lock("saving")(compiled._cache.save_overload)


def patch_callee(compiled: Any, fast_math: Iterable[str]) -> None:
    compiled._compiler.compile = _whole_kernels(fast_math)(compiled._compiler.compile)
    # numba would compile it again for every constant that it is called with.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: resolve(tuple(map(unliteral, kinds)), named)


class _Loading:
    """numba's context, less the imports and the optimiser that only compiling needs."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        for name, address in c_helpers.items():
            llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@contextmanager
def _whole_kernels(fast_math: Iterable[str] = ()) -> Iterator[None]:
    """Have numba link this way, and only within: a calling program's numba code is not ours."""
    with global_compiler_lock:
        context = cpu_target.target_context
        codegen = context.codegen()
        theirs = codegen._library_class, context.cached_internal_func
        collecting = gc.isenabled()
        codegen._library_class = _Library
        # numba's own routines, such as a power, keep the fast-math flags of their first caller.
        context.cached_internal_func = _routines.setdefault(frozenset(fast_math), {})
        gc.disable()
        try:
            yield
        finally:
            codegen._library_class, context.cached_internal_func = theirs
            if collecting:
                gc.enable()


@cache
def _counting() -> Any:
    """numba's counting of references without its atomic instructions, which took 4% of the time.

    No two threads share a count: each call from Python starts its own for its arguments.
    """
    module, library = nrtdynmod.create_nrt_module(cpu_target.target_context)
    for operation in ("add", "sub"):
        function = module.get_global(f"nrt_atomic_{operation}")
        function.blocks.clear()
        builder, (count,) = ir.IRBuilder(function.append_basic_block()), function.args
        old = builder.load(count)
        builder.store(new := getattr(builder, operation)(old, old.type(1)), count)
        builder.ret(new)
    library.add_ir_module(module)
    library.finalize()
    return library


class _Library(JITCodeLibrary):
    """A kernel, or a callee, which stays IR until a kernel takes it in."""

    _codegen: Any

    def add_linking_library(self, library: Any) -> None:
        super().add_linking_library(_counting() if library is rtsys.library else library)

    def _entries(self) -> list[str]:
        return [f.name for f in self._final_module.functions if f.name.startswith(ENTRY)]

    def _optimize_final_module(self) -> None:
        if not (entries := self._entries()):
            return
        for function in self._final_module.functions:
            if function.is_declaration or function.name in entries:
                continue
            function.linkage = "private"  # the engine would bind other code to an internal name
            is_leaf = b"alwaysinline" in b" ".join(function.attributes)
            if function.name.startswith(OURS) and not is_leaf:
                function.add_function_attribute("noinline")  # one huge function runs slower
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        loaded = self._disable_inspection
        if loaded or self._entries():
            super()._finalize_final_module()
        else:
            self._codegen, self._finalized = _NoCode(self._codegen), True

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """The entry's name stands for the IR, which is slow to load: no kernel calls another."""
        stubs = "".join(f'define void @"{name}"() {{ret void}}\n' for name in self._entries())
        code = self._get_compiled_object(), llvm.parse_assembly(stubs).as_bitcode()
        return self.name, "object", code


class _NoCode:
    """A callee's code generator: there is no machine code to point at its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)
