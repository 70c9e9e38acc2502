"""The intrinsics behind `parallel.py`: pointers, atomic operations, and tasks for threads."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _as_pointers(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("A kernel needs contiguous arrays.")
        return types.CPointer(kind.dtype)
    if isinstance(kind, types.BaseTuple):
        members = [_as_pointers(member) for member in kind]
        return types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    return types.unliteral(kind)


def _point(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        values = [_point(context, builder, *member) for member in members]
        return context.make_tuple(builder, _as_pointers(kind), values)
    return value


@intrinsic
def pointers(typing: Any, arrays: Any) -> Any:
    """An array, or a tuple that holds some, with each array replaced by a pointer to its data.

    Pointers index without a test for negative indices, and compile several times faster.
    """
    return _as_pointers(arrays)(arrays), lambda c, b, _, values: _point(c, b, arrays, values[0])


@intrinsic
def shifted(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer to pointer[count]."""
    return pointer(pointer, types.intp), lambda c, b, _, values: b.gep(values[0], [values[1]])


@intrinsic
def prefetch(typing: Any, pointer: Any, at: Any) -> Any:
    """Ask for pointer[at] to be brought into the cache. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        address = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(pointer, types.intp), generate


@intrinsic
def add_atomically(typing: Any, board: Any, at: Any, amount: Any) -> Any:
    """Add atomically, and return the old value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(values[0], [values[1]]), values[2], "seq_cst")

    return types.int64(board, types.intp, types.int64), generate


@intrinsic
def read_atomically(typing: Any, board: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.gep(values[0], [values[1]]), "seq_cst", 8)

    return types.int64(board, types.intp), generate


@intrinsic
def offer_core(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.IntType(32), []).as_pointer()
        return builder.call(builder.inttoptr(values[0], function), [])

    return types.int32(types.int64), generate


_TASK_ARGUMENTS = (types.int64,) * 3  # the address of the arguments, start and stop


@intrinsic
def call_task(typing: Any, task: Any, arguments: Any, start: Any, stop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, _TASK_ARGUMENTS)
        result = cgutils.alloca_once(builder, kind.args[0].pointee)
        error = cgutils.alloca_once(builder, kind.args[1].pointee)
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [result, error, *values[1:]])
        return context.get_dummy_value()

    return types.none(types.int64, *_TASK_ARGUMENTS), generate


@intrinsic
def task(typing: Any, body: Any, arguments: Any) -> Any:
    """Bind a tuple of arguments to `body(start, stop, *arguments)`, for `run`.

    Arrays arrive as pointers. The result is two addresses, valid until the caller returns.
    """
    bound = _as_pointers(arguments)
    call = typing.resolve_function_type(body, (types.int64, types.int64, *bound), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, module = context.call_conv, builder.module
        frame = cgutils.alloca_once_value(builder, _point(context, builder, arguments, values[1]))
        kind = convention.get_function_type(types.none, _TASK_ARGUMENTS)
        entry = ir.Function(module, kind, module.get_unique_name("task"))
        entry.linkage = "internal"
        inner = ir.IRBuilder(entry.append_basic_block())
        address, start, stop = convention.get_arguments(entry)
        members = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(address, frame.type)))
        context.get_function(body, call)(inner, [start, stop, *members])
        convention.return_native_none(inner)
        addresses = [builder.ptrtoint(x, ir.IntType(64)) for x in (entry, frame)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(body, arguments), generate
