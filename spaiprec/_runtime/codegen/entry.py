"""The one function that a piece of object code exports, which calls what Numba compiled."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from spaiprec._runtime.loader import ENTRY
from spaiprec._runtime.signatures import ALONE, BOOL, COMPLEX, FLOAT, INT, NONE, RAISED, SUCCEEDED

WORD, DOUBLE = ir.IntType(64), ir.DoubleType()
# With bounds checks, each array's address passes through the first of these.
TAG, UNTAG_ALL = "spaiprec_tag", "spaiprec_untag_all"


def c_function(compiled: Any) -> ir.Module:
    """A function of C from words to a word."""
    builder = _start(compiled, [WORD] * len(compiled.signature.args))
    _, result = _call(compiled, builder, builder.function.args)
    builder.ret(result)
    return builder.module


def kernel_entry(compiled: Any, checks_bounds: bool) -> ir.Module:
    """A function that takes the arguments from a frame, and leaves the results there."""
    builder = _start(compiled, [WORD.as_pointer()])
    frame = _Frame(compiled.target_context, builder, checks_bounds)
    status, result = _call(compiled, builder, [*map(frame.take, compiled.signature.args)])
    frame.leave(result, compiled.signature.return_type)
    outcome = builder.select(status.is_error, WORD(RAISED), WORD(SUCCEEDED))
    if checks_bounds:
        outcome = frame.call(UNTAG_ALL, builder.ptrtoint(frame.words, WORD), outcome)
    builder.ret(outcome)
    return builder.module


def _start(compiled: Any, arguments: list[Any]) -> Any:
    module = compiled.target_context.create_module(ENTRY)
    function = ir.Function(module, ir.FunctionType(WORD, arguments), ENTRY)
    function.attributes.add("nounwind")
    return ir.IRBuilder(function.append_basic_block())


def _call(compiled: Any, builder: Any, values: Any) -> tuple[Any, Any]:
    context, signature = compiled.target_context, compiled.signature
    callee = context.declare_function(builder.module, compiled.fndesc)
    return context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, values
    )


class _Frame:
    """Reads and writes the words in the order that `calling.py` has them."""

    def __init__(self, context: Any, builder: Any, checks_bounds: bool) -> None:
        self.context, self.builder, self.checks_bounds = context, builder, checks_bounds
        self.words, self.at, self.arrays = builder.function.args[0], 0, 0

    def call(self, name: str, *words: Any) -> Any:
        kind = ir.FunctionType(WORD, [WORD] * len(words))
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, words)

    def _next(self) -> Any:
        self.at += 1
        return self.builder.gep(self.words, [WORD(self.at - 1)])

    def _read(self, kind: Any = WORD) -> Any:
        return self.builder.bitcast(self.builder.load(self._next()), kind)

    def _write(self, value: Any) -> None:
        self.builder.store(self.builder.bitcast(value, WORD), self._next())

    def take(self, kind: Any) -> Any:
        context, builder = self.context, self.builder
        if isinstance(kind, types.Array):
            return self._take_array(kind)
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [*map(self.take, kind)])
        if kind == types.none:
            return context.get_dummy_value()
        if kind == types.boolean:
            return builder.icmp_signed("!=", self._read(), WORD(0))
        if kind == types.complex128:
            pair = context.make_complex(builder, kind)
            pair.real, pair.imag = self._read(DOUBLE), self._read(DOUBLE)
            return pair._getvalue()
        return self._read(context.get_value_type(kind))

    def _take_array(self, kind: Any) -> Any:
        context, builder = self.context, self.builder
        address, shape, strides = self._read(), [], []
        for _ in range(kind.ndim):
            shape.append(self._read())
            if kind.layout != "C":
                strides.append(self._read())
        item_size, count = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype))), WORD(1)
        for length in reversed(shape):
            if kind.layout == "C":
                strides.insert(0, builder.mul(count, item_size))
            count = builder.mul(count, length)
        if self.checks_bounds and kind.layout == "C":
            owner, size = builder.ptrtoint(self.words, WORD), builder.mul(count, item_size)
            address = self.call(TAG, address, size, owner, WORD(self.arrays))
        self.arrays += 1

        array = context.make_array(kind)(context, builder)
        array.data = builder.inttoptr(address, array.data.type)
        array.nitems, array.itemsize = count, item_size
        array.shape = cgutils.pack_array(builder, shape, WORD)
        array.strides = cgutils.pack_array(builder, strides, WORD)
        return array._getvalue()

    def leave(self, result: Any, kind: Any) -> None:
        self.at = 0
        if isinstance(kind, types.Tuple | types.UniTuple):
            self._write(WORD(len(kind)))
            members = cgutils.unpack_tuple(self.builder, result, len(kind))
            for member, member_kind in zip(members, kind, strict=True):
                self._leave_scalar(member, member_kind)
        else:
            self._write(WORD(ALONE))
            self._leave_scalar(result, kind)

    def _leave_scalar(self, value: Any, kind: Any) -> None:
        def cast(wide: Any) -> Any:
            return self.context.cast(self.builder, value, kind, wide)

        if kind == types.none:
            code, words = NONE, []
        elif isinstance(kind, types.Boolean):
            code, words = BOOL, [self.builder.zext(cast(types.boolean), WORD)]
        elif isinstance(kind, types.Integer):
            code, words = INT, [cast(types.int64)]
        elif isinstance(kind, types.Float):
            code, words = FLOAT, [cast(types.float64)]
        elif isinstance(kind, types.Complex):
            code, words = COMPLEX, cgutils.unpack_tuple(self.builder, cast(types.complex128), 2)
        else:
            raise TypeError(f"A kernel returns None, a scalar or a tuple of them, but not {kind}.")
        for word in [WORD(code), *words, WORD(0), WORD(0)][:3]:
            self._write(word)
