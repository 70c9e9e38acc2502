"""Twins of the sparse kernels."""

import itertools

import numpy as np

from tests.reference.rounding import rounded
from tests.reference.vectors import running_sum


def product(A, x, storage):
    """A·x in the dtype of x, from values rounded to `storage`, each row from left to right."""
    values = rounded(rounded(A.data, storage), x.dtype)
    terms, zero = values * x[A.indices], x.dtype.type(0)
    rows = itertools.pairwise(A.indptr)
    return np.array([running_sum(terms[begin:end], zero) for begin, end in rows], x.dtype)


def residual(A, x, b, dtype):
    """b − A·x in `dtype`."""
    terms = A.data.astype(dtype) * x.astype(dtype)[A.indices]
    rows = zip(b.astype(dtype), itertools.pairwise(A.indptr), strict=True)
    return np.array([running_sum(-terms[begin:end], own) for own, (begin, end) in rows])


def largest_product(A):
    """The largest product of |A| over one entry of each row and column, by trying them all."""
    columns = np.arange(len(A))
    return max(np.abs(A[list(rows), columns]).prod() for rows in itertools.permutations(columns))
