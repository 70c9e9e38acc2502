"""MKL's PARDISO through ctypes, since pypardiso offers no symmetric mode and no complex data."""

import ctypes
from functools import cache

import numpy as np
import scipy.sparse as sp

# PARDISO's numbers for the kinds of matrix, real and complex.
_MATRIX_TYPES = {
    "definite": {"f": 2, "c": 4},
    "symmetric": {"f": -2, "c": 6},
    "general": {"f": 11, "c": 13},
}
_ANALYSE_FACTOR_SOLVE, _RELEASE = 13, -1

# Places in iparm, counted from zero.
_ORDERING, _STEPS_TAKEN, _SCALING, _MATCHING, _ZERO_BASED = 1, 6, 10, 12, 34
_THREADED_DISSECTION = 3


@cache
def _library():
    import pypardiso  # It knows where pip puts MKL.

    # A handle of our own, since pypardiso declares other types of argument on its.
    return ctypes.CDLL(pypardiso.ps.libmkl._name)


def _upper_triangle(A):
    """The arrays of A's upper triangle, with every diagonal entry stored, as PARDISO wants."""
    n = A.shape[0]
    rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(A.indptr))
    above = A.indices > rows
    starts = np.concatenate([[0], np.cumsum(np.bincount(rows[above], minlength=n))])
    data = np.insert(A.data[above], starts[:-1], A.diagonal())
    indices = np.insert(A.indices[above], starts[:-1], np.arange(n))
    return sp.csr_array((data, indices, starts + np.arange(n + 1)), shape=A.shape)


def _pointer(array):
    return array.ctypes.data_as(ctypes.c_void_p)


def _integer(value):
    return ctypes.byref(ctypes.c_int32(value))


def solve(A, b, kind, matching=False):
    """Return x and the steps of refinement. `kind` is "definite", "symmetric" or "general".

    With `matching`, a symmetric matrix is scaled and matched, as a general one always is.
    """
    matrix_type = _MATRIX_TYPES[kind][A.dtype.kind]
    stored = A if kind == "general" else _upper_triangle(A)
    indptr = stored.indptr.astype(np.int32, copy=False)
    indices = stored.indices.astype(np.int32, copy=False)
    handle, iparm, x = np.zeros(64, np.int64), np.zeros(64, np.int32), np.zeros_like(b)
    _library().pardisoinit(_pointer(handle), _integer(matrix_type), _pointer(iparm))
    iparm[_ORDERING], iparm[_ZERO_BASED] = _THREADED_DISSECTION, 1
    if matching:
        iparm[_SCALING] = iparm[_MATCHING] = 1

    def run(phase):
        error = ctypes.c_int32(0)
        _library().pardiso(
            _pointer(handle),
            _integer(1),  # factorisations to keep
            _integer(1),  # the one to use
            _integer(matrix_type),
            _integer(phase),
            _integer(len(b)),
            _pointer(stored.data),
            _pointer(indptr),
            _pointer(indices),
            None,  # no permutation of our own
            _integer(1),  # right-hand sides
            _pointer(iparm),
            _integer(0),  # no messages
            _pointer(b),
            _pointer(x),
            ctypes.byref(error),
        )
        if error.value:
            raise RuntimeError(f"PARDISO ended with error {error.value}")

    try:
        run(_ANALYSE_FACTOR_SOLVE)
        return x, int(iparm[_STEPS_TAKEN])
    finally:
        run(_RELEASE)
