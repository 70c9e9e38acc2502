import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spaiprec import SPAIPreconditioner, gallery, plots
from tests.preconditioners.approximate.reusable import both_kinds, entries, matrix_for

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def plt():
    pytest.importorskip("matplotlib").use("Agg")
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")


def test_convergence_draws_each_series_by_step_on_a_log_scale(plt):
    given = plt.subplots()[1]
    ax = plots.convergence({"a": [1, 1e-8, 1e-16], "b": [np.inf, 1e-3]}, title="T", ax=given)
    assert (ax, ax.get_yscale(), ax.get_title()) == (given, "log", "T")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]
    assert_array_equal(ax.lines[0].get_xydata(), [[0, 1], [1, 1e-8], [2, 1e-16]])
    assert_array_equal(ax.lines[1].get_ydata(), [np.nan, 1e-3])


def test_an_exact_zero_is_marked_on_the_lower_edge(plt):
    ax = plots.convergence({"a": [1, 0]}, title="")
    assert_array_equal(ax.lines[1].get_xydata(), [[1, 0]])


@pytest.mark.parametrize("values", [[], [0], [np.nan, np.inf], [1e-320, 1e308]])
def test_what_a_failed_solve_leaves_is_drawn_without_a_warning(plt, values):
    ax = plots.convergence({"a": values}, title="")
    ax.figure.canvas.draw()
    assert 0 < ax.get_ylim()[0] < ax.get_ylim()[1] < np.inf


@both_kinds
def test_a_preconditioner_shows_its_pattern_and_its_residuals(plt, kind):
    M = kind(matrix_for(kind, 4), 0.2, max_nnz=3)
    pattern, residuals = M.plot()
    pattern.figure.canvas.draw()
    assert_array_equal(
        ~np.ma.getmaskarray(pattern.images[0].get_array()), entries(M).toarray() != 0
    )
    assert_array_equal(residuals.lines[0].get_ydata(), M.residual_norms)
    assert residuals.get_title() == f"{(M.residual_norms > 0.2).sum()} of 64 rows missed ε"


def test_a_large_pattern_is_drawn_with_few_points_and_hides_no_bad_row(plt):
    n = 1_000_003
    norms = np.where(np.arange(n) == 123_456, 0.9, 0.1)
    left, right = plots.preconditioner(np.arange(n + 1), np.arange(n), norms, 0.3, title="")
    assert np.exp(left.images[0].get_array()).sum() == pytest.approx(n)
    band = right.collections[0].get_paths()[0].vertices
    assert left.images[0].get_array().size + len(band) < 10**5
    assert band[:, 1].max() == 0.9


def test_a_preconditioner_draws_into_given_axes(plt):
    M, axes = SPAIPreconditioner(gallery.swirl(3), side="right"), plt.subplots(1, 2)[1]
    assert M.plot(axes=axes) == tuple(axes)
    assert axes[1].get_xlabel() == "column"
    with pytest.raises(ValueError, match="two matplotlib Axes"):
        M.plot(axes=axes[0])


def test_a_plot_without_matplotlib_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        SPAIPreconditioner(np.eye(2)).plot()
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plots.convergence({}, title="")
