"""What is known of the factors before they are made."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery
from spaiprec._runtime import deadline
from spaiprec.inputs import as_matrix
from spaiprec.precision import DOUBLE, SINGLE
from spaiprec.preconditioners.lu.analysis import analyse, analysed
from spaiprec.preconditioners.lu.delays import delay_weak
from spaiprec.preconditioners.lu.preconditioner import lu_from_analysis
from spaiprec.preconditioners.lu.scaling import symmetric_scales
from spaiprec.preconditioners.lu.symmetry import Symmetry, find_symmetry
from tests.preconditioners import constrained
from tests.preconditioners.lu.problems import bordered, with_boundary_rows
from tests.reference.lu import fill

SYSTEMS = {
    "2d": lambda: gallery.convection(60, dimensions=2),
    "3d": lambda: gallery.swirl(12),
    "dense-row": lambda: bordered(gallery.poisson(60, dimensions=2)),
    "permuted": lambda: gallery.poisson(60, dimensions=2)[::-1],
    "waves": lambda: gallery.poisson(60, dimensions=2) - (0.3 + 0.01j) * sp.eye_array(3600),
    "stokes": lambda: constrained.shuffled(constrained.stokes(40)),
    "thin": lambda: constrained.stokes(40, viscosity=1e-7),
    "mean-pressure": lambda: constrained.with_mean_pressure(40),
    "mixed": lambda: constrained.mixed_poisson(40),
    "program": lambda: constrained.quadratic_program(3000),
}


def analysis_of(A):
    return analysed(as_matrix(A), 1)


def backward_error(A, M):
    b = A @ (M.column_scale * np.random.default_rng(0).standard_normal(A.shape[0]))
    x = M.solve(b)
    return (np.abs(b - A @ x) / (abs(A) @ np.abs(x))).mean()


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_factors_are_as_counted_and_as_accurate_as_their_precision(name):
    A = sp.csr_array(SYSTEMS[name]())
    analysis = analysis_of(A)
    for precision in SINGLE, DOUBLE:
        M = lu_from_analysis(analysis, precision)
        assert analysis.entries <= M.nnz <= 1.1 * analysis.entries
        assert 0.2 < M.nbytes / analysis.least_bytes(precision, threads=1) < 1.1
        assert 0.01 < backward_error(A, M) / precision.unit_roundoff < 100


@pytest.mark.parametrize("seed", range(10))
def test_the_counts_are_those_of_dense_elimination(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 90)
    B = np.triu(rng.random((n, n)) < rng.uniform(0, 0.1))
    analysis = analysis_of(B + B.T + n * np.eye(n))
    entries, operations = fill(B + np.eye(n), analysis.structure.order)
    assert (analysis.entries, analysis.operations) == (entries, operations / 2)


def test_a_triangular_matrix_has_no_fill_however_it_is_shuffled():
    rng = np.random.default_rng(0)
    A = sp.csr_array(np.tril(rng.random((200, 200)) < 0.05, -1) + 2 * np.eye(200))
    analysis = analysis_of(A[rng.permutation(200)][:, rng.permutation(200)])
    assert (analysis.entries, analysis.operations) == (A.nnz, 0)


def test_rows_of_boundary_values_leave_the_rest_symmetric():
    assert analysis_of(with_boundary_rows(gallery.poisson(6))).is_symmetric


@pytest.mark.parametrize(
    ("change", "symmetry"),
    [(3e-16, Symmetry.HERMITIAN), (1e-12, Symmetry.NONE), (1.0, Symmetry.NONE)],
)
@pytest.mark.parametrize("place", [(5, 4), (4, 5), (20, 3), (3, 20)])
def test_one_entry_beyond_rounding_makes_a_matrix_unsymmetric(place, change, symmetry):
    A = gallery.poisson(3).toarray()
    A[place] += change * A[0, 0]
    assert find_symmetry(as_matrix(A)) is symmetry


@pytest.mark.parametrize(("dtype", "tiny"), [(np.complex128, 1e-20), (np.complex64, 1e-7)])
def test_a_small_imaginary_part_is_not_taken_for_rounding(dtype, tiny):
    K, identity = gallery.poisson(3).toarray(), np.eye(27)
    for change, symmetry in (identity, Symmetry.COMPLEX), (np.tri(27), Symmetry.NONE):
        assert find_symmetry(as_matrix((K + 1j * tiny * change).astype(dtype))) is symmetry


def test_a_constraint_in_large_units_does_not_hide_an_unsymmetric_block():
    A = [[2, 1, 1e15], [-1, 2, 1e15], [1e15, 1e15, 0]]
    assert find_symmetry(as_matrix(A)) is Symmetry.NONE


def test_a_penalty_does_not_hide_that_its_column_was_kept():
    assert find_symmetry(as_matrix([[1e30, 0.0], [1.0, 2.0]])) is Symmetry.NONE


@pytest.mark.parametrize("A", [constrained.stokes(7), constrained.quadratic_program(60)])
def test_delayed_constraints_leave_no_leading_block_singular(A):
    scales = symmetric_scales(as_matrix(A), 1)
    order = delay_weak(as_matrix(A), scales, np.argsort(~scales.is_weak, kind="stable"))
    assert sorted(order) == list(range(A.shape[0]))
    ordered = (scales.rows[:, None] * A.toarray() * scales.columns)[order][:, order]
    assert all(np.linalg.cond(ordered[:k, :k]) < 1e8 for k in range(1, len(order) + 1))
    assert scales.is_weak[order[: len(order) // 3]].any()


def test_the_analysis_gives_up_past_the_limit():
    A = as_matrix(gallery.poisson(12))
    entries = analysed(A, 1).entries
    assert analyse(A, workers=1, most_entries=entries).entries == entries
    assert analyse(A, workers=1, most_entries=entries / 2) is None


def test_the_structure_is_kept_while_the_factors_hold_the_new_entries():
    A = gallery.poisson(12, dimensions=2).tolil()
    analysis = analysis_of(A)
    first, last, before_last = analysis.structure.order[[0, -1, -2]]
    A[last, before_last], A[0, 1] = 0.5, 0
    assert analysis.updated(as_matrix(A), 1).structure is analysis.structure
    A[first] = 1
    assert analysis.updated(as_matrix(A), 1).structure is not analysis.structure


def test_many_siblings_do_not_all_wait_in_memory():
    """One effect for each of 3,000 subjects, and 60 for all."""
    border = sp.csr_array(np.random.default_rng(0).standard_normal((3000, 60)))
    A = sp.csr_array(sp.bmat([[sp.eye_array(3000), border], [border.T, -sp.eye_array(60)]]))
    analysis = analysis_of(A)
    assert analysis.structure.fronts_size < 3000 * 60**2 / 2 / 4
    assert backward_error(A, lu_from_analysis(analysis, DOUBLE)) < 1e-14


def test_factors_past_the_allowed_memory_are_refused():
    analysis = analysis_of(gallery.poisson(12))
    with pytest.raises(MemoryError, match=r"order 1728 do not fit in memory: they need"):
        lu_from_analysis(analysis, DOUBLE, max_memory=analysis.least_bytes(DOUBLE, threads=1) - 1)


@pytest.mark.parametrize("name", ["2d", "3d", "stokes", "program"])
@pytest.mark.parametrize("workers", [1, 4])
def test_the_counted_bytes_are_enough_and_no_more_are_taken(name, workers):
    A = sp.csr_array(SYSTEMS[name]())
    analysis = analysed(as_matrix(A), workers)
    allowed = analysis.bytes(DOUBLE)
    lu_from_analysis(analysis, DOUBLE, workers=workers)  # which may compile
    tracemalloc.start()
    try:
        M = lu_from_analysis(analysis, DOUBLE, workers=workers, max_memory=allowed)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1.2 * allowed
    assert backward_error(A, M) < 1e-14


@pytest.mark.parametrize("name", ["3d", "permuted"])
def test_a_deadline_ends_the_analysis_and_the_factorisation(name):
    A = SYSTEMS[name]()
    analysis = analysis_of(A)
    for work in lambda: analysis_of(A), lambda: lu_from_analysis(analysis, DOUBLE):
        with deadline.until(deadline.after(-1)), pytest.raises(deadline.OutOfTimeError):
            work()
