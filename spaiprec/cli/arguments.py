"""The commands, their options and their help."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import spaiprec
from spaiprec._runtime import built
from spaiprec.cli import commands
from spaiprec.cli.method import PRECONDITIONERS
from spaiprec.cli.system import READER_OPTIONS, VECTOR_OPTIONS
from spaiprec.precision import STORABLE

_EXAMPLES = """\
examples:
  spaiprec                                 solve a built-in 3D problem
  spaiprec solve A.mtx b.mtx -o x.mtx      every digit of x, or the reason why not
  spaiprec solve A.mtx --rtol 1e-8 --json  b is all ones; stop at a small residual
  spaiprec solve A.rua --precision half --eps 0.2 --plot steps.png
  spaiprec solve A.bin b.bin --null-space constant --preconditioner multilevel
  spaiprec analyze A.mtx                   what the theory allows for this matrix
  spaiprec reproduce matrices -o results   the tables and figures of Carson and Khan

exit codes: 0 converged, 1 did not converge, 2 bad input
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        # No abbreviations: a later option must not be able to make one ambiguous.
        super().__init__(epilog=_EXAMPLES, formatter_class=formatter, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    top = _parser()
    arguments, rest = top.parse_known_args(argv)
    # Older versions of argparse give up on an optional positional at the first option.
    if rest and not rest[0].startswith("-") and getattr(arguments, "b", "") is None:
        arguments.b = Path(rest.pop(0))
    if rest:
        top.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def _parser() -> argparse.ArgumentParser:
    top = _Parser(prog="spaiprec", description="Solve a sparse system Ax = b to the last digit.")
    version = f"spaiprec {spaiprec.__version__}\n{built.status()}".replace("%", "%%")
    top.add_argument("--version", action="version", version=version)
    top.set_defaults(run=commands.demonstrate)
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND")

    def command(run: Any, summary: str) -> argparse.ArgumentParser:
        new = subparsers.add_parser(run.__name__, help=summary, description=summary)
        new.set_defaults(run=run)
        return new

    solve = command(commands.solve, "solve the system in a file")
    _add_matrix(solve)
    solve.add_argument("b", type=Path, nargs="?", help="default: the one in A's file, or all ones")
    solve.add_argument("-o", "--output", type=Path, help="write x: .mtx, .npy, .csv or text")
    solve.add_argument("--plot", type=Path, metavar="FILE", help="draw the convergence")
    _add_method(solve)
    _add_matrix(command(commands.analyze, "say which precisions and eps the theory allows"))
    reproduce = command(commands.reproduce, "run the paper's tables and figures")
    reproduce.add_argument("matrix_dir", type=Path, help="the folder of the paper's nine matrices")
    reproduce.add_argument(
        "-o", "--output", type=Path, default=Path("reproduction"), help="default: reproduction"
    )
    return top


def _add_matrix(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "A", type=Path, help="Matrix Market, Harwell-Boeing, NumPy, MATLAB, Octave, PETSc or CSV"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")
    group = command.add_argument_group("for a file that could mean two things (the error says so)")
    for name, summary in READER_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=summary)
    if command.prog.endswith("solve"):
        for name in VECTOR_OPTIONS:
            flag = name.replace("_", "-")
            group.add_argument(f"--null-{flag}", help=argparse.SUPPRESS)  # the error names it
            group.add_argument(f"--near-{flag}", help=argparse.SUPPRESS)
            group.add_argument(f"--b-{flag}", metavar=name.upper(), help=f"--{flag}, for b's file")


def _add_method(command: argparse.ArgumentParser) -> None:
    names = [format.name for format in STORABLE]
    add = command.add_argument_group("what to ask for").add_argument
    add("--rtol", type=float, help="stop at this relative residual, not at the last digit")
    add("--null-space", metavar="N", help="of a singular A: constant, or a file of its columns")
    add("--max-time", type=float, metavar="SECONDS", help="then stop, with the best x so far")
    add("--max-memory", type=float, metavar="BYTES", help="beyond A and b, such as 4e9")
    add("--working-precision", choices=names[2:], help="u, that of x (default: the data's)")
    add("--residual-precision", choices=[*names[2:], "quad"], help="u_r (default: u squared)")
    add = command.add_argument_group("how to solve (default: chosen automatically)").add_argument
    add("--preconditioner", choices=PRECONDITIONERS, help="spai if only its options are given")
    add("--near-null-space", type=Path, metavar="FILE", help="smooth modes, as its columns")
    add("--eps", type=float, help="the tolerance for a row of a SPAI or FSAI")
    add("--precision", choices=names, help="u_f, in which the preconditioner is built")
    add("--storage", choices=[*names, "auto"], help="of its values; auto: as narrow as is safe")
    add("--gmres-precision", choices=names, help="u_g")
    add("--matvec-precision", choices=[*names, "quad"], help="u_p, of the products in GMRES")
    add("--restart", type=int, help="iterations a GMRES cycle")
    add("--inner-rtol", type=float, help="the inner solver's tolerance")
    add("--max-steps", type=int, help="the most refinement steps")
    add("--no-fallback", action="store_true", help="never choose an LU")
    add("--workers", type=int, help="threads (default: all cores)")
