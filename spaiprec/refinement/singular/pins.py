"""The grounded form of a singular matrix, which is nonsingular and suits every method that A does.

It is A with one unknown *pinned* for each null vector: that row and that column give way to a
diagonal entry, as for a Dirichlet condition.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from spaiprec.inputs import Matrix, Operator, as_matrix
from spaiprec.precision import Array
from spaiprec.refinement.problem import infinity_norm
from spaiprec.refinement.singular.null_space import NullSpace

_WIDEST_RATIO = 1e15  # of two rows' sizes; its square must stay in range
_SWEEPS = 30  # towards a left null vector: enough to see where it is large, at a fifth of a solve


def choose_pins(A: Operator, null_space: NullSpace) -> Array:
    """Unknowns on which the null vectors are large and far from dependent.

    A pin holds best where the diagonal is large, so each unknown is weighted by the root of it.
    """
    Q = null_space.Q
    weights = np.ones(A.shape[0])
    if isinstance(A, Matrix):
        weights = np.sqrt(np.where(A.row_largest > 0, A.row_largest, 1.0))
        if not null_space.is_left:
            weights *= _left_weights(A, Q)
    if null_space.is_disjoint and Q.shape[1] == 1 and Q.nnz == len(weights):
        return np.array([len(weights) - 1 - np.argmax(weights[::-1])])
    if null_space.is_disjoint:
        members = np.flatnonzero(np.diff(Q.indptr))
        best = np.zeros(null_space.dimension)
        np.maximum.at(best, Q.indices, weights[members])
        is_best = weights[members] == best[Q.indices]
        pins = np.empty(null_space.dimension, np.intp)
        pins[Q.indices[is_best]] = members[is_best]
        return pins
    rest = Q.toarray() * weights[:, None]
    chosen: list[int] = []
    for _ in range(null_space.dimension):  # Gram-Schmidt on the rows, with pivoting
        squares = np.einsum("ij,ij->i", rest, rest.conj()).real
        squares[chosen] = -1
        chosen.append(int(np.argmax(squares)))
        direction = rest[chosen[-1]] / np.sqrt(squares[chosen[-1]] or 1.0)
        rest -= np.outer(np.einsum("ij,j->i", rest, direction.conj()), direction)
    return np.array(chosen)


def _left_weights(A: Matrix, Q: sp.csr_array) -> Array:
    """Roughly the size of the left null vectors. Where they vanish, an equation is not redundant.

    With convection they fall off exponentially. Damped Jacobi on Aᵀw = 0 shows which way.
    """
    if not A.diagonal.all():
        return np.ones(A.shape[0])
    transpose = A.tocsr().T
    step = 0.5 / transpose.diagonal()
    w = abs(Q).sum(axis=1).astype(step.dtype)
    with np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            w -= step * (transpose @ w)
        sizes = np.abs(w) / np.abs(w).max()
    return np.asarray(sizes + 1e-8) if np.isfinite(sizes).all() else np.ones(len(w))


def grounded(A: Operator, pins: Array) -> Operator:
    is_pin = np.zeros(A.shape[0], bool)
    is_pin[pins] = True
    if not isinstance(A, Matrix):
        operator, size = A, infinity_norm(A) / 2

        def product(v: Array) -> Array:
            v = v.ravel()
            return np.where(is_pin, size * v, np.ravel(operator.matvec(np.where(is_pin, 0, v))))

        return LinearOperator(A.shape, product, dtype=A.dtype)
    rest = A.tocsr().copy()
    in_columns = np.flatnonzero(is_pin.take(rest.indices))
    lengths = A.row_lengths[pins]
    in_rows = np.arange(lengths.sum()) + np.repeat(
        rest.indptr[pins + 1] - lengths.cumsum(), lengths
    )
    rest.data[np.setxor1d(in_rows, in_columns)] = 0
    both = np.intersect1d(in_rows, in_columns)
    if len(both) == len(pins) and A.diagonal[pins].all():  # so those are just the pins' diagonal
        rest.eliminate_zeros()
        return replace(as_matrix(rest), dtype=A.dtype)
    rest.data[both] = 0
    return with_entries(A, rest, pins, pins)


def with_entries(A: Matrix, rest: sp.csr_array, rows: Array, columns: Array) -> Matrix:
    """`rest` plus entries in these places that are in keeping with A's diagonal, in sign too."""
    diagonal = A.tocsr().diagonal()
    # Where the diagonal is zero, the middle one of a sample of the others stands in.
    others = diagonal[diagonal != 0]
    others = others[:: len(others) // 100 + 1]
    typical = others[np.argsort(others.real)[len(others) // 2]] if len(others) else None
    typical = typical or A.row_largest.max() or 1.0
    # A constraint has units of its own: it gets the size that eliminating a neighbour would give.
    ratios = np.where(A.row_largest[rows] > 0, A.row_largest[rows] / abs(typical), 1.0)
    stand_ins = typical * ratios.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO) ** 2
    values = np.where(diagonal[rows] != 0, diagonal[rows], stand_ins)
    index = rest.indices.dtype
    added = sp.csr_array((values, (rows.astype(index), columns.astype(index))), shape=A.shape)
    return replace(as_matrix(rest + added), dtype=A.dtype)
