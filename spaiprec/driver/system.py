"""The caller's matrix, with what it takes to solve with a singular one."""

from __future__ import annotations

import threading
from functools import cached_property

import numpy as np

from spaiprec.driver.set_up import SetUp, is_automatic, transpose
from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.kind import Kind
from spaiprec.operators.singular import Deficiency
from spaiprec.operators.transversal import find_deficiency
from spaiprec.precision import Array, DType
from spaiprec.refinement.evidence import EmptyEquations
from spaiprec.refinement.problem import infinity_norm
from spaiprec.refinement.request import Request
from spaiprec.refinement.row_scale import uneven_sizes
from spaiprec.refinement.singular.candidates import NullCandidate, NullCandidates
from spaiprec.refinement.singular.inconsistency import Inconsistency, measure_inconsistency
from spaiprec.refinement.singular.null_space import NullSpace
from spaiprec.refinement.singular.unused import find_unused
from spaiprec.strategy.choices import Choices


class System:
    """It has up to two set-ups: the one that was asked for, and one around a candidate null space.

    `A` is the caller's, and `filled` the same with an equation for each of its `unused` unknowns.
    Nothing is set up before `prepare` or the first solve.
    """

    def __init__(
        self,
        A: Operator,
        kind: Kind,
        choices: Choices,
        null_space: NullSpace | None,
        has_rtol: bool,
    ) -> None:
        self.A, self.kind, self.choices = A, kind, choices
        self.null_space, self.has_rtol = null_space, has_rtol
        self.unused = find_unused(A) if has_rtol and isinstance(A, Matrix) else None
        if self.unused and null_space and null_space.N[self.unused.rows].nnz:
            self.unused = None  # the null space covers them
        self.filled = self.unused.filled if self.unused else A
        self.candidates = None
        if isinstance(self.filled, Matrix) and null_space is None and A.shape[0]:
            self.candidates = NullCandidates(self.filled, choices.workers)
        self.requests: dict[tuple[DType, bool], Request] = {}  # by b's dtype, and if x is complex
        self.prepared: SetUp | None = None
        self._around: SetUp | None = None
        self._transposed: System | None = None
        self._lock = threading.RLock()

    @cached_property
    def norm(self) -> float:
        return infinity_norm(self.A)

    @cached_property
    def deficiency(self) -> Deficiency | None:
        """What makes the filled matrix singular by its pattern, to explain a failure."""
        return find_deficiency(self.filled) if isinstance(self.filled, Matrix) else None

    @cached_property
    def _empty_rows(self) -> Array:
        """Those that no null space covers."""
        if not isinstance(self.A, Matrix) or self.A.diagonal.all():
            return np.empty(0, np.intp)
        rows = np.flatnonzero(self.A.row_lengths == 0)
        return rows[np.diff(self.null_space.N.indptr)[rows] == 0] if self.null_space else rows

    def empty_equations(self, b: Array) -> EmptyEquations | None:
        if len(rows := self._empty_rows) == 0:
            return None
        sources = rows[b[rows] != 0]
        named = Deficiency(equations=(sources if len(sources) else rows)[:1], unknowns=rows[:0])
        return EmptyEquations(deficiency=named, has_source=len(sources) > 0)

    def outside_range(
        self, candidate: NullCandidate, b: Array, request: Request
    ) -> Inconsistency | None:
        """How much of b is out of A's range, if that takes no solve to tell."""
        null_space = candidate.null_space
        if not (null_space.is_left and isinstance(self.filled, Matrix)):
            return None
        return measure_inconsistency(
            null_space,
            null_space.Q @ (null_space.Q.T @ b),
            b,
            products=np.zeros(len(b)),
            row_sizes=uneven_sizes(self.filled.row_sums),
            roundoff=request.data_roundoff,
        )

    def prepare(self, before: System | None = None) -> None:
        """Set up now, from what served the matrix `before` this one if there was one."""
        if is_automatic(self.choices) and self.candidates and self.candidates.obvious:
            return  # a solve will most likely go around it, or not be needed
        if before and before.prepared:
            self.prepared = before.prepared.updated(self.filled, self.kind, self.null_space)
        else:
            self.prepared = SetUp(self.filled, self.kind, self.choices, self.null_space)

    @property
    def last_used(self) -> SetUp | None:
        """The set-up that the next solve is likely to end with."""
        return self._around or self.prepared

    def as_asked(self) -> SetUp:
        with self._lock:
            if self.prepared is None:
                self.prepared = SetUp(self.filled, self.kind, self.choices, self.null_space)
            return self.prepared

    def around(self, candidate: NullCandidate) -> SetUp:
        with self._lock:
            if self._around is None:
                self._around = SetUp(self.filled, self.kind, self.choices, candidate.null_space)
            return self._around

    def transposed(self) -> System:
        with self._lock:
            if self._transposed is None:
                shared = self.prepared and self.prepared.transposed()
                if shared and not self.unused:
                    AT = shared.A
                else:
                    AT = transpose(self.A, self.choices.workers)
                null_space = self.null_space and self.null_space.transposed()
                other = System(AT, self.kind, self.choices, null_space, self.has_rtol)
                other.prepared = shared if bool(other.unused) == bool(self.unused) else None
                self._transposed = other
            return self._transposed
