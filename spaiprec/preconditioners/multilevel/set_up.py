"""Choosing the coarsening for a matrix, and building or rebuilding its hierarchy."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel import assembly, hierarchy, smoother, survey
from spaiprec.preconditioners.multilevel.coarsening import Aggregation, Classical, Coarsening, Kept
from spaiprec.preconditioners.multilevel.components import find_nodes
from spaiprec.preconditioners.multilevel.hierarchy import DENSE, Hierarchy
from spaiprec.preconditioners.multilevel.modes import missing_rotations, prepared, translations
from spaiprec.preconditioners.multilevel.nodes import Nodes, finest_grid
from spaiprec.preconditioners.multilevel.settings import Settings, check_range

Advance = Callable[[int], object]


class State(NamedTuple):
    """All that a multilevel preconditioner is made from."""

    settings: Settings
    nodes: Nodes
    hierarchy: Hierarchy


def set_up(A: Matrix, modes: Array | None, settings: Settings, advance: Advance) -> State:
    n = A.shape[0]
    nodes = find_nodes(A) if n > DENSE else Nodes(unknowns=n)
    if nodes.size == 1 and (modes is None or (modes == modes[:1, :1]).all()):
        return _build(A, nodes, Classical(), settings, advance)
    known = translations(nodes) if modes is None else modes
    state = _build(A, nodes, Aggregation(prepared(known, A, nodes)), settings, advance)
    if modes is not None or not (settings.is_hermitian and state.hierarchy.levels):
        return state
    cycle = assembly.cycle_of(state.hierarchy, nodes, settings)
    rotations = missing_rotations(cycle, nodes.size, settings.workers)
    if rotations is None:
        return state
    found = nodes.restored(rotations * state.hierarchy.scales.right[:, None])
    del state, cycle  # so that two hierarchies are never held at once
    better = Aggregation(prepared(np.hstack([known, found]), A, nodes))
    return _build(A, nodes, better, settings, advance)


def renewed(old: State, A: Matrix, settings: Settings, advance: Advance) -> State:
    """The hierarchy of A with the nodes and the interpolations of an earlier one."""
    if A.shape[0] and not A.nnz:
        raise ValueError("A_new is zero, so it has no inverse to approximate.")
    kept = Kept(old.hierarchy.coarsening, (level.P for level in old.hierarchy.levels))
    return _build(A, old.nodes, kept, settings, advance)


@np.errstate(all="ignore")  # what has overflowed is found by the checks of range
def _build(
    A: Matrix, nodes: Nodes, coarsening: Coarsening, settings: Settings, advance: Advance
) -> State:
    grid = finest_grid(A, nodes, settings.workers)
    fit = smoother.fit(grid, coarsening.name == Aggregation.name, settings)
    if A.shape[0] and not survey.is_elliptic(A, nodes.restored(fit.jacobi)):
        coarsening = Kept(coarsening.name, ())
    if not A.diagonal.all():
        _fill_gaps(fit.diagonal, A, nodes)
    check_range(bool(nodes.restored(fit.diagonal).all()), settings)
    levels = hierarchy.build(grid, fit, coarsening, settings, advance)
    return State(settings=settings, nodes=nodes, hierarchy=levels)


def _fill_gaps(diagonal: Array, A: Matrix, nodes: Nodes) -> None:
    """Give the smoother a moderate value where A's diagonal is zero, so that it is regular."""
    gaps = A.diagonal == 0
    sizes = A.row_largest[gaps]
    sizes[sizes == 0] = np.median(A.row_largest[A.row_largest > 0]) if A.nnz else 1
    diagonal[nodes.places[gaps]] = (
        -1 if diagonal.real.max() <= 0 > diagonal.real.min() else 1
    ) / sizes
