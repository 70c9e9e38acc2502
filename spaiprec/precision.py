"""The floating-point formats: their names, dtypes, unit roundoffs and ranges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import ml_dtypes
import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Precision: TypeAlias = "str | DTypeLike"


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
    dtype: np.dtype[Any] = field(compare=False)
    carrier: np.dtype[Any] = field(compare=False)
    is_complex: bool = False

    @property
    def unit_roundoff(self) -> float:
        return 2.0**-self.digits

    def for_data(self, is_complex: bool) -> Format:
        """The same precision, for real or for complex numbers."""
        if (self.name, is_complex) not in _FORMATS:
            raise ValueError(
                f"Complex data has no {self.name} format. Use 'single' or 'double' instead."
            )
        return _FORMATS[self.name, is_complex]

    def __str__(self) -> str:
        return self.name


def _native(name: str, dtype: DTypeLike, carrier: DTypeLike) -> Format:
    limits = ml_dtypes.finfo(dtype)
    largest, smallest = float(limits.max), float(limits.tiny)
    return Format(name, limits.nmant + 1, largest, smallest, np.dtype(dtype), np.dtype(carrier))


def _complex(real: Format, dtype: DTypeLike) -> Format:
    return replace(real, dtype=np.dtype(dtype), carrier=np.dtype(dtype), is_complex=True)


_PAIR = np.dtype([("high", "f8"), ("low", "f8")])

HALF = _native("half", np.float16, np.uint16)
BFLOAT16 = _native("bfloat16", ml_dtypes.bfloat16, np.int16)
SINGLE = _native("single", np.float32, np.float32)
DOUBLE = _native("double", np.float64, np.float64)
QUAD = replace(DOUBLE, name="quad", digits=106, dtype=_PAIR, carrier=_PAIR)

FORMATS = (
    *(HALF, BFLOAT16, SINGLE, DOUBLE, QUAD),
    _complex(SINGLE, np.complex64),
    _complex(DOUBLE, np.complex128),
    _complex(QUAD, [(name, "f8") for name in ("real_high", "real_low", "imag_high", "imag_low")]),
)
_FORMATS = {(format.name, format.is_complex): format for format in FORMATS}
_BY_DTYPE = {dtype: format for format in FORMATS for dtype in (format.dtype, format.carrier)}

STORABLE = (HALF, BFLOAT16, SINGLE, DOUBLE)


def format_of(array: Array) -> Format:
    """The format of a floating-point array, or of a kernel's view of one."""
    return _BY_DTYPE[array.dtype]


def data_format(*dtypes: np.dtype[Any]) -> Format:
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
        dtype = None if precision is None else np.dtype(precision)
    except (TypeError, ValueError, SyntaxError):
        return None
    return next((f.name for f in FORMATS if dtype is not None and f.dtype == dtype), None)
