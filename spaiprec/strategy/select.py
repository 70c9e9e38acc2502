"""From the caller's `solver` and `M` to a strategy."""

from __future__ import annotations

from spaiprec.inputs import Matrix, MatrixLike, Operator, as_preconditioner
from spaiprec.refinement.inner import Strategy
from spaiprec.solvers.adapters import taking_double
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.given import named_solver
from spaiprec.strategy.ladder import Ladder


def select_strategy(A: Operator, given: MatrixLike, choices: Choices) -> Strategy:
    """`A` is the checked matrix, and `given` the same as the caller passed it."""
    is_auto = isinstance(choices.M, str)
    if is_auto and choices.M != "auto":
        raise ValueError(
            f"M must be 'auto', None, a matrix or a LinearOperator, but got {choices.M!r}."
        )
    M = None if is_auto else as_preconditioner(choices.M, A.shape[0], choices.workers)
    if choices.solver is not None:
        return named_solver(A, given, M, is_auto, choices)
    return Ladder(A, choices, fixed=not (is_auto and isinstance(A, Matrix)), M=taking_double(M))
