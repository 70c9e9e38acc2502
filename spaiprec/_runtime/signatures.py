"""The types of a kernel's arguments. Each combination has its own machine code.

Types are as coarse as they can be, so that a signature does not depend on the data: every integer
is an int64, every real scalar a float64, and an array is the same whether or not it is writable.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from spaiprec.precision import DType

# The words in which a kernel gets its arguments and leaves its results. A scalar takes one, and a
# complex one two. An array takes its address and its shape, and its strides if it has gaps.
FRAME_WORDS = 1024
# What a value is, for the compiled caller.
UNKNOWN, ARRAY, TUPLE, NONE, BOOL, INT, FLOAT, COMPLEX, SHORT_COMPLEX = range(9)
# A kernel's results are their count, or ALONE, and then three words each: its kind and its value.
ALONE = -1
# What the machine code of a kernel returns.
SUCCEEDED, RAISED, OVERRAN = range(3)

_KINDS = (
    (np.ndarray, ARRAY),
    (tuple, TUPLE),
    (type(None), NONE),
    (bool | np.bool_, BOOL),
    (int | np.integer, INT),
    (float | np.floating, FLOAT),
    (complex, COMPLEX),
    (np.complex64, SHORT_COMPLEX),
)
_SCALARS = {
    NONE: type(None),
    BOOL: bool,
    INT: int,
    FLOAT: float,
    COMPLEX: complex,
    SHORT_COMPLEX: complex,
}

# The kind of each class that has been an argument. The compiled caller looks them up here.
kinds: dict[type, int] = {tuple: TUPLE}


class ArrayType(NamedTuple):
    dtype: DType
    dimensions: int
    is_contiguous: bool


class TupleType(NamedTuple):
    cls: type
    members: tuple[Any, ...]


Type: TypeAlias = "ArrayType | TupleType | type"
Signature: TypeAlias = "tuple[Type, ...]"


def signature_of(values: tuple[Any, ...]) -> Signature:
    return tuple(map(_type_of, values))


def _type_of(value: Any) -> Type:
    cls = type(value)
    if cls not in kinds:
        fitting = [kind for classes, kind in _KINDS if issubclass(cls, classes)]
        if not fitting:
            raise TypeError(f"A kernel takes arrays, scalars and tuples, but got a {cls.__name__}.")
        kinds[cls] = fitting[0]
    if kinds[cls] == ARRAY:
        return ArrayType(value.dtype, value.ndim, value.flags.c_contiguous)
    if kinds[cls] == TUPLE:
        return TupleType(cls, signature_of(value))
    return _SCALARS[kinds[cls]]


def spelled(signature: Signature) -> str:
    """A signature as text, which differs for signatures whose machine code differs."""
    return ", ".join(map(_spelled, signature))


def _spelled(kind: Type) -> str:
    if isinstance(kind, ArrayType):
        axis = ":" if kind.is_contiguous else "::"
        return f"{kind.dtype}[{','.join([axis] * kind.dimensions)}]"
    if not isinstance(kind, TupleType):
        return kind.__name__
    if not hasattr(kind.cls, "_fields"):
        return f"({spelled(kind.members)})"
    fields = zip(kind.cls._fields, map(_spelled, kind.members), strict=True)
    return f"{kind.cls.__name__}({', '.join(map('='.join, fields))})"
