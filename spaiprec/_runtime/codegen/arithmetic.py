"""The arithmetic of each format, as LLVM instructions.

A number is a list of vectors: one for a real format, two for double-double (high and low), and
twice as many for their complex forms. Each method emits one operation with its rounding.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

from spaiprec._runtime.processor import converts_half
from spaiprec.precision import Format

Parts: TypeAlias = list[Any]

F16, F32, F64 = ir.HalfType(), ir.FloatType(), ir.DoubleType()
I16, I32 = ir.IntType(16), ir.IntType(32)


class Real:
    """Single or double: the processor rounds. `stored` is the element type in memory."""

    width = 1

    def __init__(self, builder: Any, lanes: int, element: Any) -> None:
        self.b, self.lanes, self.element, self.stored = builder, lanes, element, element

    def vector(self, element: Any) -> Any:
        return ir.VectorType(element, self.lanes)

    def constant(self, value: float, element: Any = None) -> Any:
        return ir.Constant(self.vector(element or self.element), [value] * self.lanes)

    def call(self, name: str, *arguments: Any) -> Any:
        kind = arguments[0].type
        suffix = f"v{self.lanes}{kind.element.intrinsic_name}"
        signature = ir.FunctionType(kind, [kind] * len(arguments))
        function = cgutils.get_or_insert_function(self.b.module, signature, f"llvm.{name}.{suffix}")
        return self.b.call(function, arguments)

    def widen(self, stored: Any) -> Any:
        return stored

    def narrow(self, x: Any) -> Any:
        return x

    def round(self, x: Any) -> Parts:
        return [self.widen(self.narrow(x))]

    def resize(self, x: Any, element: Any) -> Any:
        if x.type.element == element:
            return x
        return (self.b.fpext if element == F64 else self.b.fptrunc)(x, self.vector(element))

    def convert(self, x: Parts) -> Parts:
        """Round a real number of any format to this one."""
        return self.round(self.shorten(x[0] if len(x) == 1 else self.b.fadd(*x)))

    def shorten(self, x: Any) -> Any:
        return self.resize(x, self.element)

    def neg(self, x: Parts) -> Parts:
        return [self.b.fneg(piece) for piece in x]

    def add(self, x: Parts, y: Parts) -> Parts:
        return self.round(self.b.fadd(x[0], y[0]))

    def sub(self, x: Parts, y: Parts) -> Parts:
        return self.add(x, self.neg(y))

    def mul(self, x: Parts, y: Parts) -> Parts:
        return self.round(self.b.fmul(x[0], y[0]))

    def div(self, x: Parts, y: Parts) -> Parts:
        return self.round(self.b.fdiv(x[0], y[0]))

    def sqrt(self, x: Parts) -> Parts:
        return self.round(self.call("sqrt", x[0]))

    def add_product(self, total: Parts, x: Parts, y: Parts) -> Parts:
        """total + x·y, for x and y of any real format."""
        return self.add(total, self.mul(self.convert(x), self.convert(y)))

    def conj(self, x: Parts) -> Parts:
        return x

    def abs2(self, x: Parts) -> Parts:
        return self.mul(x, x)

    def phase(self, x: Parts) -> Parts:
        return [self.call("copysign", self.constant(1.0), x[0])]


class SixteenBit(Real):
    """Compute in single and round: with 24 ≥ 2·11 + 2 digits, that is exact for + − × ÷ √."""

    def __init__(self, builder: Any, lanes: int) -> None:
        super().__init__(builder, lanes, F32)
        self.stored = I16

    def integer(self, value: int) -> Any:
        return self.constant(value, I32)

    def bits(self, x: Any) -> Any:
        return self.b.bitcast(x, self.vector(I32))

    def from_bits(self, bits: Any) -> Any:
        return self.b.bitcast(bits, self.vector(F32))

    def shorten(self, x: Any) -> Any:
        """Double to single, rounding to odd, so that the rounding to 16 bits is the only one."""
        if x.type.element == F32:
            return x
        b, single = self.b, self.resize(x, F32)
        exact, rounded = self.call("fabs", x), self.call("fabs", self.resize(single, F64))
        too_large = b.zext(b.fcmp_ordered(">", rounded, exact), self.vector(I32))
        inexact = b.zext(b.fcmp_ordered("!=", rounded, exact), self.vector(I32))
        return self.from_bits(b.or_(b.sub(self.bits(single), too_large), inexact))

    def drop_bits(self, bits: Any, count: int) -> Any:
        """Shift right, rounding to nearest and ties to even."""
        b, shift = self.b, self.integer(count)
        odd = b.and_(b.lshr(bits, shift), self.integer(1))
        return b.lshr(b.add(b.add(bits, self.integer(2 ** (count - 1) - 1)), odd), shift)


class BFloat16(SixteenBit):
    def widen(self, stored: Any) -> Any:
        return self.from_bits(self.b.shl(self.b.zext(stored, self.vector(I32)), self.integer(16)))

    def narrow(self, x: Any) -> Any:
        is_nan = self.b.fcmp_unordered("uno", x, x)
        bits = self.b.select(is_nan, self.integer(0x7FC0), self.drop_bits(self.bits(x), 16))
        return self.b.trunc(bits, self.vector(I16))


class HardwareHalf(SixteenBit):
    def widen(self, stored: Any) -> Any:
        return self.b.fpext(self.b.bitcast(stored, self.vector(F16)), self.vector(F32))

    def narrow(self, x: Any) -> Any:
        return self.b.bitcast(self.b.fptrunc(x, self.vector(F16)), self.vector(I16))


class SoftwareHalf(SixteenBit):
    """For processors without half conversions, where LLVM would call a missing library."""

    def widen(self, stored: Any) -> Any:
        b, k = self.b, self.integer
        bits = b.zext(stored, self.vector(I32))
        size = b.and_(bits, k(0x7FFF))
        special = b.icmp_unsigned(">=", size, k(0x7C00))
        normal = b.add(b.shl(size, k(13)), b.select(special, k(224 << 23), k(112 << 23)))
        subnormal = b.fmul(b.sitofp(size, self.vector(F32)), self.constant(2.0**-24))
        result = b.select(b.icmp_unsigned("<", size, k(0x400)), self.bits(subnormal), normal)
        return self.from_bits(b.or_(result, b.shl(b.xor(bits, size), k(16))))

    def narrow(self, x: Any) -> Any:
        b, k = self.b, self.integer
        absolute = self.call("fabs", x)
        size = self.bits(absolute)
        normal = self.drop_bits(b.sub(size, k(112 << 23)), 13)
        # The spacing of singles above 1/2 is that of half's subnormals, so the sum rounds for us.
        subnormal = b.sub(self.bits(b.fadd(absolute, self.constant(0.5))), k(126 << 23))
        result = b.select(b.icmp_unsigned("<", size, k(113 << 23)), subnormal, normal)
        result = b.select(b.icmp_unsigned(">=", size, k(143 << 23)), k(0x7C00), result)
        result = b.select(b.fcmp_unordered("uno", x, x), k(0x7E00), result)
        sign = b.lshr(b.xor(self.bits(x), size), k(16))
        return b.trunc(b.or_(result, sign), self.vector(I16))


class DoubleDouble(Real):
    """An unevaluated sum of two doubles, from the error-free transformations."""

    width = 2

    def two_sum(self, x: Any, y: Any) -> Parts:
        b = self.b
        total = b.fadd(x, y)
        from_y = b.fsub(total, x)
        return [total, b.fadd(b.fsub(x, b.fsub(total, from_y)), b.fsub(y, from_y))]

    def two_product(self, x: Any, y: Any) -> Parts:
        product = self.b.fmul(x, y)
        return [product, self.call("fma", x, y, self.b.fneg(product))]

    def normalise(self, high: Any, low: Any) -> Parts:
        total = self.b.fadd(high, low)
        return [total, self.b.fsub(low, self.b.fsub(total, high))]

    def convert(self, x: Parts) -> Parts:
        return self.two_sum(*x) if len(x) == 2 else [self.shorten(x[0]), self.constant(0.0)]

    def add(self, x: Parts, y: Parts) -> Parts:
        high, low = self.two_sum(x[0], y[0]), self.two_sum(x[1], y[1])
        total = self.normalise(high[0], self.b.fadd(high[1], low[0]))
        return self.normalise(total[0], self.b.fadd(total[1], low[1]))

    def mul(self, x: Parts, y: Parts) -> Parts:
        high, low = self.two_product(x[0], y[0])
        return self.normalise(high, self.call("fma", x[0], y[1], self.call("fma", x[1], y[0], low)))

    def div(self, x: Parts, y: Parts) -> Parts:
        first = self.b.fdiv(x[0], y[0])
        rest = self.sub(x, self.mul(y, self.convert([first])))
        return self.normalise(first, self.b.fdiv(rest[0], y[0]))

    def add_product(self, total: Parts, x: Parts, y: Parts) -> Parts:
        if len(x) == 2 or len(y) == 2:
            return super().add_product(total, x, y)
        # Ogita, Rump and Oishi's Dot2: the errors pile up in the low part, which `convert` folds
        # in at the end. That takes the normalisation out of the chain of dependent additions.
        product, product_error = self.two_product(self.shorten(x[0]), self.shorten(y[0]))
        high, sum_error = self.two_sum(total[0], product)
        return [high, self.b.fadd(total[1], self.b.fadd(product_error, sum_error))]


class Complex:
    """Complex numbers over a real arithmetic, which rounds each real operation."""

    def __init__(self, real: Real) -> None:
        self.real, self.width = real, 2 * real.width

    def split(self, x: Parts) -> tuple[Parts, Parts]:
        return x[: len(x) // 2], x[len(x) // 2 :]

    def neg(self, x: Parts) -> Parts:
        return self.real.neg(x)

    def conj(self, x: Parts) -> Parts:
        re, im = self.split(x)
        return re + self.real.neg(im)

    def add(self, x: Parts, y: Parts) -> Parts:
        (a, b), (c, d) = self.split(x), self.split(y)
        return self.real.add(a, c) + self.real.add(b, d)

    def sub(self, x: Parts, y: Parts) -> Parts:
        return self.add(x, self.neg(y))

    def mul(self, x: Parts, y: Parts) -> Parts:
        (a, b), (c, d), r = self.split(x), self.split(y), self.real
        return r.sub(r.mul(a, c), r.mul(b, d)) + r.add(r.mul(a, d), r.mul(b, c))

    def add_product(self, total: Parts, x: Parts, y: Parts) -> Parts:
        (re, im), (a, b), (c, d), r = self.split(total), self.split(x), self.split(y), self.real
        re = r.add_product(r.add_product(re, a, c), r.neg(b), d)
        return re + r.add_product(r.add_product(im, a, d), b, c)

    def abs2(self, x: Parts) -> Parts:
        re, im = self.split(x)
        return self.real.add(self.real.abs2(re), self.real.abs2(im))

    def over(self, x: Parts, divisor: Parts) -> Parts:
        re, im = self.split(x)
        return self.real.div(re, divisor) + self.real.div(im, divisor)

    def size(self, x: Parts) -> Parts:
        """max(|re|, |im|): dividing by it first keeps the squares in range."""
        r = self.real
        return r.convert([r.call("maxnum", *(r.call("fabs", half[0]) for half in self.split(x)))])

    def div(self, x: Parts, y: Parts) -> Parts:
        size = self.size(y)
        x, y = self.over(x, size), self.over(y, size)
        return self.over(self.mul(x, self.conj(y)), self.abs2(y))

    def phase(self, x: Parts) -> Parts:
        r, size = self.real, self.size(x)
        x = self.over(x, size)
        re, im = self.over(x, r.sqrt(self.abs2(x)))
        is_zero = r.b.fcmp_ordered("==", size[0], r.constant(0.0))
        return [r.b.select(is_zero, r.constant(1.0), re), r.b.select(is_zero, r.constant(0.0), im)]


def real_arithmetic(builder: Any, format: Format, lanes: int) -> Real:
    """The arithmetic of a format's real numbers, for the processor that is compiled for."""
    if format.name == "half":
        return (HardwareHalf if converts_half() else SoftwareHalf)(builder, lanes)
    if format.name == "bfloat16":
        return BFloat16(builder, lanes)
    kind = DoubleDouble if format.name == "quad" else Real
    return kind(builder, lanes, F32 if format.name == "single" else F64)
