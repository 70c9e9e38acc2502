"""GMRES's iterations with incomplete factors and with SPAI, on the paper's nine matrices.

SPAIPREC_MATRICES=FOLDER python -m tests.benchmarks.incomplete.iterations
"""

import os
import warnings
from pathlib import Path

import numpy as np

from spaiprec import ILUPreconditioner, MixedPrecisionGMRES, ir_solve, read_matrix
from spaiprec.analysis import paper, trials
from tests.reference.exact import exact_solution

PRECISIONS = ("half", "single", "double")
LAST_DIGIT = 100 * 2.0**-53


def with_ilu(level):
    """As the paper's trials, with these factors in the place of its SPAI."""

    def solve(A, b, precision):
        M = ILUPreconditioner(A, level=level, precision=precision, storage=precision)
        solver = MixedPrecisionGMRES(precision="double", restart=len(b))
        return M, ir_solve(A, b, M=M, solver=solver, residual_precision="quad", inner_rtol=1e-8)

    return solve


def with_spai(A, b, precision):
    case = paper.Case(precision, "double", "quad", matrix="", preconditioner="spai", eps=0.3)
    return trials.solve_case(A, case)


METHODS = {"ILU(0)": with_ilu(0), "Automatic ILU": with_ilu("auto"), "SPAI": with_spai}


def main():
    warnings.simplefilter("ignore")
    print("| Matrix | " + " | ".join(f"{method} | Entries" for method in METHODS) + " |")
    print("| --- " * (1 + 2 * len(METHODS)) + "|")
    for name in paper.MATRICES:
        A = read_matrix(Path(os.environ["SPAIPREC_MATRICES"]) / f"{name}.mtx.gz")
        b = np.full(A.shape[0], A.shape[0] ** -0.5)
        exact, cells = exact_solution(A, b), [f"`{name}`"]
        for solve in METHODS.values():
            counts, entries = [], {}
            for precision in PRECISIONS:
                M, result = solve(A, b, precision)
                is_right = abs(result.x - exact).max() <= LAST_DIGIT * abs(exact).max()
                mark = "†" if getattr(M, "shift", 0) else ""
                counts.append(f"{result.iterations}{mark}" if is_right else "fails")
                entries[precision] = M.nnz
            cells += [" / ".join(counts), f"{entries['single']:,}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
