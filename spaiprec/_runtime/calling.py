"""The compiled function through which Python calls every kernel, in under a microsecond.

It walks the arguments once. Their values go into a frame, and their types into a key, by which it
finds the kernel's address. It uses only Python's stable ABI and the public layout of NumPy's
objects, so one build serves every version of both. Each object is handled as its address.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

from spaiprec._runtime.declarations import intrinsics, part
from spaiprec._runtime.signatures import (
    ALONE,
    ARRAY,
    BOOL,
    COMPLEX,
    FLOAT,
    FRAME_WORDS,
    INT,
    NONE,
    SHORT_COMPLEX,
    SUCCEEDED,
    TUPLE,
    UNKNOWN,
)


@intrinsics
def _foreign() -> ModuleType:
    import spaiprec._runtime.codegen.foreign as module

    return module


word_at, int_at, float_at = _foreign.word_at, _foreign.int_at, _foreign.float_at
new_words, address_of = _foreign.new_words, _foreign.address_of
bits_of, from_bits = _foreign.bits_of, _foreign.from_bits
run_entry = _foreign.run_entry

Py_IncRef, Py_DecRef = _foreign.Py_IncRef, _foreign.Py_DecRef
PyBool_FromLong = _foreign.PyBool_FromLong
PyBytes_FromStringAndSize = _foreign.PyBytes_FromStringAndSize
PyComplex_FromDoubles = _foreign.PyComplex_FromDoubles
PyComplex_ImagAsDouble = _foreign.PyComplex_ImagAsDouble
PyComplex_RealAsDouble = _foreign.PyComplex_RealAsDouble
PyDict_GetItem = _foreign.PyDict_GetItem
PyErr_Occurred = _foreign.PyErr_Occurred
PyEval_RestoreThread = _foreign.PyEval_RestoreThread
PyEval_SaveThread = _foreign.PyEval_SaveThread
PyFloat_AsDouble = _foreign.PyFloat_AsDouble
PyFloat_FromDouble = _foreign.PyFloat_FromDouble
PyLong_AsLongLong = _foreign.PyLong_AsLongLong
PyLong_FromLongLong = _foreign.PyLong_FromLongLong
PyObject_IsTrue = _foreign.PyObject_IsTrue
PyTuple_GetItem = _foreign.PyTuple_GetItem
PyTuple_New = _foreign.PyTuple_New
PyTuple_SetItem = _foreign.PyTuple_SetItem
PyTuple_Size = _foreign.PyTuple_Size

# The places in the tuple of facts about this process that `call` is bound to.
_KINDS, _ARRAY_CLASS, _INT_CLASS, _NONE, _HEADER_SIZE, _ITEM_SIZE_OFFSET = range(6)
# Offsets after an object's header, which ends with its class: in an array, and in its dtype.
_CLASS, _DATA, _DIMENSIONS, _SHAPE, _STRIDES, _DTYPE, _FLAGS = -8, 0, 8, 16, 24, 40, 48
_CODES = 8  # the dtype's kind, character and byte order
_CONTIGUOUS = 1
_LONGEST_ARRAY = 1 + 2 * 64  # words in the frame, for NumPy's most dimensions


@part
def _put_array(fields: int, frame: Any, at: int) -> int:
    """Write an array to frame[at:], and return the end."""
    dimensions = int_at(fields + _DIMENSIONS)
    frame[at] = word_at(fields + _DATA)
    at, axis = at + 1, 0
    has_gaps = int_at(fields + _FLAGS) & _CONTIGUOUS == 0
    while axis < dimensions:
        frame[at] = word_at(word_at(fields + _SHAPE) + 8 * axis)
        frame[at + 1] = word_at(word_at(fields + _STRIDES) + 8 * axis)
        at, axis = at + 1 + has_gaps, axis + 1
    return at


@part
def _array_key(fields: int, header: int, item_size_offset: int) -> int:
    dtype = word_at(fields + _DTYPE) + header
    layout = 2 * int_at(fields + _DIMENSIONS) + (int_at(fields + _FLAGS) & _CONTIGUOUS)
    item_size = int_at(dtype + item_size_offset) & 0xFFFF
    return ARRAY | layout << 8 | item_size << 16 | int_at(dtype + _CODES) << 32


@part
def _put_scalar(value: int, kind: int, header: int, frame: Any, at: int) -> int:
    if kind == INT:
        frame[at] = PyLong_AsLongLong(value)
    elif kind == FLOAT:
        frame[at] = bits_of(PyFloat_AsDouble(value))
    elif kind == BOOL:
        frame[at] = PyObject_IsTrue(value)
    elif kind == COMPLEX:
        frame[at] = bits_of(PyComplex_RealAsDouble(value))
        frame[at + 1] = bits_of(PyComplex_ImagAsDouble(value))
    elif kind == SHORT_COMPLEX:
        frame[at] = bits_of(float_at(value + header))
        frame[at + 1] = bits_of(float_at(value + header + 4))
    return at + (kind != NONE) + (kind >= COMPLEX)


@part
def _take_apart(facts: int, arguments: int, frame: Any, key: Any) -> int:
    """Fill the frame and the key. Returns the key's length, or 0 if a class is unknown."""
    header = PyLong_AsLongLong(PyTuple_GetItem(facts, _HEADER_SIZE))
    item_size_offset = PyLong_AsLongLong(PyTuple_GetItem(facts, _ITEM_SIZE_OFFSET))
    array_class, int_class = (
        PyTuple_GetItem(facts, _ARRAY_CLASS),
        PyTuple_GetItem(facts, _INT_CLASS),
    )
    waiting = new_words()
    waiting[0] = arguments
    count, at, length = 1, 0, 0
    while count > 0:
        count -= 1
        value = waiting[count]
        cls, kind = word_at(value + header + _CLASS), UNKNOWN
        if cls == array_class:
            kind = ARRAY
        elif cls == int_class:
            kind = INT
        else:
            found = PyDict_GetItem(PyTuple_GetItem(facts, _KINDS), cls)
            if found:
                kind = PyLong_AsLongLong(found)
        members = PyTuple_Size(value) if kind == TUPLE else 0
        is_full = (at + _LONGEST_ARRAY > FRAME_WORDS) | (length + count + members + 2 > FRAME_WORDS)
        if (kind == UNKNOWN) | is_full:
            return 0
        key[length] = kind | members << 8
        if kind == ARRAY:
            key[length] = _array_key(value + header, header, item_size_offset)
            at = _put_array(value + header, frame, at)
        elif kind == TUPLE:
            length += 1
            key[length] = cls
            while members > 0:
                members -= 1
                waiting[count] = PyTuple_GetItem(value, members)
                count += 1
        else:
            at = _put_scalar(value, kind, header, frame, at)
        length += 1
    return length


@part
def _object(facts: int, frame: Any, at: int) -> int:
    kind, first, second = frame[at], frame[at + 1], frame[at + 2]
    if kind == INT:
        return PyLong_FromLongLong(first)
    if kind == FLOAT:
        return PyFloat_FromDouble(from_bits(first))
    if kind == COMPLEX:
        return PyComplex_FromDoubles(from_bits(first), from_bits(second))
    if kind == BOOL:
        return PyBool_FromLong(first)
    none = PyTuple_GetItem(facts, _NONE)
    Py_IncRef(none)
    return none


@part
def _result(facts: int, frame: Any) -> int:
    if frame[0] == ALONE:
        return _object(facts, frame, 1)
    results, done = PyTuple_New(frame[0]), 0
    while (results != 0) & (done < frame[0]):
        member = _object(facts, frame, 1 + 3 * done)
        if member == 0:
            Py_DecRef(results)
            return 0
        PyTuple_SetItem(results, done, member)
        done += 1
    return results


@part
def call(facts: int, given: int, count: int) -> int:
    """call(addresses, arguments) gives the kernel's result, or else bytes.

    Those are a key that `addresses` lacks, or none if a class is unknown, or the one byte with
    which the kernel failed.
    """
    frame, words = new_words(), new_words()
    length = _take_apart(facts, word_at(given + 8), frame, words)
    if PyErr_Occurred():
        return 0
    key = PyBytes_FromStringAndSize(address_of(words), 8 * length)
    found = PyDict_GetItem(word_at(given), key) if key else 0
    if found == 0:
        return key
    Py_DecRef(key)
    entry = PyLong_AsLongLong(found)
    thread = PyEval_SaveThread()
    status = run_entry(entry, frame)
    PyEval_RestoreThread(thread)
    if status == SUCCEEDED:
        return _result(facts, frame)
    words[0] = status
    return PyBytes_FromStringAndSize(address_of(words), 1)
