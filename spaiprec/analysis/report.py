"""What the theory allows for one matrix: which precisions are safe, and what accuracy to expect."""

from __future__ import annotations

import math
import textwrap
from dataclasses import asdict, dataclass
from typing import Any

from spaiprec.analysis import bounds
from spaiprec.analysis.conditioning import Conditioning, ConditionNumber
from spaiprec.inputs import as_matrix
from spaiprec.precision import DOUBLE, SINGLE, STORABLE

_WORKING = ("double", "single")
_PAIRS = (("double", "quad"), ("double", "double"), ("single", "double"), ("single", "single"))
_USUAL_EPS = 0.5  # the largest that is of use in practice


@dataclass(frozen=True)
class Window:
    """The range of ε that the theory vouches for, with this u_f and this u."""

    precision: str
    working_precision: str
    lowest: float
    highest: float
    usable: bool  # whether it holds an ε below 1, which is what P = 0 achieves


@dataclass(frozen=True)
class Accuracy:
    """The limiting errors of refinement with this u and this u_r, for the worst b."""

    working_precision: str
    residual_precision: str
    forward_error: float
    backward_error: float


@dataclass(frozen=True, repr=False)
class Analysis:
    """The result of `analyze`. It prints as a report.

    Attributes
    ----------
    n : int
        The order.
    nnz : int
        The nonzero entries.
    longest_row : int
        The most of them in one row, q.
    is_complex : bool
    singular : str or None
        If A is singular, how that is known. There are then no windows and no accuracies.
    kappa_inf, cond, cond2_transpose : ConditionNumber
        κ∞(A), cond(A) and cond₂(Aᵀ).
    windows : tuple
        A record for each u_f and u, with `precision`, `working_precision`, the `lowest` and
        `highest` ε, and `usable`, which says whether an ε below 1 lies between them.
    accuracies : tuple
        A record for each u and u_r, with `working_precision`, `residual_precision`, and the
        limiting `forward_error` and `backward_error` for the worst right-hand side.

    Examples
    --------
    >>> from spaiprec.analysis import analyze
    >>> analyze([[1.0, 2.0], [0.0, 0.0]]).singular
    'row 1 is empty'
    """

    n: int
    nnz: int
    longest_row: int
    is_complex: bool
    singular: str | None
    kappa_inf: ConditionNumber
    cond: ConditionNumber
    cond2_transpose: ConditionNumber
    windows: tuple[Window, ...]
    accuracies: tuple[Accuracy, ...]

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values for ``json.dumps``, with None for an infinite figure.

        Examples
        --------
        >>> from spaiprec.analysis import analyze
        >>> analyze([[1.0, 0.0], [0.0, 8.0]]).to_dict()["kappa_inf"]
        {'value': 8.0, 'exact': True}
        """
        return _plain(asdict(self))

    def __repr__(self) -> str:
        kind = "complex" if self.is_complex else "real"
        head = (
            f"A is {self.n} x {self.n} and {kind}, with {self.nnz} entries, "
            f"at most q = {self.longest_row} in a row."
        )
        if self.singular:
            verdict = (
                f"A is singular: {self.singular}. Ax = b then has no solution or many, and no "
                "choice of precisions or eps helps. Look for a missing boundary condition or a "
                "repeated equation."
            )
            return f"{head}\n\n{_paragraph(verdict)}"
        conditions = [
            ("kappa_inf(A)", str(self.kappa_inf)),
            ("cond(A)", str(self.cond)),
            ("cond_2(A^T)", str(self.cond2_transpose)),
        ]
        return "\n\n".join([head, _table(conditions), *_on_eps(self), *_on_accuracy(self)])


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _paragraph(text: str) -> str:
    return textwrap.fill(text, 80)


def _table(rows: list[Any]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cell(window: Window) -> str:
    return f"{window.lowest:.1e} to {window.highest:.1e}" + ("" if window.usable else " (none)")


def _on_eps(analysis: Analysis) -> list[str]:
    rows: dict[str, list[str]] = {"u_f": [f"u = {u}" for u in _WORKING]}
    for window in analysis.windows:
        rows.setdefault(window.precision, []).append(_cell(window))
    caveat = (
        "The window is sufficient, not necessary: solves often succeed far outside it. "
        "(none) marks one that holds no eps below 1."
    )
    return [
        "The window for eps, u_f cond_2(A^T) <~ eps <~ (u kappa_inf(A))^(-1/2):",
        _table([[name, *cells] for name, cells in rows.items()]),
        _paragraph(f"{_advice(analysis.windows)} {caveat}"),
    ]


def _advice(windows: tuple[Window, ...]) -> str:
    for window in windows:
        highest = min(window.highest, _USUAL_EPS)
        if window.working_precision == "double" and window.lowest <= highest:
            return (
                f"With u = double, the coarsest u_f that is safe is {window.precision}, for eps "
                f"from {window.lowest:.2g} to {highest:.2g}."
            )
    return "The theory vouches for no u_f, so try ir_solve and read its report."


def _on_accuracy(analysis: Analysis) -> list[str]:
    rows = [("u", "u_r", "forward error", "backward error")]
    for item in analysis.accuracies:
        forward = f"{item.forward_error:.1e}" if item.forward_error < 1 else "no digit assured"
        backward = f"{item.backward_error:.1e}"
        rows.append((item.working_precision, item.residual_precision, forward, backward))
    return ["The accuracy to expect once refinement converges, for the worst b:", _table(rows)]


def _window(u_f: str, u: str, cond2: ConditionNumber, kappa: ConditionNumber) -> Window:
    lowest, highest = bounds.eps_window(cond2, kappa, precision=u_f, working_precision=u)
    usable = lowest <= highest and lowest < 1
    return Window(precision=u_f, working_precision=u, lowest=lowest, highest=highest, usable=usable)


def _accuracy(u: str, u_r: str, q: int, cond: ConditionNumber) -> Accuracy:
    forward = bounds.limiting_forward_error(q, cond, working_precision=u, residual_precision=u_r)
    backward = bounds.limiting_backward_error(q, working_precision=u)
    return Accuracy(
        working_precision=u, residual_precision=u_r, forward_error=forward, backward_error=backward
    )


def analyze(A: Any, *, exact: bool | None = None) -> Analysis:
    """Say which precisions and which ε the theory allows for A, and what accuracy to expect.

    Parameters
    ----------
    A : sparse or dense matrix
        Square and finite. It may be singular.
    exact : bool, optional
        As for `kappa_inf`: by default, the condition numbers are exact up to order 2500, and
        estimated past it.

    Returns
    -------
    Analysis

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is too large to factorise, and the iterative solver fails on it.

    Examples
    --------
    >>> from spaiprec import gallery
    >>> from spaiprec.analysis import analyze
    >>> analysis = analyze(gallery.poisson(10, dimensions=2))
    >>> print(analysis.kappa_inf)
    7.0e+01 (exact)
    >>> all(window.usable for window in analysis.windows)
    True
    """
    A = as_matrix(A)
    conditioning = Conditioning(A, exact)
    kappa, cond2 = conditioning.kappa_inf(), conditioning.cond2_transpose()
    cond, q = conditioning.cond(conditioning.ones), int(A.row_lengths.max())
    singular = conditioning.why_singular
    offered = sorted((SINGLE, DOUBLE) if A.is_complex else STORABLE, key=lambda f: f.digits)
    windows = (_window(u_f.name, u, cond2, kappa) for u_f in offered for u in _WORKING)
    accuracies = (_accuracy(u, u_r, q, cond) for u, u_r in _PAIRS)
    return Analysis(
        n=A.shape[0],
        nnz=A.nnz,
        longest_row=q,
        is_complex=A.is_complex,
        singular=singular,
        kappa_inf=kappa,
        cond=cond,
        cond2_transpose=cond2,
        windows=() if singular else tuple(windows),
        accuracies=() if singular else tuple(accuracies),
    )
