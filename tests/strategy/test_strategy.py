"""What the library chooses, and how it escalates."""

import csv
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import (
    IterativeRefinement,
    MultilevelPreconditioner,
    SPAIPreconditioner,
    Status,
    gallery,
    ir_solve,
    read_matrix,
)
from spaiprec.inputs import as_matrix
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.solver import Budget
from spaiprec.operators.vectors import ONE
from spaiprec.precision import DOUBLE, SINGLE
from spaiprec.strategy import automatic, builders, forecasts, inner_solvers
from spaiprec.strategy.candidates import Candidate
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forecasts import Forecast
from tests.preconditioners import constrained
from tests.preconditioners.multilevel.problems import inclusions, transport
from tests.refinement.checks import assert_right, failure, relative_residual
from tests.strategy import systems
from tests.strategy.systems import beam


@pytest.fixture
def little_patience(monkeypatch):
    """The same methods with little work for each, so that a hard system fails quickly."""
    monkeypatch.setattr(automatic.Automatic, "_allowance", lambda *_: 1e7)


FIRST_CHOICES = {
    "time step": (lambda: systems.time_step(30), {}, "CG, Jacobi", "dominates"),
    "wide grid": (lambda: gallery.poisson(400, dimensions=2), {}, "CG, multilevel", "edges wide"),
    "cube": (lambda: gallery.poisson(30), {}, "CG, Jacobi", "edges wide"),
    "cube with jumps": (lambda: systems.with_jumps(40), {}, "CG, multilevel", "edges wide"),
    "slow flow": (lambda: transport(400, 0.01), {}, "BiCGStab, multilevel", "edges wide"),
    "graph": (lambda: systems.expander_laplacian(30_000), {}, "coarse constant", "edges wide"),
    "links": (lambda: systems.web(30_000), {}, "BiCGStab, Jacobi", ""),
    "flow": (lambda: constrained.stokes(20, 3), {}, "saddle point", "constraints"),
    "wave": (lambda: systems.wave(150), {}, "LU", "factors"),
    "near tree": (lambda: systems.near_tree(100), {}, "LU", "factors"),
    "tiny": (lambda: gallery.swirl(5), {}, "LU", "small"),
    "tiny, no LU": (lambda: gallery.swirl(5), {"fallback": False}, "Jacobi", ""),
}


@pytest.mark.parametrize("kind", FIRST_CHOICES)
def test_first_choice_is_the_only_one_and_the_report_says_why(kind):
    make, options, method, reason = FIRST_CHOICES[kind]
    A = make()
    b = np.cos(np.arange(A.shape[0]))
    result = ir_solve(A, b, rtol=1e-8, **options)
    assert np.linalg.norm(b - A @ result.x) <= 1.01e-8 * np.linalg.norm(b)
    assert [method in stage for stage in result.stages] == [True]
    assert reason in result.choice and result.choice in repr(result)


@pytest.mark.parametrize(("jump", "precision"), [(10, "single"), (1e6, "double"), (1e8, "double")])
def test_levels_that_single_precision_would_swamp_are_iterated_on_in_double(jump, precision):
    A = inclusions(200, 25, jump)
    b = A @ np.random.default_rng(0).random(A.shape[0])
    for M in "auto", pickle.loads(pickle.dumps(MultilevelPreconditioner(A))):
        result = ir_solve(A, b, M=M, rtol=1e-8, fallback=False)
        assert np.linalg.norm(b - A @ result.x) <= 1.01e-8 * np.linalg.norm(b)
        assert result.stages == [f"{precision} CG, multilevel"]
        assert result.iterations < 25


def test_many_right_hand_sides_tip_the_choice_towards_an_lu():
    A = gallery.poisson(17)
    B = np.random.default_rng(0).standard_normal((A.shape[0], 100))
    assert "LU" not in ir_solve(A, B[:, 0], rtol=1e-8).stages[0]
    result = ir_solve(A, B, rtol=1e-8)
    assert "LU" in result.stages[0]
    assert (np.linalg.norm(B - A @ result.x, axis=0) <= 1e-8 * np.linalg.norm(B, axis=0)).all()


def test_new_method_is_one_class_and_one_entry(monkeypatch):
    """The steps of "Adding a method" in the manual."""
    entry = Candidate(
        forecast=lambda profile, choices: Forecast(0, 1e6, 1, "pairs of unknowns are coupled"),
        build=lambda context: BlockJacobi(context.A),
        solver=inner_solvers.ShortRecurrence(SINGLE),
    )
    monkeypatch.setattr(automatic, "CANDIDATES", (*automatic.CANDIDATES, entry))
    A = sp.csr_array(
        sp.kron(sp.eye_array(3000), [[0.0, 2], [3, 1]]) + 0.1 * sp.eye_array(6000, k=2)
    )
    result = ir_solve(A, np.ones(6000))
    assert_right(A, np.ones(6000), result)
    assert result.stages == ["single BiCGStab, BlockJacobi"]


class BlockJacobi(ScaledInverse):
    def __init__(self, A):
        super().__init__(A.shape[0], A.dtype, SINGLE, (ONE, ONE), None)
        S = A.tocsr()
        blocks = [
            [S.diagonal()[::2], S.diagonal(1)[::2]],
            [S.diagonal(-1)[::2], S.diagonal()[1::2]],
        ]
        self.inverses = np.linalg.inv(np.moveaxis(blocks, 2, 0)).astype(np.float32)

    @property
    def cost(self):
        return self.inverses.size

    def apply_core(self, x, y, workers, transpose=False):
        n = self.shape[0]
        y[:n] = np.einsum(
            "kji,kj->ki" if transpose else "kij,kj->ki", self.inverses, x[:n].reshape(-1, 2)
        ).ravel()


def test_large_system_starts_with_a_short_recurrence():
    A = gallery.swirl(30)
    b = np.ones(A.shape[0])
    results = [ir_solve(A, b, rtol=1e-12, workers=workers) for workers in (1, 2, 3)]
    assert relative_residual(A, results[0].x, b) <= 1e-12
    assert ["BiCGStab" in stage for stage in results[0].stages] == [True]
    for result in results[1:]:
        np.testing.assert_array_equal(result.x, results[0].x)


def test_large_irregular_system_gets_every_digit():
    A = gallery.mesh(8000)
    b = np.ones(A.shape[0])
    assert_right(A, b, ir_solve(A, b, fallback=False))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
@pytest.mark.parametrize("kind", ["grid", "irregular", "zero diagonal"])
def test_large_system_of_any_dtype_is_solved_and_updated(kind, dtype):
    A, rng = gallery.swirl(28), np.random.default_rng(0)
    n = A.shape[0]
    A, order = A + sp.diags_array(A.diagonal()) * (1j if dtype != np.float32 else 1), np.arange(n)
    if kind != "grid":
        order = rng.permutation(n)
    A = sp.csr_array(A[order][:, order] if kind == "irregular" else A[order]).astype(dtype)
    B = np.column_stack([np.ones(n), rng.standard_normal(n)]).astype(dtype)
    rtol = 100 * float(np.finfo(dtype).eps)
    refine = IterativeRefinement(A, rtol=rtol, fallback=False)
    for factor in 1, 2:
        refine.update(factor * A)
        result = refine.solve(B)
        assert result.x.dtype == dtype
        assert ["BiCGStab" in stage for stage in result.stages] == [True]
        for x, b in zip(result.x.T, B.T, strict=True):
            assert relative_residual(factor * A, x, b) <= rtol


def test_flow_is_transposed_and_updated_even_if_its_constraints_move():
    A = constrained.stokes(20, wind=0.3)
    b, refine = np.cos(np.arange(A.shape[0])), IterativeRefinement(A, fallback=False)
    assert_right(sp.csr_array(A.T), b, refine.solve(b, trans="T"))
    for A_new in constrained.stokes(20, viscosity=0.1), constrained.shuffled(A):
        refine.update(A_new)
        assert_right(A_new, b, result := refine.solve(b))
        assert ["saddle point" in stage for stage in result.stages] == [True]


def test_method_stops_within_a_cycle_when_its_budget_is_spent():
    A, solver = as_matrix(beam(500)), inner_solvers.Gmres(SINGLE, restart=50)
    method = solver.method(A, None, Choices(), work=1.0)
    correction = method.new_solver(DOUBLE, 1, Budget(7.5, 8, None)).solve(np.ones(500), 0.0)
    assert correction.gave_up and correction.iterations == 8


def test_wrong_forecast_is_left_early_and_the_next_solve_starts_with_what_worked(monkeypatch):
    monkeypatch.setattr(forecasts, "_local_products", lambda *_: 10.0)
    A, b = beam(4000), np.ones(4000)
    refine = IterativeRefinement(A)
    first, second = refine.solve(b), refine.solve(2 * b)
    assert_right(A, b, first)
    assert "Jacobi" in first.stages[0] and first.stages[-1] == "double LU"
    assert first.iterations + first.check_iterations < 2000
    assert second.stages == ["double LU"]
    refine.update(3 * A)
    assert_right(3 * A, b, third := refine.solve(b))
    assert third.stages == ["double LU"]


def test_without_fallback_there_is_no_lu_and_the_message_suggests_one(little_patience):
    result = failure(beam(4000), np.ones(4000), fallback=False)
    assert result.status in (Status.STALLED, Status.ILL_CONDITIONED)
    assert not any("LU" in stage for stage in result.stages)
    assert "fallback=True" in result.message


@pytest.mark.parametrize("limit", ["LU_ENTRIES", "LU_OPERATIONS"])
def test_lu_past_a_limit_is_only_suggested(little_patience, monkeypatch, limit):
    monkeypatch.setattr(builders, limit, 1000)
    monkeypatch.setattr(forecasts, "_BLIND_LU", 0)
    result = failure(beam(4000), np.ones(4000))
    assert not any("LU" in stage for stage in result.stages)
    assert "LUPreconditioner" in result.message


@pytest.mark.parametrize("preconditioned", [False, True])
def test_given_preconditioner_is_kept_while_the_solver_escalates(preconditioned):
    A, b = sp.csr_array(sp.eye_array(120, k=1) + sp.eye_array(120, k=-119)), np.eye(120)[0]
    M = SPAIPreconditioner(sp.eye_array(120)) if preconditioned else None
    result = ir_solve(A, b, M=M)  # GMRES gains nothing on a cyclic shift before step n
    assert_right(A, b, result)
    assert len(result.stages) == 3
    assert len({stage.split(", ", 1)[1] for stage in result.stages}) == 1


def test_zero_diagonal_and_wild_units_need_no_lu(A, b):
    rng = np.random.default_rng(0)
    rows, columns = (sp.diags_array(10.0 ** rng.uniform(-10, 10, len(b))) for _ in range(2))
    A = sp.csr_array(rows @ A @ columns)[rng.permutation(len(b))]
    assert_right(A, b, ir_solve(A, b, fallback=False))


def test_real_matrices_get_every_digit(matrix_dir):
    with open(matrix_dir / "INDEX.tsv") as index:
        entries = list(csv.DictReader(index, delimiter="\t"))
    for entry in entries:
        A = read_matrix(matrix_dir / f"{entry['name']}.mtx.gz")
        b = np.ones(A.shape[0])
        if entry["set"] == "singular":
            assert failure(A, b).status is Status.SINGULAR
        elif A.shape[0] < 5000:  # tests/benchmarks/real_matrices.py runs them all
            assert_right(A, b, ir_solve(A, b, fallback=entry["set"] != "paper"))
