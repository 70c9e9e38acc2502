"""Near null vectors: preparing the caller's, and finding those that were not given."""

from __future__ import annotations

import math

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.precision import SINGLE, Array
from spaiprec.preconditioners.multilevel import survey
from spaiprec.preconditioners.multilevel.cycle import Cycle
from spaiprec.preconditioners.multilevel.nodes import Nodes

# A Chebyshev polynomial of this degree cuts, a hundredfold, every error that the cycle reduces by
# at least this share. What is left is what its coarse levels lack.
_DEGREE, _HANDLED = 12, 0.05
# If that is reduced by a larger share than this, new levels would cost more than they save.
# A solid has three rotations to find, so it needs more reason than a plane body.
_POOR = {1: 0.015, 3: 0.008}
_ROTATIONS = {2: 1, 3: 3, 5: 3, 6: 3}  # by the size of a node: a plate, a solid, a shell, a frame


def translations(nodes: Nodes) -> Array:
    return np.eye(nodes.size)[nodes.places % nodes.size]


def prepared(modes: Array, A: Matrix, nodes: Nodes) -> Array:
    """The modes in the order of the slots, at about unit size, and zero where a row is fixed."""
    sizes = np.sqrt(np.einsum("ij,ij->j", modes, modes.conj()).real)
    modes = modes / np.where((sizes > 0) & (sizes < math.inf), sizes, 1)
    modes[~survey.is_coupled(A)] = 0
    return np.ascontiguousarray(nodes.arranged(modes), A.csr.data.dtype)


def missing_rotations(cycle: Cycle, size: int, workers: int) -> tuple[Array | None, int]:
    """As many slow errors of a scaled Hermitian system as it has rotations, if it has such errors.

    A slender body bends with little strain, so each piece of it nearly only turns. A cycle that
    knows the translations alone cannot follow, and leaves those turns when all else has gone. The
    work of the search is returned too.
    """
    random = np.random.default_rng(0)
    found: list[Array] = []
    work = (_DEGREE + 3) * (cycle.cost + cycle.stages[0].A.size)  # for each
    for _ in range(_ROTATIONS.get(size, 0)):
        error, reduction = _slow_error(cycle, random, workers)
        if not found and not reduction < _POOR[_ROTATIONS[size]]:
            return None, work
        found.append(error)
    return np.column_stack(found) if found else None, len(found) * work


def _slow_error(cycle: Cycle, random: np.random.Generator, workers: int) -> tuple[Array, float]:
    """One such error, and the share of it that a cycle removes."""
    A, n = cycle.stages[0].A, cycle.sizes[0]
    x, r, z = vectors.zeros(SINGLE.for_data(A.format.is_complex), 3, n)
    r[:n] = random.standard_normal(n, np.float32)
    # Two cycles make the start so smooth that the slow errors are a large part of it.
    cycle.apply_inside(r, z, workers)
    cycle.apply_inside(z / np.abs(z).max(), x, workers)
    x /= np.abs(x).max()
    angles = np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
    roots = _HANDLED + (1 - _HANDLED) * (1 + np.cos(angles)) / 2
    # Small and large roots take turns, which keeps the rounding errors from growing.
    for root in [*np.column_stack([roots[::-1], roots]).ravel()[:_DEGREE], math.inf]:
        A.combine(x, r, x, x, (1.0, 0.0, 0.0), workers)
        cycle.apply_inside(r, z, workers)
        x -= z * np.float32(1 / root)
    # In the energy norm, the little that is left of the other errors would outweigh this one.
    size = vectors.inner(x, x).real
    return x[:n], vectors.inner(x, z).real / size if size > 0 else 1.0
