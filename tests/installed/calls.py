"""The calls that must never compile, on systems that the build's tour has not seen.

    python -m tests.installed.calls [SYSTEM.npz ...]

It prints each signature that was not built, with the call that needed it.
"""

import contextlib
import logging
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import spaiprec
from spaiprec import gallery
from tests.preconditioners import constrained
from tests.preconditioners.multilevel import problems

PRECONDITIONERS = [name for name in spaiprec.__all__ if name.endswith("Preconditioner")]
DTYPES = [np.float64, np.float32, np.complex128, np.complex64]
LARGEST_REAL_MATRIX = 150_000  # bytes, compressed


def with_wide_indices(A):
    A = sp.csr_array(A)
    A.indptr, A.indices = A.indptr.astype(np.int64), A.indices.astype(np.int64)
    return A


def model_systems():
    yield "one unknown", sp.csr_array([[2.0]])
    yield "a rod", gallery.poisson(3000, dimensions=1)
    yield "a plate", with_wide_indices(gallery.poisson(150, dimensions=2))
    yield "a cube", sp.csc_array(gallery.poisson(24))
    yield "a swirl", gallery.swirl(22)
    yield "a mesh", gallery.mesh(9000)
    yield "a wave", gallery.poisson(70, dimensions=2) - 0.3 * sp.eye_array(4900)
    yield "jumps", problems.inclusions(90, 10, 1e8)
    yield "a vortex", problems.transport(90, 100.0)
    yield "a beam", problems.elasticity(200, 10)[0]
    yield "a block", problems.elasticity(14, 9, 9)[0]
    yield "a flow", constrained.stokes(12, 3, wind=0.5)
    yield "an enclosed flow", constrained.with_mean_pressure(40)
    yield "a programme", constrained.quadratic_program(4000)
    order = np.random.default_rng(0).permutation(70_000)
    far = gallery.convection(70_000, dimensions=1) + sp.eye_array(70_000)
    yield "far couplings", sp.csr_array(far)[order][:, order]


def real_systems():
    folder = os.environ.get("SPAIPREC_MATRICES")
    for path in sorted(Path(folder).glob("*.mtx.gz")) if folder else ():
        if path.stat().st_size <= LARGEST_REAL_MATRIX:
            A = sp.csr_array(spaiprec.read_matrix(path))
            if A.shape[0] == A.shape[1]:
                yield path.name, A


def in_dtype(A, dtype):
    """A complex A is not real in disguise: it is turned, and so is no longer Hermitian."""
    if np.dtype(dtype).kind == "c":
        return (A * (1 + 0.01j) if dtype is np.complex64 else A).astype(dtype)
    return A.astype(dtype) if A.dtype.kind != "c" else A


def solver_calls(A, b):
    yield "ir_solve", lambda: spaiprec.ir_solve(A, b)
    yield "ir_solve with rtol", lambda: spaiprec.ir_solve(A, 1j * b, rtol=1e-4, max_time=2.0)
    yield "spsolve", lambda: spaiprec.spsolve(A, np.column_stack([b, b[::-1]]))
    yield "factorized", lambda: spaiprec.factorized(A)(b[::-1], "H")
    yield "splu", lambda: spaiprec.splu(A).solve(b, "T")
    yield "gmres", lambda: spaiprec.gmres(A, b, restart=3, maxiter=1)


def preconditioner_calls(A, b):
    def use(name):
        M = getattr(spaiprec, name)(A)
        return M @ b, M.T @ b.astype(complex), spaiprec.ir_solve(A, b, M=M, max_time=0.05)

    for name in PRECONDITIONERS:
        yield name, lambda name=name: use(name)


def missing_signatures(systems, dtypes=DTYPES, calls=(solver_calls, preconditioner_calls)):
    """Each is one line. The calls may fail, as on a singular matrix, but must not compile."""
    missing, place = [], ""

    def note(record):
        missing.append(f"{place}: {record.getMessage()}")

    logger = logging.getLogger("spaiprec.kernels")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(note)
    try:
        for name, matrix in systems:
            for dtype in dtypes:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    A = in_dtype(matrix, dtype)
                    b = np.cos(np.arange(A.shape[0])).astype(dtype)
                    b.flags.writeable = False
                    for label, call in (pair for make in calls for pair in make(A, b)):
                        place = f"{label} on {name} in {A.dtype}"
                        with contextlib.suppress(
                            ValueError, np.linalg.LinAlgError, spaiprec.SolveError
                        ):
                            call()
    finally:
        logger.removeFilter(note)
    return missing


if __name__ == "__main__":
    given = [(path, sp.load_npz(path)) for path in sys.argv[1:]]
    print(*missing_signatures(given or [*model_systems(), *real_systems()]), sep="\n")
