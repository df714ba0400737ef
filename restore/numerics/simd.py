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
ROWS = 4  # of shifts that are summed at a time, which share the reading of the points
vector_intrinsic: Any = intrinsic  # untyped: callers do not pass the first argument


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


def _ordered(builder: Any, order: str, a: Any, b: Any) -> Any:
    """The lesser for "<" and the greater for ">"; bytes are unsigned, wider integers signed."""
    compare = builder.icmp_unsigned if a.type.element.width == 8 else builder.icmp_signed
    return builder.select(compare(order, a, b), a, b)


@vector_intrinsic
def sad_sums(
    typing: Any, sums: Any, place: Any, image: Any, start: Any, offsets: Any, levels: Any, cap: Any,
    stride: Any,
) -> Any:  # fmt: skip
    """sums[place + i] = Σ min(|image[start + offsets[k] + i] − levels[k]|, cap) for i < LANES.

    The sums are uint16, and the image and the levels uint8. With a `stride`, so on for ROWS rows
    of the image that far apart, whose sums follow one another; with None, for one.
    """
    rows = 1 if isinstance(stride, types.NoneType) else ROWS

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        steps, wanteds = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip((offsets, levels), values[4:6], strict=True)
        )
        # Widening bytes is slow, so each two are added as one word, and the odd one also alone.
        words, index = ir.VectorType(ir.IntType(16), LANES // 2), ir.IntType(64)
        nothing, byte = ir.Constant(words, None), ir.Constant(words, [8] * words.count)
        totals = [[cgutils.alloca_once_value(builder, nothing) for _ in "ab"] for _ in range(rows)]
        most = _repeated(builder, builder.trunc(values[6], ir.IntType(8)), LANES)
        with cgutils.for_range(builder, steps.nitems) as loop:
            step, level = (
                builder.load(builder.gep(a.data, [loop.index])) for a in (steps, wanteds)
            )
            wanted, at = _repeated(builder, level, LANES), builder.add(values[3], step)
            for both, odd in totals:
                seen = builder.load(
                    _pointer(context, builder, image, values[2], at, LANES), align=1
                )
                gaps = builder.sub(*(_ordered(builder, order, seen, wanted) for order in "><"))
                gaps = builder.bitcast(_ordered(builder, "<", gaps, most), words)
                builder.store(builder.add(builder.load(both), gaps), both)
                builder.store(builder.add(builder.load(odd), builder.lshr(gaps, byte)), odd)
                at = builder.add(at, values[7]) if rows > 1 else at
        in_turn = [i // 2 + i % 2 * words.count for i in range(LANES)]
        order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), in_turn)
        for row, (both, odd) in enumerate(map(builder.load, total) for total in totals):
            at = builder.add(values[1], index(row * LANES))
            total = builder.shuffle_vector(builder.sub(both, builder.shl(odd, byte)), odd, order)
            builder.store(total, _pointer(context, builder, sums, values[0], at, LANES), align=2)

    pitch = stride if rows == 1 else types.intp
    return types.void(
        sums, types.intp, image, types.intp, offsets, levels, types.intp, pitch
    ), generate


def _load_within(builder: Any, row: Any, length: Any, x: Any) -> Any:
    """LANES bytes from row[x] on, with the nearer end of the row for those outside it."""
    kind, word = ir.VectorType(ir.IntType(8), LANES), ir.IntType(32)
    source, out = (
        builder.bitcast(builder.gep(row, [x]), kind.as_pointer()),
        cgutils.alloca_once(builder, kind),
    )
    early = builder.icmp_signed("<", x, x.type(0))
    late = builder.icmp_signed(">", builder.add(x, x.type(LANES)), length)
    with builder.if_else(builder.or_(early, late), likely=False) as (partly, wholly):
        with wholly:
            builder.store(builder.load(source, align=1), out)
        with partly:
            first, stop = (
                _repeated(builder, builder.trunc(each, word), LANES) for each in (x, length)
            )
            inside = builder.icmp_unsigned(
                "<", builder.add(first, ir.Constant(first.type, list(range(LANES)))), stop
            )
            end = builder.select(early, x.type(0), builder.sub(length, x.type(1)))
            spare = _repeated(builder, builder.load(builder.gep(row, [end])), LANES)
            arguments = [source, word(1), inside, spare]
            signature = ir.FunctionType(kind, [each.type for each in arguments])
            load = cgutils.get_or_insert_function(
                builder.module, signature, f"llvm.masked.load.v{LANES}i8.p0"
            )
            builder.store(builder.call(load, arguments), out)
    return builder.load(out)


@vector_intrinsic
def outside_both(typing: Any, images: Any, lines: Any, exposures: Any, least: Any) -> Any:
    """As bits, which of LANES bytes are more than `least` above or below both of two others.

    Each of three uint8 images has a line: the index of a row, its length, and a place in it. Past
    a row's ends they repeat. `exposures` are the gain and offset of the second, and of the third.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        short, index, levels = ir.IntType(16), ir.IntType(64), []
        wide = ir.VectorType(short, LANES)
        exposure = cgutils.unpack_tuple(builder, values[2])
        for k, (image, line) in enumerate(
            zip(*(cgutils.unpack_tuple(builder, v) for v in values[:2]), strict=True)
        ):
            row, length, x = cgutils.unpack_tuple(builder, line)
            data = builder.gep(context.make_array(images[k])(context, builder, image).data, [row])
            level = builder.zext(_load_within(builder, data, length, x), wide)
            if k:  # in fixed point, with gains up to 8
                gain = builder.fptoui(
                    builder.fmul(exposure[2 * k - 2], ir.FloatType()(8192)), ir.IntType(32)
                )
                longs = builder.zext(
                    builder.shl(level, _repeated(builder, short(3), LANES)),
                    ir.VectorType(gain.type, LANES),
                )
                product = builder.mul(
                    longs,
                    builder.zext(_repeated(builder, builder.trunc(gain, short), LANES), longs.type),
                )
                level = builder.trunc(
                    builder.lshr(product, _repeated(builder, gain.type(16), LANES)), wide
                )
                level = builder.add(
                    level, _repeated(builder, builder.fptosi(exposure[2 * k - 1], short), LANES)
                )
            levels.append(level)
        above = builder.sub(levels[0], _ordered(builder, ">", *levels[1:]))
        below = builder.sub(_ordered(builder, "<", *levels[1:]), levels[0])
        bound = _repeated(builder, builder.trunc(values[3], short), LANES)
        bits = builder.icmp_signed(">", _ordered(builder, ">", above, below), bound)
        return builder.zext(builder.bitcast(bits, ir.IntType(LANES)), index)

    return types.int64(images, lines, exposures, types.intp), generate


@vector_intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return bits(bits), lambda context, builder, _, values: builder.cttz(*values, cgutils.true_bit)


@vector_intrinsic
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


@vector_intrinsic(prefer_literal=True)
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
