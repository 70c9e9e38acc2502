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
from spaiprec.strategy.growth import Fill
from spaiprec.strategy.work import Price

# The products that gain a digit where the overlap is one. They grow with its square.
_ON_ONE_LEVEL = 0.22  # for each edge of the graph's width, which an iteration crosses one at a time
_ON_MANY_LEVELS = 1.7
_LEAST_CROSSINGS = 45  # however narrow the graph, a Krylov space takes some time to grow
_WITH_MODES = 1.4  # the modes of a system halve its overlap, down to this
_INCOMPLETE_GAIN = 3.5  # Jacobi's products, over those with incomplete factors
# These do not depend on the overlap.
_ON_TWO_BLOCKS, _ON_TWO_BLOCKS_WITH_FLOW, _WITHOUT_STRUCTURE = 5.0, 15.0, 30.0
# The entries that a product with each preconditioner reads, over those of A.
_INCOMPLETE_ENTRIES, _CYCLE_ENTRIES = 1.4, 5.0
# The most bytes that each holds while it is built, for an entry and for a row of a real A.
_PRODUCT_BYTES, _INCOMPLETE_BYTES, _LEVEL_BYTES = (9, 60), (40, 120), (50, 250)
_ANALYSIS_BYTES = (30, 150)

LIKELY, EVEN, UNLIKELY = 0.9, 0.55, 0.15  # the chances that a method works about as forecast
_SURELY_FITS = 20_000  # unknowns, whose ordering is quick even if the factors are dense
_WITHOUT_LOCALITY = 5  # what an elimination costs where every row misses the cache, over a mesh's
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
    return price.of(survey.n, entries * survey.nnz, words=survey.words)


def _bytes(sizes: tuple[int, int], context: Context) -> float:
    survey = context.survey
    return survey.words * (sizes[0] * survey.nnz + sizes[1] * survey.n)


def _iterative(
    context: Context,
    *,
    set_up: float,
    products: float,
    product_with_M: float,
    chance: float,
    sizes: tuple[int, int],
) -> Forecast:
    return Forecast(
        set_up=set_up + on_A(prices.LAYOUT, context) + on_A(prices.STEP, context),
        a_digit=products * (on_A(prices.ITERATION, context) + product_with_M),
        chance=chance,
        bytes=_bytes(sizes, context),
        shared=on_A(prices.RENUMBERING, context) if context.needs_renumbering else 0.0,
    )


def _crossings(context: Context) -> float:
    return max(context.survey.growth.width * context.survey.overlap**2, _LEAST_CROSSINGS)


def probe(context: Context) -> Forecast | None:
    """It is tried first whatever it may cost, so that an easy system needs no survey."""
    if not context.survey.has_diagonal or context.survey.has_soft_constant:
        return None
    return Forecast(set_up=0.0, a_digit=0.0, bytes=_bytes(_PRODUCT_BYTES, context))


def jacobi(context: Context) -> Forecast | None:
    if not context.survey.has_diagonal:
        return None
    return _iterative(
        context,
        set_up=0.0,
        products=_ON_ONE_LEVEL * _crossings(context) * context.survey.unevenness,
        product_with_M=0.0,
        chance=EVEN,
        sizes=_PRODUCT_BYTES,
    )


def incomplete(context: Context) -> Forecast:
    matching = 0.0 if context.survey.has_diagonal else on_A(prices.MATCHING, context)
    misses = _WITHOUT_LOCALITY if context.survey.growth.is_expander else 1
    with_jacobi = max(_ON_ONE_LEVEL * _crossings(context), context.least_on_one_level)
    if context.survey.has_diagonal and not context.is_hermitian:
        with_jacobi /= context.survey.overlap  # much of it is convection, which a sweep follows
    return _iterative(
        context,
        set_up=misses * on_A(prices.ILU_SET_UP, context) + matching,
        products=with_jacobi / _INCOMPLETE_GAIN,
        product_with_M=on_A(prices.ILU_PRODUCT, context, _INCOMPLETE_ENTRIES),
        chance=EVEN,
        sizes=_INCOMPLETE_BYTES,
    )


def multilevel(context: Context) -> Forecast | None:
    """Coarse levels make the iterations independent of the size, if they hold the slow errors."""
    survey = context.survey
    if survey.growth.is_expander or survey.constraints is not None:
        return None
    overlap, set_up = survey.overlap, on_A(prices.MULTILEVEL_SET_UP, context)
    has_modes = context.choices.near_null_space is not None
    if not has_modes:  # it pays for a stronger smoother, or to look for them
        set_up *= min(overlap, 2)
    if overlap > _WITH_MODES and (has_modes or (context.is_hermitian and survey.has_nodes)):
        overlap = max(overlap / 2, _WITH_MODES)
    products, chance = _ON_MANY_LEVELS * overlap**2, LIKELY / overlap
    # Its smoothers need an A that is definite, or would be without convection.
    is_complex_shifted = context.A.is_complex and not context.is_hermitian
    if survey.is_indefinite or context.is_seen_indefinite or is_complex_shifted:
        chance = UNLIKELY
    return _iterative(
        context,
        set_up=set_up,
        products=products,
        product_with_M=on_A(prices.MULTILEVEL_PRODUCT, context, _CYCLE_ENTRIES),
        chance=chance,
        sizes=_LEVEL_BYTES,
    )


def saddle_point(context: Context) -> Forecast | None:
    if context.survey.constraints is None:
        return None
    forecast = _iterative(
        context,
        set_up=on_A(prices.SADDLE_POINT_SET_UP, context),
        products=_ON_TWO_BLOCKS if context.is_hermitian else _ON_TWO_BLOCKS_WITH_FLOW,
        product_with_M=on_A(prices.MULTILEVEL_PRODUCT, context, _CYCLE_ENTRIES),
        chance=(LIKELY + EVEN) / 2,
        sizes=_LEVEL_BYTES,
    )
    return forecast._replace(shared=0.0)


def spai(context: Context) -> Forecast:
    """The paper's method. It needs no structure at all, and so nothing tells how it will do."""
    return _iterative(
        context,
        set_up=on_A(prices.SPAI_SET_UP, context),
        products=max(_WITHOUT_STRUCTURE, _ON_ONE_LEVEL * _crossings(context)),
        product_with_M=on_A(prices.ITERATION, context, 2),
        chance=UNLIKELY,
        sizes=_LEVEL_BYTES,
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
    greedy = prices.ANALYSIS.of(survey.n, survey.nnz)
    return min(greedy + saving, prices.DISSECTION.of(survey.n, survey.nnz))


def most_entries(context: Context) -> float:
    """Past so many entries in L and U, not even one triangle in single would fit in memory."""
    if context.survey.n <= _SURELY_FITS and context.choices.max_memory is None:
        return math.inf
    return 2 * context.room() / (context.survey.words * SINGLE.dtype.itemsize)


def _fill(context: Context) -> Fill:
    """The entries that are stored, and the real operations."""
    if known := context.analysis or context.earlier_analysis:
        return Fill(known.entries * known.sides / 2, known.operations)
    survey, share = context.survey, 0.5 if context.is_hermitian else 1.0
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
    # A step gains the digits of the precision, less those of κ, which is about width² or more.
    lost = 2 * math.log10(survey.growth.width * survey.overlap**2)
    digits = max(-math.log10(precision.unit_roundoff) - lost, 1.0)
    if context.analysis is None:  # an estimate must not rule out an LU that would fit
        size = _bytes(_ANALYSIS_BYTES, context) + 2 * words * context.least_entries
    else:
        size = _bytes(_ANALYSIS_BYTES, context) / 2 + context.analysis.bytes(precision)
    return Forecast(
        set_up=factoring.of(survey.n, entries, operations, survey.words),
        a_digit=step / digits,
        chance=1.0 if precision is DOUBLE else LIKELY,
        bytes=size,
        shared=analysis(context),
        later_columns=_BLOCK_SHARE,
    )
