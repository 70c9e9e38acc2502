"""One MPI rank of the PETSc and hypre contenders.

The clock starts with the matrix already spread over the ranks in PETSc's own CSR, as it is in a
PETSc application, and stops with x still spread over them.
"""

import sys
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from tests.benchmarks.measure import measure
from tests.benchmarks.worker import serve

WORLD = PETSc.COMM_WORLD


def distributed(whole, block_size=1):
    """A CSR matrix with its rows spread evenly over the ranks, and no node split between two."""
    n = whole.shape[0]
    nodes = n // block_size
    first, last = (
        block_size * (nodes * rank // WORLD.size) for rank in (WORLD.rank, WORLD.rank + 1)
    )
    rows = whole[first:last]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    A = PETSc.Mat().createAIJ(size=[(last - first, n)] * 2, csr=csr, comm=WORLD)
    A.setBlockSize(block_size)
    return A


@lru_cache(maxsize=1)
def load(path):
    A = distributed(sp.load_npz(path))
    b = A.createVecLeft()
    b.set(1.0)
    return A, b


def set_options(settings):
    options = PETSc.Options()
    for name in options.getAll():
        options.delValue(name)
    for name, value in settings.items():
        options.setValue(name, value)


def _run(A, b, rtol):
    ksp = PETSc.KSP().create(WORLD)
    ksp.setOperators(A)
    # It is to watch the residual of Ax = b, which puts all but CG's preconditioner on the right.
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=rtol, atol=0.0, max_it=5000)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(b, x)
    return ksp, x


def timed_solve(A, b, method, settings, rtol):
    """This rank's reply to a request for a solve."""
    set_options({"pc_type": method, **settings})
    (ksp, x), seconds, peak = measure(lambda: _run(A, b, rtol), barrier=WORLD.barrier)
    reason = ksp.getConvergedReason()
    reply = {
        "x": np.asarray(x.array_r, dtype=np.float64).tobytes(),
        "iterations": ksp.getIterationNumber(),
        "note": "" if reason > 0 else f"KSPConvergedReason {reason}",
        "seconds": seconds,
        "peak": peak,
    }
    ksp.destroy()
    x.destroy()
    PETSc.garbage_cleanup(WORLD)
    return reply


def _solve(path, **request):
    return timed_solve(*load(path), **request)


if __name__ == "__main__":
    serve(sys.argv[1], _solve, rank=WORLD.rank)
    load.cache_clear()
    PETSc.garbage_cleanup(WORLD)
