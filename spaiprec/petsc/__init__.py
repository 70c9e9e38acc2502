"""The sparse approximate inverse as a PETSc preconditioner, over MPI. It needs petsc4py."""

from importlib.util import find_spec

if find_spec("petsc4py") is None:
    raise ModuleNotFoundError(
        "spaiprec.petsc needs petsc4py. Install it: pip install 'spaiprec[petsc]'", name="petsc4py"
    )

from spaiprec.petsc.plugin import SPAI

__all__ = ["SPAI"]
