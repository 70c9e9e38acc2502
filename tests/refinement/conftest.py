import numpy as np
import pytest

from spaiprec import gallery


@pytest.fixture
def A():
    return gallery.swirl(7)


@pytest.fixture
def b(A):
    return np.random.default_rng(3).standard_normal(A.shape[0])
