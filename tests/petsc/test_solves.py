"""The plug-in inside PETSc's solvers, and inside whole programs."""

import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery
from tests.petsc.launch import ROOT, SELECT, fact, mpiexec, spai, why_skipped

pytestmark = pytest.mark.skipif(bool(why_skipped()), reason=why_skipped())

TIGHT = {"ksp_pc_side": "right", "ksp_rtol": 5e-11}


@cache
def problem(name):
    return gallery.swirl(40) if name == "swirl" else gallery.mesh(50_000)


def true_residual(A, results):
    b = np.ones(A.shape[0])
    return np.linalg.norm(b - A @ np.concatenate([x for x, *_ in results])) / np.linalg.norm(b)


@pytest.mark.parametrize("krylov", ["gmres", "bcgs"])
@pytest.mark.parametrize("name", ["swirl", "mesh"])
def test_iterations_hardly_depend_on_the_number_of_ranks(on_ranks, name, krylov):
    A, iterations = problem(name), []
    for count in 1, 2, 4:
        results = on_ranks(count, "solve", A, spai() | TIGHT | {"ksp_type": krylov})
        assert true_residual(A, results) <= 1e-10
        iterations.append(results[0][1])
    assert max(iterations) <= 1.1 * min(iterations)


@pytest.mark.parametrize(
    "options",
    [
        spai() | {"ksp_type": "bicg"},
        {"pc_type": "bjacobi"} | {f"sub_{name}": value for name, value in SELECT.items()},
    ],
    ids=["transposed products", "on a subcommunicator"],
)
def test_it_serves_other_solvers(on_ranks, options):
    A = gallery.swirl(10)
    results = on_ranks(2, "solve", A, options | {"ksp_rtol": 1e-12})
    assert true_residual(A, results) <= 1e-10


def test_a_dense_row_does_not_bring_the_whole_matrix_to_a_rank(on_ranks):
    grid, border = gallery.swirl(15), np.full((15**3, 1), 0.001)
    A = sp.block_array([[grid, border], [border.T, [[5.0]]]], format="csr")
    bordered, plain = (on_ranks(4, "solve", S, spai() | TIGHT) for S in (A, grid))
    assert true_residual(A, bordered) <= 1e-10
    fetched = [fact(results[0][2], "rows of A fetched") for results in (bordered, plain)]
    assert fetched[0] < 1.3 * fetched[1]


def test_new_options_take_effect_on_an_unchanged_matrix(on_ranks):
    A = gallery.swirl(6)
    view, _ = on_ranks(2, "solve_again", A, spai(), later=spai(max_nnz=1))[0]
    assert fact(view, "entries") == A.shape[0]


def test_a_rank_has_one_thread_unless_told_otherwise(on_ranks):
    assert on_ranks(1, "threads_started", problem("swirl"), spai()) == [0]
    assert on_ranks(1, "threads_started", problem("swirl"), spai(workers=2)) != [0]


def test_a_rank_with_few_rows_allocates_nothing_of_global_length(on_ranks):
    n, options = 2_000_000, spai(pattern="transpose")
    on_ranks(2, "memory_of_a_small_share", 1000, options)  # loads the kernels
    small, large = on_ranks(2, "memory_of_a_small_share", n, options)
    assert small < n < large


def test_destroying_the_solver_frees_the_inverse(on_ranks):
    assert on_ranks(2, "outlives_its_solver", gallery.swirl(4)) == [False, False]


def test_the_program_in_the_manual_runs_and_exits_cleanly(tmp_path):
    page = (ROOT / "docs/petsc.md").read_text(encoding="utf-8")
    program = tmp_path / "app.py"
    program.write_text(re.search(r'```python title="app.py"\n(.*?)```', page, re.DOTALL)[1])
    options = re.search(r"\$ mpiexec -n 4 python app.py (.*?)(?<!\\)\n", page, re.DOTALL)[1]
    done = mpiexec(4, program, *options.replace("\\\n", "").split(), "-ksp_view")
    assert done.returncode == 0, done.stderr
    assert "Sparse approximate inverse" in done.stdout
    assert float(re.search(r"true residual (\S+)", done.stdout)[1]) <= 1e-10


def test_the_examples_in_the_docstrings_run():
    check = "import doctest, spaiprec.petsc.plugin as m; print(*doctest.testmod(m))"
    done = mpiexec(1, "-c", check)
    assert re.fullmatch(r"0 [1-9]\d*\n", done.stdout), done.stdout + done.stderr


def test_importing_spaiprec_leaves_petsc4py_alone():
    check = "import sys, spaiprec; sys.exit('petsc4py' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=True)
