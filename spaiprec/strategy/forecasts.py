"""What each method should cost, before it has been tried.

These decide only the order of the trials, and how long one may last. A method that is running is
judged by its measured rate, and an LU that has been analysed by its exact counts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from spaiprec.precision import DOUBLE, SINGLE, Format
from spaiprec.strategy import prices
from spaiprec.strategy.context import Context
from spaiprec.strategy.growth import Fill, fill_of_mesh
from spaiprec.strategy.work import Price

# The products that gain a digit where the overlap is one. They grow with its square.
_ON_ONE_LEVEL = 0.28  # for each edge of the graph's width, which an iteration crosses one at a time
_ON_MANY_LEVELS = 1.7
_LEAST_CROSSINGS = 45  # however narrow the graph, a Krylov space takes some time to grow
_WITH_MODES = 1.4  # the modes of a system halve its overlap, down to this
_WITHOUT_SYMMETRY = 1.7  # BiCGStab's products, over those of CG
_INCOMPLETE_GAIN = 5.0  # Jacobi's products, over those with incomplete factors
# These do not depend on the overlap.
_ON_TWO_BLOCKS, _ON_TWO_BLOCKS_WITH_FLOW, _WITHOUT_STRUCTURE = 5.0, 15.0, 30.0
# The entries that a product with each preconditioner reads, over those of A.
_INCOMPLETE_ENTRIES, _CYCLE_ENTRIES = 1.4, 5.0
_UNSYMMETRIC_CYCLE = 2.0  # times as many
_UNSYMMETRIC_BYTES = 2.0  # over those for a Hermitian matrix, which needs no transpose


class _Bytes(NamedTuple):
    """The most that a method holds while it is built, for each entry and each row of a real A."""

    entry: float
    row: float


_PRODUCT_BYTES, _INCOMPLETE_BYTES, _LEVEL_BYTES = _Bytes(9, 40), _Bytes(28, 70), _Bytes(38, 40)
_SADDLE_POINT_BYTES = _SPAI_BYTES = _Bytes(45, 150)
_ORDERING_BYTES, _ANALYSED_BYTES = _Bytes(45, 100), _Bytes(15, 75)  # the second is what it keeps

# The chances that a method works about as forecast.
LIKELY, FAIR, EVEN, UNLIKELY = 0.9, 0.72, 0.55, 0.15
_SURELY_FITS = 20_000  # unknowns, whose ordering is quick even if the factors are dense
_WITHOUT_LOCALITY = 5  # what an elimination costs where every row misses the cache, over a mesh's
_HOPED_FOR = 0.4  # the share of a mesh's fill that is expected where the analysis is quick
_LOST_DIGITS = 4.5  # of the precision of the factors, to the conditioning, in a step of refinement
_BLOCK_SHARE = 0.25  # what a column costs in a block of substitutions, over one alone


class Forecast(NamedTuple):
    set_up: float
    a_digit: float  # the work of gaining one, for one right-hand side
    chance: float = 1.0
    bytes: float = 0.0
    shared: float = 0.0  # more set-up, which serves the next method too if this one fails
    later_columns: float = 1.0  # the work of each, over that of the first

    def price(self, digits: float, later_digits: float = 0.0) -> float:
        """The work to finish. A failure loses the set-up and some of the iterations, and that risk
        is added, so that trying methods in the order of their prices makes the mean work least."""
        solves = self.a_digit * (digits + self.later_columns * later_digits)
        lost = self.set_up + self.a_digit * digits / 2
        return self.shared + self.set_up + solves + lost * (1 / self.chance - 1)


def on_A(price: Price, context: Context, entries: float = 1.0) -> float:
    """The work of an operation on so many times the entries of A."""
    survey = context.survey
    return price.of(survey.priced_rows, entries * survey.nnz, words=survey.words)


def _bytes(sizes: _Bytes, context: Context) -> float:
    survey = context.survey
    return survey.words * (sizes.entry * survey.nnz + sizes.row * survey.n)


def _both_sides(sizes: _Bytes, context: Context) -> float:
    is_plain = context.is_hermitian and context.survey.has_diagonal
    return _bytes(sizes, context) * (1 if is_plain else _UNSYMMETRIC_BYTES)


def _iterative(
    context: Context,
    *,
    set_up: float,
    products: float,
    product_with_M: float,
    chance: float,
    bytes: float,
) -> Forecast:
    return Forecast(
        set_up=set_up + on_A(prices.LAYOUT, context) + on_A(prices.STEP, context),
        a_digit=products * (on_A(context.survey.iteration_price, context) + product_with_M),
        chance=chance,
        bytes=bytes,
        shared=on_A(prices.RENUMBERING, context) if context.needs_renumbering else 0.0,
    )


def _crossings(context: Context) -> float:
    return max(context.survey.growth.width * context.survey.overlap**2, _LEAST_CROSSINGS)


def _on_one_level(context: Context) -> float:
    """Jacobi's products for a digit: as the width suggests, or more if it was seen to need more."""
    return max(_ON_ONE_LEVEL * _crossings(context), context.least_on_one_level)


def _extra_set_up(context: Context) -> float:
    """Far from a Laplacian, a set-up keeps more fill or tries a stronger smoother."""
    return min(context.survey.overlap, 2)


def first_try(context: Context) -> Forecast | None:
    """It is tried first whatever it may cost, so that an easy system needs no survey."""
    if not context.survey.has_diagonal or context.survey.has_soft_constant:
        return None
    return Forecast(set_up=0.0, a_digit=0.0, bytes=_bytes(_PRODUCT_BYTES, context))


def jacobi(context: Context) -> Forecast | None:
    if not context.survey.has_diagonal:
        return None
    products = _ON_ONE_LEVEL * _crossings(context) * context.survey.unevenness
    return _iterative(
        context,
        set_up=0.0,
        products=products * (1 if context.is_symmetric else _WITHOUT_SYMMETRY),
        product_with_M=0.0,
        chance=EVEN,
        bytes=_bytes(_PRODUCT_BYTES, context),
    )


def jacobi_in_double(context: Context) -> Forecast | None:
    """It is worth a try only where single precision did well, up to a point."""
    if context.digit_before_rounding is None:
        return None
    return Forecast(
        set_up=2 * on_A(prices.LAYOUT, context),
        a_digit=2 * context.digit_before_rounding,
        chance=EVEN,
        bytes=2 * _bytes(_PRODUCT_BYTES, context),
    )


def incomplete(context: Context) -> Forecast:
    matching = 0.0 if context.survey.has_diagonal else on_A(prices.MATCHING, context)
    misses = _WITHOUT_LOCALITY if context.survey.growth.is_expander else 1
    expected, with_jacobi = _ON_ONE_LEVEL * _crossings(context), _on_one_level(context)
    chance = EVEN
    if context.is_complex_symmetric:
        with_jacobi *= _WITHOUT_SYMMETRY  # the factors need BiCGStab
    elif context.survey.has_diagonal and not context.is_hermitian:
        # Much of what holds Jacobi up may be convection, which a sweep follows.
        with_jacobi, chance = math.sqrt(expected * with_jacobi), FAIR
    factoring = prices.CHOLESKY_SET_UP if context.is_hermitian else prices.ILU_SET_UP
    return _iterative(
        context,
        set_up=misses * on_A(factoring, context) * _extra_set_up(context) + matching,
        products=with_jacobi / _INCOMPLETE_GAIN,
        product_with_M=on_A(prices.ILU_PRODUCT, context, _INCOMPLETE_ENTRIES),
        chance=UNLIKELY if context.is_seen_indefinite else chance,
        bytes=_both_sides(_INCOMPLETE_BYTES, context),
    )


def multilevel(context: Context) -> Forecast | None:
    """Coarse levels make the iterations independent of the size, if they hold the slow errors."""
    survey = context.survey
    if survey.growth.is_expander or survey.constraints is not None:
        return None
    levels = prices.MULTILEVEL_SET_UP if context.is_hermitian else prices.UNSYMMETRIC_LEVELS_SET_UP
    overlap, set_up = survey.overlap, on_A(levels, context)
    has_modes = context.choices.near_null_space is not None
    if not has_modes:
        set_up *= _extra_set_up(context)
    if overlap > _WITH_MODES and (has_modes or (context.is_hermitian and survey.has_nodes)):
        overlap = max(overlap / 2, _WITH_MODES)
    products, chance = _ON_MANY_LEVELS * overlap**2, LIKELY / (1 if has_modes else overlap)
    entries = _CYCLE_ENTRIES
    if not (context.is_hermitian or survey.is_mostly_symmetric):
        # The coarse levels are denser, and convection may defeat them.
        products, entries = products * _WITHOUT_SYMMETRY, entries * _UNSYMMETRIC_CYCLE
        chance *= EVEN / LIKELY
    # Its smoothers need an A that is definite, or would be without convection.
    is_complex_shifted = context.A.is_complex and not context.is_hermitian
    if survey.is_indefinite or context.is_seen_indefinite or is_complex_shifted:
        chance = UNLIKELY
    return _iterative(
        context,
        set_up=set_up,
        products=products,
        product_with_M=on_A(prices.MULTILEVEL_PRODUCT, context, entries),
        chance=chance,
        bytes=_both_sides(_LEVEL_BYTES, context),
    )


def saddle_point(context: Context) -> Forecast | None:
    if context.survey.constraints is None:
        return None
    forecast = _iterative(
        context,
        set_up=on_A(prices.SADDLE_POINT_SET_UP, context),
        products=_ON_TWO_BLOCKS if context.is_hermitian else _ON_TWO_BLOCKS_WITH_FLOW,
        product_with_M=on_A(prices.MULTILEVEL_PRODUCT, context, _CYCLE_ENTRIES),
        chance=FAIR,
        bytes=_bytes(_SADDLE_POINT_BYTES, context),
    )
    return forecast._replace(shared=0.0)


def spai(context: Context) -> Forecast:
    """The paper's method. It needs no structure at all, and so nothing tells how it will do."""
    return _iterative(
        context,
        set_up=on_A(prices.SPAI_SET_UP, context),
        products=max(_WITHOUT_STRUCTURE, _on_one_level(context)),
        product_with_M=on_A(context.survey.iteration_price, context, 2),
        chance=UNLIKELY,
        bytes=_bytes(_SPAI_BYTES, context),
    )


def analysis(context: Context) -> float:
    """The work of ordering A and counting its LU, if that is still to be done."""
    if context.analysis is not None:
        return 0.0
    if context.earlier_analysis is not None:
        return on_A(prices.LAYOUT, context)
    # The ordering goes on to dissect the graph where that saves more than it costs.
    saving = prices.SINGLE_LU.operation * _fill(context).operations
    survey = context.survey
    dissection = prices.DISSECTION.of(survey.priced_rows, survey.nnz, survey.node_edges)
    return min(least_analysis(context) + saving, dissection)


def least_analysis(context: Context) -> float:
    """With the quicker of the two orderings."""
    survey = context.survey
    return prices.ANALYSIS.of(survey.priced_rows, survey.nnz, survey.node_edges)


def most_entries(context: Context) -> float:
    """Past so many entries in L and U, not even one triangle in single would fit in memory."""
    if context.survey.n <= _SURELY_FITS and context.choices.max_memory is None:
        return math.inf
    return 2 * context.room() / (context.survey.words * SINGLE.dtype.itemsize)


def _fill(context: Context) -> Fill:
    """The entries that are stored, and the real operations."""
    if known := context.analysis or context.earlier_analysis:
        return Fill(known.entries * known.sides / 2, known.operations)
    survey = context.survey
    if context.is_quick_to_order:
        entries, operations = fill_of_mesh(survey.growth)
        return Fill(max(_HOPED_FOR * entries, context.least_entries), _HOPED_FOR**2 * operations)
    share = 0.5 if context.is_symmetric else 1.0
    excess = max(context.least_entries / survey.fill.entries, 1.0)
    return Fill(
        entries=share * excess * survey.fill.entries,
        operations=share * excess**1.5 * survey.words**2 * survey.fill.operations,
    )


def lu(context: Context, precision: Format) -> Forecast:
    survey, (entries, operations) = context.survey, _fill(context)
    words = survey.words * precision.dtype.itemsize / SINGLE.dtype.itemsize
    factoring = prices.SINGLE_LU if precision is SINGLE else prices.DOUBLE_LU
    step = on_A(prices.STEP, context) + prices.SUBSTITUTION.of(survey.n, 2 * entries, words=words)
    digits = -math.log10(precision.unit_roundoff) - _LOST_DIGITS
    if context.analysis is None:  # an estimate must not rule out an LU that would fit
        for_nodes = _both_sides(_ORDERING_BYTES, context) * survey.node_edges / survey.nnz
        size = _bytes(_ANALYSED_BYTES, context) + max(for_nodes, 2 * words * context.least_entries)
    else:
        size = _bytes(_ANALYSED_BYTES, context) + context.analysis.bytes(precision)
    return Forecast(
        set_up=factoring.of(survey.n, entries, operations, survey.words),
        a_digit=step / digits,
        chance=1.0 if precision is DOUBLE else LIKELY,
        bytes=size,
        shared=analysis(context),
        later_columns=_BLOCK_SHARE,
    )
