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
# The diagonal fails where large couplings of both signs cancel. It is put on trial if a share of
# the rows has a coupling of the diagonal's own sign, of some size once that diagonal is one. These
# are the shares and the sizes. Well-shaped elements of a compressible material stay below them.
_TRIAL_FROM = ((0.01, 0.18),)
_TRIAL_FROM_IN_SYSTEM = ((0.01, 0.4), (0.5, 0.22))

_CYCLES = 6  # of a trial
_REDUCTION = 1e-8  # that the forecast is for
_FEWEST = 13  # cycles that even the best smoother needs for that reduction
_MOST = 500  # cycles; a forecast is capped at this
# An error of which a cycle removes the share λ is left to the smoother if the diagonal alone would
# remove this times λ². A smoother one is the coarse levels' task, and no smoother would help.
# The slower the cycle, the less a wasted smoother matters: hence the square.
_ROUGH = 0.08


class _Option(NamedTuple):
    """A smoother to try, and what to expect of it."""

    build: Builder
    work: int  # to build it, in products with A
    gain: float  # the factor by which it is expected to cut the number of cycles
    entries: int  # that it reads for each unknown


class _Forecast(NamedTuple):
    cycles: float  # that a Krylov method would need for the errors that are left to the smoother
    cost: int  # of one, with its product with A


_FSAIS = (
    _Option(partial(stronger.fsai, growth=stronger.LIGHT), stronger.LIGHT.work, gain=3, entries=7),
    _Option(partial(stronger.fsai, growth=stronger.FULL), stronger.FULL.work, gain=2, entries=50),
)
# A SPAI takes five times as long to build as incomplete factors do, and smooths no better.
_ILU = _Option(stronger.ilu, stronger.ILU_WORK, gain=3, entries=30)


def is_worth_a_trial(A: Matrix, nodes: Nodes) -> bool:
    """Whether a sample of the rows suggests that the diagonal smoother may be too weak."""
    sample = Sample.random(A, max(_SAMPLED_ENTRIES * A.shape[0] // A.nnz, _FEWEST_ROWS))
    return any(
        len(np.unique(sample.owner[sample.couplings > size])) >= max(share * len(sample.rows), 1)
        for share, size in (_TRIAL_FROM if nodes.size == 1 else _TRIAL_FROM_IN_SYSTEM)
    )


def strengthened(hierarchy: Hierarchy, finest: LevelMatrix, nodes: Nodes) -> Hierarchy:
    """The hierarchy with the smoother that is likely to make set-up and solves cheapest."""
    if finest.settings.is_hermitian and assembly.is_definite(hierarchy):
        return _with_fsai(hierarchy, finest, nodes)
    return _with_ilu(hierarchy, finest, nodes)


def _with_fsai(hierarchy: Hierarchy, finest: LevelMatrix, nodes: Nodes) -> Hierarchy:
    """A weighted FSAI always converges, so one that has been built is kept without a trial."""
    forecast = None
    for option in _FSAIS:
        if forecast is not None and not _pays(option, forecast, finest):
            break  # it would not pay even if the last one had gained nothing
        forecast = _forecast(hierarchy, finest, nodes, is_definite=True)
        hierarchy = _charged(hierarchy, _CYCLES * forecast.cost)
        if not _pays(option, forecast, finest):
            break
        hierarchy = _charged(hierarchy, option.work * finest.grid.entries)
        try:
            hierarchy = _smoothed_by(hierarchy, option.build(finest, hierarchy.levels[0].A))
        except (np.linalg.LinAlgError, RangeError):  # A is indefinite, or too badly scaled for it
            break
    return hierarchy


def _with_ilu(hierarchy: Hierarchy, finest: LevelMatrix, nodes: Nodes) -> Hierarchy:
    """Incomplete factors can be unstable, so a second trial has to confirm them."""
    before = _forecast(hierarchy, finest, nodes, is_definite=False)
    hierarchy = _charged(hierarchy, _CYCLES * before.cost)
    if not _pays(_ILU, before, finest):
        return hierarchy
    hierarchy = _charged(hierarchy, _ILU.work * finest.grid.entries)
    try:
        candidate = _smoothed_by(hierarchy, _ILU.build(finest, hierarchy.levels[0].A))
    except RangeError:  # A is too badly scaled for them
        return hierarchy
    after = _forecast(candidate, finest, nodes, is_definite=False)
    is_better = after.cycles * after.cost < before.cycles * before.cost
    return _charged(candidate if is_better else hierarchy, _CYCLES * after.cost)


def _pays(option: _Option, now: _Forecast, finest: LevelMatrix) -> bool:
    cost = now.cost + 2 * option.entries * len(finest.grid.mass)
    saving = now.cycles * now.cost - max(now.cycles / option.gain, _FEWEST) * cost
    return finest.settings.solves * saving > option.work * finest.grid.entries


def _charged(hierarchy: Hierarchy, work: int) -> Hierarchy:
    return replace(hierarchy, work=hierarchy.work + work)


def _smoothed_by(hierarchy: Hierarchy, smoother: Stronger) -> Hierarchy:
    finest, *others = hierarchy.levels
    finest = replace(finest, summary=finest.summary._replace(stronger=smoother))
    return replace(hierarchy, levels=[finest, *others])


def _forecast(
    hierarchy: Hierarchy, finest: LevelMatrix, nodes: Nodes, *, is_definite: bool
) -> _Forecast:
    workers, A = finest.settings.workers, hierarchy.levels[0].A
    cycle = assembly.cycle_of(hierarchy, nodes, finest.settings)
    apply = partial(cycle.apply_inside, workers=workers)
    if is_definite:
        least = spectrum.least_rough_value(A, apply, _CYCLES, _ROUGH, workers)
        cycles = math.log(2 / _REDUCTION) / 2 / math.sqrt(least)  # the bound for CG
    else:
        factor = spectrum.reduction(A, apply, _CYCLES, workers)
        cycles = math.log(_REDUCTION) / math.log(min(max(factor, _REDUCTION), 1 - 1 / _MOST))
    return _Forecast(cycles=min(cycles, _MOST), cost=cycle.cost + A.size)
