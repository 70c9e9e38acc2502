"""What the plug-in asks of SPAI and of FSAI."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import scipy.sparse as sp
from petsc4py import PETSc

from spaiprec._runtime.layouts import Pattern
from spaiprec.petsc.options import Defaults, Options
from spaiprec.petsc.subdomain import Subdomain
from spaiprec.preconditioners.approximate.rows import BuiltRows


@dataclass(frozen=True)
class Method:
    """`gather` and `fit` raise a `ValueError` if the numbers in A defeat them."""

    title: str
    is_factored: bool  # P is GᴴG for the matrix G that is built, and not that matrix itself
    alone: Defaults
    as_smoother: Defaults
    # From A and its own rows, which are checked. Collective.
    gather: Callable[[PETSc.Mat, sp.csr_array, Options], Subdomain]
    # The rows of a starting pattern, of which the own ones count. It does not communicate.
    fit: Callable[[Subdomain, Pattern, Options], BuiltRows]
