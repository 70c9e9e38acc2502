"""From the caller's `solver` and `M` to a strategy."""

from __future__ import annotations

from spaiprec.inputs import Matrix, Operator, as_preconditioner
from spaiprec.operators.kind import Kind
from spaiprec.refinement.methods import Strategy
from spaiprec.solvers.adapters import taking_double
from spaiprec.strategy.automatic import Automatic
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.given_m import GivenM
from spaiprec.strategy.given_solver import named_solver


def select_strategy(A: Operator, kind: Kind, choices: Choices) -> Strategy:
    """`A` is the checked matrix, and `kind` the type in which the caller passed it."""
    is_auto = isinstance(choices.M, str)
    if is_auto and choices.M != "auto":
        raise ValueError(
            f"M must be 'auto', None, a matrix or a LinearOperator, but got {choices.M!r}."
        )
    if is_auto and choices.solver is None and isinstance(A, Matrix):
        return Automatic(A, choices)

    M = None if is_auto else as_preconditioner(choices.M, A.shape[0], choices.workers)
    if choices.solver is None:
        return GivenM(A, taking_double(M), choices)
    return named_solver(A, kind, M, is_auto, choices)
