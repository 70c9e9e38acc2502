"""SciPy's stiff integrators, with their linear systems solved here.

`BDF` and `Radau` keep their sparse LU behind two attributes, `lu` and `solve_lu`, which SciPy does
not document. These subclasses replace both, and raise if they are gone or go unused.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.integrate
import scipy.sparse as sp

from spaiprec.driver.drop_in import Inverse, SolveError, factorized
from spaiprec.driver.factorization import Factorization, splu
from spaiprec.precision import Array

# The relative residual of a Newton step, if the integrator weighs all components of y alike. It is
# divided by the ratio of their tolerances, so that the one with the finest is resolved as well.
_RTOL = 1e-6
_FINEST_RTOL = 1e-12  # below this, rounding may put it out of reach


class _NewtonMatrix:
    """The inverse of one matrix of Newton's method.

    Where a system has no finite solution, the answer is NaN. The integrator takes that for a step
    that was too long, and shortens it.
    """

    def __init__(self, A: sp.sparray, tolerances: Array) -> None:
        self.A = A
        self.inverse: Inverse | Factorization | None = None
        with np.errstate(all="ignore"):
            rtol = _RTOL * tolerances.min() / tolerances.max()
            is_finite = np.isfinite(np.abs(A.data).sum())
        if is_finite:
            self.inverse = factorized(A, rtol=float(rtol)) if rtol >= _FINEST_RTOL else self._lu()

    def _lu(self) -> Factorization | None:
        try:
            return splu(self.A)
        except (SolveError, OverflowError):
            return None

    def solve(self, b: Array) -> Array:
        while self.inverse is not None and np.isfinite(b).all():
            try:
                return self.inverse.solve(b)
            except (SolveError, OverflowError):
                # Newton's method needs only what SciPy's LU gives it: a backward stable solve.
                self.inverse = self._lu() if isinstance(self.inverse, Inverse) else None
        return np.full_like(b, math.nan)


class _WithOurSolver(scipy.integrate.OdeSolver):
    """What `BDF` and `Radau` add to SciPy's classes."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if not sp.issparse(getattr(self, "J", None)):
            raise ValueError(
                "This method needs a sparse Jacobian. Give jac as a sparse matrix or as a function "
                "that returns one, or give jac_sparsity."
            )
        if not all(callable(getattr(self, name, None)) for name in ("lu", "solve_lu")):
            raise self._unknown_scipy()
        self.lu, self.solve_lu = self._new_matrix, self._solve
        self._has_solved = False

    def _new_matrix(self, A: sp.sparray) -> _NewtonMatrix:
        self.nlu += 1
        return _NewtonMatrix(A, self.atol + self.rtol * np.abs(self.y))

    def _solve(self, matrix: _NewtonMatrix, b: Array) -> Array:
        self._has_solved = True
        return matrix.solve(b)

    def step(self) -> str | None:
        """Take one step, as SciPy's does."""
        message: str | None = super().step()
        if self.nlu and self.t_old is not None and self.step_size and not self._has_solved:
            raise self._unknown_scipy()
        return message

    def _unknown_scipy(self) -> RuntimeError:
        name = type(self).__name__
        return RuntimeError(
            f"The {name} of SciPy {scipy.__version__} no longer lets spaiprec solve its systems. "
            f'Use method="{name}", or a later release of spaiprec.'
        )


class BDF(_WithOurSolver, scipy.integrate.BDF):
    """SciPy's BDF method for ``solve_ivp(..., method=spaiprec.BDF)``, with a sparse Jacobian.

    It takes the same options. Each Newton system is solved by `factorized`, to a residual that
    follows from the integrator's tolerances, or by `splu` where that cannot be reached.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.integrate import solve_ivp
    >>> import spaiprec
    >>> J = -spaiprec.gallery.poisson(5)
    >>> solve_ivp(lambda t, y: J @ y, (0, 1), np.ones(125), method=spaiprec.BDF, jac=J).success
    True
    """


class Radau(_WithOurSolver, scipy.integrate.Radau):
    """SciPy's Radau IIA method for ``solve_ivp``, with its linear systems solved as in `BDF`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.integrate import solve_ivp
    >>> import spaiprec
    >>> J = -spaiprec.gallery.poisson(5)
    >>> solve_ivp(lambda t, y: J @ y, (0, 1), np.ones(125), method=spaiprec.Radau, jac=J).success
    True
    """
