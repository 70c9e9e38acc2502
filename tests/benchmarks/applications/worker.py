"""The process in which a contender written in Python runs.

A method takes a `System`, the tolerance and its settings, and returns x, the iterations and a note.
All that it does is timed.
"""

import sys
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from tests.benchmarks.applications import pardiso, phases, systems
from tests.benchmarks.contenders import scipy_krylov
from tests.benchmarks.measure import measure
from tests.benchmarks.worker import serve

_DIRECT_REFINEMENT_STEPS = 3


def ours(system, rtol, preconditioner=None, with_modes=False, last_digit=False, **options):
    """The plain call or, given the name of one of our preconditioners, the call with that."""
    import spaiprec

    chosen = {"near_null_space": system.modes} if with_modes else {}
    if preconditioner is not None:
        chosen["M"] = getattr(spaiprec, preconditioner)(system.A, **options)
    result = spaiprec.ir_solve(system.A, system.b, rtol=None if last_digit else rtol, **chosen)
    stages = "; ".join(result.stages)
    if not result.converged:
        raise RuntimeError(f"{result.status.name} after {stages}")
    return result.x, int(result.iterations + result.check_iterations), stages


def pyamg_krylov(system, rtol, hierarchy, krylov, **options):
    import pyamg

    if system.modes is None:
        levels = getattr(pyamg, hierarchy)(system.A, **options)
    else:
        dimension = 2 if system.modes.shape[1] == 3 else 3
        blocked = system.A.tobsr((dimension, dimension))
        levels = getattr(pyamg, hierarchy)(blocked, B=system.modes, **options)
    return scipy_krylov(system.A, system.b, rtol, krylov, M=levels.aspreconditioner(), maxiter=500)


def _refined(system, rtol, solve):
    """A direct solve, with a few steps of refinement if it needs them."""
    x, steps = solve(system.b), 0
    while steps < _DIRECT_REFINEMENT_STEPS and system.residual(x) > rtol:
        x += solve(system.b - system.A @ x)
        steps += 1
    return x, steps, ""


def our_splu(system, rtol):
    import spaiprec

    return _refined(system, rtol, spaiprec.splu(system.A).solve)


def superlu(system, rtol, **options):
    return _refined(system, rtol, sla.splu(system.A.tocsc(), **options).solve)


def cholmod(system, rtol, ordering):
    from sksparse.cholmod import cholesky

    A = system.A  # It is symmetric, so its rows serve as its columns.
    columns = sp.csc_matrix((A.data, A.indices, A.indptr), shape=A.shape)
    return _refined(system, rtol, cholesky(columns, ordering_method=ordering))


def mumps(system, rtol, kind, ordering):
    from mumps import Context, _mumps

    context = Context()
    if kind == "definite":  # `Context` has no way to ask for the faster mode without pivoting.
        context.mumps_instance, context.dtype = _mumps.dmumps(False, 1, None), "d"
    context.set_matrix(system.A, symmetric=kind != "general")
    context.factor(ordering=ordering, pivot_tol=0.0 if kind == "definite" else 0.01)
    return _refined(system, rtol, context.solve)


def mkl_pardiso(system, rtol, **options):
    return *pardiso.solve(system.A, system.b, **options), ""


METHODS = {
    method.__name__: method
    for method in (ours, our_splu, pyamg_krylov, superlu, cholmod, mumps, mkl_pardiso)
}
_read = lru_cache(maxsize=1)(systems.read)


def _solve(path, method, settings, rtol):
    system = _read(path)
    with phases.recording(phases.PHASES if method == "ours" else {}) as clock:
        answer, seconds, peak = measure(lambda: METHODS[method](system, rtol, **settings))
    x, iterations, note = answer
    return {
        "x": np.asarray(x, dtype=system.b.dtype).tobytes(),
        "iterations": iterations,
        "note": note,
        "seconds": seconds,
        "peak": peak,
        "phases": dict(clock.seconds),
        "not_found": clock.not_found,
    }


if __name__ == "__main__":
    serve(sys.argv[1], _solve)
