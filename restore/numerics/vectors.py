"""Vectors of a fixed number of lanes, for kernels whose loops the compiler cannot vectorise.

They are LLVM's portable vector types, and exist only in compiled code. Arithmetic, comparisons,
`abs`, `min` and `max` work lane by lane and keep the lanes' type, so integers wrap; a number on
either side stands for that number in every lane. A vector wider than a register takes several.

Indices count from the start of a C-contiguous array of any shape, and are not checked. A number of
lanes must be a constant.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import RequireLiteralValue
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from restore.numerics.jit import inner

Vector = Any  # in annotations
CACHE_LINE = 64  # bytes
INDEX = ir.IntType(32)
primitive: Any = intrinsic(prefer_literal=True)  # untyped: callers do not pass the first argument


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"{dtype}x{lanes}")

    @property
    def llvm(self) -> Any:
        if isinstance(self.dtype, types.Float):
            return ir.VectorType(ir.FloatType(), self.lanes)
        return ir.VectorType(ir.IntType(getattr(self.dtype, "bitwidth", 1)), self.lanes)

    @property
    def kind(self) -> int:
        """0 for floating point, 1 for signed and 2 for unsigned."""
        if isinstance(self.dtype, types.Float):
            return 0
        return 1 if getattr(self.dtype, "signed", False) else 2


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's intrinsics."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def suffix(kind: Any) -> str:
    """Of an intrinsic that is defined for any type of vector."""
    return f"v{kind.count}{kind.element.intrinsic_name}"


def reordered(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    lanes = list(order)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(INDEX, len(lanes)), lanes))


def concatenated(builder: Any, parts: list[Any]) -> Any:
    """Of a power of two vectors."""
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [reordered(builder, parts[k], parts[k + 1], both) for k in range(0, len(parts), 2)]
    return parts[0]


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    value = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(ir.Constant(vector.llvm, None), value, INDEX(0))
    return reordered(builder, first, first, [0] * vector.lanes)


def _common(*kinds: Any) -> Any:
    """The one type of vector among these and numbers, or None."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return only if len(vectors) == 1 and isinstance(only := vectors.pop(), VectorType) else None


def _define(function: Any, generate: Callable[..., Any], compares: bool = False) -> None:
    """An operation on two vectors, or on a vector and a number."""

    def result(a: Any, b: Any) -> Any:
        vector = _common(a, b)
        return VectorType(types.boolean, vector.lanes) if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return generate(builder, vector, *(_spread(context, builder, *p, vector) for p in pairs))

    type_callable(function)(lambda _: result)
    for pair in (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType):
        lower_builtin(function, *pair)(lower)


def _instruction(names: list[str], builder: Any, vector: VectorType, a: Any, b: Any) -> Any:
    return getattr(builder, names[vector.kind])(a, b)


def _compared(sign: str, builder: Any, vector: VectorType, a: Any, b: Any) -> Any:
    return (builder.fcmp_ordered, builder.icmp_signed, builder.icmp_unsigned)[vector.kind](
        sign, a, b
    )


def _chosen(sign: str, builder: Any, vector: VectorType, a: Any, b: Any) -> Any:
    return builder.select(_compared(sign, builder, vector, a, b), a, b)


for _name, _names in {
    "add": "fadd add add", "sub": "fsub sub sub", "mul": "fmul mul mul", "truediv": "fdiv - -",
    "and": "- and_ and_", "or": "- or_ or_", "xor": "- xor xor", "lshift": "- shl shl",
    "rshift": "- ashr lshr",
}.items():  # fmt: skip
    for _form in f"__{_name}__", f"__i{_name}__":
        _define(getattr(operator, _form), partial(_instruction, _names.split()))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), partial(_compared, _sign), compares=True)
_define(min, partial(_chosen, "<"))
_define(max, partial(_chosen, ">"))


@type_callable(abs)
def _type_of_abs(_: Any) -> Any:
    return lambda vector: _common(vector)


@lower_builtin(abs, VectorType)
def _abs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (vector,), (value,) = signature.args, values
    if vector.kind:
        return _chosen(">", builder, vector, value, builder.neg(value))
    return call(builder, f"llvm.fabs.{suffix(value.type)}", value.type, value)


def _constant(lanes: Any) -> int:
    if not isinstance(lanes, types.IntegerLiteral):
        raise RequireLiteralValue("the number of lanes must be a constant")
    return int(lanes.literal_value)


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])


@primitive
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    vector = VectorType(array.dtype, _constant(lanes))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _address(context, builder, array, values)
        return builder.load(builder.bitcast(address, vector.llvm.as_pointer()), align=1)

    return vector(array, types.intp, lanes), generate


@primitive
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _address(context, builder, array, values)
        builder.store(values[2], builder.bitcast(address, vector.llvm.as_pointer()), align=1)

    return types.void(array, types.intp, VectorType(array.dtype, vector.lanes)), generate


@primitive
def runs_from(typing: Any, array: Any, indices: Any, length: Any) -> Any:
    """So many elements from each of these on, one run after another."""
    run = VectorType(array.dtype, _constant(length))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data, runs = context.make_array(array)(context, builder, values[0]).data, []
        for k in map(INDEX, range(indices.lanes)):
            place = builder.zext(builder.extract_element(values[1], k), ir.IntType(64))
            address = builder.bitcast(builder.gep(data, [place]), run.llvm.as_pointer())
            runs.append(builder.load(address, align=1))
        return concatenated(builder, runs)

    return VectorType(array.dtype, indices.lanes * run.lanes)(array, indices, length), generate


@primitive
def gathered(typing: Any, array: Any, indices: Any) -> Any:
    """As int32, the four bytes from each of these elements on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data, result = context.make_array(array)(context, builder, values[0]).data, values[1]
        for k in map(INDEX, range(indices.lanes)):
            place = builder.zext(builder.extract_element(values[1], k), ir.IntType(64))
            word = builder.bitcast(builder.gep(data, [place]), INDEX.as_pointer())
            result = builder.insert_element(result, builder.load(word, align=1), k)
        return result

    return indices(array, indices), generate


@inner
def aligned(size: int, dtype: Any) -> np.ndarray:
    """An empty array that starts on a cache line, since a vector across two is slow to load."""
    room = np.empty(size + CACHE_LINE, dtype)
    first = (CACHE_LINE - np.int64(room.ctypes.data % CACHE_LINE)) // room.itemsize
    return room[first : first + size]


@primitive
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an element into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, values), cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INDEX(0), INDEX(2), INDEX(1))

    return types.void(array, types.intp), generate


@primitive
def full(typing: Any, lanes: Any, value: Any) -> Any:
    """The value, in its own type, in every lane."""
    vector = VectorType(types.unliteral(value), _constant(lanes))
    return vector(lanes, value), lambda c, builder, _, v: _spread(c, builder, v[1], value, vector)


@primitive
def counting(typing: Any, lanes: Any) -> Any:
    """The int32 numbers from 0 up."""
    vector = VectorType(types.int32, _constant(lanes))
    return vector(lanes), lambda *_: ir.Constant(vector.llvm, list(range(vector.lanes)))


@primitive
def lane(typing: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, types.intp), lambda _, b, __, values: b.extract_element(*values)


@primitive
def picked(typing: Any, vector: Any, indices: Any) -> Any:
    """The lanes at these indices, one by one."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        result = ir.Constant(vector.llvm, None)
        for k in map(INDEX, range(vector.lanes)):
            value = builder.extract_element(values[0], builder.extract_element(values[1], k))
            result = builder.insert_element(result, value, k)
        return result

    return vector(vector, indices), generate


@primitive
def cast(typing: Any, vector: Any, dtype: Any) -> Any:
    """As NumPy's `astype`. A float must fit its integer type."""
    result = VectorType(dtype.instance_type, vector.lanes)
    if not result.kind:
        name = ("bitcast", "sitofp", "uitofp")[vector.kind]
    elif not vector.kind:
        name = "fptosi"
    elif result.llvm.element.width > vector.llvm.element.width:
        name = "sext" if vector.kind == 1 else "zext"
    else:
        name = "trunc"
    return result(vector, dtype), lambda _, b, __, v: getattr(b, name)(v[0], result.llvm)


@primitive
def view(typing: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type; the first of several narrow lanes is the lowest."""
    bits = vector.lanes * vector.dtype.bitwidth
    result = VectorType(dtype.instance_type, bits // dtype.instance_type.bitwidth)
    return result(vector, dtype), lambda _, builder, __, v: builder.bitcast(v[0], result.llvm)


@primitive
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    vector = _common(a, b)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pair = (_spread(context, builder, *p, vector) for p in zip(values[1:], (a, b), strict=True))
        return builder.select(values[0], *pair)

    return vector(condition, a, b), generate


@primitive
def bits(typing: Any, condition: Any) -> Any:
    """A comparison's lanes as the bits of a number, the first lowest."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(condition.lanes)), ir.IntType(64))

    return types.int64(condition), generate


@primitive
def flagged(typing: Any, number: Any, lanes: Any) -> Any:
    """The inverse of `bits`."""
    vector = VectorType(types.boolean, _constant(lanes))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(vector.lanes)), vector.llvm)

    return vector(types.int64, lanes), generate


@primitive
def total(typing: Any, vector: Any) -> Any:
    """Of a power of two lanes, by halves, so that floats are always added in one order."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (value,), add = values, builder.add if vector.kind else builder.fadd
        while half := value.type.count // 2:
            parts = (reordered(builder, value, value, range(k, k + half)) for k in (0, half))
            value = add(*parts)
        return builder.extract_element(value, INDEX(0))

    return vector.dtype(vector), generate


@primitive
def lowest_bit(typing: Any, number: Any) -> Any:
    """The place of the lowest bit that is set."""
    return number(number), lambda _, builder, __, values: builder.cttz(*values, cgutils.true_bit)


@primitive
def bit_count(typing: Any, number: Any) -> Any:
    return number(number), lambda _, builder, __, values: builder.ctpop(*values)


@primitive
def limited_sum(typing: Any, a: Any, b: Any) -> Any:
    """Of signed integers. It stops at the ends of their range."""
    name = f"llvm.sadd.sat.{suffix(a.llvm)}"
    return a(a, a), lambda _, builder, __, values: call(builder, name, a.llvm, *values)


def shuffle(order: Callable[[int], Iterable[int]]) -> Any:
    """A function of two vectors, whose lanes are numbered on from the first through the second.

    `order` takes the number of lanes in each, and gives those of the result.
    """

    def shuffled(typing: Any, a: Any, b: Any) -> Any:
        lanes = list(order(a.lanes))
        result = VectorType(a.dtype, len(lanes))
        return result(a, a), lambda _, builder, __, v: reordered(builder, v[0], v[1], lanes)

    return primitive(shuffled)


def rearrangement(order: Callable[[int], Iterable[int]]) -> Any:
    """Like `shuffle`, of one vector. The lane after its last holds 0."""

    def rearranged(typing: Any, a: Any) -> Any:
        lanes, zeros = list(order(a.lanes)), ir.Constant(a.llvm, None)
        result = VectorType(a.dtype, len(lanes))
        return result(a), lambda _, builder, __, v: reordered(builder, v[0], zeros, lanes)

    return primitive(rearranged)


def rearrangements(order: Callable[[int, int], Iterable[int]]) -> Any:
    """Like `rearrangement`, with a constant for a second argument, which `order` takes too."""

    def rearranged(typing: Any, a: Any, which: Any) -> Any:
        lanes = list(order(a.lanes, _constant(which)))
        result = VectorType(a.dtype, len(lanes))
        return result(a, which), lambda _, builder, __, v: reordered(builder, v[0], v[0], lanes)

    return primitive(rearranged)


def _by_lanes(*names: str) -> Any:
    """An intrinsic of LLVM's on one vector, by its name for each `kind`."""

    def function(typing: Any, a: Any) -> Any:
        name, reduces = f"llvm.{names[a.kind]}.{suffix(a.llvm)}", "reduce" in names[a.kind]
        result, kind = (a.dtype, a.llvm.element) if reduces else (a, a.llvm)
        return result(a), lambda _, builder, __, values: call(builder, name, kind, *values)

    return primitive(function)


joined = shuffle(lambda n: range(2 * n))
interleaved = shuffle(lambda n: (i // 2 + i % 2 * n for i in range(2 * n)))
evens = rearrangement(lambda n: range(0, n, 2))
odds = rearrangement(lambda n: range(1, n, 2))
thirds = rearrangement(lambda n: range(0, n, 3))  # one colour of three
second_thirds = rearrangement(lambda n: range(1, n, 3))
last_thirds = rearrangement(lambda n: range(2, n, 3))
floor, sqrt = _by_lanes("floor"), _by_lanes("sqrt")
least = _by_lanes("vector.reduce.fmin", "vector.reduce.smin", "vector.reduce.umin")
greatest = _by_lanes("vector.reduce.fmax", "vector.reduce.smax", "vector.reduce.umax")
