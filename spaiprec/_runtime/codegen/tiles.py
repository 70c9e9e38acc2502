"""The machine instructions that the dense kernels of the factorisation need.

A *tile* is `LANES` rows of a matrix, stored column by column. Unlike the operators on numbers,
these fuse a product with its sum wherever the processor can.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spaiprec._runtime.codegen.arithmetic import F32, F64, I32
from spaiprec._runtime.codegen.numbers import Emitter, Number, format_in
from spaiprec._runtime.codegen.width import is_wide
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.processor import IS_X86
from spaiprec.precision import Format

I64 = ir.IntType(64)
_NATIVE = {"single": F32, "double": F64}
_LINE_BYTES = 64
_AHEAD = 12  # columns of a tile that are fetched before they are needed
# The sums that one pass keeps in registers: sixteen of AVX-512's 32, or else eight of AVX2's 16
# and sixteen of NEON's 32.
_WIDE_SUMS_BYTES, _NARROW_SUMS_BYTES = 1024, 256
_FLUSH_BIT = 0x8000  # in x86's control register


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = arguments[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def _shuffle(builder: Any, x: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(x, x, ir.Constant(ir.VectorType(I32, len(picks)), picks))


def _spread(builder: Any, scalar: Any, count: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, 1), None), scalar, I32(0))
    return _shuffle(builder, one, [0] * count)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", y, x), y, x)


def _prefetch(builder: Any, address: Any) -> None:
    address = builder.bitcast(address, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, I32(0), I32(3), I32(1)])


def _subtract(e: Emitter, total: list[Any], x: list[Any], y: list[Any]) -> list[Any]:
    def minus(total: Any, x: Any, y: Any) -> Any:
        return _call(e.b, "fmuladd", e.b.fneg(x), y, total)

    if e.kind.format.name not in _NATIVE:
        return e.ops.sub(total, e.ops.mul(x, y))
    if not e.kind.format.is_complex:
        return [minus(total[0], x[0], y[0])]
    real = minus(minus(total[0], x[0], y[0]), e.b.fneg(x[1]), y[1])
    return [real, minus(minus(total[1], x[0], y[1]), x[1], y[0])]


def _on_numbers(kind: Number, signature: Any, code: Callable[..., Any]) -> Any:
    return signature, lambda c, b, _, values: code(Emitter(c, b, kind), *values)


@intrinsic
def minus_product(typing: Any, total: Any, x: Any, y: Any) -> Any:
    """total − x·y, in the format of `total`."""

    def code(e: Emitter, t: Any, a: Any, b: Any) -> Any:
        return e.pack(_subtract(e, e.unpack(t, total), e.operand(a, x), e.operand(b, y)))

    return _on_numbers(total, total(total, x, y), code)


@intrinsic
def first_lanes(typing: Any, x: Any, count: Any) -> Any:
    """x, with zeros from lane `count` on."""

    def code(e: Emitter, value: Any, count: Any) -> Any:
        lanes = ir.Constant(ir.VectorType(I32, LANES), list(range(LANES)))
        is_kept = e.b.icmp_signed("<", lanes, _spread(e.b, e.b.trunc(count, I32), LANES))
        parts = e.unpack(value, x)
        return e.pack([e.b.select(is_kept, p, ir.Constant(p.type, None)) for p in parts])

    return _on_numbers(x, x(x, types.intp), code)


@intrinsic
def larger_parts(typing: Any, largest: Any, x: Any) -> Any:
    """The larger of `largest` and |x|, for the real and the imaginary part of each lane."""

    def code(e: Emitter, old: Any, new: Any) -> Any:
        pairs = zip(e.unpack(old, largest), e.unpack(new, x), strict=True)
        return e.pack([_larger(e.b, p, _call(e.b, "fabs", q)) for p, q in pairs])

    return _on_numbers(x, x(largest, x), code)


@intrinsic
def magnitude(typing: Any, x: Any) -> Any:
    """The largest absolute value among the real and imaginary parts of all lanes, as a float."""

    def code(e: Emitter, value: Any) -> Any:
        parts, lanes = [_call(e.b, "fabs", p) for p in e.unpack(value, x)], x.lanes
        top = parts[0] if len(parts) == 1 else _larger(e.b, *parts)
        while lanes > 1:
            lanes //= 2
            top = _larger(e.b, *(e.shuffle(top, range(i, i + lanes)) for i in (0, lanes)))
        top = e.b.extract_element(top, I32(0))
        return top if top.type == F64 else e.b.fpext(top, F64)

    return _on_numbers(x, types.float64(x), code)


def _pass_columns(format: Format) -> int:
    return min(LANES, _WIDE_SUMS_BYTES // (LANES * format.carrier.itemsize))


@intrinsic
def pass_columns(typing: Any, model: Any) -> Any:
    """`subtract_product` may round the number of its columns up to a multiple of this."""
    return types.int64(model), lambda *_: I64(_pass_columns(format_in(model)))


def _product_in_registers(b: Any, format: Format, values: Any, has_avx512: bool) -> None:
    """A complex product is a real one with twice the rows and twice the columns, whose sums for
    the real and the imaginary parts of B are joined at the end."""
    C, c_step, A, a_step, B, b_step, b_across, depth, columns = values
    element, parts = _NATIVE[format.name], 1 + format.is_complex
    real_bytes = format.carrier.itemsize // parts
    count, lines = _LINE_BYTES // real_bytes, LANES * format.carrier.itemsize // _LINE_BYTES
    if has_avx512:
        tall, wide = lines, _pass_columns(format)
    else:
        tall, wide = 1, _NARROW_SUMS_BYTES // (_LINE_BYTES * parts)
    vector = ir.VectorType(element, count)

    def line_of(pointer: Any, offset: Any, line: Any) -> Any:
        return b.gep(b.bitcast(b.gep(pointer, [offset]), vector.as_pointer()), [line])

    def one_pass(first: Any, top: Any) -> None:
        rows = [b.add(top, I64(i)) for i in range(tall)]
        own = [b.add(first, I64(j)) for j in range(wide)]
        targets = [[line_of(C, b.mul(j, c_step), row) for row in rows] for j in own]
        for column in targets:
            for target in column:
                _prefetch(b, target)
        zero = ir.Constant(vector, None)
        sums = [[cgutils.alloca_once_value(b, zero) for _ in rows] for _ in range(wide * parts)]
        with cgutils.for_range(b, depth) as loop:
            lefts = [b.load(line_of(A, b.mul(loop.index, a_step), row), align=1) for row in rows]
            if has_avx512:  # a narrower pass is slow enough for the hardware to keep up
                for row in rows:
                    _prefetch(b, line_of(A, b.mul(b.add(loop.index, I64(_AHEAD)), a_step), row))
            for j, column in enumerate(sums):
                offset = b.add(b.mul(loop.index, b_step), b.mul(own[j // parts], b_across))
                entry = b.bitcast(b.gep(B, [offset]), element.as_pointer())
                right = _spread(b, b.load(b.gep(entry, [I64(j % parts)])), count)
                for left, total in zip(lefts, column, strict=True):
                    b.store(_call(b, "fmuladd", left, right, b.load(total)), total)
        for j, column in enumerate(targets):
            for i, target in enumerate(column):
                total = b.load(sums[j * parts][i])
                if format.is_complex:
                    swapped = _shuffle(b, b.load(sums[2 * j + 1][i]), [k ^ 1 for k in range(count)])
                    signs = ir.Constant(vector, [-1.0, 1.0] * (count // 2))
                    total = _call(b, "fmuladd", swapped, signs, total)
                b.store(b.fsub(b.load(target, align=1), total), target, align=1)

    with (
        cgutils.for_range_slice(b, I64(0), columns, I64(wide)) as (first, _),
        cgutils.for_range_slice(b, I64(0), I64(lines), I64(tall)) as (top, _),
    ):
        one_pass(first, top)


def _product_by_columns(context: Any, b: Any, kinds: Any, values: Any) -> None:
    C, c_step, A, a_step, B, b_step, b_across, depth, columns = values
    lanes = Emitter(context, b, Number(format_in(kinds[0]), LANES))
    one = Emitter(context, b, Number(format_in(kinds[4]), 1))
    with cgutils.for_range(b, columns) as j:
        at = b.mul(j.index, c_step)
        total = cgutils.alloca_once_value(b, lanes.load(C, kinds[0], at))
        with cgutils.for_range(b, depth) as k:
            left = lanes.unpack(lanes.load(A, kinds[2], b.mul(k.index, a_step)), lanes.kind)
            right = one.load(B, kinds[4], b.add(b.mul(k.index, b_step), b.mul(j.index, b_across)))
            old = lanes.unpack(b.load(total), lanes.kind)
            b.store(lanes.pack(_subtract(lanes, old, left, lanes.operand(right, one.kind))), total)
        lanes.store(C, kinds[0], at, lanes.unpack(b.load(total), lanes.kind))


@intrinsic
def subtract_product(
    typing: Any,
    C: Any,
    c_step: Any,
    A: Any,
    a_step: Any,
    B: Any,
    b_step: Any,
    b_across: Any,
    depth: Any,
    columns: Any,
) -> Any:
    """C[j·c_step + i] −= Σₖ A[k·a_step + i]·B[k·b_step + j·b_across], for a tile's rows i."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if C == B and format_in(C).name in _NATIVE:
            with builder.if_else(is_wide(builder)) as branches:
                for branch, has_avx512 in zip(branches, (True, False), strict=True):
                    with branch:
                        _product_in_registers(builder, format_in(C), values, has_avx512)
        else:
            _product_by_columns(context, builder, signature.args, values)
        return context.get_dummy_value()

    count = types.int64
    return types.none(C, count, A, count, B, count, count, count, count), generate


@intrinsic(prefer_literal=True)
def on_stack(typing: Any, model: Any, count: Any) -> Any:
    """Room for a constant number of entries like those of `model`, until the kernel returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = context.get_data_type(model.dtype)
        with builder.goto_entry_block():  # Numba's own `alloca_once` would fill it with zeros
            room = builder.alloca(ir.ArrayType(entry, count.literal_value))
        room.align = _LINE_BYTES
        return builder.bitcast(room, entry.as_pointer())

    return model(model, count), generate


@intrinsic
def as_words(typing: Any, pointer: Any) -> Any:
    """The same memory, as 64-bit integers."""
    signature = types.CPointer(types.int64)(pointer)
    return signature, lambda c, b, _, values: b.bitcast(values[0], I64.as_pointer())


def _atomic(operation: str) -> Any:
    def change(typing: Any, words: Any, at: Any, value: Any) -> Any:
        def generate(context: Any, b: Any, signature: Any, values: Any) -> Any:
            return b.atomic_rmw(operation, b.gep(values[0], [values[1]]), values[2], "seq_cst")

        return types.int64(words, types.intp, types.int64), generate

    return intrinsic(change)


# Each returns the old value of words[at].
atomic_add, atomic_exchange = _atomic("add"), _atomic("xchg")


@intrinsic
def atomic_read(typing: Any, words: Any, at: Any) -> Any:
    def generate(context: Any, b: Any, signature: Any, values: Any) -> Any:
        return b.load_atomic(b.gep(values[0], [values[1]]), "seq_cst", 8)

    return types.int64(words, types.intp), generate


@intrinsic
def flush_subnormals(typing: Any, setting: Any) -> Any:
    """With `FLUSH_TO_ZERO`, let this thread round subnormal results to zero on x86.

    It returns the old setting, to be restored. Fill decays with distance, and many such processors
    need a hundred cycles for each product that underflows.
    """

    def generate(context: Any, b: Any, signature: Any, values: Any) -> Any:
        if not IS_X86:
            return values[0]
        kind, room = (
            ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t]),
            cgutils.alloca_once(b, I32),
        )
        address = b.bitcast(room, cgutils.voidptr_t)
        b.call(cgutils.get_or_insert_function(b.module, kind, "llvm.x86.sse.stmxcsr"), [address])
        old = b.load(room)
        b.store(b.or_(b.and_(old, I32(~_FLUSH_BIT)), b.trunc(values[0], I32)), room)
        b.call(cgutils.get_or_insert_function(b.module, kind, "llvm.x86.sse.ldmxcsr"), [address])
        return b.zext(b.and_(old, I32(_FLUSH_BIT)), I64)

    return types.int64(types.int64), generate
