"""Generated systems in which several troubles meet, solved by each family of method in turn."""

import re
from functools import partial

import numpy as np
import scipy.sparse as sp

import spaiprec
from tests.reference.exact import Solution, exact_residual, exact_solution
from tests.refinement import networks
from tests.refinement.sweep import Case, any_promise

# What reaches each family of method on a small system, where the plain call would take an LU.
METHODS = {
    "plain": lambda A: {},
    "no LU": lambda A: {"fallback": False},
    "single LU": lambda A: {"solver": spaiprec.LUPreconditioner(A)},
    "SPAI": lambda A: {"M": spaiprec.SPAIPreconditioner(A)},
    "FSAI": lambda A: {"M": spaiprec.FSAIPreconditioner(A)},
    "ILU": lambda A: {"M": spaiprec.ILUPreconditioner(A)},
    "multilevel": lambda A: {"M": spaiprec.MultilevelPreconditioner(A)},
    "saddle point": lambda A: {"M": spaiprec.SaddlePointPreconditioner(A)},
}


def any_method(rng, A):
    """A preconditioner may refuse a matrix, as FSAI does an unsymmetric one."""
    name = rng.choice(["plain", "plain", "no LU", *METHODS])
    try:
        return name, METHODS[name](A)
    except (ValueError, np.linalg.LinAlgError):
        return "no LU", {"fallback": False}


def _part(rng, kind, role):
    """A connected network, a right-hand side, and its null vector if it floats."""
    n = int(rng.integers(3, 16))
    edges = networks.random_edges(n, rng)
    if role == "penalised":
        return *networks.penalised(edges, rng, 10 ** rng.uniform(4, 25), kind), None
    if role == "enclosed flow":
        A, null = networks.enclosed_flow(3, rng)
    else:
        A, null = networks.floating(edges, rng, kind), np.ones(n)
    if role == "grounded":
        return A + sp.eye_array(n), rng.standard_normal(n), None
    source = rng.choice([0, 0, 1, 10 ** rng.uniform(-12, 0)])
    return A, A @ rng.standard_normal(len(null)) + source * null, null


def _scaled_residual(A, x, b):
    sizes = abs(A).astype(float).sum(axis=1)
    if sizes.max() <= 1e3 * sizes.min():
        return 0.0
    return np.linalg.norm(exact_residual(A, x, b) / sizes) / np.linalg.norm(b / sizes)


def _residual(A, x, b):
    return np.linalg.norm(exact_residual(A, x, b)) / np.linalg.norm(b.astype(x.dtype))


def _is_useful(A, b, options, x):
    """A residual above √u is excused only where the data do determine a digit of x."""
    u = np.finfo(A.dtype).eps / 2
    limit = 1.01 * max(u**0.5, 10 * options.get("rtol", 0))
    if max(_residual(A, x, b), _scaled_residual(A, x, b)) <= limit:
        return True
    try:
        inverse = exact_solution(A, np.eye(len(b)))
    except np.linalg.LinAlgError:
        return False
    return u * (abs(inverse) @ (abs(A) @ abs(x))).max() / abs(x).max() < 1.1


def _judge_with_null_space(case, N, result):
    """The promises are about the bordered system, and the message owes the true residual."""
    A, b, rtol = case.A, case.b, case.options.get("rtol", 0)
    x, u = result.x.astype(np.result_type(result.x, float)), np.finfo(A.dtype).eps / 2
    if result.forward_error < np.inf:
        system = sp.block_array([[A, sp.csr_array(N)], [sp.csr_array(N.T), None]])
        exact = Solution(system, np.r_[b, np.zeros(N.shape[1])]).fractions[: len(b)]
        error = float(abs(exact - [type(exact[0])(entry) for entry in x]).max() / abs(exact).max())
        if error > result.forward_error:
            return f"the forward error is {error:.1e}"
    if not result.converged:
        return None
    residual = _residual(A, x, b)
    if rtol and residual > rtol:
        told = re.search(r"true relative residual is (\d\S+)\. ", result.message)
        if not (told and np.isclose(float(told[1]), residual, rtol=0.06, atol=0)):
            return f"a residual of {residual:.1e} that the message does not give"
    if residual > rtol + 2 * u**0.5 or _scaled_residual(A, x, b) > 20 * rtol + 2e-3:
        return "a useless success"
    return None


def combined(seed):
    """Parts that float, are grounded or are held by penalties, side by side; in float32 or with
    scaled rows; perhaps singular by pattern; with or without `null_space` and `rtol`."""
    rng = np.random.default_rng(seed)
    kind, dtype = (
        rng.choice(["symmetric", "symmetric", "unsymmetric"]),
        rng.choice(["f8", "f8", "f4"]),
    )
    roles = rng.choice(["penalised", "grounded", "floating", "enclosed flow"], rng.integers(1, 4))
    blocks, sides, nulls = zip(*(_part(rng, kind, role) for role in roles), strict=True)
    A, b = sp.block_diag(blocks).toarray(), np.concatenate(sides)
    starts = np.cumsum([0, *map(len, sides)])
    N = np.zeros((len(b), 0))
    for start, null in zip(starts, nulls, strict=False):
        if null is not None:
            N = np.c_[N, np.r_[np.zeros(start), null, np.zeros(len(b) - start - len(null))]]
    troubles = [name for name in ("scaled rows", "pattern") if rng.random() < 0.2]
    if "pattern" in troubles:  # three more equations, in two of three more unknowns
        extra = np.c_[rng.integers(1, 9, (3, 2)), np.zeros(3)]
        A = np.block([[A, np.zeros((len(b), 3))], [np.zeros((3, len(b))), extra]])
        A[0, -1], N = 1, np.r_[N, np.zeros((3, N.shape[1]))]
        b = np.r_[b, extra @ [1, 2, 0] + rng.choice([0, 1]) * rng.random(3)]
    if "scaled rows" in troubles:
        rows = 2.0 ** rng.integers(-12, 13, len(b))
        A, b = rows[:, None] * A, rows * b
    A, b = sp.csr_array(A, dtype=dtype), b.astype(dtype)
    name, options = any_method(rng, A)
    options |= any_promise(rng, A.dtype)
    is_sound = N.shape[1] == 0 and "pattern" not in troubles
    label = f"seed {seed}: {kind} {A.dtype}, {', '.join([*roles, *troubles])}, {name}"
    case = Case(
        label=label,
        A=A,
        b=b,
        options=options,
        kappa=np.inf if "pattern" in troubles else 1e20,
        must_converge=is_sound and name == "plain",
        is_useful=partial(_is_useful, A, b, options),
    )
    if N.shape[1] == 0 or "pattern" in troubles or rng.random() < 0.5:
        return case
    is_constant = "enclosed flow" not in roles and rng.random() < 0.5
    case = case._replace(options=options | {"null_space": "constant" if is_constant else N})
    return case._replace(
        label=f"{label}, null_space", own_judge=partial(_judge_with_null_space, case, N)
    )
