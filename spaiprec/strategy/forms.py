"""The same system in a form that is quicker to solve: other row factors, or another numbering.

Rows in different units hide the symmetry that halves the work of CG and of an LU. And a product
with a mesh in random order waits on the cache for every entry. Only the inner solver sees the form:
refinement goes on with A as it was given.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix, as_matrix
from spaiprec.operators.solver import Budget, Correction, Method, Solver
from spaiprec.operators.symmetry import is_hermitian
from spaiprec.precision import Array, Format
from spaiprec.preconditioners.multilevel.balance import row_factors, with_rows_scaled


@dataclass(frozen=True, eq=False)
class Form:
    """`A` is (diag(rows)·given·diag(columns))[order][:, order]. None stands for no change."""

    A: Matrix
    rows: Array | None = None
    columns: Array | None = None
    order: Array | None = None

    @property
    def is_given(self) -> bool:
        return self.rows is None and self.columns is None and self.order is None

    def in_order(self, order: Array, workers: int) -> Form:
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        rows = self.A.tocsr()[order]
        moved = sp.csr_array((rows.data, places[rows.indices], rows.indptr), shape=self.A.shape)
        moved.sort_indices()
        A = replace(as_matrix(moved, "A", workers), dtype=self.A.dtype)
        return replace(self, A=A, order=order)

    def transposed(self, given: Matrix, workers: int) -> Form:
        """The form of Aᵀ, which `given` is."""
        if self.is_given:
            return Form(given)
        A = replace(as_matrix(self.A.tocsr().T, "A", workers), dtype=self.A.dtype)
        return Form(A, rows=self.columns, columns=self.rows, order=self.order)

    @np.errstate(all="ignore")  # an overflow is for refinement to see
    def inward(self, r: Array) -> Array:
        """A residual of the given matrix, or one to a row, as that of this form."""
        r = r if self.rows is None else self.rows * r
        return r if self.order is None else r.take(self.order, axis=-1)

    @np.errstate(all="ignore")
    def outward(self, d: Array) -> Array:
        """A correction for the given matrix, from one for this form."""
        if self.order is not None:
            d, ordered = np.empty_like(d), d
            d[..., self.order] = ordered
        return d if self.columns is None else self.columns * d

    def for_given(self, method: Method) -> Method:
        """A method for the given matrix, from one for this form."""
        if self.is_given:
            return method

        def new_solver(working: Format, workers: int, budget: Budget) -> Solver:
            inner = method.new_solver(working, workers, budget)
            return _InForm(inner=inner, form=self, roundoff=inner.roundoff)

        def solve_block(R: Array, workers: int) -> Array:
            assert method.solve_block
            return self.outward(method.solve_block(self.inward(R), workers))

        return Method(
            name=method.name if self.order is None else f"{method.name}, renumbered",
            new_solver=new_solver,
            solve_block=method.solve_block and solve_block,
            iterations=method.iterations,
            is_complex=method.is_complex,
            is_thread_safe=method.is_thread_safe,
        )


def symmetrised(A: Matrix, workers: int) -> Form:
    """For an A that is not symmetric: with the row factors that make it so, if there are any."""
    with np.errstate(all="ignore"):
        if (factors := row_factors(A)) is None:
            return Form(A)
        B = with_rows_scaled(A, factors)
    if is_hermitian(B, workers) or (B.is_complex and is_hermitian(B, workers, conjugate=False)):
        return Form(B, rows=factors)
    return Form(A)


def local_order(A: Matrix) -> Array:
    """Reverse Cuthill-McKee. Following the rows alone is enough, whatever A's symmetry."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # only now: it is slow to import

    return reverse_cuthill_mckee(A.tocsr(), symmetric_mode=True)


@dataclass
class _InForm:
    inner: Solver
    form: Form
    roundoff: float

    def solve(self, r: Array, needed: float) -> Correction:
        found = self.inner.solve(self.form.inward(r), needed)
        return found._replace(d=self.form.outward(found.d))
