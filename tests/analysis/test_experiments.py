import csv
import math
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from spaiprec import SPAIPreconditioner, gallery
from spaiprec.analysis import paper, tables
from spaiprec.analysis.experiments import reproduce
from spaiprec.analysis.paper import Case, Figures
from spaiprec.analysis.trials import measure_point, measure_row, solve_case
from spaiprec.files import read_matrix
from tests.formats import ROUNDOFF
from tests.reference.exact import Solution

TOY = gallery.swirl(3)
CASES = [
    Case("single", "double", "quad", "toy", kind, eps)
    for kind, eps in [("spai", 0.3), ("lu", None), ("none", None)]
]


def exact(A):
    return Solution(A, np.full(A.shape[0], 1 / math.sqrt(A.shape[0])))


@pytest.fixture
def toy_dir(tmp_path, monkeypatch):
    """A paper of three rows, about one small matrix."""
    monkeypatch.setattr(paper, "MATRICES", {"toy": (27, TOY.nnz)})
    monkeypatch.setattr(paper, "PLOTTED", ("toy",))
    monkeypatch.setattr(paper, "published", lambda: dict.fromkeys(CASES, Figures(7, 9, (5, 6), "")))
    (tmp_path / "toy").mkdir()
    scipy.io.mmwrite(tmp_path / "toy" / "toy.mtx", TOY, precision=17)
    return tmp_path


def test_the_package_holds_the_rows_of_the_three_tables():
    cases = paper.published()
    assert Counter(case.preconditioner for case in cases) == {"spai": 28, "lu": 14, "none": 14}
    assert {case.matrix for case in cases} == set(paper.MATRICES)


def test_the_files_hold_what_was_computed(toy_dir):
    pytest.importorskip("matplotlib")
    out = toy_dir / "new" / "folder"
    found = reproduce(toy_dir, out)
    assert found.converged
    assert sorted(found.files) == sorted(out.iterdir())
    assert all(exact(TOY).error(row.result.x) < 100 * ROUNDOFF["double"] for row in found.rows)
    spai, lu, none = csv.DictReader((out / "tables.csv").read_text("utf-8").splitlines())
    P = solve_case(TOY, CASES[0])[0].tocsr()
    assert (int(spai["entries"]), spai["paper_entries"]) == (P.nnz, "9")
    assert float(spai["kappa"]) == pytest.approx(np.linalg.cond((P @ TOY).toarray(), np.inf))
    assert float(lu["kappa"]) == pytest.approx(1, abs=1e-4)
    assert float(none["kappa"]) == pytest.approx(np.linalg.cond(TOY.toarray(), np.inf))
    assert f"| toy | SPAI, ε = 0.3 | {P.nnz} | 9 |" in (out / "tables.md").read_text("utf-8")
    assert f"toy,single,0.3,{P.nnz}," in (out / "figures.csv").read_text("utf-8")
    entries, kappa = ((out / name).read_bytes() for name in ("entries.png", "kappa.png"))
    assert entries[1:4] == kappa[1:4] == b"PNG"
    assert entries != kappa


def test_without_matplotlib_the_tables_are_still_written(toy_dir, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.warns(UserWarning, match="pip install matplotlib"):
        reproduce(toy_dir, toy_dir / "out")
    names = {path.name for path in (toy_dir / "out").iterdir()}
    assert names == {"tables.csv", "tables.md", "figures.csv"}


def test_progress_counts_every_run(toy_dir, capsys):
    pytest.importorskip("tqdm")
    pytest.importorskip("matplotlib")
    reproduce(toy_dir, toy_dir / "out", progress=True)
    assert "13/13" in capsys.readouterr().err


def test_missing_matrices_are_all_named_before_anything_is_written(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"lacks pores_3, .* sherman4\. .*SuiteSparse"):
        reproduce(tmp_path, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_another_matrix_of_the_same_name_is_refused(toy_dir):
    scipy.io.mmwrite(toy_dir / "toy" / "toy.mtx", sp.eye(27))
    with pytest.raises(ValueError, match="27 nonzeros, but the paper's toy"):
        reproduce(toy_dir, toy_dir / "out")


def test_the_summary_counts_only_the_rows_that_agree():
    row = measure_row(TOY, CASES[0], Figures(1, 1000, (50,), ""))
    near, far = (replace(row, ours=Figures(1, n, (k,), "")) for n, k in [(1020, 60), (979, 39)])
    lu = [replace(row, case=CASES[1], ours=Figures(1, 1, (k,), "")) for k in (2, 53, 54)]
    counts = [line[:6] for line in tables.agreement([near, far, *lu])]
    assert counts == ["5 of 5", "1 of 2", "1 of 2", "2 of 3"]


def test_a_row_does_not_grow_once_its_residual_is_mostly_rounding():
    A = sp.diags_array([-1.0, 4.1, -1.0], offsets=[-1, 0, 1], shape=(200, 200))
    M = SPAIPreconditioner(A, 1e-12, max_growth_steps=None, max_nnz=None)
    assert M.residual_norms.max() < 10 * ROUNDOFF["single"]
    assert M.nnz < 35 * 200  # the inverse falls to single's roundoff 13 places from its diagonal


def test_the_papers_rows_converge_and_agree_with_it(matrix_dir):
    matrices = {name: read_matrix(matrix_dir / f"{name}.mtx.gz") for name in paper.MATRICES}
    solutions = {name: exact(A) for name, A in matrices.items()}
    close = Counter()
    for case, theirs in paper.published().items():
        M, result = solve_case(matrices[case.matrix], case)
        assert result.converged, case
        assert solutions[case.matrix].error(result.x) <= 100 * ROUNDOFF[case.u], case
        first, published = result.history[0].iterations, theirs.iterations[0]
        if case.preconditioner == "spai":
            close["entries"] += abs(M.nnz / theirs.entries - 1) <= 0.02
            close["spai"] += abs(first - published) <= max(2, 0.2 * published)
        elif case.preconditioner == "lu":
            close["lu"] += first <= published + 3
    assert close >= Counter(entries=23, spai=23, lu=12)


@pytest.mark.parametrize("name", paper.PLOTTED)
def test_inside_the_window_a_finer_precision_buys_no_better_preconditioner(matrix_dir, name):
    A = read_matrix(matrix_dir / f"{name}.mtx.gz")
    single, double = (
        np.array([measure_point(A, name, u_f, eps).kappa for eps in (0.2, 0.3, 0.5)])
        for u_f in ("single", "double")
    )
    assert (single < 1.25 * double).all()
    assert single[0] < single[-1] / 2
