"""Which unknowns are constraints: given by the caller, or found from A alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from spaiprec.inputs import Matrix
from spaiprec.precision import Array

_SMALL = 0.1  # of the row's largest entry: a diagonal below this may be a stabilisation
_LEAST_SHARE = 0.02  # of the unknowns: fewer small diagonals than this are an accident
_GAP = 5  # powers of two
_SAMPLE, _AGREEING = 256, 0.9  # constraints that are examined, and the share that must pass
# Eliminating the first block adds a term to each constraint's diagonal. In a definite matrix that
# term opposes the diagonal, and is smaller. In a saddle point it either has the diagonal's sign
# and is not negligible, or is much larger.
_LEAST_SUPPORT, _DOMINANCE = 0.02, 4.0


def given_constraints(constraints: ArrayLike, n: int) -> Array:
    """A new mask, from the caller's mask or indices."""
    given = np.asarray(constraints)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "biu"):
        raise TypeError(
            "constraints must be a 1-D boolean mask or integer indices, but has "
            f"shape {given.shape} and dtype {given.dtype}."
        )
    if given.dtype.kind == "b":
        if len(given) != n:
            raise ValueError(f"The mask constraints has length {len(given)}, but A has {n} rows.")
        mask = given.copy()
    else:
        outside = given[(given < -n) | (given >= n)]
        if len(outside):
            raise ValueError(f"constraints has the index {outside[0]}, but A has {n} rows.")
        mask = np.zeros(n, bool)
        mask[given.astype(np.intp)] = True
        if mask.sum() < len(given):
            raise ValueError(
                "constraints repeats an index. If it is meant as a mask, give it the dtype bool."
            )
    if mask.all() or not mask.any():
        raise ValueError("constraints must select some of the unknowns, but not all.")
    return mask


def find_constraints(A: Matrix, *, thorough: bool = False) -> Array | None:
    """A mask of the second block, or None if A has no such block. It costs about two products.

    That misses only a large stabilisation with the sign of the first block, where the constraints'
    rows are negated. `thorough` finds those too, for some dozens of products.
    """
    entries = A.tocsr()
    diagonal = entries.diagonal()
    for mask in _candidates(A, diagonal, thorough):
        is_minority = 0 < 2 * np.count_nonzero(mask) <= len(mask)
        if is_minority and _are_constraints(entries, diagonal, mask):
            return mask
    return None


def _candidates(A: Matrix, diagonal: Array, thorough: bool) -> Iterator[Array]:
    """Zero diagonals are in each. They come alone last: they may constrain a stabilised system."""
    is_zero = A.diagonal == 0
    is_coupled = A.row_lengths > 1  # the other rows hold boundary values, of any sign
    signs = diagonal / np.where(is_zero, 1, A.diagonal) * is_coupled
    is_opposed = (signs * np.conj(signs.sum() or 1)).real < 0
    if is_opposed.any():
        yield is_zero | is_opposed
    shares = np.divide(A.diagonal, A.row_largest, out=np.ones(len(is_zero)), where=~is_zero)
    is_small = shares < _SMALL
    if is_small.any() and (is_tiny := _below_a_gap(shares)).any():
        yield is_zero | is_tiny
    # A zero block of any size is the whole answer. Only a few multipliers may hide another.
    if thorough and np.count_nonzero(is_zero) ** 2 < len(is_zero):
        yield is_zero | _smaller_side(A.tocsr(), diagonal)
    if np.count_nonzero(is_small) > _LEAST_SHARE * len(is_small):
        yield is_zero | is_small
    yield is_zero


def _below_a_gap(shares: Array) -> Array:
    """Those that are far smaller than all the rest, as a regularisation is."""
    powers = -np.frexp(shares)[1] + 1
    taken = np.flatnonzero(np.bincount(powers))
    past_gaps = taken[1:][np.diff(taken) > _GAP]
    return powers >= past_gaps[0] if len(past_gaps) else np.zeros(len(shares), bool)


def _are_constraints(A: sp.csr_array, diagonal: Array, mask: Array) -> bool:
    """Whether the first block adds to these diagonals as it does in a saddle point."""
    members = np.flatnonzero(mask)
    sample = members[np.unique(np.linspace(0, len(members) - 1, _SAMPLE).astype(int))]
    # Zero diagonals pass easily, and must not count as evidence for the others.
    stabilised = members[diagonal[members] != 0]
    samples = [sample, stabilised[:: len(stabilised) // _SAMPLE + 1]]
    return all(_share_supported(A, diagonal, mask, s) >= _AGREEING for s in samples if len(s))


def _share_supported(A: sp.csr_array, diagonal: Array, mask: Array, sample: Array) -> float:
    rows = A[sample].tocoo()
    across = ~mask[rows.col]
    if not across.any():
        return 0.0
    owner, column = rows.row[across], rows.col[across]
    mirrored = np.asarray(A[column, sample[owner]]).ravel()
    added, own = np.zeros(len(sample), A.dtype), diagonal[sample]
    with np.errstate(all="ignore"):
        np.add.at(added, owner, -rows.data[across] / diagonal[column] * mirrored)
        supports = (added / own).real > _LEAST_SUPPORT
        is_supported = supports | (np.abs(added) > _DOMINANCE * np.abs(own))
    # A multiplier such as the mean pressure is tied to constraints only, and is left out.
    has_say = np.bincount(owner, minlength=len(sample)) > 0
    if 2 * np.count_nonzero(has_say) < len(sample):
        return 0.0
    return float(is_supported[has_say].mean())


def _smaller_side(A: sp.csr_array, diagonal: Array) -> Array:
    """Split the unknowns in two by the sign of a_ij·a_ji / (a_ii·a_jj).

    It is positive inside a symmetric definite block, and negative between the blocks. Convection
    makes weak exceptions, so only a spanning tree of the strongest ties is used.
    """
    n = len(diagonal)
    unit_diagonal = sp.diags_array((diagonal != 0) / np.where(diagonal == 0, 1, diagonal)) @ A
    ties = sp.csr_array(sp.triu(unit_diagonal.multiply(unit_diagonal.T), 1).real)
    ties.eliminate_zeros()
    if not (ties.data < 0).any():
        return np.zeros(n, bool)
    lengths = sp.csr_array(
        (1 / (1 + np.sqrt(np.abs(ties.data))), ties.indices, ties.indptr), (n, n)
    )
    tree = minimum_spanning_tree(lengths).tocoo()
    crosses = np.asarray(ties[tree.row, tree.col]).ravel() < 0
    # Two copies of the tree, in which a crossing edge leads to the other copy, fall into two
    # components: one holds the first copies of one side, and one those of the other.
    rows = np.concatenate([tree.row, tree.row + n])
    columns = np.concatenate([tree.col + n * crosses, tree.col + n * ~crosses])
    cover = sp.csr_array((np.ones(len(rows)), (rows, columns)), (2 * n, 2 * n))
    cover.indices, cover.indptr = cover.indices.astype(np.intc), cover.indptr.astype(np.intc)
    count, labels = connected_components(cover, directed=False)
    sizes = np.bincount(labels[:n], minlength=count)
    return np.asarray(sizes[labels[:n]] < sizes[labels[n:]])
