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
from spaiprec.strategy import automatic, candidates, context, inner_solvers, leaving
from spaiprec.strategy.builders import Built
from spaiprec.strategy.candidates import (
    DOUBLE_LU,
    FIRST_TRY,
    INCOMPLETE,
    JACOBI,
    MULTILEVEL,
    SADDLE_POINT,
    Candidate,
)
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forecasts import Forecast
from spaiprec.strategy.offers import Demand, Offers
from spaiprec.strategy.trial import Progress
from spaiprec.strategy.turns import Turn
from tests.preconditioners import constrained
from tests.preconditioners.multilevel.problems import elasticity, inclusions, transport
from tests.refinement.checks import assert_right, failure, relative_residual
from tests.strategy import systems
from tests.strategy.records import assert_solved, family, rough
from tests.strategy.systems import beam


@pytest.fixture
def little_patience(monkeypatch):
    """The same methods with little work for each, so that a hard system fails quickly."""
    monkeypatch.setattr(leaving, "patience", lambda *_: 1e7)


# Each system, the methods that may end its solve, and the most iterations in all.
CHOICES = {
    "time step": (lambda: systems.time_step(30), {JACOBI}, 40),
    "wide grid": (lambda: gallery.poisson(400, dimensions=2), {MULTILEVEL}, 100),
    "cube": (lambda: gallery.poisson(30), {JACOBI}, 150),
    "eddy currents": (lambda: systems.eddy_currents(30), {JACOBI}, 150),
    "cube with jumps": (lambda: systems.with_jumps(40), {MULTILEVEL, INCOMPLETE}, 300),
    "slow flow": (lambda: transport(400, 0.01), {MULTILEVEL, DOUBLE_LU}, 40),
    "graph": (lambda: systems.expander_laplacian(30_000), {JACOBI}, 40),
    "links": (lambda: systems.web(30_000), {JACOBI}, 40),
    "flow": (lambda: constrained.stokes(24, 3), {SADDLE_POINT}, 80),
    "wave": (lambda: systems.wave(150), {DOUBLE_LU}, 150),
    "near tree": (lambda: systems.near_tree(100), {DOUBLE_LU, MULTILEVEL}, 200),
    "tiny": (lambda: gallery.swirl(5), {DOUBLE_LU}, 1),
    "identity rows": (
        lambda: systems.among_identity_rows(gallery.poisson(320, dimensions=2)),
        {MULTILEVEL, DOUBLE_LU},
        400,
    ),
    "row of ones": (
        lambda: systems.with_row_of_ones(gallery.poisson(200, dimensions=2)),
        {MULTILEVEL, DOUBLE_LU},
        100,
    ),
}


@pytest.mark.parametrize("kind", CHOICES)
def test_one_set_up_and_few_iterations_do_it(kind, tried):
    make, winners, most = CHOICES[kind]
    A = make()
    result = ir_solve(A, b := rough(A), rtol=1e-8)
    assert_solved(A, b, result)
    assert family(tried[-1]) in winners and result.iterations <= most
    assert len(set(map(family, tried)) - {JACOBI}) <= 1
    assert result.choice and result.choice in repr(result)


@pytest.mark.parametrize("kind", ["time step", "wide grid", "links", "wave", "eddy currents"])
@pytest.mark.parametrize("seed", range(2))
def test_scaling_by_powers_of_two_leaves_the_choice_alone(kind, seed, tried):
    A, rng = CHOICES[kind][0](), np.random.default_rng(seed)
    n = A.shape[0]
    rows, columns = rng.choice([-1, 1], (2, n)) * 2.0 ** rng.integers(-3, 4, (2, n))
    for left, right in (2.0**-50, 1), (rows, rows), (rows, 1), (1, columns):
        B, b = systems.scaled(A, left, right), left * rough(A)
        assert_solved(B, b, ir_solve(B, b, rtol=1e-8))
        assert family(tried[-1]) in CHOICES[kind][1]


def test_remedy_is_not_offered_below_the_rate_that_its_preconditioner_has_shown():
    offers = Offers(context.Context(as_matrix(gallery.poisson(20)), Choices()))
    (remedy,) = (each for each in candidates.CANDIDATES if each.after is MULTILEVEL)
    slow = Progress(iterations=50, rate=0.001, digits_left=8)
    turn = Turn(candidate=MULTILEVEL, earlier=(), iteration=1e6, left_at=slow)
    assert offers.best([remedy], (turn,), Demand(digits=8)).price >= 8 * 1000 * 1e6


def test_failures_move_an_lu_ahead_of_the_methods_that_are_left():
    offers = Offers(context.Context(as_matrix(gallery.poisson(25)), Choices()))
    failed = (Turn(candidate=INCOMPLETE, earlier=(), iteration=1e5),)
    for turns, winner in ((), MULTILEVEL), (4 * failed, DOUBLE_LU):
        assert offers.best([MULTILEVEL, DOUBLE_LU], turns, Demand(8)).candidate is winner


def test_easy_system_is_neither_surveyed_nor_ordered(monkeypatch, tried):
    monkeypatch.delattr(context, "analyse")
    monkeypatch.delattr(context.Survey, "growth")
    A = systems.time_step(30)
    assert_solved(A, rough(A), ir_solve(A, rough(A), rtol=1e-8))
    assert tried == [FIRST_TRY]


def test_modes_reach_the_hierarchy_also_as_a_null_space(monkeypatch):
    given, build = [], MultilevelPreconditioner.for_matrix

    def watched(A, **options):
        given.append(options["near_null_space"].shape)
        return build(A, **options)

    monkeypatch.setattr(MultilevelPreconditioner, "for_matrix", watched)
    for is_clamped, name in (True, "near_null_space"), (False, "null_space"):
        A, modes = elasticity(200, 50, clamped=is_clamped)
        b = A @ rough(A)
        assert_solved(A, b, ir_solve(A, b, rtol=1e-8, fallback=False, **{name: modes}))
        assert given.pop() == modes.shape


@pytest.mark.parametrize(("jump", "needs_double"), [(10, False), (1e6, True), (1e8, True)])
def test_levels_that_single_precision_would_swamp_are_iterated_on_in_double(jump, needs_double):
    A = inclusions(200, 25, jump)
    b = A @ np.random.default_rng(0).random(A.shape[0])
    restored = pickle.loads(pickle.dumps(MultilevelPreconditioner(A)))
    assert restored.needs_double == needs_double
    for M in "auto", restored:
        result = ir_solve(A, b, M=M, rtol=1e-8, fallback=False)
        assert np.linalg.norm(b - A @ result.x) <= 1.01e-8 * np.linalg.norm(b)
        assert sum(s.iterations for s in result.history if s.stage == result.stages[-1]) < 25


def test_many_right_hand_sides_tip_the_choice_towards_an_lu(tried):
    A = gallery.poisson(21)
    B = np.random.default_rng(0).standard_normal((A.shape[0], 100))
    refine = IterativeRefinement(A, rtol=1e-8)
    refine.solve(B[:, 0])
    assert [family(candidate) for candidate in tried] == [JACOBI]
    for b in B.T:
        assert_solved(A, b, refine.solve(b))
    assert [family(candidate) for candidate in tried] == [JACOBI, DOUBLE_LU]
    result = ir_solve(A, B, rtol=1e-8)
    assert family(tried[-1]) is DOUBLE_LU
    assert (np.linalg.norm(B - A @ result.x, axis=0) <= 1e-8 * np.linalg.norm(B, axis=0)).all()


def test_new_method_is_one_class_and_one_entry(monkeypatch, tried):
    """The steps of "Adding a method" in the manual."""
    entry = Candidate(
        name="block Jacobi",
        forecast=lambda context: Forecast(set_up=0, a_digit=1e4),
        build=lambda context: Built(context.given, BlockJacobi(context.A)),
        solver=inner_solvers.ShortRecurrence(SINGLE),
    )
    monkeypatch.setattr(automatic, "CANDIDATES", (*candidates.CANDIDATES, entry))
    A = sp.csr_array(
        sp.kron(sp.eye_array(6000), [[0.0, 2], [3, 1]]) + 0.1 * sp.eye_array(12_000, k=2)
    )
    result = ir_solve(A, np.ones(12_000))
    assert_right(A, np.ones(12_000), result)
    assert tried == [entry]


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


def test_choice_and_answer_do_not_depend_on_the_threads():
    A = gallery.swirl(30)
    b = np.ones(A.shape[0])
    results = [ir_solve(A, b, rtol=1e-12, workers=workers) for workers in (1, 2, 3)]
    assert relative_residual(A, results[0].x, b) <= 1e-12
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
        assert np.max(result.iterations) < 50
        for x, b in zip(result.x.T, B.T, strict=True):
            assert relative_residual(factor * A, x, b) <= rtol


def test_flow_is_transposed_and_updated_even_if_its_constraints_move():
    A = constrained.stokes(20, wind=0.3)
    b, refine = np.cos(np.arange(A.shape[0])), IterativeRefinement(A, fallback=False)
    assert_right(sp.csr_array(A.T), b, refine.solve(b, trans="T"))
    for A_new in constrained.stokes(20, viscosity=0.1), constrained.shuffled(A):
        refine.update(A_new)
        assert_right(A_new, b, refine.solve(b))


def test_method_stops_within_a_cycle_when_its_budget_is_spent():
    A, solver = as_matrix(beam(500)), inner_solvers.Gmres(SINGLE, restart=50)
    method = solver.around(A, None, Choices()).method
    correction = method.new_solver(DOUBLE, 1, Budget(7.5, 8, None)).solve(np.ones(500), 0.0)
    assert correction.gave_up and correction.iterations == 8


def test_slow_method_is_left_early_and_the_next_solve_starts_with_what_worked(tried):
    A, b = beam(5000), np.ones(5000)
    refine = IterativeRefinement(A)
    first = refine.solve(b)
    assert_right(A, b, first)
    assert first.iterations + first.check_iterations < 200
    before = len(tried)
    assert refine.solve(2 * b).stages == first.stages[-1:] and len(tried) == before


def test_without_fallback_there_is_no_lu_and_the_message_suggests_one(little_patience, tried):
    A = systems.wave(150)
    result = failure(A, np.ones(A.shape[0]), fallback=False)
    assert result.status in (Status.STALLED, Status.ILL_CONDITIONED)
    assert not any(candidate.factors for candidate in tried)
    assert candidates.SPAI in tried and "fallback=True" in result.message


@pytest.mark.parametrize("preconditioned", [False, True])
def test_given_preconditioner_is_kept_while_the_solver_escalates(preconditioned, tried):
    A, b = sp.csr_array(sp.eye_array(120, k=1) + sp.eye_array(120, k=-119)), np.eye(120)[0]
    M = SPAIPreconditioner(sp.eye_array(120)) if preconditioned else None
    result = ir_solve(A, b, M=M)  # GMRES gains nothing on a cyclic shift before step n
    assert_right(A, b, result)
    assert len(result.stages) == 3 and not tried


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
