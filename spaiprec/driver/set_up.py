"""What is fixed before a right-hand side is known: the options, the matrix and its strategy."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from spaiprec.inputs import Matrix, Operator, as_matrix, check_tolerance
from spaiprec.operators.kind import Kind
from spaiprec.operators.solver import Method
from spaiprec.operators.transversal import find_deficiency
from spaiprec.precision import DOUBLE, QUAD, SINGLE, Array, DType, Format, data_format
from spaiprec.refinement.block import BlockRefiner
from spaiprec.refinement.evidence import Evidence
from spaiprec.refinement.methods import Methods, Strategy, Usage
from spaiprec.refinement.problem import infinity_norm
from spaiprec.refinement.request import Componentwise, Request
from spaiprec.refinement.singular.border import Border
from spaiprec.refinement.singular.deflated import Deflated
from spaiprec.refinement.singular.grounded import Grounded, grounded_method
from spaiprec.refinement.singular.null_space import NullSpace
from spaiprec.refinement.singular.pins import choose_pins, grounded
from spaiprec.refinement.verification import Probes
from spaiprec.solvers.adapters import ForeignSolver
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.select import select_strategy

# A checked matrix, and the kind in which the caller gave it, to the strategy for it.
NewStrategy: TypeAlias = Callable[[Operator, Kind], Strategy]

_LOOK_AGAIN = 1.25  # the choice of method is reconsidered when the solves have grown by this factor


@dataclass(frozen=True, kw_only=True)
class Options:
    working: Format | None
    residuals: Format | None
    rtol: float | None
    max_steps: int
    callback: Callable[[Array], object] | None
    wants_condition: bool = True
    max_time: float | None = None
    componentwise: Componentwise = Componentwise.NO
    # SciPy's direct solvers answer in single if A and b fit there, small integers included.
    may_be_single: bool = False

    def formats(self, A: Operator, b_dtype: DType) -> tuple[Format, Format]:
        """u and u_r, as real formats."""
        data = data_format(b_dtype, b_dtype if A.dtype is None else A.dtype)
        if self.may_be_single and np.can_cast(b_dtype, np.complex64):
            data = SINGLE
        working, has_entries = self.working or data.for_data(False), isinstance(A, Matrix)
        residuals = self.residuals or (QUAD if working != SINGLE and has_entries else DOUBLE)
        if residuals.digits < working.digits:
            raise ValueError(
                f"residual_precision='{residuals}' is coarser than the working precision, "
                f"{working}. Raise it, or lower working_precision."
            )
        if residuals == QUAD and not has_entries:
            raise ValueError("residual_precision='quad' needs the entries of A, not an operator.")
        return working, residuals


class SetUp:
    """A matrix, ready to solve with. `method` is the one that last worked, or None if A is known
    to be singular; `evidence` then says why.

    With a null space, `system` is the bordered one, and `chosen` is the strategy of A's
    grounded form.
    """

    def __init__(
        self,
        A: Operator,
        kind: Kind,
        choices: Choices,
        null_space: NullSpace | None = None,
        new_strategy: NewStrategy | None = None,
        pins: Array | None = None,  # of a set-up whose preconditioner `new_strategy` takes over
    ) -> None:
        self.A, self.kind, self.choices, self.null_space = A, kind, choices, null_space
        with_modes = choices if null_space is None else choices.with_null_space(null_space.N)
        new_strategy = new_strategy or partial(select_strategy, choices=with_modes)
        self.border, self.system, self.pins = None, A, np.empty(0, np.intp)
        self.strategy: Methods
        if null_space is None:
            self.strategy = self.chosen = new_strategy(A, kind)
        else:
            self.border = Border(A, null_space)
            self.system = self.border.system
            if _works_on_grounded(choices):
                self.pins = choose_pins(A, null_space) if pins is None else pins
            self.chosen = new_strategy(grounded(A, self.pins), self.kind)
            last_resort = partial(select_strategy, self.system, self.kind, choices)
            self.strategy = Grounded(
                A,
                self.border,
                self.pins,
                self.chosen,
                last_resort if is_automatic(choices) else None,
            )
        self.norm, self.evidence = infinity_norm(self.system), Evidence()
        self.probes, self.usage, self._next_look = Probes(), Usage(), 1.0
        self._last_refiner: tuple[Method | None, Request, BlockRefiner | None] | None = None
        self.method: Method | None = None
        self._transposed: SetUp | None = None
        self._lock = threading.RLock()
        if _has_empty_line(A) and isinstance(self.system, Matrix) and self.system.empty_line():
            self.evidence.singularity = find_deficiency(self.system)  # a border can only fill lines
        elif A.shape[0]:
            self.method = self.strategy.first(self.evidence)

    def settle(self, method: Method) -> None:
        """Let later solves start with this method."""
        with self._lock:
            if method is not self.method:
                self.method, self.usage, self._next_look = method, Usage(), 1

    def note(self, method: Method, *, solves: int, iterations: int) -> None:
        with self._lock:
            if method is self.method:
                self.usage.solves += solves
                self.usage.iterations += iterations

    def expect(self, columns: int) -> None:
        """Let the strategy move to a stronger method, in view of the solves so far and to come."""
        with self._lock:  # another thread may be about to settle on a method, and reset the usage
            if self.usage.solves == 0 or self.usage.solves + columns < self._next_look:
                return
            self._next_look = _LOOK_AGAIN * self.usage.solves
            if (own := self.chosen_method) is None:
                return
            if (better := self.chosen.reconsider(own, self.usage, columns)) is not own:
                if isinstance(self.strategy, Grounded):
                    better = self.strategy.bordered(better)
                self.settle(better)

    def block_refiner(self, request: Request) -> BlockRefiner | None:
        """For the present method. It is kept, as is the finding that there can be none."""
        method, last = self.method, self._last_refiner
        if last is None or last[0] is not method or last[1] is not request:
            refiner = None
            if method is not None and isinstance(self.system, Matrix):
                workers = self.choices.workers
                refiner = BlockRefiner.of(self.system, method, request, self.probes, workers)
            last = self._last_refiner = method, request, refiner
        return last[2]

    @property
    def chosen_method(self) -> Method | None:
        """`method`, as `chosen` knows it."""
        return grounded_method(self.method) if self.method and self.border else self.method

    def updated(self, A: Operator, kind: Kind, null_space: NullSpace | None) -> SetUp:
        method = self.chosen_method
        changes_kind = isinstance(A, Matrix) != isinstance(self.A, Matrix)
        if method and not changes_kind and (null_space or not _has_empty_line(A)):
            follow = partial(self.chosen.updated, method=method, usage=self.usage)
            updated = SetUp(A, kind, self.choices, null_space, follow)
            if updated.method:
                return updated
        # What worked last may be out of reach now, as an LU can be. Then choose afresh.
        return SetUp(A, kind, self.choices, null_space)

    def deflated(self, product: Array, method: Method) -> SetUp:
        """For A itself, which maps the null space not to zero but to the tiny `product`.

        `method` has solved the bordered system.
        """
        assert self.border
        other = copy.copy(self)
        other.strategy = Deflated(self.border, product, method)
        other.evidence, other.probes = Evidence(), Probes()
        other.method = other.strategy.first(other.evidence)
        other.border, other.system, other.norm = None, self.A, infinity_norm(self.A)
        return other

    @property
    def can_transpose(self) -> bool:
        """Whether that is sure to work. Someone else's solver or M may have no transpose."""
        return is_automatic(self.choices) and not isinstance(self.strategy, Deflated)

    def transposed(self) -> SetUp:
        """That of Aᵀ, which shares the preconditioner or the factors."""
        with self._lock:
            if self._transposed is None:
                method, null_space = self.chosen_method, self.null_space
                self._transposed = SetUp(
                    transpose(self.A, self.choices.workers),
                    self.kind,
                    self.choices,
                    null_space.transposed() if null_space else None,
                    partial(self.chosen.transposed, method=method) if method else None,
                    self.pins if method else None,
                )
            return self._transposed


def is_automatic(choices: Choices) -> bool:
    """Whether the library chooses both the solver and the preconditioner."""
    return choices.solver is None and isinstance(choices.M, str) and choices.M == "auto"


def _works_on_grounded(choices: Choices) -> bool:
    """A solver that is never handed the matrix has been made for A itself."""
    if choices.solver is None:
        return True
    return ForeignSolver(choices.solver).takes_matrix


def transpose(A: Operator, workers: int) -> Operator:
    if not isinstance(A, Matrix):
        return A.T
    return replace(as_matrix(A.tocsr().T, "A", workers), dtype=A.dtype)


def checked_inner_rtol(inner_rtol: float | None) -> float | None:
    if inner_rtol is not None and check_tolerance(inner_rtol, "inner_rtol") >= 1:
        raise ValueError(f"inner_rtol must be below 1, but got {inner_rtol!r}.")
    return None if inner_rtol is None else float(inner_rtol)


def _has_empty_line(A: Operator) -> bool:
    return isinstance(A, Matrix) and A.empty_line() is not None
