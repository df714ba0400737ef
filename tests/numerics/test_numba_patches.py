"""A kernel's machine code does not depend on what else the process has compiled or loaded."""

import importlib
import re

import numba
import numpy as np
import pytest

from restore.numerics import cache, jit
from restore.numerics.regions import connect
from restore.numerics.warp import sample

patched = pytest.mark.skipif(not cache.is_patched(), reason="this numba is used as it comes")


def ours(decorator, module):
    def compiled(function):
        function.__module__ = importlib.import_module(f"restore.{module}").__name__
        return decorator(function)

    return compiled


@patched
def test_a_kernel_shares_no_callee(monkeypatch, tmp_path):
    monkeypatch.setattr(jit, "cache_folder", lambda _: tmp_path)

    @ours(jit.inner, "remove.inpaint")
    def total(values):
        result = jit.f32(0)
        for value in values:
            result += value
        return result

    @ours(jit.kernel, "remove.inpaint")
    def twice(values):
        return 2 * total(values)

    assert twice(np.ones(100, np.float32)) == 200
    defined = re.findall(r"^define .*", twice.inspect_llvm(twice.signatures[0]), re.MULTILINE)
    assert any("5total" in line for line in defined)
    (exported,) = [line for line in defined if " private " not in line]
    assert "cpython" in exported


@patched
def test_fast_math_does_not_leak_through_a_power():
    loose = ours(jit.inner, "remove.inpaint")(lambda x, n: x**n)
    strict = ours(jit.inner, "flow.relax")(lambda x, n: x**n)
    for function in (loose, strict):
        function.compile((numba.float64, numba.int16))
    assert "reassoc" in loose.inspect_llvm(loose.signatures[0])
    assert "reassoc" not in strict.inspect_llvm(strict.signatures[0])


def test_a_callers_own_numba_code_is_compiled_as_usual():
    assert len(connect(np.array([[0, 0, 3]], np.int32)).boxes) == 1
    theirs = numba.njit(lambda count: np.ones(count, np.int32).sum())
    assert theirs(5) == 5
    assert type(theirs.overloads[theirs.signatures[0]].library).__module__.startswith("numba")


def test_a_callers_own_code_does_not_bind_to_a_kernels_callee(monkeypatch, tmp_path):
    """Within a kernel the optimiser drops unused arguments, so that copy would misread them."""
    monkeypatch.setattr(jit, "cache_folder", lambda _: tmp_path)
    image, places = np.full((4, 4), 7, np.uint8), np.ones(3, np.int32)
    still = np.zeros(3, np.float32)
    for compiled in (ours(jit.kernel, "remove.inpaint"), numba.njit):
        out = np.zeros((3, 3), np.float32)
        compiled(lambda *arrays: sample(*arrays))(image, places, places, still, still, out)
        assert out[0].tolist() == [7, 7, 7]


def test_another_version_of_numba_is_used_as_it_comes(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "compiler_version", lambda: "0.99.0")
    monkeypatch.setattr(jit, "cache_folder", lambda _: tmp_path)
    mean = ours(jit.inner, "remove.inpaint")(lambda values: values.sum() / len(values))
    twice = ours(jit.kernel, "remove.inpaint")(lambda values: 2 * mean(values))
    assert twice(np.full(100, 3, np.float32)) == 6
    assert type(twice.overloads[twice.signatures[0]].library).__module__.startswith("numba")
    assert "reassoc" not in twice.inspect_llvm(twice.signatures[0])
