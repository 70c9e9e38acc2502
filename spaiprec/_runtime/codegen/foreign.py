"""The intrinsics behind `calling.py`: raw memory, and functions of Python's stable ABI."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from spaiprec._runtime.signatures import FRAME_WORDS

WORD, INT, DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_word, _int, _double, _void = types.int64, types.int32, types.float64, types.none
_words = types.CPointer(_word)


def _unary(result: Any, argument: Any, code: Callable[[Any, Any], Any]) -> Any:
    def function(typing: Any, x: Any) -> Any:
        return result(argument), lambda context, builder, _, values: code(builder, values[0])

    return intrinsic(function)


def _load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()))


word_at = _unary(_word, _word, lambda b, address: _load(b, address, WORD))
int_at = _unary(_word, _word, lambda b, address: b.zext(_load(b, address, INT), WORD))
float_at = _unary(_double, _word, lambda b, at: b.fpext(_load(b, at, ir.FloatType()), DOUBLE))
address_of = _unary(_word, _words, lambda b, pointer: b.ptrtoint(pointer, WORD))
bits_of = _unary(_word, _double, lambda b, x: b.bitcast(x, WORD))
from_bits = _unary(_double, _word, lambda b, bits: b.bitcast(bits, DOUBLE))


@intrinsic
def new_words(typing: Any) -> Any:
    """Room on the stack, as large as a frame, and not cleared."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(WORD, FRAME_WORDS)

    return _words(), generate


@intrinsic
def run_entry(typing: Any, address: Any, frame: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(WORD, [WORD.as_pointer()])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])

    return _word(_word, _words), generate


def _declared(name: str, result: Any, *arguments: Any) -> Any:
    return types.ExternalFunction(name, result(*arguments))


Py_IncRef = _declared("Py_IncRef", _void, _word)
Py_DecRef = _declared("Py_DecRef", _void, _word)
PyBool_FromLong = _declared("PyBool_FromLong", _word, _word)
PyBytes_FromStringAndSize = _declared("PyBytes_FromStringAndSize", _word, _word, _word)
PyComplex_FromDoubles = _declared("PyComplex_FromDoubles", _word, _double, _double)
PyComplex_ImagAsDouble = _declared("PyComplex_ImagAsDouble", _double, _word)
PyComplex_RealAsDouble = _declared("PyComplex_RealAsDouble", _double, _word)
PyDict_GetItem = _declared("PyDict_GetItem", _word, _word, _word)
PyErr_Occurred = _declared("PyErr_Occurred", _word)
PyEval_RestoreThread = _declared("PyEval_RestoreThread", _void, _word)
PyEval_SaveThread = _declared("PyEval_SaveThread", _word)
PyFloat_AsDouble = _declared("PyFloat_AsDouble", _double, _word)
PyFloat_FromDouble = _declared("PyFloat_FromDouble", _word, _double)
PyLong_AsLongLong = _declared("PyLong_AsLongLong", _word, _word)
PyLong_FromLongLong = _declared("PyLong_FromLongLong", _word, _word)
PyObject_IsTrue = _declared("PyObject_IsTrue", _int, _word)
PyTuple_GetItem = _declared("PyTuple_GetItem", _word, _word, _word)
PyTuple_New = _declared("PyTuple_New", _word, _word)
PyTuple_SetItem = _declared("PyTuple_SetItem", _int, _word, _word, _word)
PyTuple_Size = _declared("PyTuple_Size", _word, _word)
