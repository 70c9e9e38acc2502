"""One MPI rank of PETSc's incomplete factorisations, with A in rows or in the blocks of a node."""

import sys
from functools import lru_cache

from petsc4py import PETSc

from tests.benchmarks.applications import systems
from tests.benchmarks.petsc_worker import WORLD, distributed, timed_solve
from tests.benchmarks.worker import serve


def _in_blocks(whole, size):
    """As `distributed`, in PETSc's block format. Its own conversion takes many seconds."""
    n = whole.shape[0]
    first, last = (size * (n // size * rank // WORLD.size) for rank in (WORLD.rank, WORLD.rank + 1))
    rows = whole[first:last].tobsr((size, size)).sorted_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data.ravel()
    A = PETSc.Mat().createBAIJ(size=[(last - first, n)] * 2, bsize=size, csr=csr, comm=WORLD)
    A.assemble()
    return A


@lru_cache(maxsize=2)
def load(path, block_size):
    system = systems.read(path)
    A = distributed(system.A) if block_size == 1 else _in_blocks(system.A, block_size)
    b = A.createVecLeft()
    b.array[:] = system.b[slice(*A.getOwnershipRange())]
    return A, b


def _solve(path, method, settings, rtol):
    options = dict(settings)
    return timed_solve(*load(path, options.pop("block_size")), method, options, rtol)


if __name__ == "__main__":
    serve(sys.argv[1], _solve, rank=WORLD.rank)
    load.cache_clear()
    PETSc.garbage_cleanup(WORLD)
