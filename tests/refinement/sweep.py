"""Generated systems and solvers that tempt a false success, and a judge of what comes back."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.linalg import block_diag

from spaiprec import ConvergenceWarning, MixedPrecisionGMRES, ir_solve
from tests.reference.exact import exact_residual, exact_solution, forward_error
from tests.refinement import networks


class Case(NamedTuple):
    label: str
    A: sp.csr_array
    b: np.ndarray
    options: dict
    kappa: float  # inf if singular
    must_converge: bool
    is_useful: Callable[[np.ndarray], bool] | None = None  # asked of the x of a success
    forward_error: Callable = forward_error  # of (A, b, x)
    own_judge: Callable | None = None  # judges the result, where the usual promises do not apply


def rotations(rng, n, layers):
    """A sparse orthogonal matrix."""
    Q = np.eye(n)
    for _ in range(layers):
        for i, j in rng.permutation(n)[: n // 2 * 2].reshape(-1, 2):
            angle = rng.uniform(0, 2 * np.pi)
            c, s = np.cos(angle), np.sin(angle)
            Q[[i, j]] = np.array([[c, s], [-s, c]]) @ Q[[i, j]]
    return Q


def with_condition(rng, n, kappa):
    sigma = [
        np.r_[np.ones(n - 1), 1 / kappa],
        np.r_[1, np.full(n - 1, 1 / kappa)],
        np.geomspace(1, 1 / kappa, n),
        np.r_[rng.uniform(0.1, 1, n - 2), kappa**-0.5, 1 / kappa],
    ][rng.integers(4)]
    layers = rng.choice([1, 2, 6])
    U = rotations(rng, n, layers)
    V = U if rng.random() < 0.3 else rotations(rng, n, layers)
    return (U * sigma) @ V.T


def singular(rng, n):
    """Small integers, so that it is singular exactly."""
    A = rng.integers(-4, 5, (n, n)) * (rng.random((n, n)) < 0.3) + 9 * np.eye(n)
    kind = rng.integers(3)
    if kind == 0:
        A[0] = A[1]
    elif kind == 1:
        A[:, 0] = A[:, 1] - 2 * A[:, 2]
    else:
        A = -abs(A)
        A -= np.diag(A.sum(axis=1))
    return A


def lu_solver(A, dtype):
    try:
        return sla.splu(sp.csc_array(A / abs(A).max()).astype(dtype)), 1 / abs(A).max()
    except RuntimeError:
        return sla.splu(sp.eye_array(len(A), format="csc", dtype=dtype)), 1.0


def solvers(rng, A):
    """Options for `ir_solve`, by name, each made when it is asked for."""

    def lu(dtype, change=lambda d: d):
        factors, scale = lu_solver(A, dtype)
        return {"solver": lambda r: change(scale * factors.solve(r.astype(dtype)))}

    def blind():  # exact, but for the direction of the smallest singular value
        U, sigma, Vt = np.linalg.svd(A)
        inverse = (Vt[:-1].T / np.maximum(sigma[:-1], 1e-30 * sigma[0])) @ U[:, :-1].T
        return {"solver": lambda r: (inverse @ r, 0)}

    n = len(A)
    return {
        "default": dict,
        "no fallback": lambda: {"fallback": False},
        "single working precision": lambda: {"working_precision": "single"},
        "rtol": lambda: {"rtol": 10.0 ** -rng.integers(4, 15)},
        "u_r = u": lambda: {"residual_precision": "double"},
        "gmres, loose": lambda: {
            "solver": MixedPrecisionGMRES(restart=n),
            "M": None,
            "inner_rtol": rng.choice([1e-2, 1e-8]),
        },
        "single gmres": lambda: {"solver": MixedPrecisionGMRES(precision="single", restart=n)},
        "bicgstab": lambda: {"solver": partial(sla.bicgstab, maxiter=2 * n), "M": None},
        "single lu": lambda: lu(np.float32),
        "double lu": lambda: lu(np.float64),
        "damped lu": lambda: lu(np.float64, lambda d: 0.4 * d),
        "timid lu": lambda: lu(np.float64, lambda d: 1e-18 * d),
        "noisy lu": lambda: lu(np.float64, lambda d: d + 0.1 * abs(d).max() * rng.normal(size=n)),
        "blind": blind,
    }


def generate(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 48))
    kappa = np.inf if rng.random() < 0.15 else 10 ** rng.uniform(0, 20)
    A = singular(rng, n) if kappa == np.inf else with_condition(rng, n, kappa)
    x = rng.integers(-9, 10, n) + (np.arange(n) == 0) * 20.0
    b = [A @ x, rng.standard_normal(n), np.ones(n), np.eye(n)[0]][rng.integers(4)]
    # Powers of two, so that what is singular or consistent stays exactly so.
    rows, columns = (2.0 ** rng.integers(-s, s + 1, n) for s in rng.choice([0, 0, 10, 33], 2))
    A, b = rows[:, None] * A * columns, b * (rows if rng.random() < 0.7 else 1)
    choices = solvers(rng, A)
    name = "default" if rng.random() < 0.3 else rng.choice(list(choices))
    label = f"seed {seed}: n = {n}, κ = {kappa:.0e} before scaling, {name}"
    must_converge = name == "default" and kappa <= 1e10
    return Case(label, sp.csr_array(A), b, choices[name](), kappa, must_converge)


def lopsided(seed):
    """An ill-conditioned block whose share of b is tiny, so that x looks finished without it."""
    rng = np.random.default_rng(seed)
    m, dtype = int(rng.integers(3, 7)), [np.float32, np.float64][seed % 2]
    most, tiny = (30, rng.uniform(5, 9)) if dtype == np.float32 else (1000, rng.uniform(12, 22))
    L, U = (np.tril(rng.integers(-most, most, (m, m)), -1) + np.eye(m) for _ in range(2))
    A = sp.csr_array(block_diag(1, L @ U.T), dtype=dtype)
    b = np.r_[1, rng.standard_normal(m) * 10**-tiny].astype(dtype)
    options = {"x0": np.eye(m + 1)[0]} if rng.random() < 0.5 else {}
    return Case(f"seed {seed}: lopsided, {A.dtype}", A, b, options, 1e20, False)


def any_promise(rng, dtype):
    digits = 4 if dtype == np.float32 else 11
    same = {"residual_precision": np.dtype(dtype).name}
    return [{}, {}, {"rtol": 10.0 ** -rng.integers(3, digits + 1)}, same][rng.integers(4)]


def singular_up_to_rounding(seed):
    """A floating network, a free truss or a product of thin factors, with any share of b out of
    its range. Half have their equations shuffled and scaled, which hides the usual suspects."""
    rng = np.random.default_rng(seed)
    n, dtype = int(rng.integers(4, 48)), [np.float64, np.float64, np.float32][seed % 3]
    family = rng.choice(["symmetric", "unsymmetric", "truss", "product"])
    if family == "truss":
        A = networks.truss(2 + n // 16, rng)[0].toarray()
    elif family == "product":
        A = rng.standard_normal((n, n - 1)) @ rng.standard_normal((n - 1, n))
    else:
        A = networks.floating(networks.random_edges(n, rng), rng, family).toarray()
    n = len(A)
    if rng.random() < 0.5:
        A = A[rng.permutation(n)] * rng.uniform(0.5, 2, n) * rng.choice([-1, 1], (n, 1))
    consistent = A @ rng.standard_normal(n)
    b = consistent + rng.choice([0, 1, 1, 10 ** rng.uniform(-12, 0)]) * rng.random(n)
    A, b, options = sp.csr_array(A, dtype=dtype), b.astype(dtype), any_promise(rng, dtype)

    def is_useful(x):
        """A residual above √u is excused only where the data do determine a digit of x."""
        u = np.finfo(dtype).eps / 2
        limit = max(u**0.5, options.get("rtol", 0))
        if np.linalg.norm(exact_residual(A, x, b)) <= limit * np.linalg.norm(b):
            return True
        inverse = exact_solution(A, np.eye(n))
        return u * (abs(inverse) @ (abs(A) @ abs(x))).max() / abs(x).max() < 1.1

    label = f"seed {seed}: {family}, singular up to rounding in {A.dtype}, {options}"
    return Case(label, A, b, options, 1e20, False, is_useful)


def is_small_in_every_row(A, x, b, options):
    """Whether the residual is still small when each row is in its own units."""
    r, sizes = exact_residual(A, x, b), abs(A).sum(axis=1)
    limit = 10 * options.get("rtol", 100 * np.finfo(A.dtype).eps)
    return np.linalg.norm(r / sizes) <= 1.01 * limit * np.linalg.norm(b / sizes)


def penalised(seed):
    rng = np.random.default_rng(seed)
    n, dtype = int(rng.integers(4, 48)), [np.float64, np.float64, np.float32][seed % 3]
    penalty, kind = 10 ** rng.uniform(4, 30), rng.choice(["symmetric", "unsymmetric"])
    A, b = networks.penalised(networks.random_edges(n, rng), rng, penalty, kind)
    A, b, options = A.astype(dtype), b.astype(dtype), any_promise(rng, dtype)
    solver = [None, None, MixedPrecisionGMRES(restart=n), sla.bicgstab][rng.integers(4)]
    if rng.random() < 0.3:  # the boundary values, as a simulation would start
        options["x0"] = np.where(A.diagonal() > 1e3, b / A.diagonal(), 0)
    is_useful = partial(is_small_in_every_row, A, b=b, options=options)
    label = f"seed {seed}: penalty {penalty:.0e} in {A.dtype}, {solver}, {list(options)}"
    return Case(label, A, b, options | {"solver": solver}, 1e3, solver is None, is_useful)


def judge(case):
    """The result, and the promise that it breaks, if any."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = ir_solve(case.A, case.b, **case.options)
    return result, fault_of(case, result)


def fault_of(case, result):
    A, b, options = case.A, case.b, case.options
    x, u = result.x.astype(np.result_type(result.x, float)), np.finfo(result.x.dtype).eps / 2
    if not np.isfinite(x).all():
        return "x is not finite"
    if case.must_converge and not result.converged:
        return "it did not converge"
    if case.own_judge:
        return case.own_judge(result)
    if result.forward_error < np.inf and b.any():
        try:
            error = np.inf if case.kappa == np.inf else case.forward_error(A, b, x)
        except np.linalg.LinAlgError:
            error = np.inf
        if error > result.forward_error:
            return f"the forward error is {error:.1e}"
    else:
        error = np.inf if b.any() else abs(x).max()
    if not result.converged:
        return None
    r = exact_residual(A, x, b)
    if "rtol" in options:
        kept = np.linalg.norm(r) <= options["rtol"] * np.linalg.norm(b.astype(x.dtype))
    elif "residual_precision" in options:
        scale = abs(A).sum(axis=1).max() * abs(x).max() + abs(b).max()
        kept = abs(r).max() <= 4 * (np.diff(A.indptr).max() + 1) * u * scale
    else:
        kept = max(error, result.forward_error) <= 100 * u
    if not kept:
        return "a false success"
    return None if case.is_useful is None or case.is_useful(x) else "a useless success"
