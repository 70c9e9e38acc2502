import os
import signal
from pathlib import Path

import numpy as np
import pytest

from spaiprec import gallery

# A shell's background jobs ignore Ctrl-C, and so would the tests that send one.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def matrix_dir():
    """The folder of real matrices, as NAME.mtx.gz."""
    folder = os.environ.get("SPAIPREC_MATRICES")
    if not folder:
        pytest.skip("SPAIPREC_MATRICES does not name a folder of SuiteSparse matrices")
    return Path(folder)


@pytest.fixture
def A():
    return gallery.swirl(7)


@pytest.fixture
def b(A):
    return np.random.default_rng(3).standard_normal(A.shape[0])
