"""A block preconditioner for flows, mixed elements and other systems with constraints."""

from __future__ import annotations

import copy
from typing import cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from spaiprec._runtime.threads import resolve_workers
from spaiprec.inputs import Matrix, MatrixLike, as_matrix, as_vectors, read_only
from spaiprec.operators.scaled_inverse import full_scale, in_real_parts
from spaiprec.precision import (
    DOUBLE,
    SINGLE,
    Array,
    Format,
    Precision,
    RangeError,
    data_format,
    resolve,
)
from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
from spaiprec.preconditioners.reuse import Updatable
from spaiprec.preconditioners.saddle_point.border import Border, scale_border
from spaiprec.preconditioners.saddle_point.constraints import find_constraints, given_constraints
from spaiprec.preconditioners.saddle_point.coupling import Coupling
from spaiprec.preconditioners.saddle_point.limits import within_range
from spaiprec.preconditioners.saddle_point.partition import StructureError, partition
from spaiprec.preconditioners.saddle_point.parts import Options, Part, Parts
from spaiprec.preconditioners.saddle_point.schur import SchurInverse
from spaiprec.preconditioners.saddle_point.triangular import BlockTriangle
from spaiprec.progress import reports_progress

# To split A and to form the Schur complement's terms takes about as long as so many products.
_SPLITTING = 50


class SaddlePointPreconditioner(Updatable):
    """An approximate inverse of A = [F G; B C], where C is zero or a small stabilisation.

    It solves with the block triangle [F G; 0 S]: one multilevel cycle stands for F⁻¹, and a sparse
    approximation for the inverse of the Schur complement S = C − B·F⁻¹·G. The two blocks may be
    mixed in any order, and have either sign. F must be definite apart from convection.

    The operator is linear and fixed, but not symmetric: use it with ``gmres`` or ``bicgstab``.

    Parameters
    ----------
    A : sparse or dense matrix
        Square and finite, real or complex.
    constraints : array of bool or of int, optional
        A mask or the indices of the second block. By default they are found from A.
    near_null_space : array of shape (n, k), optional
        Smooth modes of F, such as rigid-body modes. The constraints' rows are not used.
    precision : str or dtype
        "single" or "double": the format in which it is stored.
    workers : int, optional
        The number of threads. The result does not depend on it.
    progress : bool
        Show progress bars. Needs tqdm.

    Attributes
    ----------
    constraints : array of bool
        The mask of the second block.

    Raises
    ------
    ValueError
        If A has no such structure.
    OverflowError
        If A is so badly scaled that the set-up leaves the range of `precision`.

    Notes
    -----
    `update` keeps the constraints and the coarsening of F.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from spaiprec import SaddlePointPreconditioner, gallery, ir_solve
    >>> F = gallery.poisson(20, dimensions=2)
    >>> B = sp.kron(sp.eye_array(200), [[1.0, -1.0]])  # pairs of unknowns must be equal
    >>> A = sp.bmat([[F, B.T], [B, None]])
    >>> M = SaddlePointPreconditioner(A)
    >>> int(M.constraints.sum())
    200
    >>> ir_solve(A, np.ones(600), M=M, rtol=1e-8).converged
    True
    """

    needs_gmres = True
    _parts = Parts()

    @reports_progress
    def __init__(
        self,
        A: MatrixLike,
        *,
        constraints: ArrayLike | None = None,
        near_null_space: ArrayLike | None = None,
        precision: Precision = "single",
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        built_in = resolve(precision, "precision", (SINGLE, DOUBLE))
        A = as_matrix(A, workers=resolve_workers(workers))
        self._set_up(A, constraints, near_null_space, built_in, workers, progress)

    @classmethod
    def from_parts(
        cls,
        A: Matrix,
        parts: Parts,
        *,
        workers: int | None,
        constraints: ArrayLike | None = None,
        near_null_space: ArrayLike | None = None,
    ) -> SaddlePointPreconditioner:
        """For the library itself, which may choose other preconditioners for the two blocks.

        :meta private:
        """
        self = cls.__new__(cls)
        self._parts = parts
        self._set_up(A, constraints, near_null_space, SINGLE, workers, False)
        return self

    def _set_up(
        self,
        A: Matrix,
        constraints: ArrayLike | None,
        near_null_space: ArrayLike | None,
        built_in: Format,
        workers: int | None,
        progress: bool,
    ) -> None:
        n = A.shape[0]
        self._modes = None
        if near_null_space is not None:
            self._modes = as_vectors(near_null_space, n, "near_null_space")[0].copy()
        if constraints is None:
            mask = find_constraints(A, thorough=True)
        else:
            mask = given_constraints(constraints, n)
        if mask is None:
            raise StructureError(
                "A has no saddle point structure: no set of unknowns has a zero or small diagonal "
                "block and acts as constraints on the rest. If it does have them, name them with "
                "constraints=. Otherwise use MultilevelPreconditioner or LUPreconditioner."
            )
        self._constraints = mask
        self._build(A, built_in, workers, progress, earlier=None)

    @within_range()
    def _build(
        self,
        A: Matrix,
        built_in: Format,
        workers: int | None,
        progress: bool,
        earlier: BlockTriangle | None,
    ) -> None:
        n, threads, format = A.shape[0], resolve_workers(workers), built_in.for_data(A.is_complex)
        (first, second, border), blocks = partition(A, self._constraints, threads)
        options = Options(precision=built_in, workers=workers, progress=progress)
        cycle = self._first_part(blocks.F, first, options, earlier)
        schur = SchurInverse(
            blocks, cycle, lambda L: self._parts.second(L, options), format, threads
        )

        rows, columns = np.empty(n), np.empty(n)
        rows[first] = full_scale(cycle.row_scale, len(first))
        columns[first] = full_scale(cycle.column_scale, len(first))
        rows[second], columns[second] = schur.row_scale, schur.column_scale
        self._triangle = BlockTriangle(
            first=first,
            second=second,
            cycle=cycle,
            minus_G=Coupling(blocks.G, format, threads, -rows[first], columns[second]),
            schur=schur,
        )
        self._core: BlockTriangle | Border = self._triangle
        if len(border):
            scale_border(A.tocsr(), border, rows, columns)
            scaled = sp.csr_array(sp.diags_array(rows) @ A.tocsr() @ sp.diags_array(columns))
            self._core = Border(scaled, border, self._triangle, format, threads)
        dtype = data_format(A.dtype, format.dtype).dtype
        super().__init__(n, dtype, built_in, (rows, columns), workers)
        self.needs_double = cycle.needs_double or schur.cycle.needs_double

    def _first_part(
        self, F: Matrix, places: Array, options: Options, earlier: BlockTriangle | None
    ) -> Part:
        """An update of the earlier one, if that had the same unknowns and can follow."""
        old = earlier.cycle if earlier and np.array_equal(earlier.first, places) else None
        if isinstance(old, Updatable):
            part = copy.copy(old)
            part.update(F, progress=options.progress)
            return cast(Part, part)
        modes = None if self._modes is None else self._modes[places]
        return self._parts.first(F, options._replace(modes=modes))

    @property
    def constraints(self) -> Array:
        return read_only(self._constraints)

    @property
    def label(self) -> str:
        return f"{self.built_in} saddle point ({np.count_nonzero(self._constraints)} constraints)"

    @property
    def cost(self) -> int:
        return self._core.cost

    @property
    def nbytes(self) -> int:
        """The memory that its arrays hold."""
        arrays = self.row_scale, self.column_scale, self._constraints, self._modes
        return self._core.nbytes + sum(array.nbytes for array in arrays if array is not None)

    @in_real_parts
    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self._core.apply(x, y, workers, transpose)

    def _refit(self, A: Matrix, progress: bool) -> None:
        is_alike = A.is_complex == (self.dtype.kind == "c")
        self._build(A, self.built_in, self._workers, progress, self._triangle if is_alike else None)

    def rebuilt(self, A: Matrix) -> SaddlePointPreconditioner:
        """One with the same options, constraints and modes, but with new parts.

        :meta private:
        """
        new = copy.copy(self)
        new._build(A, self.built_in, self._workers, False, earlier=None)
        return new

    @property
    def set_up_work(self) -> int:
        """About what its set-up took, in the unit of `cost`. It is counted, not timed.

        :meta private:
        """
        parts = self._triangle.cycle, self._triangle.schur.cycle
        cycles = sum(
            part.set_up_work for part in parts if isinstance(part, MultilevelPreconditioner)
        )
        return cycles + _SPLITTING * self.cost

    def updated(self, A: Matrix) -> SaddlePointPreconditioner:
        try:
            return super().updated(A)
        except (StructureError, RangeError):  # it cannot follow, as when the constraints have moved
            return self

    def __repr__(self) -> str:
        n, triangle = self.shape[0], self._triangle
        bordered = n - len(triangle.first) - len(triangle.second)
        parts = [f"{np.count_nonzero(self._constraints)} constraints"]
        if bordered:
            parts.append(f"a border of {bordered}")
        if triangle.schur.convection is not None:
            parts.append("with convection")
        parts.append(f"{self.cost} entries a product in {self.built_in}")
        return f"<{n}x{n} SaddlePointPreconditioner: {', '.join(parts)}>"
