"""Start the workers, keep them warm, and ask them for solves."""

import importlib.util
import os
import platform
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from pathlib import Path

import numpy as np

_ROOT = Path(__file__).resolve().parents[2]
MPI_ENVIRONMENT = {
    # The ranks talk through shared memory, and to mpiexec over the loopback interface.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    # Containers run as root.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # There is a rank on every core already.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# None unsets a variable. These would hold a peer's BLAS to the kernels of an older processor.
_PEER_ENVIRONMENT = {"OPENBLAS_CORETYPE": None, "OPENBLAS_L2_SIZE": None}
_DIRECT_LIBRARIES = ("mumps", "sksparse")


class SolveFailed(Exception):
    """A contender raised an exception, or its process died."""


class TimedOut(SolveFailed):
    """A contender was still at work when its time was up."""


def cores():
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0))


def processor():
    """The name of this machine's processor."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return model[1] if model else platform.machine()


def _petsc_python():
    return os.environ.get("SPAIPREC_PETSC_PYTHON", sys.executable)


def _direct_python():
    return os.environ.get("SPAIPREC_DIRECT_PYTHON", sys.executable)


@cache
def why_missing(library):
    """Why the contenders of `library` cannot run, or None if they can."""
    if library in _DIRECT_LIBRARIES:
        probe = [_direct_python(), "-c", f"import {library}"]
        if shutil.which(probe[0]) and not subprocess.run(probe, capture_output=True).returncode:
            return None
        return (
            f"no {library} in {_direct_python()}; set SPAIPREC_DIRECT_PYTHON to a Python that has "
            "python-mumps and scikit-sparse"
        )
    if library != "petsc4py":
        return None if importlib.util.find_spec(library) else f"{library} is not installed"
    advice = "run .ci/petsc-env and set SPAIPREC_PETSC_PYTHON"
    for program in ("mpiexec", _petsc_python()):
        if shutil.which(program) is None:
            return f"{program} not found; {advice}"
    probe = subprocess.run([_petsc_python(), "-c", "import petsc4py, scipy"], capture_output=True)
    return f"no petsc4py in {_petsc_python()}; {advice}" if probe.returncode else None


def launch(library, package="tests.benchmarks"):
    """The command, the changes to its environment, and the number of processes that it starts.

    `package` holds the modules `worker` and `petsc_worker`.
    """
    if library != "petsc4py":
        # SciPy's solvers alternate BLAS calls with serial passes, and lose time to BLAS threads.
        environment = {"OPENBLAS_NUM_THREADS": "1"} if library == "scipy" else {}
        if library != "spaiprec":
            environment |= _PEER_ENVIRONMENT
        python = _direct_python() if library in _DIRECT_LIBRARIES else sys.executable
        return [python, "-m", f"{package}.worker"], environment, 1
    mpiexec = ["mpiexec", "--use-hwthread-cpus", "-n", str(cores())]
    worker = [_petsc_python(), "-m", f"{package}.petsc_worker"]
    return mpiexec + worker, MPI_ENVIRONMENT | _PEER_ENVIRONMENT, cores()


class Processes:
    """The processes that `command` starts, each of which calls `serve`. Call `close` when done."""

    def __init__(self, command, environment, ranks):
        variables = (os.environ | environment).items()
        with ExitStack() as stack:
            address = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "socket")
            server = stack.enter_context(socket.socket(socket.AF_UNIX))
            server.bind(address)
            server.listen(ranks)
            self._process = subprocess.Popen(
                [*command, address],
                cwd=_ROOT,
                env={name: value for name, value in variables if value is not None},
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr,
            )
            connections = [self._accept(server) for _ in range(ranks)]
        # Each one sends its rank first.
        self._connections = sorted(connections, key=Connection.recv)

    def _accept(self, server):
        while not wait([server], timeout=0.1):
            if self._process.poll() is not None:
                raise SolveFailed(f"the worker exited with code {self._process.returncode}")
        return Connection(server.accept()[0].detach())

    def ask(self, request, limit=None):
        """Send all the same request. Returns their replies, in the order of the ranks.

        `limit` is the seconds to wait for them. After a failure, `close` is all that is left to do.
        """
        try:
            for connection in self._connections:
                connection.send(request)
            return self._replies(None if limit is None else time.monotonic() + limit)
        except (EOFError, ConnectionError) as error:
            raise SolveFailed("the worker died") from error

    def _replies(self, deadline):
        # In order of arrival: when one rank fails, the others may wait for it for ever.
        replies = {}
        while waiting := [c for c in self._connections if c not in replies]:
            left = None if deadline is None else max(deadline - time.monotonic(), 0)
            if not (ready := wait(waiting, left)):
                raise TimedOut("the time limit has passed")
            for connection in ready:
                replies[connection] = connection.recv()
                if "error" in replies[connection]:
                    raise SolveFailed(replies[connection]["error"])
        return [replies[connection] for connection in self._connections]

    def close(self):
        for connection in self._connections:
            with connection, suppress(ConnectionError):  # a dead worker needs no telling
                connection.send(None)
        try:
            self._process.wait(timeout=1)
        except subprocess.TimeoutExpired:
            self._process.terminate()
            self._process.wait()


class Worker(Processes):
    """The process, or the MPI ranks, of one library."""

    def __init__(self, library):
        super().__init__(*launch(library))

    def solve(self, method, settings, path, rtol):
        """Solve once. Returns x, iterations, note, seconds and peak (bytes, over all ranks)."""
        replies = self.ask(
            {"method": method, "settings": settings, "path": str(path), "rtol": rtol}
        )
        return replies[0] | {
            "x": np.frombuffer(b"".join(reply["x"] for reply in replies)),
            "seconds": max(reply["seconds"] for reply in replies),
            "peak": sum(reply["peak"] for reply in replies),
        }


class Workers:
    """A worker for each library, started on first use and closed when the ``with`` block ends."""

    def __init__(self, start=Worker):
        self._start, self._running = start, {}

    def get(self, library):
        if library not in self._running:
            self._running[library] = self._start(library)
        return self._running[library]

    def discard(self, library):
        if library in self._running:
            self._running.pop(library).close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for library in list(self._running):
            self.discard(library)
