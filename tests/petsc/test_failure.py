"""A numerical failure ends the solve on every rank, and the next matrix is solved."""

import numpy as np
import pytest

from spaiprec import gallery
from tests.petsc.launch import fsai, spai, under, why_skipped

pytestmark = [
    pytest.mark.skipif(bool(why_skipped()), reason=why_skipped()),
    pytest.mark.parametrize("ours", [spai, fsai]),
]

GOOD = gallery.poisson(8)
FIELDS = {"pc_type": "fieldsplit", "pc_fieldsplit_block_size": 2}


def with_last_row(value):
    """GOOD with this value in each stored entry of the last row, which the last rank owns."""
    A = GOOD.copy()
    A.data[A.indptr[-2] :] = value
    return A


def fail_and_recover(on_ranks, bad, options, **keywords):
    """What each rank saw of the bad matrix, which a solver gets twice between two good ones."""
    by_rank = on_ranks(
        2, "outcomes", [GOOD, bad, bad, GOOD], options | {"ksp_rtol": 1e-10}, **keywords
    )
    before, failed, again, after = zip(*by_rank, strict=True)
    for outcomes in before, after:
        assert all(outcome["reason"] > 0 and not outcome["warnings"] for outcome in outcomes)
        x = np.concatenate([outcome["x"] for outcome in outcomes])
        assert np.abs(1 - GOOD @ x).max() < 1e-7
    assert all(outcome["reason"] < 0 for outcome in failed + again)
    return failed


@pytest.mark.parametrize("krylov", ["cg", "gmres", "bcgs", "bicg", "richardson"])
def test_reason_ends_the_solve_and_gives_the_cause(on_ranks, ours, krylov):
    options = ours(on_failure="reason") | {"ksp_type": krylov}
    first, second = fail_and_recover(on_ranks, with_last_row(np.nan), options)
    cause = "A has a NaN at row 511, column 447. (Found on rank 1.)"
    assert f"set-up failed: {cause}" in first["view"]
    assert [cause in warning for warning in first["warnings"] + second["warnings"]] == [True]


def test_a_solver_that_takes_no_norm_fails_too(on_ranks, ours):
    options = ours(on_failure="reason") | {"ksp_type": "preonly"}
    for failed, after in on_ranks(2, "outcomes", [with_last_row(0), GOOD], options):
        assert failed["reason"] < 0 < after["reason"]


@pytest.mark.parametrize("value", [0, np.nan], ids=["empty row", "NaN"])
@pytest.mark.parametrize(
    ("prefix", "outer"),
    [
        ("sub_", {"pc_type": "bjacobi"}),
        ("sub_", {"pc_type": "bjacobi", "pc_bjacobi_blocks": 4}),
        ("sub_", {"pc_type": "bjacobi", "ksp_type": "fgmres", "sub_ksp_type": "gmres"}),
        ("sub_", {"pc_type": "asm"}),
        ("fieldsplit_sub_", FIELDS | {"fieldsplit_pc_type": "bjacobi"}),
    ],
    ids=[
        "block Jacobi",
        "two blocks a rank",
        "inner GMRES",
        "additive Schwarz",
        "blocks of fields",
    ],
)
def test_a_block_that_fails_on_one_rank_leaves_none_waiting(on_ranks, ours, prefix, outer, value):
    first, second = fail_and_recover(on_ranks, with_last_row(value), outer | under(prefix, ours()))
    assert not first["warnings"]
    (warning,) = second["warnings"]
    assert ("is empty" if value == 0 else "NaN") in warning
    assert "(Found on rank 1.)" in warning


def test_warnings_turned_into_errors_leave_no_rank_waiting(on_ranks, ours):
    options = {"pc_type": "bjacobi"} | under("sub_", ours())
    _, second = fail_and_recover(on_ranks, with_last_row(0), options, warn="error")
    assert "is empty" in second["warnings"][0]


@pytest.mark.parametrize(
    ("prefix", "outer"),
    [("fieldsplit_", FIELDS), ("mg_levels_", {"pc_type": "gamg"})],
    ids=["fieldsplit", "GAMG"],
)
def test_an_inner_solver_on_all_ranks_raises_unless_asked_for_a_reason(
    on_ranks, ours, prefix, outer
):
    bad = with_last_row(np.nan)
    fail_and_recover(on_ranks, bad, outer | under(prefix, ours(on_failure="reason")))
    for _, error in on_ranks(2, "outcomes", [GOOD, bad], outer | under(prefix, ours())):
        assert isinstance(error, ValueError)
        assert "NaN" in str(error)


def test_a_solver_of_one_rank_among_several_raises(on_ranks, ours):
    for error in on_ranks(2, "fails_alone", with_last_row(0), ours()):
        assert isinstance(error, ValueError)
        assert "row 511 is empty" in str(error)


def test_a_bad_option_of_a_block_is_an_error_on_every_rank(on_ranks, ours):
    options = {"pc_type": "bjacobi"} | under("sub_", ours(eps=-1))
    for (error,) in on_ranks(2, "outcomes", [GOOD], options):
        assert isinstance(error, ValueError)
        assert "-sub_pc_spaiprec_eps" in str(error)


@pytest.mark.parametrize("as_block", [False, True], ids=["alone", "as a block"])
def test_the_time_stepper_cuts_its_step_and_goes_on(on_ranks, ours, as_block):
    block = {"pc_type": "bjacobi"} | under("sub_", ours())
    options = block if as_block else ours(on_failure="reason")
    for reason, failures, error in on_ranks(2, "time_steps", options):
        assert reason > 0
        assert failures > 0
        assert error < 0.01
