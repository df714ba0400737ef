"""Operations on vectors that are one instruction on x86, which the compiler does not find itself.

Each is written out for other processors. Vectors must fill whole 256-bit registers.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core.codegen import get_host_cpu_features

from restore.numerics.jit import i8, i16, i32, leaf, u8, u16, u64
from restore.numerics.vectors import (
    Vector,
    VectorType,
    call,
    cast,
    concatenated,
    counting,
    evens,
    full,
    limited_sum,
    odds,
    picked,
    primitive,
    rearrangement,
    reordered,
    view,
)

_given = getattr(numba.config, "CPU_FEATURES", None)
FEATURES = (get_host_cpu_features() if _given is None else _given).split(",")
HAS_AVX2, HAS_AVX512 = "+avx2" in FEATURES, "+avx512bw" in FEATURES
HAS_DOT_PRODUCTS = ("+avx512vnni" if HAS_AVX512 else "+avxvnni") in FEATURES


def _by_registers(narrow: str, wide: str, dtype: Any, *vectors: VectorType) -> Any:
    """The signature and code of LLVM's intrinsic for 256 or 512 bits, whose lanes are `dtype`."""
    size = vectors[0].lanes * vectors[0].dtype.bitwidth
    name, register = (wide, 512) if HAS_AVX512 and size % 512 == 0 else (narrow, 256)
    count, one = size // register, VectorType(dtype, register // dtype.bitwidth)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts, lanes = [], vectors[0].lanes // count
        for first in range(0, count * lanes, lanes):
            some = (reordered(builder, v, v, range(first, first + lanes)) for v in values)
            parts.append(call(builder, f"llvm.x86.{name}", one.llvm, *some))
        return concatenated(builder, parts)

    return VectorType(dtype, count * one.lanes)(*vectors), generate


def _instruction(narrow: str, wide: str, dtype: Any) -> Callable[[Callable[..., Vector]], Any]:
    """Use AVX2's or AVX-512's instruction in place of a function."""
    names = f"avx2.{narrow}", f"avx512.{wide}.512"

    def decorate(portable: Callable[..., Vector]) -> Any:
        if not HAS_AVX2:
            return leaf(portable)
        return primitive(lambda _, a, b: _by_registers(*names, dtype, a, b))

    return decorate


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


@_instruction("pmadd.ub.sw", "pmaddubs.w", types.int16)
def byte_products(unsigned: Vector, signed: Vector) -> Vector:
    """The sum of each two neighbouring products of bytes, limited to int16."""
    return _as_int16(_in_pairs(cast(unsigned, i32) * cast(signed, i32)))


@_instruction("pmadd.wd", "pmaddw.d", types.int32)
def word_products(a: Vector, b: Vector) -> Vector:
    """The sum of each two neighbouring products of int16, as int32."""
    return _in_pairs(cast(a, i32) * cast(b, i32))


@_instruction("pmul.hr.sw", "pmul.hr.sw", types.int16)
def fraction_of(a: Vector, b: Vector) -> Vector:
    """The product of int16 over 2**15, rounded."""
    return cast(cast(a, i32) * cast(b, i32) + (1 << 14) >> 15, i16)


@_instruction("psad.bw", "psad.bw", types.uint64)
def gap_sums(a: Vector, b: Vector) -> Vector:
    """The sum of each eight neighbouring `gaps` between bytes, as uint64."""
    return cast(_in_pairs(_in_pairs(_in_pairs(cast(gaps(a, b), u16)))), u64)


_sixteens = rearrangement(lambda n: (i // 16 * 16 for i in range(n)))


@_instruction("pshuf.b", "pshuf.b", types.uint8)
def looked_up(tables: Vector, indices: Vector) -> Vector:
    """For 64 bytes under 16, the entry in the table of 16 that lies in the same lanes."""
    return picked(tables, cast(_sixteens(counting(64)), u8) + indices)


@primitive
def _dot_products(typing: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    """VNNI's instruction, which adds the products of four bytes to each int32."""
    names = "avx512.vpdpbusd.256", "avx512.vpdpbusd.512"
    return _by_registers(*names, types.int32, sums, unsigned, signed)


@leaf
def with_products(
    sums: Vector, unsigned: tuple[Vector, ...], signed: tuple[Vector, ...], small: bool
) -> Vector:
    """Add to each of 16 int32 the products of eight bytes, given as two vectors of int32.

    Any two products must add up within int16 and, if `small`, any four.
    """
    if HAS_DOT_PRODUCTS:
        return _dot_products(_dot_products(sums, unsigned[0], signed[0]), unsigned[1], signed[1])
    first = byte_products(view(unsigned[0], u8), view(signed[0], i8))
    second = byte_products(view(unsigned[1], u8), view(signed[1], i8))
    ones = full(32, i16(1))
    if small:
        return sums + word_products(limited_sum(first, second), ones)
    return sums + word_products(first, ones) + word_products(second, ones)
