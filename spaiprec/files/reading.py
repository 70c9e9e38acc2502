"""The public readers."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import assembly, decoding, formats, limits
from .source import Options, Source


def read_matrix(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    symmetry: str | None = None,
    index_base: int | str | None = None,
    decimal: str | None = None,
    layout: str | None = None,
    first_line: str | None = None,
    first_column: str | None = None,
) -> sp.csr_array:
    """Read a matrix from a file. The format is recognised from the content.

    The formats are Matrix Market, Harwell-Boeing, Rutherford-Boeing, ``.npz``, ``.npy``, ``.mat``,
    Octave's text, PETSc's binary, hypre's IJ, and triplets or a dense matrix in text or CSV. Each
    may be compressed or in an archive. You need an option only when a file could mean two things,
    and the error then names it. The logger ``spaiprec.files`` says, at the level INFO, how each
    text file was interpreted.

    Parameters
    ----------
    path : str or path-like
        The file. For the parts of a parallel hypre run, give the first: ``NAME.00000``.
    variable : str, optional
        What to read if there is a choice: the name of a variable, of a member of an archive, or
        of a column of a table.
    symmetry : {"general", "symmetric", "skew-symmetric", "hermitian"}, optional
        How to fill the triangle that the file leaves out. It overrides what the file declares.
    index_base : {0, 1}, optional
        The index of the first row and column in a text file.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    layout : {"coordinate", "dense"}, optional
        Whether a table with no banner lists indices and values, or is the array itself.
    first_line : {"header", "size", "data"}, optional
        Whether the first line of such a table is to be skipped, gives the size, or holds values.
    first_column : {"label", "index", "data"}, optional
        Whether its first column is to be skipped, gives the place of each row, or holds values.

    Returns
    -------
    scipy.sparse.csr_array
        In double precision, real or complex, unless a binary file holds single. Repeated entries
        are summed and stored zeros are kept.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or over a limit on size.
    FileNotFoundError
        If there is no such file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.csv")
    ...     _ = path.write_text("row;column;value\\n1;1;4,5\\n2;1;-1\\n2;2;3\\n")
    ...     A = read_matrix(path, symmetry="symmetric")
    >>> A.toarray().tolist()
    [[4.5, -1.0], [-1.0, 3.0]]
    """
    options = Options(
        variable=variable,
        symmetry=symmetry,
        index_base=index_base,
        decimal=decimal,
        layout=layout,
        first_line=first_line,
        first_column=first_column,
    )
    source, A = formats.read_file(path, options, "matrix")
    A = _as_floats(source, A)
    if A.ndim != 2:
        raise source.error(f"it holds an array of shape {A.shape}, not a matrix.")
    A = sp.coo_array(A)
    limits.check_emptiness(source, A.shape, A.nnz, dense=False)
    if symmetry not in (None, "general") and assembly.is_triangular(A):
        A = assembly.unfold(source, A, symmetry)  # For the formats that declare none.
    return A.tocsr()


def read_vector(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    index_base: int | str | None = None,
    decimal: str | None = None,
    layout: str | None = None,
    first_line: str | None = None,
    first_column: str | None = None,
) -> np.ndarray:
    """Read one or more right-hand sides from a file.

    It takes the formats and the options of `read_matrix`, and raises the same errors. From a file
    that holds a whole problem (Harwell-Boeing, PETSc, or SuiteSparse's ``.mat`` or ``.tar.gz``) it
    takes the right-hand side.

    Returns
    -------
    numpy.ndarray
        1-D for a single column or row. Otherwise 2-D, with a right-hand side in each column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "b.csv")
    ...     _ = path.write_text("load\\n1.5D+03\\n-2\\n")
    ...     read_vector(path).tolist()
    [1500.0, -2.0]
    """
    options = Options(
        variable=variable,
        index_base=index_base,
        decimal=decimal,
        layout=layout,
        first_line=first_line,
        first_column=first_column,
        offers_symmetry=False,
    )
    return _as_vector(*formats.read_file(path, options, "vector"))


def included_vector(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    symmetry: str | None = None,
    index_base: int | str | None = None,
    decimal: str | None = None,
    layout: str | None = None,
    first_line: str | None = None,
    first_column: str | None = None,
) -> np.ndarray | None:
    """Read the right-hand side that is stored with a matrix, or return None if it has none.

    Pass the options that `read_matrix` needed for the file: `variable` names the matrix. If the
    format cannot hold a right-hand side, only the first bytes of the file are read.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/problem.npz", A=np.eye(2), b=[1, 2])
    ...     included_vector(f"{folder}/problem.npz").tolist()
    [1.0, 2.0]
    """
    options = Options(
        variable=variable,
        symmetry=symmetry,
        index_base=index_base,
        decimal=decimal,
        layout=layout,
        first_line=first_line,
        first_column=first_column,
    )
    if not formats.may_include_vector(decoding.peek(path)):
        return None
    source, b = formats.read_file(path, options, "included")
    return None if b is None else _as_vector(source, b)


def _as_floats(source: Source, array: Any) -> Any:
    """Convert to double precision, but leave single precision as it is."""
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind not in "biufc":
        raise source.error(f"it holds values of type {array.dtype}, not numbers.")
    single, double = (np.complex64, np.complex128) if kind == "c" else (np.float32, np.float64)
    is_single = kind in "fc" and size == np.dtype(single).itemsize
    return array.astype(single if is_single else double, copy=False)


def _as_vector(source: Source, b: Any) -> np.ndarray:
    b = _as_floats(source, b)
    if b.ndim > 2 or 0 in b.shape:
        raise source.error(f"it holds an array of shape {b.shape}, not a vector.")
    if sp.issparse(b):
        if b.ndim == 2 and b.shape[0] == b.shape[1] > 1:
            cause = f"it holds a sparse {b.shape[0]} x {b.shape[1]} matrix, and no right-hand side."
            raise source.error(cause)
        limits.check_emptiness(source, b.shape, b.nnz, dense=True)
        b = b.toarray()
    return np.ascontiguousarray(b if b.ndim == 2 and 1 not in b.shape else b.ravel())
