"""The inner solvers that a strategy can put around a preconditioner, and their work."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.preconditioner import AnyPreconditioner, is_complex
from spaiprec.operators.scaled_inverse import is_foreign, is_native
from spaiprec.operators.solver import Method
from spaiprec.operators.symmetry import is_hermitian
from spaiprec.precision import DOUBLE, SINGLE, Format
from spaiprec.preconditioners.incomplete.preconditioner import ILUPreconditioner
from spaiprec.preconditioners.jacobi import Jacobi
from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
from spaiprec.preconditioners.saddle_point.preconditioner import SaddlePointPreconditioner
from spaiprec.solvers.direct import direct_method
from spaiprec.solvers.gmres import MixedPrecisionGMRES
from spaiprec.solvers.inner_gmres import gmres_method
from spaiprec.solvers.short_recurrence import short_recurrence_method
from spaiprec.strategy import prices
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.context import room_for_method
from spaiprec.strategy.layout import iteration_price
from spaiprec.strategy.work import Price

_MOST_BASIS_BYTES, _FEW_BASIS_BYTES = 2**31, 2**24
_BASIS_SHARE = 0.25  # of the memory: M needs some, and a growing basis is held twice for a moment
_LEAST_RESTART = 5
_FOREIGN_ENTRIES = 10  # that someone else's operator is taken to read for each unknown
# Any other preconditioner costs what a product with as many entries of A does.
_PRODUCTS: dict[type, Price] = {
    ILUPreconditioner: prices.ILU_PRODUCT,
    MultilevelPreconditioner: prices.MULTILEVEL_PRODUCT,
    SaddlePointPreconditioner: prices.MULTILEVEL_PRODUCT,
}


class Inner(NamedTuple):
    method: Method
    iteration: float  # the work of one
    products: int = 1  # in an iteration


class InnerChoice(Protocol):
    def around(
        self, A: Operator, M: AnyPreconditioner, choices: Choices, hermitian: bool | None = None
    ) -> Inner:
        """`hermitian` is None unless the caller knows whether A is."""


def describe(M: AnyPreconditioner) -> str:
    if M is None:
        return "no preconditioner"
    return M.label if is_native(M) else "the given M"


def _words(A: Operator, M: AnyPreconditioner, precision: Format) -> float:
    return (2 if is_complex(A, M) else 1) * precision.dtype.itemsize / SINGLE.dtype.itemsize


def _product_work(A: Operator, M: AnyPreconditioner, precision: Format) -> float:
    """One product with A and M, and the sums around it."""
    n, words = A.shape[0], _words(A, M, precision)
    plain = iteration_price(A) if isinstance(A, Matrix) else prices.MESH_ITERATION
    work = plain.of(n, getattr(A, "nnz", _FOREIGN_ENTRIES * n), words=words)
    if M is None or (is_native(M) and M.is_scaling):
        return work
    if not is_native(M):
        return work + plain.of(n, getattr(M, "nnz", _FOREIGN_ENTRIES * n), words=words)
    price = prices.SUBSTITUTION if M.is_complete else _PRODUCTS.get(type(M), plain)
    return work + price.of(n, M.cost, words=_words(A, M, M.built_in))


@dataclass(frozen=True)
class ShortRecurrence:
    """CG if A and M are Hermitian, COCG if they are complex symmetric, and else BiCGStab.

    M may ask for double.
    """

    precision: Format

    def around(
        self, A: Operator, M: AnyPreconditioner, choices: Choices, hermitian: bool | None = None
    ) -> Inner:
        assert isinstance(A, Matrix) and is_native(M)
        if M.is_hermitian and hermitian is None:
            hermitian = is_hermitian(A, choices.workers)
        kind, products = ("CG", 1) if M.is_hermitian and hermitian else ("BiCGStab", 2)
        if isinstance(M, Jacobi) and M.is_complex_symmetric:
            kind, products = "COCG", 1
        precision = DOUBLE if M.needs_double else self.precision
        method = short_recurrence_method(
            kind, A, M, precision, inner_rtol=choices.inner_rtol, workers=choices.workers
        )
        return Inner(method, products * _product_work(A, M, precision), products)


@dataclass(frozen=True)
class Gmres:
    precision: Format
    restart: int
    products: Format | None = None

    def around(
        self, A: Operator, M: AnyPreconditioner, choices: Choices, hermitian: bool | None = None
    ) -> Inner:
        if is_native(M) and M.needs_double and self.precision is SINGLE:
            return replace(self, precision=DOUBLE).around(A, M, choices)
        n, words = A.shape[0], _words(A, M, self.precision)
        restart = self._restart_within_memory(n, words, choices)
        # Someone else's operator may not take single precision vectors.
        products = DOUBLE if is_foreign(A) or is_foreign(M) else self.products or self.precision
        solver = MixedPrecisionGMRES(
            precision=self.precision.name, matvec_precision=products.name, restart=restart
        )
        method = gmres_method(
            A,
            M,
            solver,
            choices.inner_rtol,
            choices.workers,
            name=f"{self.precision} GMRES({min(restart, n)}), {describe(M)}",
            tau=None if self.precision is SINGLE else 1e-10,
        )
        basis = min(restart, n) / 2 * prices.BASIS_VECTOR.of(n, 0, words=words)
        return Inner(method, basis + _product_work(A, M, self.precision))

    def _restart_within_memory(self, n: int, words: float, choices: Choices) -> int:
        vector = words * SINGLE.dtype.itemsize * max(n, 1)
        if self.restart * vector <= _FEW_BASIS_BYTES and choices.max_memory is None:
            return self.restart
        most = min(_MOST_BASIS_BYTES, _BASIS_SHARE * room_for_method(n, choices))
        return max(_LEAST_RESTART, min(self.restart, int(most / vector)))


class Direct:
    """M alone, which is the whole inverse."""

    def around(
        self, A: Operator, M: AnyPreconditioner, choices: Choices, hermitian: bool | None = None
    ) -> Inner:
        assert isinstance(A, Matrix) and is_native(M)
        step = prices.STEP.of(A.shape[0], A.nnz, words=_words(A, M, SINGLE))
        method = direct_method(M)
        if M.built_in is SINGLE:
            # A slower refinement is better handed to GMRES, which needs far fewer steps.
            method = replace(method, iterations=3 + choices.digits / 3)
        return Inner(method, step + _product_work(A, M, M.built_in))
