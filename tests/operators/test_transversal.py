"""Singularity by pattern: the matching, and the equations that are named."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank

from spaiprec._runtime.layouts import pattern_of
from spaiprec.inputs import as_matrix
from spaiprec.operators.transversal import find_deficiency, maximum_transversal


def random_pattern(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 60))
    return sp.csr_matrix((rng.random((n, n)) < rng.uniform(1, 5) / n) * 1.0)


@pytest.mark.parametrize("seeds", [range(150), range(150, 300)])
def test_the_matching_is_a_largest_one(seeds):
    for A in map(random_pattern, seeds):
        row_of, column_of = maximum_transversal(pattern_of(as_matrix(A).csr))
        rows = np.flatnonzero(column_of >= 0)
        assert len(rows) == structural_rank(A) == np.count_nonzero(row_of >= 0)
        assert np.array_equal(row_of[column_of[rows]], rows)
        assert A.toarray()[rows, column_of[rows]].all()


def test_the_lines_that_are_named_prove_the_singularity():
    found = 0
    for A in map(random_pattern, range(300)):
        deficiency, dense = find_deficiency(as_matrix(A)), A.toarray()
        assert (deficiency is None) == (structural_rank(A) == len(dense))
        if deficiency is None:
            continue
        found += 1
        many, few = deficiency.equations, deficiency.unknowns
        if len(many) < len(few):
            many, few, dense = few, many, dense.T
        assert len(many) == len(few) + 1
        assert set(np.flatnonzero(dense[many].any(axis=0))) == set(few)
    assert 50 < found < 290


def test_a_long_chain_of_exchanges_is_followed():
    n = 50_000
    A = sp.eye_array(n) + sp.eye_array(n, k=1)
    A = sp.csr_array(A.tocsr()[:-1])
    A = sp.vstack([A, sp.eye_array(1, n)], format="csr")
    assert find_deficiency(as_matrix(A)) is None


def test_the_message_reads_both_ways():
    A = np.eye(5)
    A[3], A[2, 3], A[4, 3] = np.eye(5)[1], 1, 1
    assert str(find_deficiency(as_matrix(A))) == "the 2 equations (1, 3) hold only unknown 1"
    assert str(find_deficiency(as_matrix(A.T))) == "the 2 unknowns (1, 3) appear only in equation 1"
