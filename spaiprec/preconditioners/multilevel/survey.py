"""What the set-up has to know of A before it coarsens."""

from __future__ import annotations

from spaiprec._kernels.multilevel.strength import DOMINANT
from spaiprec.inputs import Matrix
from spaiprec.precision import Array


def is_coupled(A: Matrix) -> Array:
    """Marks the rows that are more than their diagonal, unlike identity and penalty rows."""
    return A.row_sums > (1 + DOMINANT) * A.diagonal


def is_elliptic(A: Matrix, jacobi: Array) -> bool:
    """Whether the diagonal of the coupled rows keeps to one side of zero. `jacobi` inverts it.

    If it does not, no diagonal smooths, and no coarse level would help.
    """
    if jacobi.dtype.kind != "c" and (jacobi.min() > 0 or jacobi.max() < 0):
        return True
    coupled = is_coupled(A)
    phases = jacobi[coupled] * A.diagonal[coupled]
    return bool(((phases * phases.sum().conjugate()).real > 0).all())
