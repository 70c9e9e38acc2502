"""NumPy's .npy, and the .npz of `scipy.sparse.save_npz`. Nothing is unpickled."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from . import limits
from .source import Source


def read_npy(source: Source) -> np.ndarray:
    stream, npy = io.BytesIO(source.data), np.lib.format
    with source.parsed_as(".npy file"):
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise source.error(
                "it holds pickled objects, which are never loaded. "
                "Save a sparse matrix with scipy.sparse.save_npz."
            )
        limits.check_size(source, shape, math.prod(shape))
        missing = math.prod(shape) * dtype.itemsize - (len(source.data) - stream.tell())
        if missing > 0:
            raise source.error(f"{missing} bytes of the array are missing. Was it cut short?")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def is_sparse(members: Mapping[str, Source]) -> bool:
    return {"format.npy", "shape.npy", "data.npy"} <= members.keys()


def read_sparse(source: Source, members: Mapping[str, Source]) -> sp.sparray:
    """Build the matrix here: `load_npz` trusts the indices, and a wrong one crashes SciPy."""
    arrays = {name.removesuffix(".npy"): read_npy(member) for name, member in members.items()}
    with source.parsed_as("sparse .npz file"):
        kind, data = arrays["format"].astype(str).item(), arrays["data"]
        shape = tuple(int(size) for size in arrays["shape"])
        limits.check_size(source, shape, data.size)
        if kind == "coo":
            index = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            return sp.coo_array((data, tuple(index)), shape=shape)
        if kind == "dia":
            limits.check_emptiness(source, shape, data.size, dense=False)
            return sp.dia_array((data, arrays["offsets"]), shape=shape)
        build = {"csr": sp.csr_array, "csc": sp.csc_array, "bsr": sp.bsr_array}[kind]
        return checked(build((data, arrays["indices"], arrays["indptr"]), shape=shape))


def checked(A: sp.sparray) -> sp.sparray:
    """Return a compressed matrix once its pointers and indices are known to be in range."""
    if (np.diff(A.indptr) < 0).any():  # SciPy skips this when the last pointer is 0.
        raise ValueError("its index pointers do not rise")
    A.check_format(full_check=True)
    return A
