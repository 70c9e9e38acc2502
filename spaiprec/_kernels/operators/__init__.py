"""Products and passes over matrices and vectors.

The modules that a small solve passes through reach these as attributes of this package, which
imports them, and Numba with them, on first use.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spaiprec._kernels.operators import csr, matching, symmetry, transversal, vectors

__all__ = ["csr", "matching", "symmetry", "transversal", "vectors"]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
