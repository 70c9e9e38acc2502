"""Saved preconditioners: plain arrays in an .npz file, and checks for all that is read back.

docs/saved-format.md describes the format.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .archives import zip_members
from .atomic import atomic_write
from .numpy_files import read_npy
from .source import ContentError, Options, Source

VERSION = 1
_DTYPES = ("float32", "float64", "complex64", "complex128")
_REQUIRED = object()

Array: TypeAlias = NDArray[Any]
# What a preconditioner saves: its settings, as JSON can hold them, and its arrays.
Contents: TypeAlias = tuple[dict[str, object], dict[str, Array]]
# The members of a file, or the state of a pickle, by name. They are unchecked, so of any type.
Members: TypeAlias = Mapping[str, Any]


def pack(kind: str, settings: Mapping[str, object], arrays: Mapping[str, Array]) -> Members:
    """The members of a file, or the state of a pickle."""
    header = {"version": VERSION, "kind": kind, "settings": json.dumps(settings, allow_nan=False)}
    return {**header, **arrays}


def write(path: str | os.PathLike[str], members: Members) -> None:
    with atomic_write(os.fspath(path)) as file:
        np.savez(file, **members)


def read(path: str | os.PathLike[str]) -> dict[str, Array]:
    """The members of a file, once their checksums and sizes have been checked."""
    with Path(path).open("rb") as file:
        magic = file.read(2)
        data = magic + file.read() if magic == b"PK" else b""
    source = Source(os.fspath(path), data, len(data), Options())
    if not data:
        raise source.error("it is not an .npz file, so it is damaged or not a preconditioner.")
    members = zip_members(source)
    return {name.removesuffix(".npy"): read_npy(member) for name, member in members.items()}


@contextmanager
def opened(members: Members, kind: str, name: str) -> Iterator[Record]:
    """Yield the record of a `kind` of preconditioner. A ValueError in the block means damage."""
    source = Source(name, b"", 0, Options())
    if not {"version", "kind"} <= members.keys():
        raise source.error("it is damaged or not a preconditioner: it has no version or no kind.")
    try:
        version = _scalar(members, "version", "iu")
        if version != VERSION:
            raise source.error(
                f"it has format version {version}, and this spaiprec reads version {VERSION}. "
                "If it comes from a newer release, upgrade: pip install --upgrade spaiprec"
            )
        found = _scalar(members, "kind", "U")
        if found != kind:
            raise source.error(
                f"it holds the kind {found[:40]}, not {kind}. Use {found[:40]}.load instead."
            )
        yield Record(members)
    except ContentError:
        raise
    except (ValueError, OverflowError, RecursionError) as error:
        cause = str(error)[:200].rstrip(".")
        raise source.error(f"this preconditioner is damaged ({cause}). Build it anew.") from error


def _member(members: Members, name: str, dimensions: int, kinds: str) -> Array:
    if name not in members:
        raise ValueError(f"{name} is missing")
    array = np.asarray(members[name])
    if array.ndim != dimensions or array.dtype.kind not in kinds:
        raise ValueError(f"{name} has dtype {array.dtype} and shape {array.shape}")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _scalar(members: Members, name: str, kinds: str) -> Any:
    value = _member(members, name, 0, kinds)
    if value.dtype.kind == "U" and (value.reshape(1).view(np.uint32) > 127).any():
        raise ValueError(f"{name} is not ASCII text")
    return value.item()


class Record:
    """Hands out the parts of a saved preconditioner, each checked so that a kernel may trust it."""

    def __init__(self, members: Members) -> None:
        self._members = members
        self._settings = json.loads(_scalar(members, "settings", "U"))
        if not isinstance(self._settings, dict):
            raise ValueError("settings is not a JSON object")
        self.n = len(_member(members, "indptr", 1, "i")) - 1

    def setting(self, name: str, default: object = _REQUIRED) -> Any:
        """A setting that a file may lack has a `default`."""
        if name not in self._settings and default is _REQUIRED:
            raise ValueError(f"the setting {name} is missing")
        return self._settings.get(name, default)

    def flag(self, name: str, default: object = _REQUIRED) -> bool:
        if not isinstance(value := self.setting(name, default), bool):
            raise ValueError(f"{name} must be true or false")
        return value

    def dtype(self) -> np.dtype[Any]:
        """That of the operator."""
        if (name := self.setting("dtype")) not in _DTYPES:
            raise ValueError(f"dtype must be one of {', '.join(_DTYPES)}")
        return np.dtype(name)

    def array(self, name: str, dtype: DTypeLike, *lengths: int) -> Array:
        """Finite numbers of exactly this dtype, in one of these lengths."""
        array = self._vector(name, "ufc", lengths)
        if array.dtype != dtype:
            raise ValueError(f"{name} has dtype {array.dtype}, not {np.dtype(dtype)}")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} has a value that is not finite")
        return array

    def sizes(self, name: str, *lengths: int, zero: bool = True) -> Array:
        """Doubles that are positive, or also `zero`."""
        array = self.array(name, np.float64, *lengths)
        if (array < 0 if zero else array <= 0).any():
            raise ValueError(f"{name} has a value that is not positive")
        return array

    def indices(self, name: str, *lengths: int) -> Array:
        array = self._vector(name, "i", lengths)
        if len(array) and not 0 <= array.min() <= array.max() < self.n:
            raise ValueError(f"{name} has an index outside the order {self.n}")
        return array

    def pattern(self, prefix: str = "") -> tuple[Array, Array]:
        """The indptr and indices of an n × n CSR matrix with sorted rows and no duplicates."""
        indptr = self._vector(f"{prefix}indptr", "i", (self.n + 1,))
        if self.n < 0 or indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any():
            raise ValueError(f"{prefix}indptr does not rise from zero")
        indices = self.indices(f"{prefix}indices", int(indptr[-1]))
        starts_row = np.zeros(len(indices) + 1, bool)
        starts_row[indptr] = True
        if not ((indices[1:] > indices[:-1]) | starts_row[1:-1]).all():
            raise ValueError(f"{prefix}indices do not rise within each row")
        return indptr, indices

    def _vector(self, name: str, kinds: str, lengths: tuple[int, ...]) -> Array:
        array = _member(self._members, name, 1, kinds)
        if len(array) not in lengths:
            raise ValueError(f"{name} has {len(array)} entries, not {lengths[0]}")
        return np.require(array, requirements=["C", "A", "W"])
