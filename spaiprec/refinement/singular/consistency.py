"""What the iterates of a bordered system show about b."""

from __future__ import annotations

import math

import numpy as np

from spaiprec.operators import vectors
from spaiprec.operators.sparse import magnitude
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.request import Request
from spaiprec.refinement.row_scale import row_scale_for
from spaiprec.refinement.singular.border import Border
from spaiprec.refinement.singular.inconsistency import Inconsistency, measure_inconsistency

_CLEARLY = 100  # a share that is this many times the residual is no artefact of that residual


class Consistency:
    def __init__(self, border: Border, problem: Problem, request: Request) -> None:
        self.border, self.problem, self.request = border, problem, request
        self.rows = row_scale_for(problem)

    def measure(self, iterate: Iterate) -> Inconsistency:
        problem, border, n = self.problem, self.border, self.border.n
        absorbed = border.absorbed(iterate.x)
        if self.rows is None:
            share = vectors.norm(absorbed) / problem.b_norm
            plain = Inconsistency(share=share, scaled_share=0.0, unexplained=share)
            if plain.meets_rtol(self.request) or plain.is_excused(self.request):
                return plain  # a closer look could only explain more
        x = border.padded(iterate.x[:n])
        if problem.has_entries:
            products = magnitude(problem.matrix, x, problem.workers)[:n]
        else:
            products = np.full(n, problem.rounding_floor(x) / problem.u / math.sqrt(n))
        return measure_inconsistency(
            border.null_space,
            absorbed,
            problem.b[:n],
            products=products,
            row_sizes=None if self.rows is None else self.rows.sizes[:n],
            roundoff=self.request.data_roundoff,
        )

    def tolerance(self, iterate: Iterate) -> float:
        """The bordered residual at which b − Ax meets rtol, or is seen never to."""
        rtol = self.request.rtol
        assert rtol is not None
        if not iterate.residual <= rtol:
            return rtol
        found = self.measure(iterate)
        if found.meets_rtol(self.request):
            return rtol - found.share
        if found.is_excused(self.request):
            return rtol
        return min(rtol, max(found.share, found.scaled_share) / _CLEARLY)

    def forward_error(self, iterate: Iterate, of_both: float) -> float:
        """That of x alone, from that of [x; λ]."""
        size, bound = vectors.largest(iterate.x[: self.border.n]), of_both * iterate.size
        if size == iterate.size:
            return of_both
        return bound / (size - bound) if bound < size else math.inf
