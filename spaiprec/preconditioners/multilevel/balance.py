"""Undoing the row scalings and the signs that an assembly has given a diffusion problem.

Both are read off a spanning forest of the couplings, and then checked on a sample of the rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spaiprec._kernels.multilevel.forest import Forest, join
from spaiprec.inputs import Matrix, read_only
from spaiprec.precision import Array, data_format
from spaiprec.preconditioners.multilevel.survey import Sample

_SAMPLE = 100  # rows
_ACCURATE = 0.01  # of a row's largest coupling; a smaller one may be mostly the rounding of a sum
# The forest takes the couplings from these shares of their row's largest on, the strong ones first.
# In a finite element matrix only the very strongest are sure to oppose the diagonal.
_FOR_RATIOS, _FOR_SIGNS = (0.1, 0.0), (1.0, 0.7, 0.3, 0.0)
_UNEQUAL = 0.05  # the relative difference from which two entries count as unequal
_AGREEING = 0.9  # the share of the sampled couplings that must confirm the factors


def row_factors(A: Matrix) -> Array | None:
    """For an unsymmetric A, the d that takes rough units and flipped signs out of diag(d)·A.

    None if there are none to be seen. Rows that are scaled smoothly do no harm.
    """
    if not (A.nnz and A.diagonal.all()):
        return None
    sample = Sample.random(A, _SAMPLE)
    is_strong = np.abs(sample.couplings) > _ACCURATE * np.abs(sample.couplings).max(initial=0)
    rows, columns = sample.rows[sample.owner[is_strong]], sample.columns[is_strong]
    # Rows in different units show in the diagonal as they do in the pairs. Convection does not.
    pivots = sample.values[~sample.is_beside].real
    is_rough = np.abs(A.diagonal[rows] / A.diagonal[columns] - 1) > _UNEQUAL
    is_rough |= pivots.min(initial=0) < 0 < pivots.max(initial=0)
    if np.count_nonzero(is_rough) <= (1 - _AGREEING) * len(rows):
        return None
    S = A.tocsr()
    values, mirrored = sample.values[is_strong], np.ravel(S[columns, rows])
    # A may have been Hermitian or complex symmetric. With real factors, its ratios are real.
    ratios = min(values / mirrored.conj(), values / mirrored, key=lambda r: np.nansum(abs(r.imag)))
    if np.mean(is_rough & (np.abs(ratios - 1) > _UNEQUAL)) <= 1 - _AGREEING:
        return None
    sizes = _symmetrising(A, rows, columns, ratios)
    if sizes is None:
        sizes = _conserving(A, sample)
    if sizes is None:
        return None
    d = np.copysign(sizes, S.diagonal().real)
    return d if np.isfinite(d * A.row_sums).all() and (d * A.diagonal).all() else None


def _symmetrising(A: Matrix, rows: Array, columns: Array, ratios: Array) -> Array | None:
    """The sizes of factors that make A symmetric, if these ratios a_ij/a_ji confirm that."""
    d, slack = _factors(A, _FOR_RATIOS, ratios=True), data_format(A.dtype).unit_roundoff ** 0.5
    misses = np.abs(ratios * (d[rows] / d[columns]) - 1)[np.isfinite(ratios)]
    if not np.count_nonzero(misses <= slack) > _AGREEING * len(misses):
        return None
    # A steady wind can be scaled away too, but by factors that grow exponentially along it.
    powers = np.log2(np.abs(d))
    if not powers.std() <= 2 * np.log2(A.diagonal).std() + _UNEQUAL:
        return None
    return np.abs(d) * 2.0 ** -np.round(powers.mean())


def _conserving(A: Matrix, sample: Sample) -> Array | None:
    """The reciprocals of the diagonal, if A is a transport problem whose columns then sum much
    more nearly to zero, as those of a conservation law do."""
    sizes = np.abs(sample.relative[sample.is_beside])
    if sizes[sample.relative[sample.is_beside] < 0].sum() < _AGREEING * sizes.sum():
        return None
    S, chosen = A.tocsr(), sample.rows
    signs = np.sign(S.diagonal().real)
    before = np.abs(S.T @ np.ones(A.shape[0]))[chosen] / A.diagonal[chosen]
    after = np.abs(S.T @ (signs / A.diagonal))[chosen]
    is_better = np.median(before) > _UNEQUAL and np.median(before) > 2 * np.median(after)
    return 1 / A.diagonal if is_better else None


def with_rows_scaled(A: Matrix, d: Array) -> Matrix:
    values, sizes = read_only(A.csr.data * np.repeat(d, A.row_lengths)), np.abs(d)
    return replace(
        A,
        csr=A.csr._replace(data=values),
        row_largest=A.row_largest * sizes,
        row_sums=A.row_sums * sizes,
        diagonal=A.diagonal * sizes,
    )


def unknown_signs(A: Matrix, sample: Sample) -> Array | None:
    """Signs for the unknowns under which the couplings oppose the diagonal, if there are such."""
    if (sample.values.real[~sample.is_beside] < 0).mean() > 0.5:
        A = with_rows_scaled(A, np.full(A.shape[0], -1.0))
    signs = _factors(A, _FOR_SIGNS, ratios=False)
    couplings = sample.with_signs(signs).couplings
    squares = couplings**2
    return signs if squares[couplings < 0].sum() >= _AGREEING * squares.sum() else None


def _factors(A: Matrix, shares: tuple[float, ...], *, ratios: bool) -> Array:
    n, weights = A.shape[0], 1 / np.sqrt(A.diagonal)
    forest = Forest(parent=np.arange(n, dtype=np.int32), factor=np.ones(n))
    for share in shares:
        if join(A.csr, weights, share, ratios, forest) == 1:
            break
    return forest.factor
