"""Starting MPI ranks on this machine. The process that does so never starts MPI itself."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from tests.benchmarks.processes import MPI_ENVIRONMENT, Processes, cores

ROOT = Path(__file__).absolute().parents[2]
SELECT = {"pc_type": "python", "pc_python_type": "spaiprec.petsc.SPAI"}


def why_skipped():
    """Why the tests cannot run here, or the empty string."""
    if find_spec("petsc4py") is None:
        return "petsc4py is not installed; .ci/petsc runs these tests"
    return "" if shutil.which("mpiexec") else "mpiexec is not found; .ci/petsc runs these tests"


def spai(**options):
    """PETSc's options that select the plug-in, with these settings."""
    return SELECT | {f"pc_spaiprec_{name}": value for name, value in options.items()}


def fsai(**options):
    """As `spai`, for the factorised inverse."""
    return spai(**options) | {"pc_python_type": "spaiprec.petsc.FSAI"}


def under(prefix, options):
    """These options, for the inner solver that has this prefix."""
    return {prefix + name: value for name, value in options.items()}


def fact(view, name):
    """A count that -ksp_view printed."""
    return int(re.search(rf"^ *{name}: (\d+)$", view, re.MULTILINE)[1])


def _launch(count, python):
    environment = MPI_ENVIRONMENT | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
        "MPIEXEC_TIMEOUT": "900",  # turns a hang into a failure
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        # Open MPI 5 has its own names for those two.
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_mpi_yield_when_idle": str(int(count > cores())),
    }
    return ["mpiexec", "-n", str(count), python], environment


def mpiexec(count, *arguments):
    """Run Python on this many ranks, to its end."""
    command, environment = _launch(count, sys.executable)
    return subprocess.run(
        [*command, *map(str, arguments)],
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


class Ranks(Processes):
    """Warm ranks that run the functions of tests/petsc/jobs.py."""

    def __init__(self, count, python=sys.executable):
        command, environment = _launch(count, python)
        super().__init__([*command, "-m", "tests.petsc.jobs"], environment, count)

    def run(self, job, *arguments, limit=None, **keywords):
        """What the job returns on each rank. It fails if that takes over `limit` seconds."""
        replies = self.ask({"job": job, "arguments": arguments, "keywords": keywords}, limit)
        return [reply["result"] for reply in replies]
