"""What each method would cost, from the profile of A.

Work is counted, never timed, so that every machine takes the same path. Its unit is one entry of a
sparse product in single precision. The constants are each operation's measured ratio to that.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from spaiprec.strategy.choices import Choices
from spaiprec.strategy.lu_guess import Fill
from spaiprec.strategy.profile import Character, Profile


class LUPrices(NamedTuple):
    """For each row and entry of A, and for each entry and operation of the factors."""

    a_row: float
    an_entry_of_A: float
    an_entry: float
    an_operation: float
    a_solve: float  # for each entry of the factors


SECOND = 3e9  # about, on two cores

PYTHON_CALLS = 5e4  # Python's share of an iteration
VECTOR_PASSES = 4  # an iteration's passes over the vectors, for each unknown
_LAYOUT = 15  # rounding A and laying it out, for each entry
_MULTILEVEL_SET_UP, _CYCLE = 200, 6  # for each entry of A
ONE_LEVEL = 0.5  # the price of an entry in a one-level iteration, whose few passes are all fused
# The products that a digit takes on one level, for each edge of the graph's width.
_ON_M_MATRIX, _WITH_FLOW, _ON_ELEMENTS, _WITH_CURL, _WITH_BENDING = 0.3, 0.35, 0.7, 3.5, 7.0
_ON_HIGH_ORDER = 1.0  # an edge of its graph spans a whole element
_MESH_CONTRAST = 2  # the shapes of an irregular mesh's elements make this much, without any jump
_MOST_CONTRAST = 100  # past this, the jumps leave a few outlying eigenvalues, which cost little
# The cycles that a digit takes. Couplings of the diagonal's sign escape a classical coarsening.
_CYCLES_ON_M_MATRIX, _CYCLES_ON_ELEMENTS, _CYCLES_ON_SYSTEM = 2.5, 4.0, 7.5
_SADDLE_SET_UP, _SADDLE_ITERATION = 240, 4  # for each entry of A
_STOKES_A_DIGIT = 5  # iterations
_DOUBLING_REYNOLDS, _MOST_REYNOLDS = 8, 60  # convection that doubles them, and the most that counts
_SCALING_CALLS = 3e6  # Python's share of scaling A and laying it out
_SET_UP_CALLS = 1.5e7  # of a hierarchy
_PLANNING_CALLS = 2.2e7  # and of a planned LU
_SUPERLU = LUPrices(a_row=2500, an_entry_of_A=0, an_entry=110, an_operation=0.4, a_solve=5)
_PANELS = LUPrices(a_row=1000, an_entry_of_A=250, an_entry=12, an_operation=0.08, a_solve=1.5)

_TINY = 3000  # up to this order, even a dense LU is affordable
_OBVIOUS_ORDER, _OBVIOUS_ENTRIES = 2000, 16_000  # an LU of about three milliseconds
_BLIND_LU = 0.25 * SECOND  # the most to stake on an LU whose fill is only guessed


class Forecast(NamedTuple):
    set_up: float
    solves: float  # for all right-hand sides
    chance: float  # that it will work about as forecast
    reason: str

    @property
    def score(self) -> float:
        """Trying methods in the order of work over chance makes the expected total least."""
        return (self.set_up + self.solves) / self.chance


def iteration_work(profile: Profile, cost_of_M: float = 0.0, price: float = 1.0) -> float:
    """One product with A and M, and the sums around it."""
    entries = profile.nnz + cost_of_M + VECTOR_PASSES * profile.n
    return PYTHON_CALLS + price * profile.words * entries


def _set_up(profile: Profile, work_an_entry: float) -> float:
    return _SCALING_CALLS + work_an_entry * profile.words * profile.nnz


def _products_an_edge(profile: Profile) -> float:
    if profile.is_convective:
        return _WITH_FLOW
    if profile.is_scalar or profile.dominance or profile.has_dominant_entries:
        on_elements = _ON_HIGH_ORDER if profile.is_high_order else _ON_ELEMENTS
        return _ON_M_MATRIX if profile.is_m_matrix else on_elements
    return _WITH_BENDING if profile.character is Character.DIFFUSIVE else _WITH_CURL


def _local_products(profile: Profile, choices: Choices) -> float:
    """The products that a one-level method needs: about √κ a digit. That is in proportion to the
    width of the graph and to the root of the contrast, unless the diagonal dominates."""
    a_digit = _products_an_edge(profile) * profile.growth.diameter
    if profile.character is Character.DIFFUSIVE and not profile.growth.is_expander:
        a_digit *= math.sqrt(min(max(profile.contrast / _MESH_CONTRAST, 1), _MOST_CONTRAST))
    if profile.dominance:
        a_digit = min(a_digit, 1.3 / math.sqrt(profile.dominance))
    # A Krylov space is full after n products, and one solve gains about eight digits.
    return min(a_digit, profile.n / 8) * choices.digits * choices.columns


def _is_elliptic(profile: Profile) -> bool:
    """Whether a diffusive A comes from a mesh. A slow flow or a boundary row spoils the symmetry
    of such a matrix, and nothing else."""
    is_mesh = profile.is_m_matrix and not profile.is_network
    return profile.is_hermitian or profile.is_convective or is_mesh


def _local_chance(profile: Profile) -> float:
    """Anisotropy, jumps and thin bodies all slow it, unseen, unless the diagonal dominates."""
    if profile.character is Character.DIFFUSIVE:
        is_safe = profile.dominance > 0.01 or profile.growth.is_expander
        return 0.9 if is_safe else 0.7 if _is_elliptic(profile) else 0.3
    if profile.character is Character.NO_DIAGONAL:
        return 0.5 if profile.has_dominant_entries else 0.02
    return 0.3 if profile.character is Character.MIXED else 0.02


def _local_reason(profile: Profile) -> str:
    if profile.dominance > 0.01:
        return "the diagonal dominates, so few iterations will do"
    return f"A's graph is only about {profile.growth.diameter:.0f} edges wide"


def local(profile: Profile, choices: Choices) -> Forecast | None:
    """Jacobi or a static SPAI."""
    work = _local_products(profile, choices) * iteration_work(profile, price=ONE_LEVEL)
    return Forecast(_set_up(profile, _LAYOUT), work, _local_chance(profile), _local_reason(profile))


def multilevel(profile: Profile, choices: Choices) -> Forecast | None:
    """Coarse levels make the iterations independent of the size, if the constant is smooth."""
    if profile.character in (Character.NO_DIAGONAL, Character.WAVE) or profile.growth.is_expander:
        return None
    if profile.constraints is not None:
        return None
    chance = 0.05
    if profile.character is Character.DIFFUSIVE:
        chance = 0.9 if _is_elliptic(profile) else 0.3
    a_digit = _CYCLES_ON_SYSTEM
    if profile.is_scalar:
        # High order elements coarsen so fast that their cycles are cheap, which makes up for it.
        is_easy = profile.is_m_matrix or profile.is_high_order
        a_digit = _CYCLES_ON_M_MATRIX if is_easy else _CYCLES_ON_ELEMENTS
    cycles = a_digit * choices.digits * choices.columns
    return Forecast(
        set_up=_SET_UP_CALLS + _set_up(profile, _LAYOUT + _MULTILEVEL_SET_UP),
        solves=cycles * iteration_work(profile, _CYCLE * profile.nnz),
        chance=chance,
        reason=f"A's graph is about {profile.growth.diameter:.0f} edges wide, "
        f"and {profile.character.value}",
    )


def saddle_point(profile: Profile, choices: Choices) -> Forecast | None:
    """Two hierarchies in a block triangle. The constraints of a circuit follow no geometry."""
    if profile.constraints is None:
        return None
    # A vortex slows it down without limit, but a uniform wind hardly does.
    a_digit = _STOKES_A_DIGIT * (1 + min(profile.reynolds, _MOST_REYNOLDS) / _DOUBLING_REYNOLDS)
    iterations = a_digit * choices.digits * choices.columns
    return Forecast(
        set_up=3 * _SET_UP_CALLS + _set_up(profile, _SADDLE_SET_UP),
        solves=iterations * iteration_work(profile, _SADDLE_ITERATION * profile.nnz),
        chance=0.3 if profile.is_network else 0.9,
        reason=f"{profile.constraints.mean():.0%} of the unknowns are constraints on the rest",
    )


def _lu(profile: Profile, choices: Choices, fill: Fill, prices: LUPrices, steps: float) -> Forecast:
    words = profile.words
    ordering = prices.a_row * profile.n + prices.an_entry_of_A * profile.nnz
    factoring = words * (
        prices.an_entry * fill.entries + words * prices.an_operation * fill.operations
    )
    a_step = words * (prices.a_solve * fill.entries + 30 * profile.nnz)
    return Forecast(
        set_up=ordering + factoring,
        solves=steps * a_step * choices.columns,
        chance=1.0,
        reason=f"an LU's factors would hold only about {fill.entries:.0e} entries",
    )


def obvious_lu(profile: Profile) -> Forecast | None:
    if profile.n > _OBVIOUS_ORDER or profile.nnz > _OBVIOUS_ENTRIES:
        return None
    return Forecast(0.0, 0.0, 1.0, "A is so small that nothing is quicker than an LU")


def small_lu(profile: Profile, choices: Choices) -> Forecast | None:
    """SuperLU as it comes. Without a usable diagonal it must allow for any pivots."""
    forecast = _lu(profile, choices, profile.fill, _SUPERLU, steps=choices.digits // 12 + 1)
    work = forecast.set_up * (1 if profile.keeps_pivots else 2)
    return forecast._replace(set_up=work) if work <= _BLIND_LU or profile.n <= _TINY else None


def planned_lu(profile: Profile, choices: Choices, fill: Fill | None = None) -> Forecast:
    """Ordered and counted first, and factored in single. A symmetric A takes half the work."""
    fill = fill or profile.fill
    if profile.is_hermitian:
        fill = fill._replace(operations=fill.operations / 2)
    forecast = _lu(profile, choices, fill, _PANELS, steps=choices.digits / 4)
    overhead = _set_up(profile, _LAYOUT) + _PLANNING_CALLS
    return forecast._replace(set_up=forecast.set_up + overhead)


def grown_spai(profile: Profile, choices: Choices) -> Forecast:
    """The paper's method. It needs no structure at all, and so nothing tells how it will do."""
    iterations = 30 * choices.digits * choices.columns
    return Forecast(
        set_up=_set_up(profile, 1000),
        solves=iterations * iteration_work(profile, 2 * profile.nnz + 25 * profile.n),
        chance=0.1,
        reason=f"nothing cheaper suits A: {profile.character.value}",
    )
