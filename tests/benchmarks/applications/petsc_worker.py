"""One MPI rank of the PETSc and hypre contenders, with the matrix already spread over the ranks."""

import sys
from functools import lru_cache

import numpy as np
from petsc4py import PETSc

from tests.benchmarks.applications import systems
from tests.benchmarks.petsc_worker import WORLD, distributed, timed_solve
from tests.benchmarks.worker import serve

_DIMENSION_BY_MODES = {3: 2, 6: 3}


def _vector(A, values):
    vector = A.createVecLeft()
    vector.array[:] = values[slice(*A.getOwnershipRange())]
    return vector


def _in_blocks(whole, block_size):
    """Like `distributed`, in dense blocks. PETSc's own conversion is slow on a large matrix."""
    n = whole.shape[0]
    nodes = n // block_size
    first, last = (
        block_size * (nodes * rank // WORLD.size) for rank in (WORLD.rank, WORLD.rank + 1)
    )
    rows = whole[first:last].tobsr((block_size, block_size))
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data.ravel()
    return PETSc.Mat().createBAIJ([(last - first, n)] * 2, block_size, csr=csr, comm=WORLD)


@lru_cache(maxsize=1)
def load(path, block_size=None):
    """A and b. For elasticity, A knows its block size and its rigid-body modes.

    Given `block_size`, A is stored in dense blocks of that size.
    """
    system = systems.read(path)
    if block_size is not None:
        A = _in_blocks(system.A, block_size)
    elif system.modes is None:
        A = distributed(system.A)
    else:
        A = distributed(system.A, _DIMENSION_BY_MODES[system.modes.shape[1]])
        orthonormal = np.linalg.qr(system.modes).Q
        modes = [_vector(A, mode) for mode in orthonormal.T]
        A.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=WORLD))
    return A, _vector(A, system.b)


def _solve(path, settings, **request):
    block_size = settings.pop("block_size", None)
    return timed_solve(*load(path, block_size), settings=settings, **request)


if __name__ == "__main__":
    serve(sys.argv[1], _solve, rank=WORLD.rank)
    load.cache_clear()
    PETSc.garbage_cleanup(WORLD)
