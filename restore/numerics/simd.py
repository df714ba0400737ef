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
SIFTED = 4  # rows at a time: one branch serves them all, and branches are what a search waits for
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
def sift(
    typing: Any, left: Any, images: Any, start: Any, pitch: Any, probes: Any, lives: Any
) -> Any:
    """Whether any of SIFTED rows of LANES places, `pitch` apart from `start`, outlives the probes.

    A probe is a row of int64: image (of two uint8 ones, alike in shape), offset, low, high, within,
    cost. It takes `cost` lives from a place where (low ≤ image[place + offset] ≤ high) equals
    `within`. If any is left, each row's survivors are the bits of a uint32 in `left`. Reads are
    moved in to fit the image.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte, word, index = ir.IntType(8), ir.IntType(32), ir.IntType(64)
        first, second = (
            context.make_array(images.dtype)(context, builder, each)
            for each in cgutils.unpack_tuple(builder, values[1])
        )
        table = context.make_array(probes)(context, builder, values[4])
        last, full = builder.sub(first.nitems, index(LANES)), _repeated(builder, values[5], LANES)
        rows = [cgutils.alloca_once_value(builder, full) for _ in range(SIFTED)]
        found = cgutils.alloca_once_value(builder, cgutils.true_bit)

        def alive(counts: Any) -> Any:
            some = builder.icmp_unsigned("!=", counts, ir.Constant(counts.type, None))
            return builder.bitcast(some, word)

        with cgutils.for_range(builder, builder.extract_value(table.shape, 0)) as loop:
            probe = builder.gep(table.data, [builder.mul(loop.index, index(6))])
            which, offset, *levels = (
                builder.load(builder.gep(probe, [index(k)])) for k in range(6)
            )
            low, high, within, cost = (
                _repeated(builder, builder.trunc(level, kind), LANES)
                for level, kind in zip(levels, (byte, byte, ir.IntType(1), byte), strict=True)
            )
            data = builder.select(cgutils.is_true(builder, which), second.data, first.data)
            place, either = builder.add(values[2], offset), ir.Constant(full.type, None)
            for row in rows:
                fitted = _limited(builder, "<", _limited(builder, ">", place, index(0)), last)
                source = builder.bitcast(builder.gep(data, [fitted]), full.type.as_pointer())
                above = builder.sub(builder.load(source, align=1), low)  # wraps round below `low`
                inside = builder.icmp_unsigned("<=", above, builder.sub(high, low))
                before, struck = builder.load(row), builder.icmp_unsigned("==", inside, within)
                after = builder.sub(before, _limited(builder, "<", before, cost))
                builder.store(now := builder.select(struck, after, before), row)
                place, either = builder.add(place, values[3]), builder.or_(either, now)
            with builder.if_then(builder.icmp_unsigned("==", alive(either), word(0))):
                builder.store(cgutils.false_bit, found)
                loop.do_break()
        bits = context.make_array(left)(context, builder, values[0]).data
        for k, row in enumerate(rows):
            builder.store(alive(builder.load(row)), builder.gep(bits, [index(k)]))
        return builder.load(found)

    return types.boolean(left, images, types.intp, types.intp, probes, types.int8), generate


@vector_step
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return bits(bits), lambda context, builder, _, values: builder.cttz(*values, cgutils.true_bit)


def _limited(builder: Any, order: str, value: Any, limit: Any) -> Any:
    """The lesser for "<", and the greater for ">"."""
    return builder.select(builder.icmp_signed(order, value, limit), value, limit)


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
