"""Tempting systems that are large enough for the compiled methods: multilevel, SPAI and LU."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from tests.reference.exact import Solution, exact_residual
from tests.refinement import networks
from tests.refinement.sweep import Case, any_promise, is_small_in_every_row, with_condition

KINDS = ["symmetric", "symmetric", "unsymmetric", "complex"]


def _edges(rng):
    """Of a square or a cube with 3,400 to 8,100 nodes."""
    if rng.random() < 0.5:
        return networks.grid_edges(int(rng.integers(60, 91)), 2)
    return networks.grid_edges(int(rng.integers(15, 19)), 3)


def _case(label, A, b, rng, may_be_single=True):
    """With any promise, in any units, and in a third of the cases with no LU to fall back on."""
    is_single = may_be_single and rng.random() < 0.25
    real = np.float32 if is_single else np.float64
    dtype = np.result_type(real, np.complex64) if np.iscomplexobj(A.data) else real
    options = any_promise(rng, real) | ({"fallback": False} if rng.random() < 1 / 3 else {})
    unit = rng.choice([1, 1, -1, 2.0**-20, 2.0**20])
    A, b = sp.csr_array(unit * A, dtype=dtype), (unit * b).astype(dtype)
    return Case(f"{label}, n = {len(b)}, {A.dtype}, {options}", A, b, options, 1e20, False)


def _right_hand_side(A, rng):
    n = A.shape[0]
    choices = [A @ rng.standard_normal(n), rng.standard_normal(n), np.ones(n), np.eye(1, n)[0]]
    return choices[rng.integers(4)]


def large_and_ill_conditioned(seed):
    """A grid that is weakly grounded, has jumps, is near a resonance, or hides a hard block."""
    rng = np.random.default_rng(seed)
    edges, kind = _edges(rng), rng.choice(KINDS)
    flaw = rng.choice(["weak grounding", "jumps", "resonance", "hidden block"])
    n, strength = edges.shape[1], 10 ** rng.uniform(0, 11)
    if flaw == "jumps":
        edges = sp.diags_array(strength ** (0.4 * (rng.random(edges.shape[0]) < 0.3))) @ edges
    A = networks.floating(edges, rng, kind)
    grounding = 1.0 * (np.arange(n) < 50)
    A = A + sp.diags_array(grounding * (10 / strength if flaw == "weak grounding" else 1))
    if flaw == "resonance":
        A = A - _smallest_eigenvalue(A) * (1 + rng.choice([-1, 1]) / strength**0.8) * sp.eye_array(
            n
        )
    b = _right_hand_side(A, rng)
    if flaw == "hidden block":
        A = sp.block_diag([A, with_condition(rng, 6, 100 * strength)])
        b = np.r_[b, rng.standard_normal(6) * 10 ** rng.uniform(-20, 0)]
    if rng.random() < 0.25:
        rows, columns = (2.0 ** rng.integers(-s, s + 1, len(b)) for s in rng.choice([0, 12], 2))
        A, b = sp.diags_array(rows) @ A @ sp.diags_array(columns), rows * b
    label = f"seed {seed}: {kind}, {flaw} of {strength:.0e}"
    case = _case(label, sp.csr_array(A), b, rng, may_be_single=strength < 100)
    return case._replace(must_converge=not case.options and case.A.dtype.char in "dD")


def _smallest_eigenvalue(A):
    return sp.linalg.eigs(A, 1, sigma=0, v0=np.ones(A.shape[0]))[0][0].astype(complex).real


def _solution_if_floating(A, b):
    """In fractions, from the matrix with its first entry doubled (Sherman and Morrison).

    A itself is too close to singular for the reference, which refines around an LU in double.
    """
    unit = np.eye(1, len(b))[0]
    grounded = A + sp.diags_array(A[0, 0] * unit)
    y, z = (Solution(grounded, v).fractions for v in (b, A[0, 0] * unit))
    return y + z * (y[0] / (1 - z[0]))


def _error_if_floating(A, b, x):
    exact = _solution_if_floating(A, b)
    return float(abs(exact - [Fraction(entry) for entry in x]).max() / abs(exact).max())


def large_and_floating(seed):
    """A grid with no boundary condition, alone or beside one that has it."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["symmetric", "unsymmetric"])
    A = networks.floating(_edges(rng), rng, kind)
    if rng.random() < 0.4:
        A = sp.block_diag([A, networks.floating(networks.grid_edges(20), rng) + sp.eye_array(400)])
    n = A.shape[0]
    if rng.random() < 0.3:  # this hides the constant
        A = A @ sp.diags_array(rng.uniform(0.5, 2, n))
    share = rng.choice([0, 1, 10 ** rng.uniform(-12, 0)])
    b = A @ rng.standard_normal(n) + share * rng.random(n)
    case = _case(f"seed {seed}: {kind}, {share:.0e} of b out of reach", A, b, rng)
    A, b, u = case.A, case.b, np.finfo(case.A.dtype).eps / 2

    def is_useful(x):
        limit = max(u**0.5, case.options.get("rtol", 0))
        if np.linalg.norm(exact_residual(A, x, b)) <= limit * np.linalg.norm(b):
            return True
        # The inverse has one sign where it is large, so one solve gives cond(A, x).
        moved = _solution_if_floating(A, abs(A) @ abs(x))
        return u * abs(moved).max() / abs(x).max() < 1.1

    return case._replace(is_useful=is_useful, forward_error=_error_if_floating)


def large_and_penalised(seed):
    rng = np.random.default_rng(seed)
    penalty, kind = 10 ** rng.uniform(4, 30), rng.choice(KINDS[:3])
    A, b = networks.penalised(_edges(rng), rng, penalty, kind)
    case = _case(f"seed {seed}: {kind}, penalty {penalty:.0e}", A, b, rng)
    return case._replace(
        must_converge=True,
        is_useful=lambda x: is_small_in_every_row(case.A, x, case.b, case.options),
    )
