"""Several iterates of one matrix, side by side, with their residuals in double-double."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.refinement import residuals as kernels
from spaiprec._kernels.refinement.residuals import FINDINGS, Rows, Vectors
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.precision import DOUBLE, QUAD, Array, Format

_MODELS = {
    is_complex: np.empty(0, QUAD.for_data(is_complex).carrier) for is_complex in (False, True)
}
_NO_FINDINGS = np.empty(0)


def rows_of(A: Matrix, working: Format, *, shift: int = 0, tolerance: float = 0.0) -> Rows:
    """What the componentwise backward error needs. x and b are held scaled by 2^shift.

    An x that underflows, in either scale, cannot have a small relative error.
    """
    scale = 2.0 ** min(shift, 1000)
    smallest = max(working.smallest_normal * scale, DOUBLE.smallest_normal)
    return Rows(
        sizes=A.row_sums,
        x_floor=smallest / working.unit_roundoff,
        r_floor=DOUBLE.smallest_normal * max(scale, 1.0) / DOUBLE.unit_roundoff,
        tolerance=tolerance,
        is_complex=working.is_complex,
    )


class Iterates:
    """One for each row of B, starting from zero. Each is `X`, which is rounded to the working
    precision, plus a low part. `S` holds the residuals of these sums, so it has no floor."""

    def __init__(self, A: Matrix, B: Array, rows: Rows, is_single: bool, workers: int) -> None:
        self.A, self.rows, self.is_single, self.workers = A, rows, is_single, workers
        self.count, self.b = len(B), B.ravel()
        self.X, self.S = np.zeros(B.shape, B.dtype), np.empty(B.shape, B.dtype)
        self.low = np.zeros(B.size, B.dtype)
        self.findings = np.empty(-(-B.shape[1] // BLOCK) * self.count * FINDINGS)

    def add(self, D: Array) -> list[list[float]]:
        """Add corrections. Returns what the kernel finds for each iterate."""
        self._pass(D, self.findings)
        found: list[list[float]] = (
            self.findings[: self.count * FINDINGS].reshape(-1, FINDINGS).tolist()
        )
        return found

    def residuals_after(self, D: Array) -> Array:
        """Add corrections, and measure nothing."""
        self._pass(D, _NO_FINDINGS)
        return self.S

    def _pass(self, D: Array, findings: Array) -> None:
        d, x, low, is_complex = D.ravel(), self.X.ravel(), self.low, self.rows.is_complex
        board = team(self.workers, len(self.A.csr.data) * self.count)
        parts = (d.view(float), x.view(float), low.view(float)) if is_complex else (d, x, low)
        kernels.add_correction(board, *parts, self.is_single)
        vectors = Vectors(self.b, x, low, d, self.S.ravel())
        kernels.measure(
            board, self.A.csr, vectors, self.count, self.rows, findings, _MODELS[is_complex]
        )
