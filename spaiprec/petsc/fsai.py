"""A rank's rows of the factor G of an FSAI.

G is lower triangular in the global numbering, whatever the number of ranks. So a rank needs only
rows of the ranks before it, and its problem is a principal submatrix of A in the global order: the
overlap, and then the own rows.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.linalg import solve_triangular

from spaiprec._kernels.approximate import fsai
from spaiprec._runtime.layouts import BLOCK, Pattern, Scaled
from spaiprec._runtime.threads import team
from spaiprec.inputs import as_matrix, from_arrays
from spaiprec.operators.sparse import scaled
from spaiprec.operators.symmetry import unmatched_entry
from spaiprec.petsc.method import Method
from spaiprec.petsc.options import Defaults, Options
from spaiprec.petsc.ranks import together
from spaiprec.petsc.reading import fill_empty_rows
from spaiprec.petsc.subdomain import (
    DenseRows,
    Subdomain,
    fetch_overlap,
    fetched_rows,
    is_outside,
    strong_pattern,
    thinned,
)
from spaiprec.precision import Array, data_format
from spaiprec.preconditioners.approximate.fsai import FsaiJob, place_of
from spaiprec.preconditioners.approximate.rows import BuiltRows

_WAY_OUT = "FSAI needs a Hermitian positive definite matrix. Use spaiprec.petsc.SPAI."

# How far a_ij may be from the conjugate of a_ji, relative to √(a_ii·a_jj): half of the digits.
# Assembly needs less, but a coarse level's diagonal is what cancellation has left of the fine one.
_SLACK = float(np.sqrt(data_format(np.dtype(PETSc.ScalarType)).unit_roundoff))

# The entries whose mirror images a smoother looks up. To do all would take as long as the rest of
# its set-up, and what is unsymmetric on a large level is so on the small ones too.
_SMOOTHER_SAMPLE = 200_000


def _gather(A: PETSc.Mat, own: sp.csr_array, options: Options) -> Subdomain:
    owned, dense = range(*A.getOwnershipRange()), DenseRows(A, own)
    with together(A.comm):
        _check_diagonal(own, owned.start)
    is_exact = A.size[0] < options.exact_below
    if is_exact:
        overlap = np.arange(owned.start if owned else 0)
        fetched = [fill_empty_rows(fetched_rows(A, overlap), 0)[0]]  # as their owners have
    else:
        seed = thinned(own, owned, dense.length, dense)
        levels = options.overlap if options.grows else 1
        overlap, fetched = fetch_overlap(A, [seed], levels, dense, range(owned.start, A.size[0]))
    with together(A.comm):
        order = np.argsort(overlap)
        before = [sp.vstack(fetched, format="csr")[order]] if len(overlap) else []
        local = _principal_submatrix([*before, own], overlap[order], owned)
        matrix = as_matrix(local, "A", options.workers)
        scale = 1 / np.sqrt(matrix.diagonal)
        # A scale of zero keeps a dense row out of the other rows' patterns.
        sizes = scaled(matrix.csr, scale, scale * (matrix.row_lengths <= dense.length))
        subdomain = Subdomain(
            matrix=matrix,
            row_scale=scale,
            start=_starting_pattern(sizes, len(overlap), options, dense),
            own=slice(len(overlap), len(overlap) + len(owned)),
            owned=owned,
            overlap=overlap[order],
            is_exact=is_exact,
        )
        _check_pairs(subdomain, options)
    return subdomain


def _check_diagonal(own: sp.csr_array, first: int) -> None:
    diagonal = own.diagonal(first)
    if len(rows := np.flatnonzero(diagonal.real <= 0)):
        raise ValueError(
            f"A is not positive definite: it has {diagonal[rows[0]]:g} on the diagonal in row "
            f"{first + rows[0]}. {_WAY_OUT}"
        )


def _principal_submatrix(blocks: list[sp.csr_array], overlap: Array, owned: range) -> sp.csr_array:
    """These rows, one block under the other, in the sorted overlap's columns and the own ones."""
    columns = np.concatenate([block.indices for block in blocks])
    data = np.concatenate([block.data for block in blocks])
    lengths = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    foreign = np.flatnonzero(is_outside(columns, owned))
    places = np.searchsorted(overlap, columns[foreign])
    is_fetched = np.append(overlap, -1)[places] == columns[foreign]
    columns += len(overlap) - owned.start
    columns[foreign] = np.where(is_fetched, places, 0)
    data[foreign[~is_fetched]] = 0
    indptr = np.cumsum(lengths, dtype=columns.dtype)
    rows = sp.csr_array((data, columns, indptr), shape=(len(indptr) - 1,) * 2)
    rows.eliminate_zeros()
    return rows


def _starting_pattern(sizes: Scaled, first: int, options: Options, dense: DenseRows) -> Pattern:
    most = min(options.settings.max_nnz or dense.length, dense.length)
    most = 1 if options.pattern == "diagonal" else most
    threshold = max(options.threshold, float(np.finfo(float).tiny))
    return strong_pattern(sizes, threshold, most, lower_from=first)


def _problem(subdomain: Subdomain) -> Scaled:
    """The submatrix with a unit diagonal."""
    return scaled(subdomain.matrix.csr, subdomain.row_scale, subdomain.row_scale)


def _check_pairs(subdomain: Subdomain, options: Options) -> None:
    """Refuse A if a pair of entries shows that it is not Hermitian positive definite."""
    A = subdomain.matrix
    checked, sample = _problem(subdomain), A
    if options.is_smoother:
        rows = int(np.searchsorted(A.csr.indptr[:-1], _SMOOTHER_SAMPLE))
        checked, sample = checked._replace(rows=rows), as_matrix(A.tocsr()[:rows, :rows])
    scale = np.broadcast_to(subdomain.row_scale, A.shape[0])
    if unmatched := unmatched_entry(sample, scale, _SLACK, options.workers):
        i, j = map(subdomain.global_number, unmatched)
        raise ValueError(
            f"A is not Hermitian (symmetric): A[{i}, {j}] does not mirror A[{j}, {i}]. {_WAY_OUT}"
        )
    large = np.full(A.shape[0] // BLOCK + 1, A.nnz)
    fsai.find_large(team(options.workers, A.nnz), checked, 1 + _SLACK, large)
    if large.min() < A.nnz:
        i, j = map(subdomain.global_number, place_of(A, large.min()))
        raise ValueError(
            f"A is not positive definite: |A[{i}, {j}]|² exceeds A[{i}, {i}]·A[{j}, {j}]. "
            + _WAY_OUT
        )


def _fit(subdomain: Subdomain, start: Pattern, options: Options) -> BuiltRows:
    if subdomain.is_exact:
        return _exact_factor(subdomain, options)
    problem, own = _problem(subdomain), subdomain.own
    job = FsaiJob(problem, start, options.settings, subdomain.matrix, options.workers)
    if not options.grows:
        job.refit()
    elif own.start:  # The overlap's rows are other ranks' work.
        job.skip(
            np.arange(start.rows) < own.start, np.zeros(len(start.indices), job.storage.carrier)
        )
    built = job.run(options.workers, progress=False)
    if len(rows := np.flatnonzero(built.flags[own] & fsai.INDEFINITE)):
        raise ValueError(
            f"A is not positive definite: xᴴAx < 0 for an x on row {subdomain.owned[rows[0]]} and "
            f"its neighbours. {_WAY_OUT}"
        )
    return built


def _exact_factor(subdomain: Subdomain, options: Options) -> BuiltRows:
    """The FSAI of the full pattern, which is the inverse of Cholesky's factor. In double."""
    matrix, scale = subdomain.matrix, subdomain.row_scale
    storage, n = options.settings.storage.for_data(matrix.is_complex), len(scale)
    A = scale[:, None] * matrix.tocsr().toarray() * scale
    # The shift lets a semidefinite matrix pass, and keeps G's rounding for storage harmless.
    shift = max(_SLACK, storage.unit_roundoff**2)
    try:
        L = np.linalg.cholesky(A + shift * np.eye(n))
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"A is not positive definite: its first {subdomain.owned.stop} rows have no Cholesky "
            f"factor. {_WAY_OUT}"
        ) from error
    G = solve_triangular(L, np.eye(n), lower=True) if n else L
    # A row that owes most of its energy to the shift is a null vector, and is not to be amplified.
    norms = np.linalg.norm(G, axis=1, keepdims=True)
    G = np.where(shift * norms**2 > 0.5, G / norms, G).astype(storage.dtype)
    residuals = np.tril(G.astype(A.dtype) @ A, -1)
    rows, columns = np.tril_indices(n)
    indptr = np.cumsum(np.arange(n + 1))
    return BuiltRows(
        matrix=from_arrays((n, n), indptr, columns, G[rows, columns].view(storage.carrier)),
        residual_norms=np.linalg.norm(residuals, axis=1),
        flags=np.zeros(n, np.uint8),
    )


FSAI_METHOD = Method(
    title="Factorised sparse approximate inverse",
    is_factored=True,
    alone=Defaults(
        eps=0.1,
        pattern="diagonal",
        threshold=0,
        max_growth_steps=10,
        max_new=3,
        max_nnz=50,
        exact_below=0,
    ),
    # Longer rows hardly save a cycle. But the error that a slender body's smallest levels leave is
    # what limits GAMG, and there the exact factor costs next to nothing.
    as_smoother=Defaults(
        eps=0.1,
        pattern="matrix",
        threshold=0.1,
        max_growth_steps=0,
        max_new=3,
        max_nnz=12,
        exact_below=1000,
    ),
    gather=_gather,
    fit=_fit,
)
