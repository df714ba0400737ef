"""Steps on a handful of adjacent samples, too few for the compiler to vectorise a loop over.

They are written in LLVM's portable vector types. Indices count from the start of a C-contiguous
array of any shape, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32
vector_step: Any = intrinsic  # untyped: callers do not pass the first argument


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    )


@vector_step
def sum_gaps(
    typing: Any, sums: Any, place: Any, image: Any, start: Any, offsets: Any, levels: Any
) -> Any:
    """sums[place + i] = Σ |image[start + offsets[k] + i] − levels[k]| for i < LANES.

    The sums are uint16, and the image and the levels uint8.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        steps, wanteds = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip((offsets, levels), values[4:], strict=True)
        )
        wide = ir.VectorType(ir.IntType(16), LANES)
        total = cgutils.alloca_once_value(builder, ir.Constant(wide, None))
        with cgutils.for_range(builder, steps.nitems) as loop:
            step, level = (
                builder.load(builder.gep(a.data, [loop.index])) for a in (steps, wanteds)
            )
            source = _pointer(
                context, builder, image, values[2], builder.add(values[3], step), LANES
            )
            seen, wanted = builder.load(source, align=1), _repeated(builder, level, LANES)
            above = builder.icmp_unsigned(">", seen, wanted)
            high, low = builder.select(above, seen, wanted), builder.select(above, wanted, seen)
            gaps = builder.zext(builder.sub(high, low), wide)
            builder.store(builder.add(builder.load(total), gaps), total)
        target = _pointer(context, builder, sums, values[0], values[1], LANES)
        builder.store(builder.load(total), target, align=2)

    return types.void(sums, types.intp, image, types.intp, offsets, levels), generate


@vector_step
def square_of_four(typing: Any, image: Any, start: Any, stride: Any) -> Any:
    """Two bytes from `start` and two from a row below, as an int32 with the first lowest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, total = ir.IntType(32), ir.IntType(32)(0)
        for row, index in enumerate((values[1], builder.add(values[1], values[2]))):
            pair = builder.load(_pointer(context, builder, image, values[0], index, 2), align=1)
            bits = builder.zext(builder.bitcast(pair, ir.IntType(16)), word)
            total = builder.or_(total, builder.shl(bits, word(16 * row)))
        return total

    return types.int32(image, types.intp, types.intp), generate


@vector_step
def strike(
    typing: Any,
    lives: Any,
    place: Any,
    image: Any,
    start: Any,
    low: Any,
    high: Any,
    within: Any,
    cost: Any,
) -> Any:
    """Take `cost` off lives[place + i] where (low ≤ image[start + i] ≤ high) equals `within`.

    Lives stop at zero. Returns whether any of the LANES has one left.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = _pointer(context, builder, lives, values[0], values[1], LANES)
        seen = builder.load(_pointer(context, builder, image, values[2], values[3], LANES), align=1)
        least, most, wanted, price = (_repeated(builder, value, LANES) for value in values[4:])
        inside = builder.and_(
            builder.icmp_unsigned(">=", seen, least), builder.icmp_unsigned("<=", seen, most)
        )
        left = builder.load(target, align=1)
        price = builder.select(builder.icmp_unsigned("<", left, price), left, price)
        struck = builder.icmp_unsigned("==", inside, wanted)
        left = builder.select(struck, builder.sub(left, price), left)
        builder.store(left, target, align=1)
        alive = builder.icmp_unsigned("!=", left, ir.Constant(left.type, None))
        bits = builder.bitcast(alive, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    byte = types.uint8
    return types.boolean(
        lives, types.intp, image, types.intp, byte, byte, types.boolean, byte
    ), generate


@vector_step(prefer_literal=True)
def mixed_rows(typing: Any, image: Any, start: Any, stride: Any, weights: Any, count: Any) -> Any:
    """Σ weights[k] × image[start + k × stride + i], as a float32 tuple over i < `count`."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = count.literal_value
    result = types.UniTuple(types.float32, lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index, total = values[1], None
        for k in range(len(weights)):
            row = builder.load(_pointer(context, builder, image, values[0], index, lanes), align=1)
            if isinstance(image.dtype, types.Integer):
                row = builder.uitofp(row, ir.VectorType(ir.FloatType(), lanes))
            term = builder.fmul(row, _repeated(builder, builder.extract_value(values[3], k), lanes))
            total = term if total is None else builder.fadd(total, term)
            index = builder.add(index, values[2])
        parts = [builder.extract_element(total, ir.IntType(32)(i)) for i in range(lanes)]
        return context.make_tuple(builder, result, parts)

    return result(image, types.intp, types.intp, weights, count), generate
