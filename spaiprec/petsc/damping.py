"""The damping that lets an approximate inverse smooth in a plain Richardson iteration."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from spaiprec.petsc.product import DistributedInverse
from spaiprec.petsc.ranks import temporary

# The iteration diverges if an eigenvalue of PA exceeds 2. The estimate is from below, by up to a
# tenth after this many steps, and the modes near the top should be damped too.
_LARGEST_EIGENVALUE = 1.4
_POWER_STEPS = 12


def richardson_damping(A: PETSc.Mat, inverse: DistributedInverse) -> float:
    """The factor ω, at most 1, for which x += ωP(b − Ax) is a smoother. Collective."""
    with temporary(A.createVecRight()) as x, temporary(A.createVecLeft()) as product:
        first, end = A.getOwnershipRange()
        x.array_w[:] = np.random.default_rng(first).standard_normal(end - first)
        for _ in range(_POWER_STEPS):
            x.normalize()
            A.mult(x, product)
            inverse.apply(product, x)
        return _LARGEST_EIGENVALUE / max(float(x.norm()), _LARGEST_EIGENVALUE)
