"""Products of small dense blocks, as vector instructions.

The blocks are stored by rows. Their sizes come as the lengths of tuples, which makes them part of
a kernel's signature.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spaiprec._runtime.codegen.arithmetic import Parts
from spaiprec._runtime.codegen.numbers import Emitter, Number, format_in


def _read(e: Emitter, pointer: Any, kind: Any, at: Any, count: int) -> Parts:
    """`count` numbers from pointer[at·count] on, in the format that `e` computes in."""
    stored = Number(format_in(kind), count)
    block = Emitter(e.context, e.b, stored).load(pointer, kind, e.b.mul(at, at.type(count)))
    return Emitter(e.context, e.b, Number(e.kind.format, count)).operand(block, stored)


def _picked(e: Emitter, x: Parts, lanes: Any) -> Parts:
    return [e.shuffle(piece, lanes) for piece in x]


@intrinsic
def add_block_product(
    typing: Any, total: Any, left: Any, right: Any, rows: Any, inner: Any, columns: Any
) -> Any:
    """total += left·right in the format of `total`, for pointers to three blocks."""
    r, m, c = len(rows), len(inner), len(columns)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, Number(format_in(total), r * c))
        start = context.get_constant(types.intp, 0)
        sums = _read(e, values[0], total, start, r * c)
        x, y = _read(e, values[1], left, start, r * m), _read(e, values[2], right, start, m * c)
        for l in range(m):
            of_x = [i * m + l for i in range(r) for _ in range(c)]
            of_y = [l * c + j for _ in range(r) for j in range(c)]
            sums = e.ops.add(sums, e.ops.mul(_picked(e, x, of_x), _picked(e, y, of_y)))
        e.store(values[0], total, start, sums)
        return context.get_dummy_value()

    return types.none(total, left, right, rows, inner, columns), generate


@intrinsic
def row_product(
    typing: Any, data: Any, indices: Any, begin: Any, end: Any, x: Any, rows: Any, columns: Any
) -> Any:
    """The blocks from `begin` to `end` times their pieces of x, as a lane for each row.

    Each entry of a block has a sum of its own, and those of a row are added at the end.
    """
    r, c = len(rows), len(columns)
    result = Number(format_in(x), r)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = Number(result.format, r * c)
        e, out = Emitter(context, builder, kind), Emitter(context, builder, result)
        total = cgutils.alloca_once_value(builder, ir.Constant(kind.llvm_type(), None))
        with cgutils.for_range(builder, values[3], start=values[2]) as loop:
            column = builder.load(builder.gep(values[1], [loop.index]))
            piece = _read(e, values[4], x, builder.sext(column, loop.index.type), c)
            block = _read(e, values[0], data, loop.index, r * c)
            terms = e.ops.mul(block, _picked(e, piece, [*range(c)] * r))
            builder.store(e.pack(e.ops.add(e.unpack(builder.load(total), kind), terms)), total)
        sums = e.unpack(builder.load(total), kind)
        by_column = [_picked(e, sums, range(j, r * c, c)) for j in range(c)]
        return out.pack(reduce(out.ops.add, by_column))

    return result(data, indices, types.intp, types.intp, x, rows, columns), generate
