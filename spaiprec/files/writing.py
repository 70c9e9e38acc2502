"""Writing a solution."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .atomic import atomic_write

_OTHER_FORMATS = ".npz .mat .gz .bz2 .xz .zip .rb .rua .xlsx .h5 .json"


def write_vector(path: str | os.PathLike[str], x: ArrayLike) -> None:
    """Write a vector, or one in each column, with every digit.

    A failure leaves an old file at `path` whole.

    Parameters
    ----------
    path : str or path-like
        The suffix sets the format: ``.mtx`` for a Matrix Market array, ``.npy`` for NumPy, ``.csv``
        for commas, and any other for text with a row on each line.
    x : array_like
        1-D or 2-D, real or complex.

    Raises
    ------
    ValueError
        If `x` is no such array, or the suffix is that of another format, such as ``.mat``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_vector(f"{folder}/x.txt", [1 / 3, 2])
    ...     pathlib.Path(folder, "x.txt").read_text().split()
    ['0.3333333333333333', '2.0']
    """
    x, suffix = np.asarray(x), checked_suffix(path)
    if x.ndim not in (1, 2) or x.size == 0 or x.dtype.kind not in "biufc":
        raise ValueError(f"x must be numbers in 1-D or 2-D, but is {x.dtype} of shape {x.shape}.")
    with atomic_write(path) as file:
        if suffix == ".npy":
            np.save(file, x, allow_pickle=False)
            return
        columns = x.astype(complex if x.dtype.kind == "c" else float).reshape(len(x), -1)
        lines = _market(columns) if suffix == ".mtx" else _text(columns, suffix == ".csv")
        file.writelines(f"{line}\n".encode() for line in lines)


def checked_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_FORMATS.split():
        raise ValueError(f"{path}: cannot write {suffix} files. Use .mtx, .npy, .csv or .txt.")
    return suffix


def _market(x: np.ndarray) -> Iterator[str]:
    is_complex = np.iscomplexobj(x)
    yield f"%%MatrixMarket matrix array {'complex' if is_complex else 'real'} general"
    yield f"{x.shape[0]} {x.shape[1]}"
    for value in x.ravel(order="F").tolist():
        yield f"{value.real} {value.imag}" if is_complex else repr(value)


def _text(x: np.ndarray, commas: bool) -> Iterator[str]:
    spell = "{0.real}{0.imag:+}j".format if np.iscomplexobj(x) else repr
    return (("," if commas else " ").join(map(spell, row)) for row in x.tolist())
