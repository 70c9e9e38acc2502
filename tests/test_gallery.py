import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery

CASES = [("poisson", 4), ("convection", 4), ("swirl", 4), ("mesh", 500)]
SMALLEST = [("poisson", 1), ("convection", 1), ("swirl", 1), ("mesh", 100)]


@pytest.mark.parametrize(("name", "size"), CASES + SMALLEST)
def test_each_problem_is_a_tidy_nonsingular_m_matrix(name, size):
    A = getattr(gallery, name)(size)
    assert isinstance(A, sp.csr_array) and A.dtype == float
    assert A.has_canonical_format and A.data.all()
    dense = A.toarray()
    assert (dense - np.diag(A.diagonal()) <= 0).all()
    assert np.linalg.inv(dense).min() > -1e-14


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_poisson_has_the_laplacians_eigenvalues(dimensions):
    line = 2 - 2 * np.cos(np.arange(1, 6) * np.pi / 6)
    expected = np.sort(sum(np.meshgrid(*[line] * dimensions)).ravel())
    A = gallery.poisson(5, dimensions=dimensions).toarray()
    assert np.array_equal(A, A.T)
    np.testing.assert_allclose(np.linalg.eigvalsh(A), expected)


def test_convection_leans_upwind():
    row = gallery.convection(3, dimensions=2).toarray()[4]
    assert row.tolist() == [0, -1.5, 0, -1.5, 5, -1, 0, -1, 0]


@pytest.mark.parametrize(("name", "size"), CASES[2:])
def test_the_seed_alone_decides_a_random_problem(name, size):
    first, again, other = (getattr(gallery, name)(size, seed=seed).data for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("name", gallery.__all__)
@pytest.mark.parametrize("size", [0, -1, 2.5, "3"])
def test_a_bad_size_is_named(name, size):
    with pytest.raises(ValueError, match="must be an integer of at least"):
        getattr(gallery, name)(size)
