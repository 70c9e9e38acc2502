"""Turning the machine code of `calling.call` into a built-in function of Python."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from spaiprec._runtime import machine_code, processor
from spaiprec._runtime.calling import call
from spaiprec._runtime.signatures import kinds

_FAST_CALL = 0x80  # METH_FASTCALL


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def call_once_loaded(addresses: dict[bytes, int], arguments: tuple[Any, ...]) -> Any:
    """What a kernel calls before `load`: it knows no types yet."""
    return b""


@cache
def load() -> Callable[[dict[bytes, int], tuple[Any, ...]], Any]:
    """`calling.call` as a built-in function."""
    variant = machine_code.Variant(call, (int, int, int), processor.target(), is_c_function=True)
    definition = _MethodDefinition(b"call", machine_code.address_of(variant), _FAST_CALL, None)
    # The function points to its definition for good, even while Python shuts down.
    ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))(definition)
    item_size_offset = 16 if np.__version__.startswith("1.") else 24
    facts = (kinds, np.ndarray, int, None, object.__basicsize__, item_size_offset)
    prototype = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    new_function = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
    return new_function(ctypes.addressof(definition), facts, None)
