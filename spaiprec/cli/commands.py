"""What each command does. Each returns the exit code."""

from __future__ import annotations

import dataclasses
import time
from argparse import Namespace

import numpy as np
import scipy.sparse as sp

import spaiprec
from spaiprec import files, gallery
from spaiprec.cli import method, outputs, system
from spaiprec.refinement.result import RefinementResult


def demonstrate(arguments: Namespace) -> int:
    A = gallery.swirl(24)
    b = np.ones(A.shape[0])
    print("Convection-diffusion on a 24 x 24 x 24 grid. For your own system: spaiprec solve A.mtx")
    print(_describe(A, "all ones"))

    print("\nSPAI-GMRES-IR, the method of Carson and Khan, with its five precisions:")
    print("  u_f = half    to build the sparse approximate inverse")
    print("  u_g = single  for GMRES")
    print("  u_p = single  for its products with A and the SPAI")
    print("  u   = double  for x")
    print("  u_r = quad    for the residuals", flush=True)
    by_name = spaiprec.ir_solve(
        A,
        b,
        M=spaiprec.SPAIPreconditioner(A, precision="half"),
        solver=spaiprec.MixedPrecisionGMRES(precision="single", matvec_precision="single"),
        working_precision="double",
        residual_precision="quad",
    )
    print(by_name)

    print("\nThe automatic call, ir_solve(A, b), chooses for itself:", flush=True)
    automatic = spaiprec.ir_solve(A, b)
    print(automatic)
    return int(not (by_name.converged and automatic.converged))


def solve(arguments: Namespace) -> int:
    method.check(arguments)
    outputs.check(arguments)
    report = outputs.report_stream(arguments)
    given = system.read_system(arguments)
    started = time.perf_counter()
    options = method.keywords(arguments, given.A, given.near_null_space)
    result = spaiprec.ir_solve(given.A, given.b, null_space=given.null_space, **options)
    seconds = time.perf_counter() - started
    if arguments.output:
        files.write_vector(arguments.output, result.x)
    if arguments.plot:
        outputs.save_plot(result, arguments.plot)
    if arguments.json:
        lines = [outputs.as_json(_fields(result) | {"read": given.how_read})]
    else:
        lines = [*given.how_read, _describe(given.A, given.origin), str(result)]
        lines.append(f"  {'time':<14} {seconds:.2f} s")
        if arguments.output:
            written = "x" if result.converged else "the best iterate"
            lines.append(f"Wrote {written} to {arguments.output}.")
    print(*lines, sep="\n", file=report)
    return int(not result.converged)


def analyze(arguments: Namespace) -> int:
    from spaiprec import analysis

    A, how_read = system.read_matrix(arguments)
    found = analysis.analyze(A)
    if arguments.json:
        print(outputs.as_json(found.to_dict() | {"read": how_read}))
    else:
        print(*how_read, found, sep="\n")
    return 0


def reproduce(arguments: Namespace) -> int:
    from spaiprec.analysis import experiments

    found = experiments.reproduce(
        arguments.matrix_dir, arguments.output, progress=method.shows_progress()
    )
    print(found)
    return int(not found.converged)


def _describe(A: sp.csr_array, origin: str) -> str:
    return f"A is {A.shape[0]} x {A.shape[1]} with {A.nnz} entries; b is {origin}."


def _fields(result: RefinementResult) -> dict[str, object]:
    names = ["converged", "steps", "iterations", *(f.name for f in dataclasses.fields(result))]
    return {name: getattr(result, name) for name in names if name != "x"}
