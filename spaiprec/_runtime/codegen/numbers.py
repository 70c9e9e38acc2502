"""The Numba type and the intrinsics behind `_runtime/numbers.py`."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spaiprec._runtime.codegen.arithmetic import F32, F64, I32, Complex, Parts, real_arithmetic
from spaiprec._runtime.layouts import LANES
from spaiprec.precision import DOUBLE, FORMATS, SINGLE, Format

_CARRIED = {numba.from_dtype(format.carrier): format for format in FORMATS}


class Number(types.Type):
    def __init__(self, format: Format, lanes: int) -> None:
        self.format, self.lanes = format, lanes
        super().__init__(f"{'complex_' * format.is_complex}{format.name}_x{lanes}")

    @property
    def width(self) -> int:
        return (1 + (self.format.name == "quad")) * (1 + self.format.is_complex)

    def llvm_type(self) -> Any:
        element = F64 if self.format.digits > SINGLE.digits else F32
        return ir.ArrayType(ir.VectorType(element, self.lanes), self.width)


@register_model(Number)
class _NumberModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Number) -> None:
        super().__init__(manager, kind, kind.llvm_type())


def _number(kind: Any) -> Number:
    """A plain int, float or complex counts as one double."""
    if isinstance(kind, Number):
        return kind
    return Number(DOUBLE.for_data(isinstance(kind, types.Complex)), 1)


def format_in(kind: Any) -> Format:
    return _CARRIED[kind.dtype] if hasattr(kind, "dtype") else _number(kind).format


class Emitter:
    """Emits the code of one operation, whose result has the type `kind`."""

    def __init__(self, context: Any, builder: Any, kind: Number) -> None:
        self.context, self.b, self.kind = context, builder, kind
        self.real = real_arithmetic(builder, kind.format, kind.lanes)
        self.ops: Any = Complex(self.real) if kind.format.is_complex else self.real

    def shuffle(self, x: Any, picks: Any, y: Any = None) -> Any:
        picks = list(picks)
        mask = ir.Constant(ir.VectorType(I32, len(picks)), picks)
        return self.b.shuffle_vector(x, x if y is None else y, mask)

    def unpack(self, value: Any, source: Any) -> Parts:
        """The parts of an operand, still in its own precision but with the result's shape."""
        b, number = self.b, _number(source)
        if isinstance(source, Number):
            parts = [b.extract_value(value, i) for i in range(source.width)]
        else:
            wide = types.complex128 if number.format.is_complex else types.float64
            value = self.context.cast(b, value, source, wide)
            scalars = [b.extract_value(value, i) for i in (0, 1)] if number.width == 2 else [value]
            parts = [b.bitcast(x, ir.VectorType(F64, 1)) for x in scalars]
        if number.lanes < self.kind.lanes:
            parts = [self.shuffle(x, [0] * self.kind.lanes) for x in parts]
        if self.kind.format.is_complex and not number.format.is_complex:
            parts += [ir.Constant(x.type, None) for x in parts]
        return parts

    def operand(self, value: Any, source: Any) -> Parts:
        """The parts of an operand, rounded to the result's precision."""
        parts = self.unpack(value, source)
        if _number(source).format.name == self.kind.format.name != "quad":
            return parts
        halves = self.ops.split(parts) if self.kind.format.is_complex else [parts]
        return [x for half in halves for x in self.real.convert(half)]

    def pack(self, parts: Parts) -> Any:
        value = ir.Constant(ir.ArrayType(parts[0].type, len(parts)), None)
        for i, x in enumerate(parts):
            value = self.b.insert_value(value, x, i)
        return value

    def address(self, array: Any, array_type: Any, index: Any, count: int) -> Any:
        """A pointer to `count` stored elements, from entry `index` of an array or a pointer."""
        if isinstance(array_type, types.Array):
            array = self.context.make_array(array_type)(self.context, self.b, array).data
        target = ir.VectorType(self.real.stored, count).as_pointer()
        return self.b.bitcast(self.b.gep(array, [index]), target)

    def load(self, array: Any, array_type: Any, index: Any) -> Any:
        width, count = self.kind.width, self.kind.width * self.kind.lanes
        stored = self.b.load(self.address(array, array_type, index, count), align=1)
        parts = [self.shuffle(stored, range(i, count, width)) for i in range(width)]
        return self.pack([self.real.widen(x) for x in parts])

    def indices(self, pointer: Any, pointer_type: Any, at: Any) -> list[Any]:
        first = self.b.gep(pointer, [at])
        picks = [self.b.load(self.b.gep(first, [I32(lane)])) for lane in range(LANES)]
        return [self.context.cast(self.b, i, pointer_type.dtype, types.intp) for i in picks]

    def gather(self, array: Any, array_type: Any, indices: list[Any]) -> Any:
        b, width = self.b, self.kind.width
        parts = [ir.Constant(self.real.vector(self.real.stored), None)] * width
        for lane, index in enumerate(indices):
            entry = b.load(self.address(array, array_type, index, width), align=1)
            for i in range(width):
                parts[i] = b.insert_element(parts[i], b.extract_element(entry, I32(i)), I32(lane))
        return self.pack([self.real.widen(x) for x in parts])

    def store(self, array: Any, array_type: Any, index: Any, parts: Parts) -> None:
        width, lanes = self.kind.width, self.kind.lanes
        parts = [self.real.narrow(x) for x in parts]
        while len(parts) > 1:
            joined = range(2 * parts[0].type.count)
            parts = [
                self.shuffle(x, joined, y) for x, y in zip(parts[::2], parts[1::2], strict=True)
            ]
        stored = self.shuffle(parts[0], [i * lanes + j for j in range(lanes) for i in range(width)])
        self.b.store(stored, self.address(array, array_type, index, width * lanes), align=1)


def _emit(result: Any, arguments: tuple[Any, ...], kind: Number, code: Callable[..., Any]) -> Any:
    """What an intrinsic returns: its signature, and `code(emitter, *values)` to generate it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return code(Emitter(context, builder, kind), *values)

    return result(*arguments), generate


def _reader(lanes: int) -> Any:
    def read(typing: Any, array: Any, index: Any) -> Any:
        kind = Number(format_in(array), lanes)
        return _emit(kind, (array, types.intp), kind, lambda e, a, i: e.load(a, array, i))

    return intrinsic(read)


def _zero(lanes: int) -> Any:
    def zero(typing: Any, model: Any) -> Any:
        kind = Number(format_in(model), lanes)
        return _emit(kind, (model,), kind, lambda e, _: ir.Constant(kind.llvm_type(), None))

    return intrinsic(zero)


get, get_lanes = _reader(1), _reader(LANES)
zero, zero_lanes = _zero(1), _zero(LANES)


@intrinsic
def gather(typing: Any, array: Any, base: Any, indices: Any, at: Any) -> Any:
    """Lane l holds array[base + indices[at + l]]. Both arrays are pointers."""
    kind = Number(format_in(array), LANES)

    def code(e: Emitter, a: Any, base: Any, pointer: Any, at: Any) -> Any:
        return e.gather(e.b.gep(a, [base]), array, e.indices(pointer, indices, at))

    return _emit(kind, (array, types.intp, indices, types.intp), kind, code)


@intrinsic
def scatter(typing: Any, array: Any, base: Any, indices: Any, at: Any, x: Any) -> Any:
    """Write lane l of x to array[base + indices[at + l]]."""

    def code(e: Emitter, a: Any, base: Any, pointer: Any, at: Any, value: Any) -> Any:
        parts, one = e.operand(value, x), Emitter(e.context, e.b, Number(format_in(array), 1))
        for lane, index in enumerate(e.indices(pointer, indices, at)):
            one.store(e.b.gep(a, [base]), array, index, [e.shuffle(p, [lane]) for p in parts])
        return e.context.get_dummy_value()

    arguments = (array, types.intp, indices, types.intp, x)
    return _emit(types.none, arguments, Number(format_in(array), LANES), code)


@intrinsic
def put(typing: Any, array: Any, index: Any, x: Any) -> Any:
    """Round x to the array's format and write its lanes from array[index] on."""
    if _number(x).format.is_complex and not format_in(array).is_complex:
        return None

    def code(e: Emitter, a: Any, i: Any, value: Any) -> Any:
        e.store(a, array, i, e.operand(value, x))
        return e.context.get_dummy_value()

    return _emit(
        types.none, (array, types.intp, x), Number(format_in(array), _number(x).lanes), code
    )


@intrinsic
def like(typing: Any, model: Any, x: Any) -> Any:
    """x rounded to the precision of `model`: an array, a number or a plain float.

    A real x stays real.
    """
    kind = Number(format_in(model).for_data(_number(x).format.is_complex), _number(x).lanes)
    return _emit(kind, (model, x), kind, lambda e, _, value: e.pack(e.operand(value, x)))


@intrinsic
def plain(typing: Any, x: Any) -> Any:
    """One number as Numba's own float64 or complex128, to compare or to return."""
    result = types.complex128 if x.format.is_complex else types.float64

    def code(e: Emitter, value: Any) -> Any:
        scalars = [e.b.extract_element(piece, I32(0)) for piece in e.operand(value, x)]
        if len(scalars) == 1:
            return scalars[0]
        pair = e.context.make_complex(e.b, result)
        pair.real, pair.imag = scalars
        return pair._getvalue()

    return _emit(result, (x,), _number(result), code) if x.lanes == 1 else None


@intrinsic
def lane_sum(typing: Any, x: Any) -> Any:
    """The sum of the lanes: the upper half is added to the lower until one is left."""

    def code(e: Emitter, value: Any) -> Any:
        parts, lanes = e.unpack(value, x), x.lanes
        while lanes > 1:
            lanes //= 2
            low, high = ([e.shuffle(p, range(i, i + lanes)) for p in parts] for i in (0, lanes))
            parts = Emitter(e.context, e.b, Number(x.format, lanes)).ops.add(low, high)
        return e.pack(parts)

    return _emit(Number(x.format, 1), (x,), x, code)


@intrinsic
def add_product(typing: Any, total: Any, x: Any, y: Any) -> Any:
    """total + x·y in the format of `total`, whatever those of x and y."""

    def code(e: Emitter, t: Any, a: Any, b: Any) -> Any:
        return e.pack(e.ops.add_product(e.unpack(t, total), e.unpack(a, x), e.unpack(b, y)))

    return _emit(total, (total, x, y), total, code)


def _unary(name: str, real_result: bool = False) -> Any:
    def function(typing: Any, x: Any) -> Any:
        result = Number(x.format.for_data(False), x.lanes) if real_result else x
        return _emit(result, (x,), x, lambda e, v: e.pack(getattr(e.ops, name)(e.unpack(v, x))))

    return intrinsic(function)


conj, sqrt = _unary("conj"), _unary("sqrt")
abs2 = _unary("abs2", real_result=True)
phase = _unary("phase")  # x / |x|, and 1 for zero


def _define_operator(name: str, *symbols: Any) -> None:
    def result_type(x: Any, y: Any) -> Number | None:
        ours = [kind for kind in (x, y) if isinstance(kind, Number)]
        if len({kind.format.name for kind in ours}) != 1:
            return None
        x, y = _number(x), _number(y)
        format = ours[0].format.for_data(x.format.is_complex or y.format.is_complex)
        return Number(format, max(x.lanes, y.lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, signature.return_type)
        operands = [e.operand(*pair) for pair in zip(values, signature.args, strict=True)]
        return e.pack(getattr(e.ops, name)(*operands))

    for symbol in symbols:
        type_callable(symbol)(lambda context: result_type)
        for pair in (Number, Number), (Number, types.Number), (types.Number, Number):
            lower_builtin(symbol, *pair)(generate)


_define_operator("add", operator.add, operator.iadd)
_define_operator("sub", operator.sub, operator.isub)
_define_operator("mul", operator.mul, operator.imul)
_define_operator("div", operator.truediv, operator.itruediv)
