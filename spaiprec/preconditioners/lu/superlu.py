"""The call of SuperLU, for the orderings that it serves, and what its failures mean."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from spaiprec._runtime.layouts import pattern_of
from spaiprec.inputs import from_arrays
from spaiprec.operators.transversal import maximum_transversal
from spaiprec.precision import Format
from spaiprec.preconditioners.lu.errors import out_of_memory, zero_pivot

# SuperLU's own words when an allocation fails, such as "SUPERLU_MALLOC fails for buf".
_ABOUT_MEMORY = re.compile(r"alloc|memory", re.IGNORECASE)


def superlu(
    C: sp.csr_array | sp.csc_array,
    format: Format,
    *,
    threshold: float,
    columns: str = "NATURAL",
) -> SuperLU:
    """SuperLU's factors of C, rounded to `format`. C has sorted indices, or may get them.

    `columns` is SciPy's `permc_spec`. The diagonal stays the pivot unless it is below `threshold`
    times the largest candidate.

    SciPy frees the factors only if the thread that made them is also the one that drops them.
    """
    try:
        with np.errstate(under="ignore"):
            C = C.tocsc().astype(format.dtype, copy=False)
        if C.nnz > np.iinfo(np.intc).max:
            raise MemoryError("SuperLU has 32-bit indices.")
        C.indices = C.indices.astype(np.intc, copy=False)
        C.indptr = C.indptr.astype(np.intc, copy=False)
        if not _may_be_nonsingular(C):
            raise zero_pivot(format)
        # Relaxed supernodes store zeros: in our orders, enough to take ten times as long.
        return splu(C, columns, threshold, relax=1)
    except MemoryError as error:
        raise out_of_memory(C.shape[0], format) from error
    except RuntimeError as error:
        if "singular" in str(error):
            raise zero_pivot(format) from error
        if _ABOUT_MEMORY.search(str(error)):
            raise out_of_memory(C.shape[0], format) from error
        raise


def _may_be_nonsingular(C: sp.csc_array) -> bool:
    """SuperLU can corrupt the heap on a matrix that is singular by its pattern."""
    if C.diagonal().all():
        return True
    transpose = pattern_of(from_arrays(C.shape, C.indptr, C.indices, C.data))
    return bool((maximum_transversal(transpose)[0] >= 0).all())
