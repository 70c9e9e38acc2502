"""Choosing the coarsening for a matrix, and building or rebuilding its hierarchy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators import symmetry
from spaiprec.precision import Array, data_format
from spaiprec.preconditioners.multilevel import (
    assembly,
    balance,
    diagonal,
    hierarchy,
    survey,
    trial,
)
from spaiprec.preconditioners.multilevel.coarsening import (
    Adaptive,
    Aggregation,
    Classical,
    Coarsening,
    Kept,
)
from spaiprec.preconditioners.multilevel.components import find_nodes
from spaiprec.preconditioners.multilevel.hierarchy import DENSE, Hierarchy
from spaiprec.preconditioners.multilevel.modes import missing_rotations, prepared, translations
from spaiprec.preconditioners.multilevel.nodes import Nodes, finest_grid
from spaiprec.preconditioners.multilevel.settings import Settings, check_range
from spaiprec.preconditioners.multilevel.stronger import LevelMatrix

Advance = Callable[[int], object]
_SAMPLE = 100  # rows
_ASSEMBLY = 16  # units of u: what the rounding of an assembly may leave of a row's sum


class State(NamedTuple):
    """All that a multilevel preconditioner is made from."""

    settings: Settings
    nodes: Nodes
    hierarchy: Hierarchy
    row_factors: Array | None = None  # the hierarchy is that of diag(row_factors)·A
    modes: Array | None = None  # a copy of the caller's, for a new coarsening


class _Draft(NamedTuple):
    hierarchy: Hierarchy
    on_trial: LevelMatrix | None  # the finest matrix, if its smoother is still to be chosen


@np.errstate(all="ignore")  # what has overflowed is found by the checks of range
def set_up(A: Matrix, modes: Array | None, settings: Settings, advance: Advance) -> State:
    A, settings, row_factors = _balanced(A, settings)
    settings = _with_room_for_constant(A, settings)
    is_constant = modes is None or bool((modes == modes[:1, :1]).all())
    nodes = Nodes(unknowns=A.shape[0])
    if A.shape[0] > DENSE:
        nodes = find_nodes(A, has_modes=modes is not None and modes.shape[1] > 1)
    if nodes.size == 1 and is_constant:
        coarsening = _scalar_coarsening(A) if modes is None else Classical()
        draft = _build(A, nodes, coarsening, settings, advance)
    elif modes is not None:
        draft = _build(A, nodes, Aggregation(prepared(modes, A, nodes)), settings, advance)
    else:
        draft = _without_modes(A, nodes, settings, advance)
    return State(settings, nodes, _finished(draft, nodes, settings), row_factors, modes)


@np.errstate(all="ignore")
def renewed(old: State, A: Matrix, settings: Settings, advance: Advance) -> State:
    """The hierarchy of A with the nodes and the interpolations of an earlier one."""
    if A.shape[0] and not A.nnz:
        raise ValueError("A_new is zero, so it has no inverse to approximate.")
    kept = Kept(old.hierarchy.coarsening, (level.P for level in old.hierarchy.levels))
    A, settings, row_factors = _balanced(A, settings)
    settings = _with_room_for_constant(A, settings)
    draft = _build(A, old.nodes, kept, settings, advance)
    return State(settings, old.nodes, _finished(draft, old.nodes, settings), row_factors, old.modes)


def _balanced(A: Matrix, settings: Settings) -> tuple[Matrix, Settings, Array | None]:
    """A without a scaling of its rows that hid its symmetry, the settings for that, and the
    factors that took the scaling away."""
    factors = None if settings.is_hermitian or A.shape[0] <= DENSE else balance.row_factors(A)
    if factors is None:
        return A, settings, None
    B = balance.with_rows_scaled(A, factors)
    return B, replace(settings, is_hermitian=symmetry.is_hermitian(B, settings.workers)), factors


def _with_room_for_constant(A: Matrix, settings: Settings) -> Settings:
    """The settings under which the coarse levels see that an unsymmetric A has a null vector.

    A rounded interpolation gives the constant an energy of about u² if it is a null vector on both
    sides, but of about u if only the rows sum to zero. The coarsest level would invert that.
    """
    if settings.is_hermitian:
        return settings
    rounding = _ASSEMBLY * data_format(A.dtype).unit_roundoff
    # One sum settles it for most matrices.
    if abs(A.csr.data.sum()) > rounding * A.row_sums.sum():
        return settings
    if (np.abs(A.tocsr() @ np.ones(A.shape[0])) > rounding * A.row_sums).any():
        return settings
    return replace(settings, noise=max(settings.noise, settings.precision.unit_roundoff))


def _scalar_coarsening(A: Matrix) -> Coarsening:
    if A.shape[0] <= DENSE or not A.diagonal.all():
        return Classical()
    sample = survey.Sample.random(A, _SAMPLE)
    if sample.is_constant_smooth:
        return Classical()
    signs = balance.unknown_signs(A, sample) if sample.has_mixed_signs else np.ones(A.shape[0])
    if signs is None:
        return Classical()
    if sample.with_signs(signs).is_constant_smooth:
        return Adaptive(signs)
    guess = signs / np.sqrt(A.diagonal)  # which does not depend on the units of the unknowns
    return Adaptive(guess / np.sqrt(np.abs(guess).max()) / np.sqrt(np.abs(guess).min()))


def _without_modes(A: Matrix, nodes: Nodes, settings: Settings, advance: Advance) -> _Draft:
    """A system gets its translations, and then the slow errors that a cycle with those leaves."""
    known = translations(nodes)
    draft = _build(A, nodes, Aggregation(prepared(known, A, nodes)), settings, advance)
    if not (settings.is_hermitian and draft.hierarchy.levels):
        return draft
    cycle = assembly.cycle_of(draft.hierarchy, nodes, settings)
    rotations, work = missing_rotations(cycle, nodes.size, settings.workers)
    if rotations is not None:
        found = nodes.restored(rotations * draft.hierarchy.scales.right[:, None])
        work += draft.hierarchy.work
        del draft, cycle  # so that two hierarchies are never held at once
        better = Aggregation(prepared(np.hstack([known, found]), A, nodes))
        draft = _build(A, nodes, better, settings, advance)
    return draft._replace(hierarchy=replace(draft.hierarchy, work=draft.hierarchy.work + work))


def _build(
    A: Matrix, nodes: Nodes, coarsening: Coarsening, settings: Settings, advance: Advance
) -> _Draft:
    grid = finest_grid(A, nodes, settings.workers)
    fit = diagonal.fit(grid, coarsening.kind.is_scaled, settings)
    if A.shape[0] and not survey.is_elliptic(A, nodes.restored(fit.jacobi)):
        coarsening = Kept(coarsening.kind, ())
    if not A.diagonal.all():
        _fill_gaps(fit.diagonal, A, nodes)
    check_range(bool(nodes.restored(fit.diagonal).all()), settings)
    built = hierarchy.build(grid, fit, coarsening, settings, advance)
    if settings.smoother == "auto" and built.levels and trial.is_worth_a_trial(A, nodes):
        return _Draft(built, LevelMatrix(grid, fit, built.scales, settings))
    return _Draft(hierarchy.narrowed(built, settings.workers), None)


def _finished(draft: _Draft, nodes: Nodes, settings: Settings) -> Hierarchy:
    built = draft.hierarchy
    if draft.on_trial is not None:
        built = trial.strengthened(built, draft.on_trial, nodes)
        built = hierarchy.narrowed(built, settings.workers)
    return built


def _fill_gaps(diagonal: Array, A: Matrix, nodes: Nodes) -> None:
    """Keep the smoother nonsingular, with a moderate value where A's diagonal is zero."""
    gaps = A.diagonal == 0
    sizes = A.row_largest[gaps]
    sizes[sizes == 0] = np.median(A.row_largest[A.row_largest > 0]) if A.nnz else 1
    is_negative = diagonal.real.max() <= 0 and diagonal.real.min() < 0
    diagonal[nodes.places[gaps]] = (-1 if is_negative else 1) / sizes
