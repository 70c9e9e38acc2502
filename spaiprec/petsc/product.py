"""A rank's rows of an approximate inverse, and the products with it."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from spaiprec._kernels.operators.vectors import scale
from spaiprec._runtime.layouts import Csr
from spaiprec._runtime.threads import team
from spaiprec.inputs import from_arrays
from spaiprec.operators import vectors
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled, transposed
from spaiprec.petsc.options import Options
from spaiprec.petsc.ranks import scatter_into, temporary, together
from spaiprec.petsc.subdomain import Subdomain
from spaiprec.precision import Array, data_format, format_of

_ADD, _REVERSE = PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE


class DistributedInverse:
    """With S = C·diag(row_scale), P is S, or SᴴS if `is_factored`. Every method is collective.

    C holds the subdomain's own rows, in its numbering. Products compute in PETSc's precision, to
    which the stored values are widened.
    """

    def __init__(
        self, A: PETSc.Mat, C: Csr, subdomain: Subdomain, options: Options, *, is_factored: bool
    ) -> None:
        self._comm, self._workers, self._is_factored = A.comm, options.workers, is_factored
        self._compact = options.settings.narrows
        self._format = data_format(np.dtype(PETSc.ScalarType))
        with together(A.comm):
            C, used = _without_unused_ghosts(C, subdomain.own)
            ghosts_lead = subdomain.own.start > 0
            self.ghosts = len(used) - C.rows
            self._own = slice(self.ghosts, C.columns) if ghosts_lead else slice(0, C.rows)
            self._others = slice(0, self.ghosts) if ghosts_lead else slice(C.rows, C.columns)
            self._scale = subdomain.row_scale[used]
            self._matrix = self._sliced(C)
            self._transposed = self._transpose_of(C) if is_factored else None
            self._wide = vectors.zeros(self._format, C.columns)
            self._narrow = vectors.zeros(self._format, C.rows)
            places = subdomain.overlap[used[self._others] - (0 if ghosts_lead else C.rows)]
        with temporary(A.createVecRight()) as model:
            self._scatter, self._halo = scatter_into(self._wide[self._others], places, model)

    def _transpose_of(self, C: Csr) -> SlicedMatrix:
        return self._sliced(transposed(scaled(C), format_of(C.data), self._workers))

    def _sliced(self, C: Csr) -> SlicedMatrix:
        return SlicedMatrix(scaled(C), format_of(C.data), self._workers, compact=self._compact)

    @property
    def nbytes(self) -> int:
        """The bytes that a product with P reads."""
        second = self._transposed.nbytes if self._is_factored and self._transposed else 0
        return self._matrix.nbytes + second + self._scale.nbytes

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x)
        if self._is_factored:
            self._conjugate(self._narrow)
            self._multiply_transposed(y)
            self._conjugate(y.array_w)
        else:
            y.array_w[:] = self._narrow[: self._matrix.shape[0]]

    def apply_transpose(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._is_factored:  # P is Hermitian, so Pᵀx is the conjugate of Px̄.
            x.copy(y)
            y.conjugate()
            self.apply(y, y)
            y.conjugate()
        else:
            self._narrow[: self._matrix.shape[0]] = x.array_r
            self._multiply_transposed(y)

    def _conjugate(self, values: Array) -> None:
        if self._format.is_complex:
            np.conjugate(values, out=values)

    def _rescale(self, x: Array, part: slice, out: Array) -> None:
        scale(team(self._workers, len(x)), x, self._scale[part], out)

    def _multiply(self, x: PETSc.Vec) -> None:
        """S·x, into the narrow work vector."""
        ghosts = self._wide[self._others]
        self._scatter.begin(x, self._halo)
        self._rescale(x.array_r, self._own, self._wide[self._own])
        self._scatter.end(x, self._halo)
        self._rescale(ghosts, self._others, ghosts)
        self._matrix.multiply(self._wide, self._narrow, self._workers)

    def _multiply_transposed(self, y: PETSc.Vec) -> None:
        """Sᵀ times the narrow work vector, into y."""
        if self._transposed is None:
            with together(self._comm):
                matrix = self._transpose_of(self._matrix.unpacked(self._workers))
            self._transposed = matrix
        ghosts = self._wide[self._others]
        self._transposed.multiply(self._narrow, self._wide, self._workers)
        self._rescale(ghosts, self._others, ghosts)
        self._rescale(self._wide[self._own], self._own, y.array_w)
        self._scatter.scatter(self._halo, y, _ADD, _REVERSE)

    def destroy(self) -> None:
        self._scatter.destroy()
        self._halo.destroy()


def _without_unused_ghosts(C: Csr, own: slice) -> tuple[Csr, Array]:
    """C without the empty columns of other ranks, and the old numbers of all that remain."""
    is_used = np.zeros(C.columns, bool)
    is_used[own] = True
    is_used[C.indices] = True
    new_numbers = np.cumsum(is_used, dtype=C.indices.dtype) - 1
    used = np.flatnonzero(is_used)
    return from_arrays((C.rows, len(used)), C.indptr, new_numbers[C.indices], C.data), used
