"""The hot kernels against the machine's bandwidth: python -m tests.benchmarks.kernels"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from spaiprec import SPAIPreconditioner
from spaiprec._kernels.operators.vectors import dot
from spaiprec._kernels.solvers import arnoldi, bicgstab
from spaiprec._runtime.threads import resolve_workers, team
from spaiprec.inputs import as_matrix
from spaiprec.operators import vectors
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled, true_residual
from spaiprec.precision import BFLOAT16, DOUBLE, QUAD, SINGLE
from tests.benchmarks.measure import medians
from tests.benchmarks.problems import matrix_file

WORKERS = resolve_workers(None)


def threaded(kernel, *arguments):
    return lambda: kernel(team(WORKERS, 10**9), *arguments)


def random(format, *shape):
    array = vectors.zeros(format, *shape)
    array[...] = np.random.default_rng(0).random(array.shape, np.float32) / 1000
    return array


def reader():
    """A call in which all cores read 800 MB, far more than any cache holds, and those bytes."""
    x, y = random(DOUBLE, 2, 50_000_000)
    return threaded(dot, x, y, vectors.block_sums(DOUBLE, len(x))), 2 * x.nbytes


def hot_kernels(name, A):
    """A label, a call, and the bytes that it cannot avoid moving."""
    A, n = as_matrix(A), A.shape[0]
    x, y = random(SINGLE, 2, n)
    for format in SINGLE, BFLOAT16:
        S = SlicedMatrix(scaled(A.csr), format, WORKERS)
        moved = S.arrays.values.nbytes + S.arrays.columns.nbytes + 2 * x.nbytes
        yield f"{name}: product, {format} values", partial(S.multiply, x, y, WORKERS), moved
    wide, moved = np.ones(n), sum(array.nbytes for array in A.csr[2:]) + 24 * n
    for format in DOUBLE, QUAD:
        call = partial(true_residual, A, wide, wide, format, WORKERS)
        yield f"{name}: residual in {format}", call, moved
    V, H = random(SINGLE, 21, n), vectors.zeros(SINGLE, 20, 21)
    sums = vectors.block_sums(SINGLE, n, 4)
    call = threaded(arnoldi.orthogonalise, V, 19, H, sums[0])
    yield f"{name}: Gram-Schmidt, 20 vectors", call, V.nbytes + x.nbytes
    call = threaded(bicgstab.full_step, tuple(V[:5]), (0.5, 0.0, 0.0), sums)
    yield f"{name}: BiCGStab's update", call, 8 * x.nbytes


def against_scipy(name, A):
    v, storages = np.random.default_rng(0).random(A.shape[0]), ("single", "half", "bfloat16")
    Ms = [SPAIPreconditioner(A, storage=storage) for storage in storages]
    theirs, *ours = medians(*(partial(M.dot, v) for M in (Ms[0].tocsr(), *Ms)), rounds=41)
    ratios = ", ".join(f"{s} {theirs / t:.1f}" for s, t in zip(storages, ours, strict=True))
    print(f"{name}: M @ v is this many times as fast as SciPy's product: {ratios}")


def main():
    # The reader takes turns with each kernel: it empties the caches, and the bandwidth drifts.
    read, size = reader()
    print(f"\nFrom cold caches, beside the bandwidth that {WORKERS} cores reach in a plain read:")
    matrices = {name: sp.load_npz(matrix_file(name, "full")) for name in ("swirl", "mesh")}
    for name, A in matrices.items():
        for label, call, moved in hot_kernels(name, A):
            reading, seconds = medians(read, call, rounds=41)
            rate, peak = moved / seconds / 1e9, size / reading / 1e9
            share = f"{rate:5.0f} GB/s{rate / peak:6.0%} of {peak:.0f}"
            print(f"{label:<36}{1e3 * seconds:7.2f} ms{share}")
    for name, A in matrices.items():
        against_scipy(name, A)


if __name__ == "__main__":
    main()
