"""The benchmark's matrices, built once and kept in a temporary folder."""

import hashlib
import inspect
import os
import tempfile
from pathlib import Path

import scipy.sparse as sp

from spaiprec import gallery

PROBLEMS = ("convection", "swirl", "mesh")
SIZES = ("full", "tenth")

# The argument of the gallery's function. "warm-up" is what a new process solves first.
_ARGUMENTS = {
    "convection": {"full": 100, "tenth": 46, "warm-up": 16},
    "swirl": {"full": 100, "tenth": 46, "warm-up": 16},
    "mesh": {"full": 400_000, "tenth": 40_000, "warm-up": 4_000},
}


def matrix_file(problem, size):
    """The path of the matrix as an .npz file, which is built if it is not there yet."""
    build, argument = getattr(gallery, problem), _ARGUMENTS[problem][size]
    # The gallery's source is in the name, so that a changed problem is never read stale.
    digest = hashlib.sha256(inspect.getsource(gallery).encode()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir()) / f"spaiprec-benchmarks-{os.getuid()}"
    path = folder / f"{problem}-{argument}-{digest}.npz"
    if not path.exists():
        folder.mkdir(mode=0o700, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")
        sp.save_npz(partial, build(argument), compressed=False)
        partial.replace(path)
    return path
