"""Sparse approximate inverses as PETSc preconditioners, over MPI. They need petsc4py."""

from importlib.util import find_spec

if find_spec("petsc4py") is None:
    raise ModuleNotFoundError(
        "spaiprec.petsc needs petsc4py. Install it: pip install 'spaiprec[petsc]'", name="petsc4py"
    )

from spaiprec.petsc.plugin import FSAI, SPAI

__all__ = ["FSAI", "SPAI"]
