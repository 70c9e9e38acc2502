"""Measure the price of each kind of operation, and write the table that the strategy uses.

    python -m tests.benchmarks.prices [--write]

Each operation is timed on model problems of several sizes and row lengths, on two threads. Its
price is the nonnegative fit with the least error in the logarithm. Run it on a quiet machine.
"""

import argparse
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import least_squares
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from spaiprec import MultilevelPreconditioner, SaddlePointPreconditioner, gallery
from spaiprec._kernels.solvers import arnoldi
from spaiprec._runtime.threads import team
from spaiprec.inputs import as_matrix
from spaiprec.operators import vectors
from spaiprec.operators.matching import match
from spaiprec.operators.scaling import equilibrate
from spaiprec.operators.solver import Budget
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, QUAD, SINGLE
from spaiprec.preconditioners.jacobi import Jacobi
from spaiprec.preconditioners.lu.analysis import analyse
from spaiprec.preconditioners.lu.preconditioner import lu_from_analysis
from spaiprec.strategy import builders, forms, prices
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.context import Context
from spaiprec.strategy.inner_solvers import ShortRecurrence
from tests.preconditioners.constrained import stokes
from tests.preconditioners.multilevel.problems import elasticity
from tests.strategy.systems import expander_laplacian

WORKERS = 2
ITERATIONS, BASIS, EXPANDER = 40, 20, 20_000
MOST_OPERATIONS = 1e11  # of an LU that is timed
LU_PRECISIONS = {"DOUBLE_LU": DOUBLE, "SINGLE_LU": SINGLE}
# Times vary so much from one matrix to the next that a free fit would follow the noise. So a row is
# taken to cost as much as a fixed number of entries, which is larger for those of dense factors.
ROW_ENTRIES = defaultdict(lambda: 8, DOUBLE_LU=50, SINGLE_LU=50, SUBSTITUTION=50, MESH_ITERATION=3)
HEADER = '''"""What each operation costs. `python -m tests.benchmarks.prices` writes this."""

from spaiprec.strategy.work import Price

'''


def model_problems():
    """Matrices, each with its modes or None."""
    yield from ((gallery.poisson(m, dimensions=2), None) for m in (50, 160, 700))
    yield from ((gallery.mesh(points), None) for points in (4000, 100_000))
    yield from ((gallery.swirl(m), None) for m in (14, 30))
    yield gallery.poisson(56), None
    yield from (elasticity(*cells) for cells in [(30, 30), (150, 150), (7, 7, 7), (22, 22, 22)])
    for points, dimensions in (2500, 2), (200_000, 2), (2000, 3), (15_000, 3), (120_000, 3):
        yield cloud(points, dimensions, wind=0.0), None
        yield cloud(points, dimensions, wind=0.5), None
    for points in 1500, 30_000:  # three coupled unknowns at each
        yield sp.kron(cloud(points, 3, wind=0.0), np.eye(3) + 0.2, format="csr"), None


def cloud(points, dimensions, wind):
    """Diffusion and drift between random points and their neighbours, numbered with locality."""
    rng, count = np.random.default_rng(0), 6 * dimensions
    places = rng.random((points, dimensions))
    near = KDTree(places).query(places, count + 1)[1][:, 1:].ravel()
    W = sp.csr_array((rng.random(len(near)), (np.arange(points).repeat(count), near)))
    W = W + (1 - wind) * W.T
    A = sp.csr_array(sp.diags_array(W.sum(axis=1) + (places[:, 0] < 0.05)) - W)
    order = reverse_cuthill_mckee(A)
    return A[order][:, order]


class Samples:
    """For each price, rows of the things that were counted and the nanoseconds that they took."""

    def __init__(self):
        self.rows = defaultdict(list)
        self.operation = defaultdict(float)  # its price, which is measured and not fitted

    def add(self, name, nanoseconds, rows, entries=0, operations=0):
        self.rows[name].append((1, rows, entries, operations, nanoseconds))

    def time(self, name, work, *counts):
        result, nanoseconds = usual_time(work)
        self.add(name, nanoseconds, *counts)
        return result

    def table(self):
        for name, rows in self.rows.items():
            counts, times = np.array(rows)[:, :-1], np.array(rows)[:, -1:]
            fit = fitted(counts / times, self.operation[name], ROW_ENTRIES[name])
            fields = zip(("call", "row", "entry", "operation"), fit, strict=True)
            text = ", ".join(f"{field}={float(f'{value:.2g}'):g}" for field, value in fields)
            ratios = counts / times @ fit
            print(f"{name:20} forecast over time: {ratios.min():.2f} to {ratios.max():.2f}")
            yield f"{name} = Price({text.removesuffix(', operation=0')})\n"


def fitted(relative, operation, row_entries):
    """The prices under which each row, of counts over their time, sums to about one."""
    free = np.array([[1, 0, 0], [0, row_entries, 0], [0, 1, 0], [0, 0, not operation]])
    known = np.array([0, 0, 0, operation])
    columns = relative @ free
    scale = np.where(columns.any(axis=0), columns.max(axis=0), 1)
    start = np.ones(len(scale))
    rest = relative @ known
    fit = least_squares(lambda x: np.log(columns / scale @ x + rest), start, bounds=(0, np.inf)).x
    return known + free @ (np.where(columns.any(axis=0) & (fit > 1e-3), fit, 0) / scale)


def usual_time(work):
    """The result and the nanoseconds of the middle one of three runs."""
    times = []
    for _ in range(3):
        start = time.perf_counter_ns()
        result = work()
        times.append(time.perf_counter_ns() - start)
    return result, sorted(times)[1]


def time_iterations(samples, context):
    A, choices, n = context.A, context.choices, context.A.shape[0]
    b = np.ones(n)

    def lay_out():
        M = Jacobi(A, context.survey.is_hermitian, WORKERS)
        return ShortRecurrence(SINGLE).around(A, M, choices)

    inner = samples.time("LAYOUT", lay_out, n, A.nnz)

    def iterate():
        budget = Budget(ITERATIONS, 8, None)
        budget.gives_up = lambda best, norm, _: best.append(norm) or budget.left <= 0
        return inner.method.new_solver(DOUBLE, WORKERS, budget).solve(b, 1e-8).iterations

    iterations, nanoseconds = usual_time(iterate)
    name = "GRID" if context.survey.iteration_price is prices.GRID_ITERATION else "MESH"
    samples.add(f"{name}_ITERATION", nanoseconds / iterations / inner.products, n, A.nnz)
    samples.time("STEP", lambda: vectors.norm(true_residual(A, b + b, b, QUAD, WORKERS)), n, A.nnz)
    V, H = vectors.zeros(SINGLE, BASIS + 1, n), vectors.zeros(SINGLE, BASIS, BASIS + 1)
    sums = vectors.block_sums(SINGLE, n)
    _, nanoseconds = usual_time(
        lambda: arnoldi.orthogonalise(team(WORKERS, n), V, BASIS - 1, H, sums)
    )
    samples.add("BASIS_VECTOR", nanoseconds / BASIS, n)


def time_preconditioners(samples, context, modes):
    A, n = context.A, context.A.shape[0]
    x, y = vectors.zeros(SINGLE, 2, n)
    x[:n] = 1
    name = "CHOLESKY_SET_UP" if context.is_hermitian else "ILU_SET_UP"
    M = samples.time(name, partial(builders.incomplete, context), n, A.nnz).M
    samples.time("ILU_PRODUCT", partial(M.apply_core, x, y, WORKERS), n, M.cost)
    build = partial(MultilevelPreconditioner, A, near_null_space=modes, workers=WORKERS)
    name = "MULTILEVEL_SET_UP" if context.is_hermitian else "UNSYMMETRIC_LEVELS_SET_UP"
    M = samples.time(name, build, n, A.nnz)
    samples.time("MULTILEVEL_UPDATE", partial(M.updated, A), n, A.nnz)
    samples.time("MULTILEVEL_PRODUCT", partial(M.apply_core, x, y, WORKERS), n, M.cost)
    samples.time("SPAI_SET_UP", partial(builders.coarse_spai, context), n, A.nnz)
    shuffled = context.given.in_order(np.random.default_rng(0).permutation(n), WORKERS)
    samples.time(
        "RENUMBERING", lambda: shuffled.in_order(forms.local_order(shuffled.A), WORKERS), n, A.nnz
    )


def time_factors(samples, context):
    """For an ordering, the operations are the edges between nodes."""
    A, n = context.A, context.A.shape[0]
    ordered, counts = partial(analyse, A, workers=WORKERS), (n, A.nnz, context.survey.node_edges)
    analysis = samples.time("ANALYSIS", partial(ordered, ordering="minimum_degree"), *counts)
    if (chosen := ordered()).ordering == "nested_dissection":
        analysis = samples.time("DISSECTION", ordered, *counts)
    if chosen.operations > MOST_OPERATIONS:
        return
    stored = analysis.entries * analysis.sides / 2
    for name, precision in LU_PRECISIONS.items():
        factor = partial(lu_from_analysis, analysis, precision, workers=WORKERS)
        M = samples.time(name, factor, n, stored, analysis.operations)
    samples.time("SUBSTITUTION", partial(M.substitute, np.ones(n)), n, analysis.entries)


def main():
    parser = argparse.ArgumentParser(description="Measure the prices of the strategy.")
    parser.add_argument("--write", action="store_true", help="replace the table in the package")
    arguments, samples = parser.parse_args(), Samples()
    for matrix, modes in model_problems():
        context = Context(as_matrix(matrix), Choices(workers=WORKERS))
        time_iterations(samples, context)
        time_preconditioners(samples, context, modes)
        time_factors(samples, context)
    # The factors of a random graph are nearly dense, which sets the price of an operation apart.
    analysis = analyse(as_matrix(expander_laplacian(EXPANDER)), workers=WORKERS)
    for name, precision in LU_PRECISIONS.items():
        factor = partial(lu_from_analysis, analysis, precision, workers=WORKERS)
        samples.operation[name] = usual_time(factor)[1] / analysis.operations
    for flow in stokes(20), stokes(150), stokes(8, 3), stokes(24, 3):
        build = partial(SaddlePointPreconditioner, flow, workers=WORKERS)
        samples.time("SADDLE_POINT_SET_UP", build, flow.shape[0], flow.nnz)
        A = as_matrix(flow)
        samples.time("MATCHING", lambda A=A: equilibrate(A, match(A)), flow.shape[0], flow.nnz)
    text = HEADER + "".join(samples.table())
    print(text)
    if arguments.write:
        Path(prices.__file__).write_text(text)


if __name__ == "__main__":
    main()
