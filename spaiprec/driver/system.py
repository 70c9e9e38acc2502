"""The caller's matrix, with what it takes to solve with a singular one."""

from __future__ import annotations

import threading

from spaiprec.driver.set_up import SetUp, is_automatic, kind_of, transpose
from spaiprec.inputs import Matrix, MatrixLike, Operator
from spaiprec.refinement.singular.null_space import NullSpace
from spaiprec.refinement.singular.suspects import Suspect, Suspects
from spaiprec.refinement.singular.unused import find_unused
from spaiprec.strategy.choices import Choices


class System:
    """It has up to two set-ups: the one that was asked for, and one around a suspected null space.

    `A` is the caller's, and `filled` the same with an equation for each of its `unused` unknowns.
    Nothing is set up before `prepare` or the first solve.
    """

    def __init__(
        self,
        A: Operator,
        given: MatrixLike,
        choices: Choices,
        null_space: NullSpace | None,
        has_rtol: bool,
    ) -> None:
        self.A, self.kind, self.choices = A, kind_of(given), choices
        self.null_space, self.has_rtol = null_space, has_rtol
        self.unused = find_unused(A) if has_rtol and isinstance(A, Matrix) else None
        if self.unused and null_space and null_space.N[self.unused.rows].nnz:
            self.unused = None  # the null space covers them
        self.filled = self.unused.filled if self.unused else A
        self.suspects = None
        if isinstance(self.filled, Matrix) and null_space is None and A.shape[0]:
            self.suspects = Suspects(self.filled, choices.workers)
        self.prepared: SetUp | None = None
        self._suspected: SetUp | None = None
        self._transposed: System | None = None
        self._lock = threading.RLock()

    def prepare(self, given: MatrixLike, before: System | None = None) -> None:
        """Set up now, from what served the matrix `before` this one if there was one."""
        if is_automatic(self.choices) and self.suspects and self.suspects.obvious:
            return  # a solve will most likely go around it, or not be needed
        if before and before.prepared:
            self.prepared = before.prepared.updated(self.filled, given, self.null_space)
        else:
            self.prepared = SetUp(self.filled, given, self.choices, self.null_space)

    def as_asked(self) -> SetUp:
        with self._lock:
            if self.prepared is None:
                self.prepared = SetUp(self.filled, self.kind, self.choices, self.null_space)
            return self.prepared

    def around(self, suspect: Suspect) -> SetUp:
        with self._lock:
            if self._suspected is None:
                self._suspected = SetUp(self.filled, self.kind, self.choices, suspect.null_space)
            return self._suspected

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
