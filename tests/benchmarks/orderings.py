"""Our orders of elimination against METIS's: the operations of an LU, and the time to order.

    python -m tests.benchmarks.orderings [--size SIZE] [--rounds ROUNDS] [NAME ...]

It needs pymetis, and takes the systems of `tests.benchmarks.applications`. Our time runs from the
pattern of A to the order with its tree and its counts. METIS's is that of its own call, with its
default options, on a ready graph from which dense rows were set aside for it.
"""

import argparse
import sys
import time
from statistics import geometric_mean

import numpy as np
import pymetis

from spaiprec.preconditioners.lu.ordering import adjacency, count_fill, fill_reducing_order
from spaiprec.preconditioners.lu.ordering.graph import without_dense
from tests.benchmarks.applications import systems
from tests.benchmarks.processes import cores
from tests.benchmarks.report import table

USUAL = [*systems.FIELDS, "stokes3d", "stokes2d", "oseen2d", "helmholtz2d"]
METHODS = ("nested_dissection", "auto")


def metis(A):
    """The operations in METIS's order, and its seconds."""
    graph = adjacency(A.indptr, A.indices)
    core, vertices = without_dense(graph)
    index = pymetis.zero_copy_dtype()
    lists = pymetis.CSRAdjacency(core.indptr.astype(index), core.indices.astype(index))
    started = time.perf_counter()
    order, _ = pymetis.nested_dissection(lists)
    seconds = time.perf_counter() - started
    whole = np.concatenate([vertices[np.asarray(order)], vertices[core.n :]])
    return count_fill(graph, whole).operations, seconds


def ours(A, method):
    """The same for ours. The operations are counted anew, as METIS's are."""
    started = time.perf_counter()
    ordering = fill_reducing_order(A.indptr, A.indices, method=method, workers=cores())
    seconds = time.perf_counter() - started
    return count_fill(ordering.graph, ordering.order).operations, seconds


def compare(A, rounds):
    """METIS's operations and seconds, and then each of our methods' relative to them."""
    runs = [[metis(A), *(ours(A, method) for method in METHODS)] for _ in range(rounds)]
    figures = np.median(runs, axis=0)
    return figures[0], (figures[1:] / figures[0]).ravel()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", default=USUAL)
    parser.add_argument("--size", choices=systems.SIZES, default="full")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(systems.PARAMETERS):
        parser.error(f"no problem is called {name}; choose from {', '.join(systems.PARAMETERS)}")

    ours(systems.load("elasticity2d", "hundredth").A, "nested_dissection")  # loads the kernels
    lines, all_ratios = [], []
    for name in arguments.names:
        (operations, seconds), ratios = compare(
            systems.load(name, arguments.size).A, arguments.rounds
        )
        all_ratios.append(ratios)
        cells = [f"{operations / 1e9:.3g}", f"{seconds:.2f}", *(f"{r:.2f}" for r in ratios)]
        lines.append([f"`{name}`", *cells])
        print(*lines[-1], file=sys.stderr, flush=True)
    for title, summary in ("Geometric mean", geometric_mean), ("Worst", max):
        cells = [f"{summary(column):.2f}" for column in np.transpose(all_ratios)]
        lines.append([title, "", "", *cells])
    header = ["Problem", "METIS, 10⁹ operations", "METIS, s"]
    header += ["Dissection, operations", "Its time", "Automatic, operations", "Its time"]
    print(table(header, lines))


if __name__ == "__main__":
    main()
