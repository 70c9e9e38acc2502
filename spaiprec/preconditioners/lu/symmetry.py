"""Whether one triangle of a matrix may stand for both.

`operators.symmetry.is_hermitian` will not do here. It sums over all entries, so one unsymmetric
entry among millions can pass for rounding. That only slows an iteration down, since the iteration
multiplies by all of A. Factors never read the other triangle, and would be those of another matrix.
So this test compares each entry with its mirror image.
"""

from __future__ import annotations

from enum import Enum

import numpy as np

from spaiprec._kernels.lu import passes
from spaiprec.inputs import Matrix
from spaiprec.precision import data_format
from spaiprec.preconditioners.lu.scaling import largest_in_rows

# An assembly leaves an entry and its mirror image up to so many roundings of their rows apart.
_ROUNDINGS = 64


class Symmetry(Enum):
    NONE = "unsymmetric"
    HERMITIAN = "Hermitian"  # or real and symmetric
    COMPLEX = "complex symmetric"


def find_symmetry(A: Matrix) -> Symmetry:
    roots, is_zero = np.sqrt(A.diagonal), A.diagonal == 0
    if is_zero.any():  # a constraint is measured against the pivot that elimination will give it
        roots[is_zero] = largest_in_rows(A.csr, ~is_zero / (roots + is_zero), workers=1)[is_zero]
    tolerances = passes.Tolerances(
        slack=_ROUNDINGS * data_format(A.dtype).unit_roundoff,
        roots=roots,
        real=np.empty_like(roots),
        imaginary=np.empty_like(roots),
    )
    is_symmetric, is_hermitian = passes.asymmetry(A.csr, tolerances, A.csr.indptr.astype(np.int64))
    if is_hermitian:
        return Symmetry.HERMITIAN
    return Symmetry.COMPLEX if is_symmetric else Symmetry.NONE
