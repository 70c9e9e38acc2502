"""`smoother="auto"`: a stronger smoother on the finest level, where a few cycles show that it pays.

Work is counted in the entries that products read, so the choice does not depend on the machine.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.precision import RangeError
from spaiprec.preconditioners.multilevel import assembly, spectrum, stronger
from spaiprec.preconditioners.multilevel.hierarchy import Hierarchy
from spaiprec.preconditioners.multilevel.nodes import Nodes
from spaiprec.preconditioners.multilevel.stronger import Builder, LevelMatrix, Stronger
from spaiprec.preconditioners.multilevel.survey import Sample

_SAMPLED_ENTRIES, _FEWEST_ROWS = 8000, 200
# The diagonal fails where large couplings of both signs cancel. It is put on trial if this share of
# the rows has a coupling of the diagonal's own sign, of this size once that diagonal is one. Well
# shaped elements stay below it, even quadratic ones. In a system, the components reach more.
_SOME_ROWS, _LARGE, _LARGE_IN_SYSTEM = 0.01, 0.18, 0.4

_CYCLES = 6  # of a trial
_REDUCTION = 1e-8  # that the forecast is for
_FEWEST, _MOST = 13, 500  # cycles that any smoother needs for it; and that a forecast may reach
# An error is left to the smoother if the diagonal would remove this share of what a cycle does. A
# smoother one is the coarse levels' task, and no smoother would help with it.
_ROUGH = 0.02


class _Rung(NamedTuple):
    """A smoother to try, and what to expect of it."""

    build: Builder
    work: int  # to build it, in products with A
    gain: float  # the cycles before, over those with it
    entries: int  # that it reads for each unknown


_FOR_HERMITIAN = (
    _Rung(partial(stronger.fsai, growth=stronger.LIGHT), stronger.LIGHT.work, gain=3, entries=7),
    _Rung(partial(stronger.fsai, growth=stronger.FULL), stronger.FULL.work, gain=2, entries=50),
)
# A SPAI takes five times as long to build as incomplete factors do, and smooths no better.
_FOR_OTHERS = (_Rung(stronger.ilu, stronger.ILU_WORK, gain=3, entries=30),)


def is_worth_a_trial(A: Matrix, nodes: Nodes) -> bool:
    """Whether a sample of the rows casts doubt on the diagonal. A trial would slow the others."""
    sample = Sample.random(A, max(_SAMPLED_ENTRIES * A.shape[0] // A.nnz, _FEWEST_ROWS))
    is_large = sample.couplings > (_LARGE if nodes.size == 1 else _LARGE_IN_SYSTEM)
    return len(np.unique(sample.owner[is_large])) >= max(_SOME_ROWS * len(sample.rows), 1)


def strengthened(hierarchy: Hierarchy, finest: LevelMatrix, nodes: Nodes) -> Hierarchy:
    """The hierarchy with the smoother that is likely to make set-up and solves cheapest."""
    settings, (n, entries) = finest.settings, (len(finest.grid.mass), finest.grid.entries)
    is_definite = settings.is_hermitian and assembly.is_definite(hierarchy)
    cycles, cost = _forecast(hierarchy, finest, nodes, is_definite)
    work = hierarchy.work + _CYCLES * cost
    for rung in _FOR_HERMITIAN if is_definite else _FOR_OTHERS:
        expected = max(cycles / rung.gain, _FEWEST) * (cost + 2 * rung.entries * n)
        if settings.solves * (cycles * cost - expected) <= rung.work * entries:
            break
        work += rung.work * entries
        try:
            candidate = _smoothed_by(hierarchy, rung.build(finest, hierarchy.levels[0].A))
        except (np.linalg.LinAlgError, RangeError):  # A is indefinite or too badly scaled for it
            break
        new_cycles, new_cost = _forecast(candidate, finest, nodes, is_definite)
        work += _CYCLES * new_cost
        # A weighted FSAI always converges, but incomplete factors can be unstable.
        if not is_definite and new_cycles * new_cost >= cycles * cost:
            break
        hierarchy, cycles, cost = candidate, new_cycles, new_cost
    return replace(hierarchy, work=work)


def _smoothed_by(hierarchy: Hierarchy, smoother: Stronger) -> Hierarchy:
    finest, *others = hierarchy.levels
    finest = replace(finest, summary=finest.summary._replace(stronger=smoother))
    return replace(hierarchy, levels=[finest, *others])


def _forecast(
    hierarchy: Hierarchy, finest: LevelMatrix, nodes: Nodes, is_definite: bool
) -> tuple[float, int]:
    """The cycles that a Krylov method would need for the errors that are left to the smoother, and
    the cost of one with its product with A."""
    workers, A = finest.settings.workers, hierarchy.levels[0].A
    cycle = assembly.cycle_of(hierarchy, nodes, finest.settings)
    apply = partial(cycle.apply_inside, workers=workers)
    if is_definite:
        least = spectrum.least_rough_value(A, apply, _CYCLES, _ROUGH, workers)
        cycles = math.log(2 / _REDUCTION) / 2 / math.sqrt(least)  # the bound for CG
    else:
        factor = spectrum.reduction(A, apply, _CYCLES, workers)
        cycles = math.log(_REDUCTION) / math.log(min(max(factor, _REDUCTION), 1 - 1 / _MOST))
    return min(cycles, _MOST), cycle.cost + A.size
