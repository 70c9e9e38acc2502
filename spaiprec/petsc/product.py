"""A rank's rows of P, and the products with P and Pᵀ."""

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
from spaiprec.petsc.ranks import scatter_into, temporary, together
from spaiprec.precision import Array, data_format, format_of

_ADD, _REVERSE = PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE


class DistributedInverse:
    """P = C·diag(row_scale). Every method is collective.

    The columns of C, and the scale, are numbered as the rank's own rows followed by `overlap`.
    Products compute in PETSc's precision, to which the stored values are widened.
    """

    def __init__(
        self, A: PETSc.Mat, C: Csr, row_scale: Array, overlap: Array, workers: int
    ) -> None:
        self._comm, self._workers, self._rows = A.comm, workers, C.rows
        self._format = data_format(np.dtype(PETSc.ScalarType))
        with together(A.comm):
            C, used = _without_unused_ghosts(C)
            self.ghosts = len(used)
            self._scale = np.concatenate([row_scale[: C.rows], row_scale[C.rows + used]])
            self._matrix = SlicedMatrix(scaled(C), format_of(C.data), workers)
            self._transposed: SlicedMatrix | None = None
            self._wide = vectors.zeros(self._format, C.columns)
            self._narrow = vectors.zeros(self._format, C.rows)
        with temporary(A.createVecRight()) as model:
            self._scatter, self._halo = scatter_into(
                self._wide[C.rows : C.columns], overlap[used], model
            )

    @property
    def nbytes(self) -> int:
        return self._matrix.nbytes + self._scale.nbytes

    def _rescale(self, x: Array, part: slice, out: Array) -> None:
        scale(team(self._workers, len(x)), x, self._scale[part], out)

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        own, ghosts = slice(self._rows), slice(self._rows, None)
        self._scatter.begin(x, self._halo)
        self._rescale(x.array_r, own, self._wide)
        self._scatter.end(x, self._halo)
        self._rescale(self._wide[ghosts], ghosts, self._wide[ghosts])
        self._matrix.multiply(self._wide, self._narrow, self._workers)
        y.array_w[:] = self._narrow[own]

    def apply_transpose(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._transposed is None:
            with together(self._comm):
                format, workers = self._matrix.format, self._workers
                T = transposed(scaled(self._matrix.unpacked(workers)), format, workers)
                matrix = SlicedMatrix(scaled(T), format, workers)
            self._transposed = matrix
        self._narrow[: self._rows] = x.array_r
        self._transposed.multiply(self._narrow, self._wide, self._workers)
        self._rescale(self._wide, slice(None), self._wide)
        y.array_w[:] = self._wide[: self._rows]
        self._scatter.scatter(self._halo, y, _ADD, _REVERSE)

    def destroy(self) -> None:
        self._scatter.destroy()
        self._halo.destroy()


def _without_unused_ghosts(C: Csr) -> tuple[Csr, Array]:
    """C without its empty ghost columns, and the places in the overlap of those that remain."""
    indices = C.indices.copy()
    ghostly = np.flatnonzero(indices >= C.rows)
    used, places = np.unique(indices[ghostly] - C.rows, return_inverse=True)
    indices[ghostly] = C.rows + places
    return from_arrays((C.rows, C.rows + len(used)), C.indptr, indices, C.data), used
