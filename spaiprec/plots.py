"""Pictures of a solve and of a preconditioner, from the optional matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CELLS = 200  # a side of the picture of a pattern
_BANDS = 500  # groups of rows in the picture of the residuals
_LEGEND_UP_TO = 10  # lines; past that the colours repeat


def _new_axes(count: int) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plot() needs matplotlib. Install it: pip install matplotlib") from error
    return plt.subplots(1, count, figsize=(2 + 3.6 * count, 3.8), layout="constrained")[1]


def convergence(series: Mapping[str, Sequence[float]], *, title: str, ax: Any = None) -> Any:
    """Draw each series by step, from step 0, on a log scale. Returns the matplotlib ``Axes``.

    A value that is not finite leaves a gap. An exact zero is a triangle on the lower edge.
    """
    ax = _new_axes(1) if ax is None else ax
    ax.set(yscale="log", xlabel="step", title=title, ylim=_decades(series))
    for (label, given), marker in zip(series.items(), cycle("osD^"), strict=False):
        values = np.asarray(given, float)
        shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)
        (line,) = ax.plot(shown, marker=marker, markersize=4, label=label)
        if len(zeros := np.flatnonzero(values == 0)):
            edge = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(zeros, np.zeros(len(zeros)), "v", color=line.get_color(), **edge)
    last = max([2, *map(len, series.values())]) - 1
    ax.set_xlim(-0.05 * last, 1.05 * last)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    if 0 < len(series) <= _LEGEND_UP_TO:
        ax.legend()
    return ax


def _decades(series: Mapping[str, Sequence[float]]) -> tuple[float, float]:
    """Limits for a log axis. Matplotlib's own warn or overflow on what a failed solve leaves."""
    logs = [np.log10(v) for values in series.values() for v in values if 0 < v < np.inf] or [0]
    low, high = np.clip([min(logs), max(logs)], -200, 200)
    return 10 ** (low - 0.5), 10 ** (high + 0.5)


def preconditioner(
    indptr: NDArray[Any],
    indices: NDArray[Any],
    residual_norms: NDArray[Any],
    eps: float,
    *,
    title: str,
    line: str = "row",
    axes: Any = None,
) -> tuple[Any, Any]:
    """Draw a square CSR pattern, and the residual of each `line`. Returns the two ``Axes``."""
    if axes is not None and np.shape(axes) != (2,):
        raise ValueError("axes must be two matplotlib Axes, as from plt.subplots(1, 2).")
    left, right = _new_axes(2) if axes is None else axes
    _draw_pattern(left, indptr, indices)
    left.set(title=title, xlabel="column", ylabel="row")
    _draw_residuals(right, residual_norms, eps)
    missed = np.count_nonzero(residual_norms > eps)
    right.set(title=f"{missed} of {len(residual_norms)} {line}s missed ε", xlabel=line)
    for ax in left, right:
        ax.locator_params(axis="x", integer=True, nbins=4)
    return left, right


def _groups(n: int, most: int) -> tuple[NDArray[Any], int]:
    """The first rows of at most `most` groups, and the size of a group."""
    size = max(-(-n // most), 1)
    return np.arange(0, n, size), size


def _draw_pattern(ax: Any, indptr: NDArray[Any], indices: NDArray[Any]) -> None:
    """An image of entry counts, whose cost to draw does not grow with the matrix."""
    n = len(indptr) - 1
    firsts, size = _groups(n, _CELLS)
    counts = np.zeros((max(len(firsts), 1),) * 2)
    for cell, first in enumerate(firsts):
        columns = indices[indptr[first] : indptr[min(first + size, n)]]
        counts[cell] = np.bincount(columns // size, minlength=len(firsts))
    shade, end = np.log(np.where(counts > 0, counts, np.nan)), len(counts) * size - 0.5
    darkest = np.log(max(counts.max(), 1))
    # The scale starts below zero so that a lone entry is still plain to see.
    scale = {"cmap": "Blues", "vmin": -max(darkest, 1), "vmax": darkest}
    ax.imshow(shade, extent=(-0.5, end, end, -0.5), interpolation="nearest", **scale)
    ax.set(xlim=(-0.5, max(n, 1) - 0.5), ylim=(max(n, 1) - 0.5, -0.5))
    ax.locator_params(axis="y", integer=True, nbins=4)


def _draw_residuals(ax: Any, norms: NDArray[Any], eps: float) -> None:
    firsts, size = _groups(len(norms), _BANDS)
    if size == 1:
        ax.plot(norms, ".", markersize=4)
    else:
        least, most, total = (f.reduceat(norms, firsts) for f in (np.minimum, np.maximum, np.add))
        ax.fill_between(firsts, least, most, alpha=0.35, step="mid", label="least to largest")
        ax.plot(firsts, total / np.diff(firsts, append=len(norms)), linewidth=1, label="mean")
    ax.axhline(eps, color="C3", linestyle="--", linewidth=1, label=f"ε = {eps:g}")
    ax.set(ylabel="residual", ylim=(0, 1.1 * norms.max(initial=eps)))
    ax.legend(loc="lower right")
