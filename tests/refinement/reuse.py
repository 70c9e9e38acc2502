"""Many right-hand sides of very different kinds, on one set-up or in one block."""

import warnings

import numpy as np
import scipy.sparse as sp

import spaiprec
from tests.reference.exact import componentwise_error
from tests.refinement import networks
from tests.refinement.combined import any_method
from tests.refinement.sweep import Case, fault_of, with_condition


def _matrix(rng):
    n = int(rng.integers(4, 40))
    if rng.random() < 0.5:
        kappa = 10 ** rng.uniform(0, 18)
        A = with_condition(rng, n, kappa)
    else:
        kind, kappa = rng.choice(["symmetric", "unsymmetric", "complex"]), 10 ** rng.uniform(-6, 14)
        edges = networks.grid_edges(n, 1) if rng.random() < 0.5 else networks.random_edges(n, rng)
        A = networks.floating(edges, rng, kind).toarray() + np.eye(n) / kappa
    rows, columns = (2.0 ** rng.integers(-s, s + 1, n) for s in rng.choice([0, 0, 10, 33], 2))
    # For some b, the units of the unknowns enter cond(A, x) in full.
    return rows[:, None] * A * columns, kappa, max(kappa, 1) * columns.max() / columns.min()


def _columns(rng, A):
    """What one probe has shown for the first must hold, or be found anew, for all the others."""
    n, (U, _, Vh) = len(A), np.linalg.svd(A)
    kinds = [
        *(U[:, 0], U[:, -1], A @ Vh[0].conj(), A @ Vh[-1].conj(), A[:, 0], np.eye(n)[-1]),
        *(np.ones(n), np.zeros(n), rng.standard_normal(n), A @ rng.integers(-3, 4, n)),
        rng.standard_normal(n) * 10 ** rng.uniform(-12, 0, n),
    ]
    chosen = rng.integers(len(kinds), size=rng.integers(3, 20))
    return np.column_stack([kinds[k] * 2.0 ** rng.choice([0, 0, -40, 40]) for k in chosen])


def _system(seed):
    rng = np.random.default_rng(seed)
    A, kappa, worst_condition = _matrix(rng)
    B, is_single = _columns(rng, A), rng.random() < 0.2 and 1e-9 < abs(A).max() < 1e9
    if is_single:
        A, B = (M.astype("c8" if np.iscomplexobj(M) else "f4") for M in (A, B))
    name, options = any_method(rng, sp.csr_array(A)) if rng.random() < 0.3 else ("plain", {})
    options |= [{}, {}, {"componentwise": True}, {"rtol": 1e-4}][rng.integers(4)]
    label = f"seed {seed}: κ = {kappa:.0e}, {A.dtype}, {name}, {list(options)}"
    must_converge = kappa < 1e6 and worst_condition < 1e15 and not (options or is_single)
    A = sp.csr_array(A)
    return [
        Case(f"{label}, column {j}", A, b, options, kappa, must_converge) for j, b in enumerate(B.T)
    ]


def _judged(case, result):
    fault, u = fault_of(case, result), np.finfo(result.x.dtype).eps / 2
    is_promised = result.converged and case.options.get("componentwise")
    if not fault and is_promised and componentwise_error(case.A, result.x, case.b) > 8.01 * u:
        fault = "a small entry is wrong"
    return case, result, fault


def _column_of(result, j):
    names = "status", "backward_error", "forward_error"
    own = {name: getattr(result, name)[j] for name in names}
    return spaiprec.RefinementResult(
        result.x[:, j], message="", history=[], stages=result.stages, **own
    )


def many_solves(seed):
    """One after the other, through `IterativeRefinement` or through `factorized`."""
    cases = _system(seed)
    A, options = cases[0].A, cases[0].options
    if seed % 2:
        refine = spaiprec.IterativeRefinement(A, **options)
        return [_judged(case, refine.solve(case.b)) for case in cases]
    inverse = spaiprec.factorized(A, **options)
    return [_judged_as_drop_in(case, lambda b=case.b: inverse(b)) for case in cases]


def _judged_as_drop_in(case, solve):
    """An array that comes back without a warning claims the whole promise."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", spaiprec.ConvergenceWarning)
        try:
            x = solve()
        except spaiprec.SolveError as error:
            return _judged(case, error.result)
    has_rtol, u = "rtol" in case.options, np.finfo(x.dtype).eps / 2
    claimed = spaiprec.RefinementResult(
        x, spaiprec.Status.CONVERGED, "", [], [], 0.0, np.inf if has_rtol else 100 * u
    )
    options = case.options | {"componentwise": not (has_rtol or caught)}
    return _judged(case._replace(options=options), claimed)


def mixed_block(seed):
    """All at once."""
    cases = _system(seed)
    B = np.column_stack([case.b for case in cases])
    result = spaiprec.ir_solve(cases[0].A, B, **cases[0].options)
    return [_judged(case, _column_of(result, j)) for j, case in enumerate(cases)]
