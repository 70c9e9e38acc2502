"""The inner solvers that a strategy can put around a preconditioner, and their budgets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.preconditioner import AnyPreconditioner, is_complex
from spaiprec.operators.scaled_inverse import is_foreign, is_native
from spaiprec.operators.solver import Method
from spaiprec.precision import DOUBLE, SINGLE, Format
from spaiprec.solvers.direct import direct_method
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forecasts import PYTHON_CALLS, VECTOR_PASSES
from spaiprec.strategy.profile import Profile

_BASIS_BYTES = 2**31


class InnerChoice(Protocol):
    def method(self, A: Operator, M: AnyPreconditioner, choices: Choices, work: float) -> Method:
        """A method that gives up on a right-hand side before it has spent this much work."""


def describe(M: AnyPreconditioner) -> str:
    if M is None:
        return "no preconditioner"
    return M.label if is_native(M) else "the given M"


def product_work(
    A: Operator, M: AnyPreconditioner, precision: Format, vectors: float, price: float = 1.0
) -> float:
    """One product with A and M, and passes over so many vectors."""
    n = A.shape[0]
    entries = [
        factor.cost if is_native(factor) else getattr(factor, "nnz", 10 * n)
        for factor in (A, M)
        if factor is not None
    ]
    words = precision.for_data(is_complex(A, M)).dtype.itemsize / 4
    return PYTHON_CALLS + price * words * (sum(entries) + vectors * n)


@dataclass(frozen=True)
class ShortRecurrence:
    """CG if A and M are Hermitian, and BiCGStab if not. M may ask for double."""

    precision: Format
    price: float = 1.0  # of an entry, as in the forecast

    def method(self, A: Operator, M: AnyPreconditioner, choices: Choices, work: float) -> Method:
        from spaiprec.solvers.short_recurrence import short_recurrence_method

        assert isinstance(A, Matrix) and is_native(M)
        is_cg = M.is_hermitian and Profile(A).is_hermitian
        precision = DOUBLE if M.needs_double else self.precision
        products = work / product_work(A, M, precision, VECTOR_PASSES, self.price)
        return short_recurrence_method(
            "CG" if is_cg else "BiCGStab",
            A,
            M,
            precision,
            inner_rtol=choices.inner_rtol,
            workers=choices.workers,
            iterations=products if is_cg else products / 2,
        )


@dataclass(frozen=True)
class Gmres:
    precision: Format
    restart: int
    products: Format | None = None

    def method(self, A: Operator, M: AnyPreconditioner, choices: Choices, work: float) -> Method:
        from spaiprec.solvers.gmres import MixedPrecisionGMRES
        from spaiprec.solvers.inner_gmres import gmres_method

        n = A.shape[0]
        restart = max(10, min(self.restart, _BASIS_BYTES // (16 * max(n, 1))))
        # Someone else's operator may not take single precision vectors.
        products = DOUBLE if is_foreign(A) or is_foreign(M) else self.products or self.precision
        solver = MixedPrecisionGMRES(
            precision=self.precision.name, matvec_precision=products.name, restart=restart
        )
        return gmres_method(
            A,
            M,
            solver,
            choices.inner_rtol,
            choices.workers,
            name=f"{self.precision} GMRES({min(restart, n)}), {describe(M)}",
            iterations=work / product_work(A, M, self.precision, min(restart, n) / 4),
            tau=None if self.precision is SINGLE else 1e-10,
        )


class Direct:
    """M alone, which is the whole inverse."""

    def method(self, A: Operator, M: AnyPreconditioner, choices: Choices, work: float) -> Method:
        assert is_native(M)
        return direct_method(M)
