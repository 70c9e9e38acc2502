"""The paper's two figures, from the optional matplotlib."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from spaiprec.analysis.trials import Point

_STYLES = {"single": "bs-", "double": "ro--"}
_LABELS = {"entries": "entries of $P$", "kappa": r"$\kappa_\infty(PA)$"}


def draw(points: Sequence[Point], quantity: str) -> bytes:
    """A PNG of "entries" or "kappa" against ε, with a panel for each matrix."""
    # Not pyplot, which would choose a backend for the caller's whole process.
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(point.matrix for point in points))
    figure = Figure(figsize=(4.4 * len(names), 3.6), layout="constrained")
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        _draw_panel(ax, [point for point in points if point.matrix == name], quantity)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def _draw_panel(ax: Any, points: Sequence[Point], quantity: str) -> None:
    for u_f, style in _STYLES.items():
        line = [(point.eps, getattr(point, quantity)) for point in points if point.u_f == u_f]
        ax.plot(*zip(*line, strict=True), style, fillstyle="none", label=f"$u_f$ = {u_f}")
    if quantity == "kappa":
        estimate = sorted({(point.eps, point.kappa_estimate) for point in points})
        ax.semilogy(*zip(*estimate, strict=True), "k:", label=r"$(1 + 2n\varepsilon)^2$")
    else:
        ax.set_ylim(bottom=0)
    ax.set(title=points[0].matrix, xlabel=r"$\varepsilon$", ylabel=_LABELS[quantity])
    ax.grid(alpha=0.3)
    ax.legend()
