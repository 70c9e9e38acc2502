"""The three promises, and inputs as they come."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, splu

from spaiprec import MixedPrecisionGMRES, SPAIPreconditioner, Status, gallery, ir_solve
from tests.reference.exact import exact_residual, exact_solution
from tests.refinement.checks import U, assert_right, failure, relative_residual

pytestmark = pytest.mark.filterwarnings("error")


def test_default_call_gives_every_digit(A, b):
    result = ir_solve(A, b)
    assert_right(A, b, result)
    assert result.status is Status.CONVERGED
    assert len(result.stages) == 1
    assert result.choice in str(result) and result.choice


def test_result_unpacks_prints_and_pickles(A, b):
    result = ir_solve(A, b)
    x, info = result
    assert x is result.x and info == 0
    assert all(word in str(result) for word in ("CONVERGED", "forward error", "backward error"))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).x, x)


def test_history_describes_the_iterates_that_the_callback_sees(A, b):
    seen = []
    result = ir_solve(A, b, callback=seen.append)
    assert len(seen) == result.steps == len(result.history)
    assert result.iterations == sum(step.iterations for step in result.history)
    norm = abs(A).sum(axis=1).max()
    for x, step in zip(seen, result.history, strict=True):
        backward = abs(exact_residual(A, x, b)).max() / (norm * abs(x).max() + abs(b).max())
        assert step.backward_error == pytest.approx(backward, rel=1e-6, abs=0)
        assert step.residual == pytest.approx(relative_residual(A, x, b), rel=1e-6, abs=0)
    assert result.backward_error == result.history[-1].backward_error


@pytest.mark.parametrize("rtol", [1e-3, 1e-10, 1e-14])
def test_rtol_is_met_by_the_true_residual_and_promises_no_forward_error(A, b, rtol):
    result = ir_solve(A, b, rtol=rtol)
    assert result.converged
    assert relative_residual(A, result.x, b) <= rtol
    assert (result.forward_error, result.check_iterations) == (np.inf, 0)


def test_rtol_is_not_judged_by_a_residual_that_rounding_has_flattered():
    A, b = sp.csr_array([[3.0]]), np.array([1.0])  # 3·fl(1/3) rounds to 1
    result = failure(A, b, rtol=1e-20, residual_precision="double")
    assert result.backward_error > 0


def test_residuals_in_the_working_precision_give_a_small_backward_error(A, b):
    result = ir_solve(A, b, residual_precision="double")
    scale = abs(A).sum(axis=1).max() * abs(result.x).max() + abs(b).max()
    assert result.converged
    assert abs(exact_residual(A, result.x, b)).max() <= 4 * 8 * U * scale


def test_working_precision_is_that_of_the_data_unless_given(A, b):
    A32, b32 = A.astype(np.float32), b.astype(np.float32)
    for data, options, dtype in [
        ((A32, b32), {}, np.float32),
        ((A32, b), {}, np.float64),
        ((A, b), {"working_precision": "single"}, np.float32),
        ((A32, b32), {"working_precision": np.float64}, np.float64),
    ]:
        result = ir_solve(*data, **options)
        assert result.x.dtype == dtype
        assert_right(*data, result, np.finfo(dtype).eps / 2)


@pytest.mark.parametrize("format", ["csc", "coo", "lil", "dok", "bsr", "dia", "dense", "list"])
def test_every_matrix_format_gives_the_same_answer(format):
    A, b = gallery.convection(3), np.arange(27.0)
    dense = {"dense": A.toarray(), "list": A.toarray().tolist()}
    given = dense[format] if format in dense else sp.csr_matrix(A).asformat(format)
    np.testing.assert_array_equal(ir_solve(given, b.tolist()).x, ir_solve(A, b).x)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.int64])
def test_integer_and_boolean_data_are_solved_in_double(dtype):
    A = sp.csr_array(np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], dtype))
    result = ir_solve(A, np.array([1, 0, 0], dtype))
    assert result.x.dtype == np.float64
    np.testing.assert_array_equal(result.x, [0.5, 0.5, -0.5])


@pytest.mark.parametrize(("shift", "phase"), [(0, 1 + 2j), (1j, 1), (1j, 2 - 1j)])
def test_real_and_complex_data_mix(A, b, shift, phase):
    A, b = A + shift * sp.eye_array(len(b)), phase * b + phase.imag
    assert_right(A, b, ir_solve(A, b))


def test_smallest_systems_and_zero_right_hand_side(A):
    assert ir_solve(sp.csr_array((0, 0)), np.zeros(0)).x.shape == (0,)
    assert ir_solve([[4.0]], [2.0]).x.tolist() == [0.5]
    result = ir_solve(A, np.zeros(A.shape[0]), x0=np.ones(A.shape[0]))
    assert (result.converged, result.steps, result.x.any()) == (True, 0, False)


@pytest.mark.parametrize("rtol", [None, 1e-12])
def test_exact_start_takes_no_step(A, b, rtol):
    x0 = exact_solution(A, b)
    result = ir_solve(A, b, x0=x0, rtol=rtol)
    assert (result.converged, result.steps) == (True, 0)
    np.testing.assert_array_equal(result.x, x0)
    assert not np.shares_memory(result.x, x0)


def test_start_is_the_preconditioned_right_hand_side(A, b):
    M = SPAIPreconditioner(A)
    start = failure(A, b, M=M, max_steps=0).x
    np.testing.assert_allclose(start, M @ b, atol=1e-6)
    assert not np.array_equal(start, M @ b)  # it was formed in single


@pytest.mark.parametrize("of_A", [1e-150, 1, 1e150])
@pytest.mark.parametrize("of_b", [1e-150, 1, 1e150])
def test_extreme_scales_change_only_the_scale_of_the_answer(A, b, of_A, of_b):
    assert_right(of_A * A, of_b * b, ir_solve(of_A * A, of_b * b))


def test_matrix_free_operator_needs_rtol_and_meets_it(A, b):
    with pytest.raises(ValueError, match="rtol"):
        ir_solve(aslinearoperator(A), b)
    for M in "auto", SPAIPreconditioner(A):
        result = ir_solve(aslinearoperator(A), b, rtol=1e-12, M=M)
        assert result.converged
        assert relative_residual(A, result.x, b) <= 1.01e-12


def test_callers_arrays_survive_a_solver_and_a_callback_that_write(A, b):
    lu, x0 = splu(A.tocsc()), np.ones_like(b)
    before = [array.copy() for array in (A.data, b, x0)]

    def vandal(matrix, r):
        d = lu.solve(r)
        matrix.data[:] = r[:] = 0
        return d

    result = ir_solve(A, b, x0=x0, solver=vandal, callback=lambda x: x.fill(0))
    for array, copy in zip((A.data, b, x0), before, strict=True):
        np.testing.assert_array_equal(array, copy)
    assert_right(A, b, result)


@pytest.mark.parametrize("side", ["left", "right", "flexible"])
def test_our_gmres_refines_on_every_side(A, b, side):
    assert_right(A, b, ir_solve(A, b, solver=MixedPrecisionGMRES(precision="single", side=side)))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"working_precision": "half"}, ValueError, "working_precision='half' is not offered"),
        ({"residual_precision": "single"}, ValueError, "coarser"),
        ({"residual_precision": "octuple"}, ValueError, "not a known precision"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"inner_rtol": 1.0}, ValueError, "inner_rtol"),
        ({"max_steps": -1}, ValueError, "max_steps"),
        ({"M": "spai"}, ValueError, "M must be"),
        ({"M": sp.eye_array(2)}, ValueError, r"M has shape \(2, 2\)"),
        ({"x0": np.ones(3)}, ValueError, "x0 has shape"),
        ({"solver": "gmres"}, TypeError, "solver must"),
        ({"solver": MixedPrecisionGMRES}, TypeError, "instance"),
        ({"solver": lambda r: r[:2]}, ValueError, "must return d"),
        ({"near_null_space": np.zeros(343)}, ValueError, "Column 0 of near_null_space is zero"),
        ({"near_null_space": np.full(343, 1j)}, TypeError, "complex, but A is real"),
        ({"callback": 3}, TypeError, "callback"),
    ],
)
def test_bad_options_are_named(A, b, options, error, words):
    with pytest.raises(error, match=words):
        ir_solve(A, b, **options)


def test_nan_in_b_is_located(A, b):
    b[12] = np.nan
    with pytest.raises(ValueError, match="b has a NaN at index 12"):
        ir_solve(A, b)


def test_real_preconditioner_in_half_serves_a_complex_matrix(A, b):
    shifted = A + 0.1j * sp.eye_array(len(b))
    assert_right(shifted, b, ir_solve(shifted, b, M=SPAIPreconditioner(A, precision="half")))
