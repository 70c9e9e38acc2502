"""The floating-point formats: their names, dtypes, unit roundoffs and ranges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
Precision: TypeAlias = "str | DTypeLike"


class RangeError(OverflowError, ValueError):
    """A preconditioner does not fit the range of its format."""


@dataclass(frozen=True)
class Format:
    """A real or complex number format.

    `dtype` is what NumPy computes with. `carrier` is the dtype in which a kernel gets such an
    array: Numba has no 16-bit floats, so half travels as uint16 and bfloat16 as int16.
    """

    name: str
    digits: int
    largest: float = field(compare=False)
    smallest_normal: float = field(compare=False)
    carrier: DType = field(compare=False)
    is_complex: bool = False

    @property
    def unit_roundoff(self) -> float:
        return 2.0**-self.digits

    @property
    def dtype(self) -> DType:
        if self.name == "bfloat16":
            import ml_dtypes  # only now: it takes as long to import as all the rest

            return np.dtype(ml_dtypes.bfloat16)
        return np.dtype(np.float16) if self.name == "half" else self.carrier

    def for_data(self, is_complex: bool) -> Format:
        """The same precision, for real or for complex numbers."""
        if (self.name, is_complex) not in _FORMATS:
            raise ValueError(
                f"Complex data has no {self.name} format. Use 'single' or 'double' instead."
            )
        return _FORMATS[self.name, is_complex]

    def __str__(self) -> str:
        return self.name


def _binary(name: str, digits: int, top: int, carrier: DTypeLike) -> Format:
    """An IEEE format whose largest exponent is `top`."""
    largest = (2 - 2.0 ** (1 - digits)) * 2.0**top
    return Format(name, digits, largest, 2.0 ** (1 - top), np.dtype(carrier))


def _complex(real: Format, carrier: DTypeLike) -> Format:
    return replace(real, carrier=np.dtype(carrier), is_complex=True)


HALF = _binary("half", 11, 15, np.uint16)
BFLOAT16 = _binary("bfloat16", 8, 127, np.int16)
SINGLE = _binary("single", 24, 127, np.float32)
DOUBLE = _binary("double", 53, 1023, np.float64)
QUAD = replace(DOUBLE, name="quad", digits=106, carrier=np.dtype([("high", "f8"), ("low", "f8")]))

FORMATS = (
    HALF,
    BFLOAT16,
    SINGLE,
    DOUBLE,
    QUAD,
    _complex(SINGLE, np.complex64),
    _complex(DOUBLE, np.complex128),
    _complex(QUAD, [(name, "f8") for name in ("real_high", "real_low", "imag_high", "imag_low")]),
)
_FORMATS = {(format.name, format.is_complex): format for format in FORMATS}
_BY_CARRIER = {format.carrier: format for format in FORMATS}
_SIXTEEN_BIT = {"float16": HALF, "bfloat16": BFLOAT16}

STORABLE = (HALF, BFLOAT16, SINGLE, DOUBLE)


def format_of(array: Array) -> Format:
    """The format of a floating-point array, or of a kernel's view of one."""
    return _BY_CARRIER.get(array.dtype) or _SIXTEEN_BIT[array.dtype.name]


def data_format(*dtypes: DType) -> Format:
    """The format that holds data of these dtypes: single if they all fit in it, else double."""
    narrow = all(d.kind not in "biu" and d.itemsize <= (8 if d.kind == "c" else 4) for d in dtypes)
    return (SINGLE if narrow else DOUBLE).for_data(any(d.kind == "c" for d in dtypes))


def resolve(precision: Precision, argument: str, offered: Sequence[Format] = STORABLE) -> Format:
    """The real format that a name or a dtype stands for, if `argument` offers it."""
    name = precision if isinstance(precision, str) else None
    if (name, False) not in _FORMATS:
        name = _name_of_dtype(precision)
    for format in offered:
        if format.name == name:
            return format
    choices = ", ".join(repr(format.name) for format in offered)
    problem = "is not offered" if name else "is not a known precision"
    raise ValueError(f"{argument}={name or precision!r} {problem}. Choose from {choices}.")


def _name_of_dtype(precision: Any) -> str | None:
    try:
        dtype = np.dtype(object if precision is None else precision)
    except (TypeError, ValueError, SyntaxError):
        return None
    format = _BY_CARRIER.get(dtype) if dtype.kind in "fc" else None
    format = format or _SIXTEEN_BIT.get(dtype.name)
    return format.name if format else None
