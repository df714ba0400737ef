"""Operations on vectors that are one instruction on x86, which the compiler does not find itself.

Each is written out for other processors. Vectors must fill whole 256-bit registers.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.codegen import get_host_cpu_features

from restore.numerics.jit import i16, i32, leaf, u8, u16, u64
from restore.numerics.vectors import (
    Vector,
    VectorType,
    call,
    cast,
    evens,
    odds,
    primitive,
    reordered,
)

REGISTER = 256  # bits
_features = getattr(numba.config, "CPU_FEATURES", None)
HAS_AVX2 = "+avx2" in (get_host_cpu_features() if _features is None else _features)


def _instruction(name: str, dtype: Any) -> Callable[[Callable[..., Vector]], Any]:
    """Use this intrinsic of LLVM's, whose lanes are `dtype`, in place of a function."""

    def typed(*vectors: VectorType) -> Any:
        count = vectors[0].lanes * vectors[0].dtype.bitwidth // REGISTER
        one, lanes = VectorType(dtype, REGISTER // dtype.bitwidth), vectors[0].lanes // count
        result = VectorType(dtype, count * one.lanes)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            parts = []
            for first in range(0, count * lanes, lanes):
                some = (reordered(builder, v, v, range(first, first + lanes)) for v in values)
                parts.append(call(builder, f"llvm.{name}", one.llvm, *some))
            return _concatenated(builder, parts)

        return result(*vectors), generate

    def decorate(portable: Callable[..., Vector]) -> Any:
        return primitive(lambda _, a, b: typed(a, b)) if HAS_AVX2 else leaf(portable)

    return decorate


def _concatenated(builder: Any, parts: list[ir.Value]) -> ir.Value:
    """Of a power of two vectors."""
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [reordered(builder, parts[k], parts[k + 1], both) for k in range(0, len(parts), 2)]
    return parts[0]


@leaf
def _in_pairs(vector: Vector) -> Vector:
    return evens(vector) + odds(vector)


@leaf
def _as_int16(vector: Vector) -> Vector:
    return cast(min(max(vector, -32768), 32767), i16)


@leaf
def as_bytes(vector: Vector) -> Vector:
    """Rounded down, and limited to 0 to 255."""
    return cast(min(max(cast(vector, i32), 0), 255), u8)


@leaf
def gaps(a: Vector, b: Vector) -> Vector:
    """The size of the difference between unsigned numbers."""
    return max(a, b) - min(a, b)


@_instruction("x86.avx2.pmadd.ub.sw", types.int16)
def byte_products(unsigned: Vector, signed: Vector) -> Vector:
    """The sum of each two neighbouring products of bytes, limited to int16."""
    return _as_int16(_in_pairs(cast(unsigned, i32) * cast(signed, i32)))


@_instruction("x86.avx2.pmadd.wd", types.int32)
def word_products(a: Vector, b: Vector) -> Vector:
    """The sum of each two neighbouring products of int16, as int32."""
    return _in_pairs(cast(a, i32) * cast(b, i32))


@_instruction("x86.avx2.pmul.hr.sw", types.int16)
def fraction_of(a: Vector, b: Vector) -> Vector:
    """The product of int16 over 2**15, rounded."""
    return cast(cast(a, i32) * cast(b, i32) + (1 << 14) >> 15, i16)


@_instruction("x86.avx2.psad.bw", types.uint64)
def gap_sums(a: Vector, b: Vector) -> Vector:
    """The sum of each eight neighbouring `gaps` between bytes, as uint64."""
    return cast(_in_pairs(_in_pairs(_in_pairs(cast(gaps(a, b), u16)))), u64)
